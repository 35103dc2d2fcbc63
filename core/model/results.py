"""What procedures hand back, in a form that the window, the terminal and scripts can all show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from sensorbench.hw.arrays import Numbers

LIGHT_AXIS = "Light (fraction of full scale)"


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    x: Numbers  # For a histogram, the edges of its bins.
    y: Numbers
    style: Literal["line", "points", "histogram"] = "line"


@dataclass(frozen=True)
class Plot:
    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    log_x: bool = False
    log_y: bool = False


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


def overlaid(runs: Sequence[tuple[str, Sequence[Plot]]]) -> list[Plot]:
    """The plots of named runs, those of one title merged into one."""
    merged: dict[str, Plot] = {}
    several = sum(bool(plots) for _, plots in runs) > 1
    for name, plots in runs:
        for plot in plots:
            series = plot.series
            if several:
                series = tuple(
                    replace(s, name=f"{name}, {s.name}" if len(series) > 1 else name)
                    for s in series
                )
            earlier = merged[plot.title].series if plot.title in merged else ()
            merged[plot.title] = replace(plot, series=earlier + series)
    return list(merged.values())


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def format_duration(seconds: float) -> str:
    if seconds < 1:
        return "under 1 s"
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
