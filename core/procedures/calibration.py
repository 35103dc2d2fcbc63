"""Running calibration steps, and what a chip supplies for them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Protocol

from sensorbench.core.analysis.defects import IN_EVEN_LIGHT, DefectLimits
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.analysis.validation.validator import FrameValidator
from sensorbench.core.bench.computer import FLAT_PIXEL_BYTES, USUAL_PIXEL_BYTES
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io.writing import timestamp
from sensorbench.core.model.calibration_results import CalibrationResult, StepResult
from sensorbench.core.model.checks import Check
from sensorbench.core.model.chip import Chip
from sensorbench.core.model.parameters import Parameter, S, Step
from sensorbench.core.procedure import DIE, LIVE_SOURCE, NOTES, Measurement, Procedure, Values
from sensorbench.core.procedures.bench_check.check import check_budget
from sensorbench.hw.errors import CheckError, InputError

UNCORRECTED = "uncorrected_"  # Before a key of the die's own, in a plan.
OVERRULE = Parameter(
    "overrule", "Overrule", "Go on where the bench is refused, and record that.", False
)
DEFECT_LIMITS = (
    Parameter(
        "dead_percent",
        "Dead below",
        "A pixel under this share of the median response is dead.",
        IN_EVEN_LIGHT.dead_percent,
        0,
        100,
        "%",
        1,
    ),
    Parameter(
        "response_percent",
        "Response within",
        "A pixel this far from the median response, and beyond chance, is out of range.",
        IN_EVEN_LIGHT.response_percent,
        0,
        1000,
        "%",
        1,
    ),
    Parameter(
        "hot_lsb",
        "Hot above",
        "A pixel this far above the median dark value, and 8 sigma, is hot.",
        IN_EVEN_LIGHT.hot_lsb,
        0,
        1 << 24,
        "LSB",
        1,
    ),
)
FLAT_METRICS = (
    *("fpn_lsb", "defects"),
    *(UNCORRECTED + key for key in ("fpn_lsb", "dsnu_lsb", "prnu_percent")),
)
# The command line offers these for any chip, whose steps say which values they take.
COMMAND_PARAMETERS = (
    Parameter("method", "Method", "'paper' for the published recipe.", convert=str),
    Parameter("offset_bits", "Bus split", "Fix how many bus lines correct offset."),
    Parameter(
        "shading", "Shading", "'ignore' leaves the smooth part of the flat out.", convert=str
    ),
    Parameter("vary", "Vary", "'exposure' or 'light', for a step that sweeps.", convert=str),
    *DEFECT_LIMITS,
    *(OVERRULE, DIE, NOTES),
)


class CalibrationStep(Protocol):
    """A calibration step. It leaves its result loaded; `calibrate` decides whether it stays."""

    @property
    def stages(self) -> tuple[str, ...]: ...

    def budget(self, bench: Workbench) -> Budget: ...

    def run(self, run: Run) -> StepResult: ...


class CalibratedChip(Chip[S]):
    steps: Sequence[Step]
    own_measurements: Mapping[str, Measurement] = MappingProxyType(
        {}
    )  # Added, or in place of ours.
    self_check_frames = 0

    def self_checks(self, run: Run) -> Iterator[Check]:
        """Yield the family's own part of the self-test."""
        return iter(())

    def procedures(self, steps: Sequence[str], options: Mapping[str, Any]) -> list[CalibrationStep]:
        """Return the objects that run these calibration steps, in the order of running."""
        known = {step.name: step for step in self.steps}
        if "all" in steps and "all" not in known:
            usual = [name for name, step in known.items() if not step.is_optional]
            steps = [*usual, *(name for name in steps if name != "all")]
        for name in steps or [""]:
            if not isinstance(name, str) or name not in known:
                raise InputError(
                    f"{self.name} has no calibration step '{name}'. Choose from {', '.join(known)}."
                )
        offered = {option.key: option for name in steps for option in known[name].options}
        for key in options:
            if key not in offered:
                raise InputError(f"{' and '.join(steps)} takes no option {key}. Leave it out.")
        plain = {k: offered[k].checked(v) for k, v in options.items() if v is not None}
        if limits := {p.key: plain.pop(p.key) for p in DEFECT_LIMITS if p.key in plain}:
            plain["defects"] = DefectLimits(**limits)
        return self.make_procedures(set(steps), plain)

    @abstractmethod
    def make_procedures(self, steps: set[str], options: Mapping[str, Any]) -> list[CalibrationStep]:
        """The family's part of `procedures`, given steps and options that are known to be good."""

    @abstractmethod
    def fit_flat(
        self, setup: S, dark: Stack, lit: Sequence[Stack], options: Mapping[str, Any]
    ) -> S:
        """The flat field that follows from uncorrected stacks. It needs no bench."""

    def as_delivered(self, setup: S) -> S:
        """The setup under which stacks for `fit_flat` are taken."""
        return self.uncorrected(setup)

    def unfilled(self, setup: S) -> S:
        """The setup under which defects show their own values, and not their neighbours'."""
        return setup

    def fit_dark(self, setup: S, dark: Stack) -> S:
        """Return the setup with new offsets, if the chip can take offsets without a flat."""
        return setup

    def as_measured_now(self, setup: S) -> S:
        """Record in the setup that its flat field was measured under its present timing."""
        return setup

    def with_upper_limit(self, setup: S, limit_lsb: int) -> S:
        """Saturating at a value that frames have shown, where the chip does not know its own."""
        return setup


def total_budget(bench: Workbench, procedures: Sequence[CalibrationStep]) -> Budget:
    budget = sum((procedure.budget(bench) for procedure in procedures), Budget(0, 0))
    return budget + check_budget(bench) if budget.needs_check else budget


def plan_text(bench: Workbench, budget: Budget) -> str:
    more = " A noisy or slow bench takes more." * budget.needs_check
    return f"It takes up to {budget.frames} frames: {budget.duration(bench)}.{more}"


def calibrate(
    run: Run, procedures: Sequence[CalibrationStep], overrule: bool = False
) -> CalibrationResult:
    """Run the steps in order. One that makes things worse is undone; a failure undoes all."""
    bench, run.overrules = run.bench, overrule
    run.conditions, run.overruled, was_corrected = None, {}, bench.calibration.is_corrected
    results: list[StepResult] = []
    notes: list[str] = []
    with run.session(total_budget(bench, procedures)):
        for procedure in procedures:
            before, run.validator = bench.calibration, FrameValidator()
            try:
                result = _with_conditions(run, procedure.run(run))
            except CheckError as error:
                # These pass for uneven light, or for defects.
                note = run.validator.data_path.fault() or run.validator.colours.note()
                if note and note not in str(error):
                    raise CheckError(f"{note} {error}") from error
                raise
            results = [*(earlier.followed_by(result) for earlier in results), result]
            notes += result.notes
            if result.kept:
                _revise_earlier(bench, results)
                record(bench, result.step, result.record())
            else:
                bench.restore(before)
                notes.append(result.failure)
        run.check_cancel()
    notes += bench.chip.warnings(run.setup)
    return CalibrationResult(
        tuple(results),
        bench.calibration,
        was_corrected,
        warnings=tuple(dict.fromkeys(notes)),
        frames_used=run.frames_used,
        bench_seconds=run.bench_seconds,
        on_design=bench.on_design,
    )


class Calibrate(Procedure):
    """Runs one or more calibration steps of a chip, and leaves the result applied."""

    outputs = (".json",)
    requires = (LIVE_SOURCE,)

    def __init__(self, chip: CalibratedChip[Any], names: Sequence[str]) -> None:
        chip.procedures(names, {})
        self._chip, self._names = chip, names
        usual = [step for step in chip.steps if step.name in names or not step.is_optional]
        steps = [step for step in usual if step.name in names] or usual
        self.name = f"calibrate {' '.join(names)}"
        self.title = ", ".join(step.title for step in steps)
        self.method = " ".join(step.summary for step in steps)
        steps = usual if "all" in names else steps
        self._options = {option.key: option for step in steps for option in step.options}
        self.labels = {key: ("", "") for step in steps for key in step.metrics}
        self.parameters = *self._options.values(), OVERRULE, DIE, NOTES

    def steps(self, values: Values) -> list[CalibrationStep]:
        return self._chip.procedures(self._names, {k: getattr(values, k) for k in self._options})

    def is_corrected(self, bench: Workbench) -> bool:
        return True

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return total_budget(bench, self.steps(values))

    def memory(self, budget: Budget) -> tuple[float, int]:
        is_flat = set(self._names) <= {"flat", "all"}
        return FLAT_PIXEL_BYTES if is_flat else USUAL_PIXEL_BYTES, budget.stacks

    def run(self, run: Run, values: Values) -> CalibrationResult:
        outcome = calibrate(run, self.steps(values), values.overrule)
        texts = {
            key: text for key in ("die", "notes") if (text := getattr(values, key)) is not None
        }
        if texts:
            outcome.calibration = replace(outcome.calibration, **texts)
            run.bench.apply(outcome.calibration)
        return outcome


def _with_conditions(run: Run, result: StepResult) -> StepResult:
    """Add the findings of the bench check, and the checks that the operator overruled."""
    knows_flicker = bool(run.conditions and run.conditions.flicker)
    notes = [*result.notes, *run.validator.notes(of_lamp=not knows_flicker)]
    details = {**result.details, "settings_digest": run.bench.chip.settings_digest(run.setup)}
    states = run.bench.settings.states
    details |= {"instruments": {name: own.value for name, own in states.items()}} if states else {}
    if run.conditions:
        notes += run.conditions.notes
        details |= {"bench": run.conditions.record} if run.conditions.record else {}
    if overruled := list(run.overruled.values()):
        notes[:0] = [f"Overruled, so the result may not hold: {text}" for text in overruled]
        details["overruled"] = overruled
    return replace(result, notes=tuple(notes), details=details)


def _revise_earlier(bench: Workbench, results: Sequence[StepResult]) -> None:
    """A metric that the last step has measured again is now that, under whatever step it stands."""
    stored = {step: dict(record) for step, record in bench.calibration.results.items()}
    for record in stored.values():
        for figure in results[-1].figures:
            before = record.get(f"before_{figure.key}")
            if isinstance(before, int | float):
                record |= replace(figure, before=before, before_sigma=0).record()
    stored |= {result.step: result.record() for result in results[:-1] if result.kept}
    bench.apply(replace(bench.calibration, results=stored))


def record(bench: Workbench, step: str, result: Mapping[str, Any]) -> None:
    """Note in the current calibration that a step has made it."""
    calibration = bench.calibration
    bench.apply(
        replace(
            calibration.with_result(step, result),
            die=bench.die or calibration.die,
            date=timestamp(),
            emulated=bench.emulated,
        )
    )
