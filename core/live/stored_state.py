"""A die's calibration and checklist: into its project, and back."""

import hashlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

from sensorbench.core.api import Bench
from sensorbench.core.io.map_files import raw_fields
from sensorbench.core.model import marks as lines
from sensorbench.core.model.calibration import RECORD_KEYS, Calibration, read_calibration
from sensorbench.core.model.marks import Mark
from sensorbench.core.project.folder import Project
from sensorbench.core.project.journal import Journal
from sensorbench.core.project.stored import StoredResult

QUIET_S = 3.0  # After the last edit by hand, so that a drag is stored once.
LAST_MEASUREMENTS = 40  # Each may need its calibration's file read.


class CalibrationKeeper:
    """Makes the calibration in use the die's latest, but only once it has been changed."""

    def __init__(self, bench: Bench, journal: Journal, kept: Calibration | None) -> None:
        self._bench, self._journal, self._kept = bench, journal, kept
        self._die, self._seen = journal.die, len(journal.stored)
        self._due_s = 0.0

    def takes(self, calibration: Calibration) -> bool:
        """Whether it may be stored as this die's."""
        is_own = calibration.die in ("", self._die, self._bench.identity)
        return is_own and self._journal.die == self._die

    def put_off(self) -> None:
        self._due_s = time.monotonic() + QUIET_S

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due_s

    def keep(self, calibration: Calibration) -> bool:
        """Returns whether there was anything to do."""
        journal = self._journal
        # A search stores its best settings, also if they are not put in use.
        is_passed = any(result.new_calibration for result in journal.stored[self._seen :])
        if is_new := (is_passed or calibration is not self._kept) and self.takes(calibration):
            self._kept = calibration
            journal.keep_calibration(calibration)
        self._seen = len(journal.stored)
        return is_new


def latest_calibration(bench: Bench, journal: Journal) -> Calibration | None:
    """Read the die's latest calibration. Raises InputError if it does not fit the chip."""
    if not (path := journal.project.latest_calibration(journal.die)):
        return None
    found = read_calibration(path, bench.chip)
    return replace(found, die=bench.die) if found.die else found


@dataclass
class StoredChecklist:
    """The lines that results have set, each outdated unless made under the latest calibration."""

    marks: dict[str, Mark] = field(default_factory=dict)
    headlines: dict[str, str] = field(default_factory=dict)


def stored_checklist(
    project: Project,
    results: Sequence[StoredResult],
    has_same_chip: Callable[[StoredResult], bool] = lambda _: True,
) -> StoredChecklist:
    """Replay one die's results."""
    results = [result for result in results if not result.is_set_aside]
    found = StoredChecklist()
    if not results:
        return found
    setup_of = cache(partial(_setup_digest, project, results[0].die))
    latest = next((r.new_calibration for r in reversed(results) if r.new_calibration), "")

    def holds(result: StoredResult) -> bool:
        return has_same_chip(result) and setup_of(result.calibration) == setup_of(latest)

    last = {key: result for result in results for key in result.marks if key != lines.POWER}
    for key, result in last.items():
        if mark := result.marks[key]:
            is_old = key == lines.REPORT and not holds(result)
            is_old |= key == lines.SELF_TEST and not has_same_chip(result)
            found.marks[key] = Mark("outdated", mark.text) if is_old else mark
    # A plan's points were taken at other settings than the die is left with.
    measured = [r for r in results if not (r.over or r.stopped) and r.headlines]
    if measured := measured[-LAST_MEASUREMENTS:]:
        current = [*filter(holds, measured)]
        for result in current or measured[-1:]:
            found.headlines |= result.headlines
        found.marks[lines.MEASUREMENTS] = Mark("done" if current else "outdated")
    return found


def _setup_digest(project: Project, die: str, name: str) -> str:
    """Calibrations that differ only in their notes, dates or measured gain share a digest."""
    if not name:
        return ""
    try:
        fields = raw_fields(project.calibration_path(die, name))
    except ValueError:
        return name
    if fields.get("results") == b"{}" and fields.get("edited") == b"false":
        return ""
    others = *RECORD_KEYS, "checklist", "conversion"
    return hashlib.sha256(b",".join(x for k, x in fields.items() if k not in others)).hexdigest()
