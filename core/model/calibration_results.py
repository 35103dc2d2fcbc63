"""What calibration steps found: each metric before and after."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sensorbench.core.analysis.defects import by_kind
from sensorbench.core.analysis.plots import Plot
from sensorbench.core.analysis.wording import aligned
from sensorbench.core.io.writing import PathLike
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.marks import FLAT, Mark
from sensorbench.core.model.results import Metric, Result

CLEAR_SIGMAS = 2


@dataclass(frozen=True)
class MetricChange:
    """A number before and after a step. Its key, which ends in the unit, names it in JSON."""

    key: str
    label: str
    unit: str
    before: float
    after: float
    sigma: float = 0.0  # The standard uncertainty of `after`.
    before_sigma: float = 0.0
    goal: tuple[float, str] | None = None  # What a good result stays under, and that in words.
    price: float = 0.0  # By how much the step may raise it, for what it gains elsewhere.

    @property
    def is_worse(self) -> bool:
        """Whether it grew by more than its allowance and its uncertainty explain."""
        return self.after > self.before + self.price + self._chance

    @property
    def _chance(self) -> float:
        return 0.05 * self.before + 0.02 + CLEAR_SIGMAS * math.hypot(self.sigma, self.before_sigma)

    @property
    def verdict(self) -> str:
        change = "No clear change"
        if self.after > self.before + self._chance:
            change = "Worse" if self.is_worse else "Higher than before"
        elif self.after < self.before - self._chance:
            times = self.before / max(self.after, self.sigma, 1e-3)
            change = f"{times:.0f} times better" if times >= 3 else "Better"
        if not self.goal:
            return f"{change}."
        limit, words = self.goal
        if abs(self.after - limit) <= CLEAR_SIGMAS * self.sigma:
            return f"{change}; too near {words} to say if it is under that."
        return f"{change}; {'good, under' if self.after < limit else 'still above'} {words}."

    @property
    def after_text(self) -> str:
        return f"{self.after:.2f} ± {max(self.sigma, 0.01):.2f}"

    def record(self) -> dict[str, Any]:
        name, _, unit = self.key.rpartition("_")
        return {
            f"before_{self.key}": round(self.before, 4),
            self.key: round(self.after, 4),
            f"{name}_sigma_{unit}": round(self.sigma, 4),
            f"{name}_verdict": self.verdict,
        }

    def ending_as(self, later: "MetricChange") -> "MetricChange":
        """Keep the value before, and take the value after from a later step."""
        return replace(self, after=later.after, sigma=later.sigma, price=math.inf)


@dataclass(frozen=True)
class StepResult:
    """The result of one calibration step, which is kept unless a metric got worse."""

    step: str
    figures: tuple[MetricChange, ...]
    plots: tuple[Plot, ...]
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    uncorrected: Mapping[str, Metric] = field(default_factory=dict)  # Beside its figures.

    @property
    def kept(self) -> bool:
        return not any(figure.is_worse for figure in self.figures)

    @property
    def failure(self) -> str:
        """Why it is not kept, if it is not."""
        worse = "; ".join(
            f"{f.label} rose from {f.before:.2f} to {f.after_text} {f.unit}"
            for f in self.figures
            if f.is_worse
        )
        return worse and f"The {self.step} step made things worse, so it was not kept: {worse}."

    def record(self) -> dict[str, Any]:
        """The step's entry under `results` in a calibration file and in `--json`."""
        record = dict(self.details)
        for figure in self.figures:
            record |= figure.record()
        return record

    def followed_by(self, later: "StepResult") -> "StepResult":
        """Update the metrics that a later step has measured again."""
        if not (self.kept and later.kept):
            return self
        again = {figure.key: figure for figure in later.figures}
        figures = (f.ending_as(again[f.key]) if f.key in again else f for f in self.figures)
        return replace(self, figures=tuple(figures))


@dataclass(eq=False)
class CalibrationResult(Result):
    steps: tuple[StepResult, ...]
    calibration: Calibration
    was_corrected: bool = False  # Before the first step.

    def __post_init__(self) -> None:
        self.metrics = {f.key: Metric(f.after, f.unit, f.sigma, f.label) for f in self.changes}
        self.plots = [plot for step in self.steps for plot in step.plots]
        own: dict[str, Metric] = {}
        for step in self.steps:  # A flat field starts from raw frames, and others from the last.
            is_raw = step is self.steps[0] and not self.was_corrected
            for f in step.figures:
                if "predicted" not in f.key and (is_raw or (step.step, f.key) == (FLAT, "fpn_lsb")):
                    own[f.key] = Metric(f.before, f.unit, f.before_sigma or None, f.label)
            own |= step.uncorrected
        self.uncorrected = own

    @property
    def stored_metrics(self) -> dict[str, Metric]:
        """Leave out what was predicted, and what a step that was not kept has measured."""
        kept = {f.key for step in self.steps if step.kept for f in step.figures}
        return {k: m for k, m in self.metrics.items() if k in kept and "predicted" not in k}

    @property
    def new_calibration(self) -> Calibration | None:
        return self.calibration if any(step.kept for step in self.steps) else None

    @property
    def defects(self) -> dict[str, list[int]] | None:
        has_looked = any(step.kept and step.step == FLAT for step in self.steps)
        return by_kind(self.calibration.defects) if has_looked else None

    @property
    def failure(self) -> str:
        return " ".join(filter(None, [self.stopped, *(step.failure for step in self.steps)]))

    @property
    def changes(self) -> list[MetricChange]:
        """The metrics before and after, each from the first step that has it."""
        found: dict[str, MetricChange] = {}
        for step in sorted(self.steps, key=lambda step: not step.kept):
            for figure in step.figures:
                found.setdefault(figure.key, figure)
        return list(found.values())

    @property
    def headlines(self) -> list[str]:
        return [
            f"{f.label}: {f.before:.2f} → {f.after_text} {f.unit}. {f.verdict}"
            for f in self.changes
        ]

    @property
    def results(self) -> dict[str, dict[str, Any]]:
        return {step.step: step.record() | {"kept": step.kept} for step in self.steps}

    def lines(self) -> list[str]:
        rows = [(f.label, f"{f.before:.2f}", f.after_text, f.unit, f.verdict) for f in self.changes]
        return [*aligned([("", "before", "after", "", ""), *rows]), *self.warnings]

    def record(self) -> dict[str, Any]:
        return {"results": self.results}

    def marks(self) -> dict[str, Mark | None]:
        return {s.step: None if s.kept else Mark("failed", s.failure) for s in self.steps}

    def save(self, path: PathLike) -> None:
        self.calibration.save(path)
