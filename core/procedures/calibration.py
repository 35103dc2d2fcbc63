"""Running calibration steps, and what a chip supplies for them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from sensorbench.core.analysis.look.look import Look
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.files.writing import timestamp
from sensorbench.core.model.chip import Chip
from sensorbench.core.model.knobs import S, Step
from sensorbench.core.model.results import Outcome, StepResult
from sensorbench.core.procedures.bench_check.check import check_budget
from sensorbench.hw.errors import InputError


class Procedure(Protocol):
    """A calibration step. It leaves its result loaded; `calibrate` decides whether it stays."""

    @property
    def stages(self) -> tuple[str, ...]: ...

    def budget(self, bench: Workbench) -> Budget: ...

    def run(self, run: Run) -> StepResult: ...


class CalibratedChip(Chip[S]):
    steps: Sequence[Step]

    def procedures(self, steps: Sequence[str], options: Mapping[str, Any]) -> list[Procedure]:
        """What carries out these calibration steps, in the order that it must run."""
        known = {step.name: step for step in self.steps}
        if "all" in steps and "all" not in known:
            steps = [*known, *(name for name in steps if name != "all")]
        for name in steps or [""]:
            if not isinstance(name, str) or name not in known:
                raise InputError(
                    f"{self.name} has no calibration step '{name}'. Choose from {', '.join(known)}."
                )
        offered = {option.key: option for name in steps for option in known[name].options}
        for key, value in options.items():
            if key not in offered:
                raise InputError(f"{' and '.join(steps)} takes no option {key}. Leave it out.")
            if value not in (allowed := offered[key].choices.values()):
                listed = ", ".join(str(choice) for choice in allowed if choice is not None)
                raise InputError(f"{key} cannot be {value!r}. Choose from {listed}.")
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
        return self.make_procedures(set(steps), plain)

    @abstractmethod
    def make_procedures(self, steps: set[str], options: Mapping[str, Any]) -> list[Procedure]:
        """The family's part of `procedures`, given steps and options that are known to be good."""

    @abstractmethod
    def fit_flat(
        self, setup: S, dark: Stack, lit: Sequence[Stack], options: Mapping[str, Any]
    ) -> S:
        """The flat field that follows from uncorrected stacks. It needs no bench."""

    def as_delivered(self, setup: S) -> S:
        """The setup under which stacks for `fit_flat` are taken."""
        return self.uncorrected(setup)

    def fit_dark(self, setup: S, dark: Stack) -> S:
        """With new offsets, where the chip can take those without a flat."""
        return setup

    def as_measured_now(self, setup: S) -> S:
        """With the note that its flat field was measured under the timing that it has."""
        return setup

    def with_upper_limit(self, setup: S, limit_lsb: int) -> S:
        """Saturating at a value that frames have shown, where the chip does not know its own."""
        return setup


def total_budget(bench: Workbench, procedures: Sequence[Procedure]) -> Budget:
    budget = sum((procedure.budget(bench) for procedure in procedures), Budget(0, 0))
    return budget + check_budget(bench) if budget.needs_check else budget


def plan_text(bench: Workbench, budget: Budget) -> str:
    more = " A noisy or slow bench takes more." * budget.needs_check
    return f"It takes up to {budget.frames} frames: {budget.duration(bench)}.{more}"


def calibrate(run: Run, procedures: Sequence[Procedure], overrule: bool = False) -> Outcome:
    """Run the steps in order. One that makes things worse is undone; a failure undoes all."""
    bench, run.overrules = run.bench, overrule
    run.conditions, run.overruled = None, {}
    results: list[StepResult] = []
    notes: list[str] = []
    with run.session(total_budget(bench, procedures)):
        for procedure in procedures:
            before, run.look = bench.calibration, Look()
            result = procedure.run(run)
            result = _with_conditions(run, result)
            results = [*(earlier.followed_by(result) for earlier in results), result]
            notes += result.notes
            if result.kept:
                _revise_earlier(bench, results)
                record(bench, result.step, result.record())
            else:
                bench.restore(before)
                notes.append(f"The {result.step} step made things worse, so it was not kept.")
        run.check_cancel()
    notes += bench.chip.warnings(run.setup)
    return Outcome(tuple(results), tuple(dict.fromkeys(notes)), run.frames_used, run.bench_seconds)


def _with_conditions(run: Run, result: StepResult) -> StepResult:
    """With what the check of the bench found, and what the operator overruled."""
    knows_flicker = bool(run.conditions and run.conditions.flicker)
    notes = [*result.notes, *run.look.notes(of_lamp=not knows_flicker)]
    details = {**result.details, "settings_digest": run.bench.chip.settings_digest(run.setup)}
    if run.conditions:
        notes += run.conditions.notes
        details |= {"bench": run.conditions.record} if run.conditions.record else {}
    if overruled := list(run.overruled.values()):
        notes[:0] = [f"Overruled, so the result may not hold: {text}" for text in overruled]
        details["overruled"] = overruled
    return replace(result, notes=tuple(notes), details=details)


def _revise_earlier(bench: Workbench, results: Sequence[StepResult]) -> None:
    """A figure that the last step has measured again is now that, under whatever step it stands."""
    stored = {step: dict(record) for step, record in bench.calibration.results.items()}
    for record in stored.values():
        for figure in results[-1].figures:
            before = record.get(f"before_{figure.key}")
            if isinstance(before, int | float):
                record |= replace(figure, before=before, before_sigma=0).record()
    stored |= {result.step: result.record() for result in results[:-1] if result.kept}
    bench.apply(replace(bench.calibration, results=stored))


def record(bench: Workbench, step: str, result: Mapping[str, Any]) -> None:
    """Note in the calibration in force that a step has made it."""
    calibration = bench.calibration
    bench.apply(
        replace(
            calibration.with_result(step, result),
            die=bench.die or calibration.die,
            date=timestamp(),
            emulated=bench.emulated,
        )
    )
