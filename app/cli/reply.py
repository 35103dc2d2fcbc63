"""What a command hands back, and the bench and options that commands share."""

import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sensorbench.app.cli.terminal import attended
from sensorbench.core import Bench, InputError, Result
from sensorbench.core.api import DEFAULT_DEVICE
from sensorbench.core.io.writing import WriteError
from sensorbench.core.live.identity import last_on_bench, mismatch
from sensorbench.core.procedures.power import FirstPower, power_up
from sensorbench.core.project.folder import Project, is_project
from sensorbench.core.sensors.catalog import DEFAULT_CHIP
from sensorbench.core.sources.registry import needs_no_chip

LATEST = "latest"


@dataclass
class Reply:
    lines: list[str] = field(default_factory=list)  # For people.
    fields: dict[str, Any] | None = None  # For --json.
    failure: str = ""  # With this the exit status is 1, though there is a result to print.

    @classmethod
    def of(cls, result: Result) -> "Reply":
        return cls([*result.lines(), *result.cost_lines()], result.to_json(), result.failure)

    def add(self, **fields: Any) -> None:
        self.fields = (self.fields or {}) | fields

    def note_stored(self, bench: Bench) -> None:
        """Say where the project has the result, or fail if it has not."""
        if not (journal := bench.journal):
            return
        if journal.failure:
            self.failure = f"{self.failure} {journal.failure}".strip()
        elif journal.stored:
            self.lines.append(f"Stored in {journal.stored[-1].folder}.")
            self.add(stored=journal.stored[-1].folder)

    def save(self, path: Path, write: Callable[[Path], object], text: str = "") -> None:
        """Write a result. If that fails it is still printed, and saved elsewhere if possible."""
        try:
            write(path)
            self.lines.append(text or f"Wrote {path}.")
        except WriteError as error:
            self.failure = f"{self.failure} {error}".strip()
            with suppress(WriteError, OSError):
                write(spare := Path(tempfile.mkdtemp(prefix="sensorbench-")) / path.name)
                self.failure += f" For now it is saved as {spare}."


def method_options(args: Namespace) -> dict[str, Any]:
    given = {"method": args.method, "offset_bits": args.offset_bits}
    return {key: value for key, value in given.items() if value is not None}


@contextmanager
def opened_bench(
    args: Namespace,
    check: Callable[[Bench], None] = lambda _: None,
    waits: bool = False,
    stays_off: bool = False,
) -> Iterator[Bench]:
    """`check` is called before any rail comes up, and with `waits` before any pin is driven."""
    settings = dict(args.settings or ())
    # What a driver prints must not corrupt the JSON.
    with redirect_stdout(sys.stderr), open_bench(args, not waits, settings) as bench:
        of_chip, of_instruments = bench.sorted_settings(settings)
        if of_chip:
            bench.set(**of_chip)
        for warning in bench.chip.warnings(bench.calibration.setup):
            print(warning, file=sys.stderr)
        check(bench)
        if not stays_off:
            if waits and bench.power.was_found_on:
                bench.power.take_as_found()
            if not bench.power.is_on:
                with attended(bench, goes_on=True) as work:
                    powered = FirstPower().execute(work) if bench.journal else power_up(work)
                    for note in powered.notes:
                        print(note, file=sys.stderr)
            bench.set_instruments(of_instruments)  # A bias needs the die's power.
        yield bench


def open_bench(args: Namespace, powered: bool, modes: Mapping[str, str]) -> Bench:
    """Open the bench that the options name. A project gives what they leave out."""
    folder = getattr(args, "project", None)
    die = getattr(args, "die", None) or getattr(args, "parameter_die", None) or ""
    project = Project.open(folder) if folder and is_project(folder) else None
    chip, device, bench_file = _origin(args, project, die)
    is_latest = str(args.calibration) == LATEST and not args.calibration.exists()
    calibration = None if is_latest else args.calibration
    keeps = getattr(args, "keep_frames", False)
    bench = Bench.open(chip, device, calibration, bench_file, powered, modes, folder, die, keeps)
    try:
        journal = bench.journal
        if journal and (doubt := mismatch(bench, journal.project.results(journal.die))):
            print(f"Warning: {doubt} If this is another die, give it a new --die.", file=sys.stderr)
        latest = journal and not calibration and journal.project.latest_calibration(journal.die)
        if is_latest and not latest:
            raise InputError(
                "The project has no calibration of this die. Check --project and --die."
            )
        if latest and is_latest:
            bench.load_calibration(latest)
        elif latest and not hasattr(args, "plan"):
            print(
                f"The die's calibration is not in use. Add --calibration {LATEST}.", file=sys.stderr
            )
    except BaseException:
        bench.close()
        raise
    return bench


def _origin(args: Namespace, project: Project | None, die: str) -> tuple[str, str, Any]:
    chip, device, bench_file = args.chip, args.device, args.bench
    last = project.latest() if project else None
    if project and die and last and last.emulated:  # Each emulated die has its own seed.
        last = last_on_bench(project.results(die)) or last
    if project and last and (known := project.origin_of(last)):
        if not (device or chip) or device == known.device:
            device, bench_file = known.device, bench_file or known.bench_file
        if not (chip or needs_no_chip(device or DEFAULT_DEVICE)):
            chip = known.chip
        if (chip, device) != (args.chip, args.device) and (chip or not args.device):
            taken = " on ".join(filter(None, [chip, device]))
            print(f"As the project last had it: {taken}.", file=sys.stderr)
    return chip or DEFAULT_CHIP, device or DEFAULT_DEVICE, bench_file or None
