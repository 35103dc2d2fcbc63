"""What procedures hand back, in a form that the window, the terminal and scripts can all show."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sensorbench.core.analysis.plots import Plot


@dataclass(frozen=True)
class Figure:
    """A number before and after a step. Its key, which ends in the unit, names it in JSON."""

    key: str
    label: str
    unit: str
    before: float
    after: float

    @property
    def is_worse(self) -> bool:
        """Whether it grew by more than a repeated measurement would explain."""
        return self.after > 1.05 * self.before + 0.02


@dataclass(frozen=True)
class StepResult:
    """What one calibration step found. It is kept unless one of its figures got worse."""

    step: str
    figures: tuple[Figure, ...]
    plots: tuple[Plot, ...]
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def kept(self) -> bool:
        return not any(figure.is_worse for figure in self.figures)

    def record(self) -> dict[str, Any]:
        """The step's entry under `results` in a calibration file and in `--json`."""
        record = dict(self.details)
        for figure in self.figures:
            record[f"before_{figure.key}"] = round(figure.before, 4)
            record[figure.key] = round(figure.after, 4)
        return record


@dataclass(frozen=True)
class Outcome:
    """The end of a calibration run."""

    steps: tuple[StepResult, ...]
    notes: tuple[str, ...]
    frames_used: int
    bench_seconds: float

    @property
    def headlines(self) -> list[str]:
        return [
            f"{figure.label}: {figure.before:.2f} → {figure.after:.2f} {figure.unit}"
            for step in self.steps
            for figure in step.figures
        ]

    @property
    def results(self) -> dict[str, dict[str, Any]]:
        return {step.step: step.record() | {"kept": step.kept} for step in self.steps}
