"""The declaration of a procedure. Its command, form, report section and reference come from it."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from types import MappingProxyType, SimpleNamespace
from typing import Any, NamedTuple, TypeAlias

from sensorbench.core.analysis.validation.validator import FrameValidator
from sensorbench.core.bench.computer import USUAL_PIXEL_BYTES, check_fits
from sensorbench.core.bench.cropping import cropped, window_for, within_region
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io.writing import timestamp
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.model.results import Labels, Result
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments.light import MAX_LIGHT

MIN_LEVELS, MAX_LEVELS, MAX_FRAMES = 3, 4096, 10_000

Values: TypeAlias = SimpleNamespace  # An attribute for each parameter.


class Requirement(NamedTuple):
    """Something that a procedure needs from the bench."""

    name: str
    is_met: Callable[[Workbench], object]
    reason: str  # The cause and the remedy, if it is not met.


LIVE_SOURCE = Requirement(
    "a live sensor",
    lambda bench: bench.source.is_live,
    "No light or setting reaches frames in a file. Connect to a chip or a driver.",
)
PROGRAMMABLE_LAMP = Requirement(
    "a programmable lamp",
    lambda bench: bench.light.programmable,
    "This needs a programmable lamp, and this lamp is manual. Name one in a bench file.",
)
KNOWN_LIGHT = Requirement(
    "a programmable lamp or a light meter",
    lambda bench: bench.knows_light,
    "This needs to know the light, and this bench has a manual lamp and no meter. "
    "Connect a meter or a programmable lamp.",
)
DIE = Parameter("die", "Die", "The die's name, for the file.", convert=str)
NOTES = Parameter("notes", "Notes", "Your notes, for the file.", convert=str)
REGION = Parameter(
    "region",
    "Region",
    "A box of the project by its name, or TOP,LEFT,ROWS,COLUMNS. By default the whole array.",
    convert=str,
)
IN_REGION = "Places count from the region's corner, at row {}, column {}."


def light_parameter(default: float | None = None, help: str = "") -> Parameter:
    text = f"The level, as a fraction of full scale. {help}".strip()
    return Parameter("light", "Light", text, default, 0, MAX_LIGHT, decimals=3)


def frames_parameter(default: int | None = None, help: str = "Frames at each level.") -> Parameter:
    return Parameter("frames", "Frames", help, default, 2, MAX_FRAMES)


def levels_parameter(default: int | None, help: str) -> Parameter:
    return Parameter("levels", "Levels", help, default, MIN_LEVELS, MAX_LEVELS)


class Procedure(ABC):
    """A measurement, a calibration or a test. A subclass sets the attributes and writes `run`."""

    name: str  # As on the command line.
    title: str
    method: str  # A sentence or a few, for the report and the reference.
    parameters: Sequence[Parameter] = ()
    requires: Sequence[Requirement] = ()
    labels: Labels = MappingProxyType({})  # Its metrics, so that a plan's limits can be checked.
    trend_labels: Labels = MappingProxyType({})  # Those of `trend`.
    outputs: tuple[str, ...] = (".csv",)  # The endings that its result can be saved under.
    in_report: Mapping[str, Any] | None = None  # The values that a report runs it with, if it does.
    depends_on_calibration = True  # A report then measures it without the calibration too.

    def defaults(self, bench: Workbench) -> dict[str, Any]:
        return {parameter.key: parameter.default for parameter in self.parameters}

    def cost(self, bench: Workbench, values: Values) -> Budget:
        """Estimate the frames and the lamp's moves. Raise InputError for bad values."""
        frames = getattr(values, "frames", None)
        return Budget(frames if isinstance(frames, int) else 0, int(hasattr(values, "light")))

    @abstractmethod
    def run(self, run: Run, values: Values) -> Result:
        """Do the work, through `run` alone."""

    def trend(self, setting: str, points: Sequence[tuple[float, Result]]) -> Result | None:
        """Derive more from its results over one setting, each with the value that was set."""
        return None

    def unavailable(self, bench: Workbench) -> str:
        """Say why this bench cannot run it, or nothing if it can."""
        return next((need.reason for need in self.requires if not need.is_met(bench)), "")

    def suits_report(self, bench: Workbench) -> bool:
        return not self.unavailable(bench)

    def checked(self, bench: Workbench, given: Mapping[str, Any]) -> Values:
        """Refuse what cannot work, before bench time is spent. None stands for the default."""
        known = {parameter.key: parameter for parameter in self.parameters}
        if unknown := [key for key in given if key not in known]:
            offered = f"Choose from {', '.join(known)}." if known else "It takes none."
            raise InputError(f"{self.name} has no parameter '{unknown[0]}'. {offered}")
        values = self.defaults(bench)
        values |= {key: known[key].checked(x) for key, x in given.items() if x is not None}
        if missing := [key for key in known if known[key].required and values[key] is None]:
            raise InputError(f"{self.name} needs {missing[0]}. {known[missing[0]].help}")
        if reason := self.unavailable(bench):
            raise InputError(reason)
        return Values(**values)

    def estimate(self, bench: Workbench, /, **given: Any) -> Budget:
        values = self.checked(bench, given)
        bench = cropped(bench, region) if (region := self._region(values)) else bench
        budget = self.cost(bench, values)
        if budget.frames:
            check_fits(self.name, bench.chip.shape, *self.memory(budget))
        return budget

    def memory(self, budget: Budget) -> tuple[float, int]:
        """Give the most bytes that it needs for each pixel, and the stacks that it keeps."""
        return USUAL_PIXEL_BYTES, 0

    def _region(self, values: Values) -> str:
        """A measurement that lists REGION sees that region as the whole sensor."""
        return values.region or "" if any(own is REGION for own in self.parameters) else ""

    def is_corrected(self, bench: Workbench) -> bool:
        """Whether its metrics would now be those after a correction, and not the die's own."""
        return self.depends_on_calibration and bench.calibration.is_corrected

    def execute(self, run: Run, /, **given: Any) -> Result:
        """Check the values, run it, note in the result how it came about, and keep that."""
        bench = run.bench
        values = self.checked(bench, given)
        self.estimate(bench, **given)
        run.validator = FrameValidator()
        conditions: dict[str, Any] = {
            "chip": bench.chip.name,
            "device": bench.origin.device,
            "die": bench.die,
            "date": timestamp(),
            "calibration": bench.calibration.summary,
            "settings": {},  # Filled in once the instruments have settled.
            "parameters": json.loads(json.dumps(vars(values), default=str)),
        }
        if region := self._region(values):
            rows, columns = window_for(bench, region)
            box = [rows.start, columns.start, rows.stop - rows.start, columns.stop - columns.start]
            conditions |= {"region": "_".join(region.replace(",", " ").split()), "region_box": box}
        is_corrected, frames, seconds = self.is_corrected(bench), run.frames_used, run.bench_seconds

        def work() -> Result:
            with within_region(run, region) if region else nullcontext():
                result = self._run_with_instruments(run, values, conditions)
                self._complete(run, result)
            result.procedure, result.emulated = self.name, bench.emulated
            result.on_design, result.corrected = bench.on_design, is_corrected
            result.frames_used = run.frames_used - frames
            result.bench_seconds = run.bench_seconds - seconds
            result.conditions = conditions | dict(result.conditions)
            if region and (result.warnings or result.maps):
                result.warnings = *result.warnings, IN_REGION.format(*conditions["region_box"])
            return result

        return bench.keeper.keep(self, Result(conditions=conditions, corrected=is_corrected), work)

    def _complete(self, run: Run, result: Result) -> None:  # noqa: B027
        """Add what every result of this kind of procedure has."""

    def _run_with_instruments(self, run: Run, values: Values, conditions: dict[str, Any]) -> Result:
        """Run it once the instruments have settled, and add their values to the conditions."""
        bench, settings = run.bench, run.bench.settings
        with run.keeping_settings():
            conditions |= bench.conditions()
            if exposure := bench.chip.exposure:
                conditions["exposure_s"] = float(exposure.seconds(run.setup))
            drifted = settings.warnings()
            result = self.run(run, values)
            if result.stopped:
                run.end_early()
            elif (end_c := bench.conditions().get("temperature_c")) is not None:
                conditions["temperature_end_c"] = end_c
            if drifted := drifted or settings.warnings():
                result.warnings = (*result.warnings, *drifted)
        return result


class Measurement(Procedure):
    """A procedure that leaves the chip as it was. Its name starts with `measure`."""

    @property
    def kind(self) -> str:
        return self.name.removeprefix("measure ")

    def _complete(self, run: Run, result: Result) -> None:
        of_setup = run.bench.chip.warnings(run.setup)
        of_setup = [*of_setup, *run.bench.settings.changed_since(run.bench.calibration.results)]
        first = filter(None, [run.validator.data_path.fault()])  # It may be the others' cause.
        notes = (*first, *result.warnings, *run.validator.notes(), *of_setup)
        result.warnings = tuple(dict.fromkeys(notes))
        result.explain_gaps()
        if conversion := run.bench.calibration.valid_conversion:
            result.add_electrons(conversion)
