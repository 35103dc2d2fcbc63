"""What has been done to the die on the bench, from which its checklist follows."""

import logging
import math
from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from sensorbench.core.analysis.die_match import is_other_die
from sensorbench.core.api import Bench
from sensorbench.core.bench.source import Frame
from sensorbench.core.live.checklist import Checklist
from sensorbench.core.live.stored_state import StoredChecklist
from sensorbench.core.model import marks as lines
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.marks import Mark
from sensorbench.core.model.results import HEADLINES, Result

STEPS = lines.LINEARITY, lines.FLAT
STEP_FIGURES = {lines.LINEARITY: "inl_lsb", lines.FLAT: "fpn_lsb"}
MOST_SHOWN = 3

log = logging.getLogger(__name__)


class ChecklistState:
    """Calibration steps are read off the calibration, so that their lines follow Undo."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._notes: dict[str, tuple[Mark, Calibration]] = {}  # Each with what was then applied.
        self._figures: dict[str, str] = {}  # Measured under the calibration of their note.
        self._foreign: Mapping[str, Any] = {}  # The results of another die's calibration.
        self._unchecked: Calibration | None = None
        self.take_from(bench.calibration)

    def take_from(self, loaded: Calibration) -> None:
        """Take a calibration file's checklist, unless it is another die's or is out of date."""
        self._unchecked = None if loaded.is_blank else loaded
        if loaded.die == self._bench.die or not self._bench.die:
            for key, mark in loaded.checklist.items():
                if key not in (*STEPS, lines.POWER) and (
                    key != lines.SELF_TEST or key not in self._notes
                ):
                    self._notes[key] = mark, loaded

    def recall(self, stored: StoredChecklist, under: Calibration) -> None:
        """Take the lines that a project has, with the calibration that they hold for."""
        self._notes |= {key: (mark, under) for key, mark in stored.marks.items()}
        if mark := stored.marks.get(lines.MEASUREMENTS):
            self._figures = stored.headlines
            text = measurements_text(stored.headlines)
            self._notes[lines.MEASUREMENTS] = replace(mark, text=text), under

    def check_die(self, frame: Frame) -> bool:
        """Check the first frame under a loaded calibration. Returns True for another die."""
        loaded, correct = self._unchecked, frame.configuration.correct
        if not loaded or frame.calibration.setup is not loaded.setup:
            return False
        self._unchecked = None
        if self._bench.controller or not correct:  # The die itself corrects some of those frames.
            return False
        top = frame.configuration.saturation
        if is_other := is_other_die(frame.pixels, lambda flat: correct(flat, frame.raw), top):
            self._foreign = loaded.results
            log.warning(
                "These frames lack the fixed pattern that the calibration takes out. It was made "
                "on another die, or with other settings. Calibrate this one."
            )
        return is_other

    def inherit(self, earlier: "ChecklistState") -> None:
        """Take over the lines from before the chip file was edited, most of them as outdated."""
        for key, (mark, _) in earlier._notes.items():
            holds = key in (lines.POWER, lines.OPERATING_POINT)
            if key not in STEPS:
                self._note(key, mark if holds else replace(mark, state="outdated", is_minor=False))

    def note(self, result: object) -> None:
        """Take the lines that a procedure's result sets."""
        if not isinstance(result, Result):
            return
        if headlines := result.headlines_by_key():
            self._measured(headlines)
        for key, mark in result.marks().items():
            if mark:
                self._note(key, mark)
            else:
                self._notes.pop(key, None)

    def fail(self, key: str, why: str) -> None:
        self._note(key, Mark("failed", why))

    def checklist(self, now: Calibration) -> Checklist:
        bench, steps = self._bench, [s.name for s in self._bench.chip.steps if not s.is_optional]
        marks = {
            lines.POWER: (bench.controller or not bench.power.is_on) and self._power(),
            lines.SELF_TEST: self._mark(lines.SELF_TEST),
            lines.OPERATING_POINT: bench.chip.driving_parameters and self._operating_point(now),
            **{key: key in steps and bench.chip.bits > 1 and self._step(key, now) for key in STEPS},
            **{key: self._mark(key, now) for key in (lines.MEASUREMENTS, lines.REPORT)},
        }
        offered = {key: mark for key, mark in marks.items() if isinstance(mark, Mark)}
        return Checklist(offered if bench.source.is_live else {})

    def has_seen(self, key: str) -> bool:
        return key in self._notes

    def _note(self, key: str, mark: Mark) -> None:
        self._notes[key] = mark, self._bench.calibration

    def _measured(self, figures: Mapping[str, str]) -> None:
        is_current = self._mark(lines.MEASUREMENTS, self._bench.calibration).state == "done"
        self._figures = {**(self._figures if is_current else {}), **figures}
        self._note(lines.MEASUREMENTS, Mark("done", measurements_text(self._figures)))

    def _mark(self, key: str, now: Calibration | None = None) -> Mark:
        """Get a line's mark. With `now`, any change of the setup makes it outdated."""
        if key not in self._notes:
            return Mark("to do")
        mark, then = self._notes[key]
        if now and not now.chip.is_same_setup(then.setup, now.setup):
            return replace(mark, state="outdated", is_minor=False)
        return mark

    def _power(self) -> Mark:
        power = self._bench.power
        if not power.is_on:
            off = "Off" if power.rails else "Not driven. It may still have power."
            return Mark("failed", power.off_because) if power.tripped else Mark("to do", off)
        return self._mark(lines.POWER) if self.has_seen(lines.POWER) else Mark("done", "On")

    def _operating_point(self, now: Calibration) -> Mark:
        chip, mark = now.chip, self._mark(lines.OPERATING_POINT)
        values = {knob.key: knob.get(now.setup) for knob in chip.parameters.values()}
        if mark.settings and all(
            math.isclose(values.get(key, math.nan), best, rel_tol=1e-6)
            for key, best in mark.settings.items()
        ):
            return mark
        changed = [
            f"{knob.label} {knob.text(now.setup)}"
            for knob in chip.driving_parameters
            if values[knob.key] != knob.get(chip.default_setup)
        ]
        shown = [*changed[:MOST_SHOWN], "…"] if len(changed) > MOST_SHOWN else changed
        return Mark("optional", ", ".join(shown) or "As the chip's description has it")

    def _step(self, key: str, now: Calibration) -> Mark:
        result, chip = now.results.get(key), now.chip
        if result is None:  # A die that cannot be straightened is still worth a flat field.
            mark = self._mark(key)
            return replace(mark, is_minor=key == lines.LINEARITY and mark.state == "failed")
        bench = self._bench
        is_renamed = now.die and bench.die and now.die != bench.die and not bench.emulator
        if is_renamed or result == self._foreign.get(key):
            return Mark("failed", "Made on another die")
        digest = chip.settings_digest(now.setup)
        is_outdated = (
            chip.is_flat_outdated(now.setup)
            if key == lines.FLAT
            else result.get("settings_digest", digest) != digest
        )
        edited = ", before edits by hand" if now.edited and key not in now.redone else ""
        return Mark("outdated" if is_outdated else "done", step_figure(key, result) + edited)


def measurements_text(headlines: Mapping[str, str]) -> str:
    return ", ".join(list(headlines.values())[: len(HEADLINES)])


def step_figure(key: str, result: Mapping[str, Any]) -> str:
    name = STEP_FIGURES[key]
    before, after = result.get(f"before_{name}"), result.get(name)
    if not (isinstance(before, int | float) and isinstance(after, int | float)):
        return "Not verified"
    return f"{HEADLINES[name]} {before:.2f} → {after:.2f} LSB"
