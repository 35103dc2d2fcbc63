"""What every measurement has: the request, the result and its table."""

from __future__ import annotations

import csv
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sensorbench.core.analysis.plots import Plot
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.files.writing import PathLike, atomic_write, check_output, spreadsheet_text
from sensorbench.hw.arrays import Floats

MIN_LEVELS = 3
MAX_LEVELS = 4096
MAX_FRAMES = 10_000

Labels = Mapping[str, tuple[str, str]]  # A figure's key to its label and unit.


@dataclass(frozen=True, eq=False)
class Measurement:
    """A finished measurement, or as much of one as was taken."""

    table: Mapping[str, Floats]  # A column for each name, a row for each point.
    figures: Mapping[str, float | None]  # None where too few points were taken.
    labels: Labels
    plots: tuple[Plot, ...] = ()
    notes: tuple[str, ...] = ()
    stopped: str = ""  # Why it is not complete.
    kind: str = ""
    frames_used: int = 0
    bench_seconds: float = 0.0
    emulated: bool = False

    @property
    def points(self) -> int:
        return len(next(iter(self.table.values()), ()))

    @property
    def readings(self) -> list[tuple[str, str, str]]:
        """Each figure's label, value and unit."""
        return [(label, _text(self.figures[k]), unit) for k, (label, unit) in self.labels.items()]

    @property
    def summary(self) -> list[str]:
        """The figures and the notes, in sentences."""
        figures = [f"{a}: {b} {c}".strip() + "." for a, b, c in self.readings if b != "-"]
        stopped = [f"{self.stopped} {self.points} points were taken."] if self.stopped else []
        return [*stopped, *figures, *self.notes]

    def save(self, path: PathLike) -> None:
        """Write the table as CSV."""
        save_tables(Path(path), [("", self)])


def _text(value: float | None) -> str:
    if value is None or isinstance(value, int):
        return "-" if value is None else str(value)
    return f"{value:.2g}" if 0 < abs(value) < 0.1 else f"{value:.2f}"


class Kind(ABC):
    """A measurement that a chip offers."""

    title: str
    takes_light = False  # Whether it is made at one level, which `Sweep.light` gives.
    usual_light = 0.5

    def size(self, bench: Workbench) -> tuple[int, int] | None:
        """Its usual levels of light, and frames at each. None if it is no sweep of light."""
        return None

    @abstractmethod
    def budget(self, bench: Workbench, sweep: Sweep) -> Budget:
        """Also refuses, before any bench time is spent, what cannot work."""

    @abstractmethod
    def run(self, run: Run, sweep: Sweep) -> Measurement:
        """On cancel or a lost board, the result says so and has the points taken."""


@dataclass(frozen=True)
class Sweep:
    """What to measure. Levels and frames of None take the kind's own."""

    kind: str
    levels: int | None = None
    frames: int | None = None
    pixel: int | None = None  # Row-major. None for the good pixel nearest the middle.
    light: float | None = None


def save_tables(path: Path, runs: Sequence[tuple[str, Measurement]]) -> None:
    """One CSV table. Named runs get a first column with the name."""
    check_output(path, (".csv",))
    names = list(dict.fromkeys(name for _, run in runs for name in run.table))
    named = any(label for label, _ in runs)
    # The mark makes a spreadsheet read names in any language.
    encoding = "utf-8-sig" if named else "utf-8"
    with atomic_write(path) as scratch, scratch.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file)
        writer.writerow((["run"] if named else []) + names)
        for label, run in runs:
            for row in range(run.points):
                values = (run.table[name][row] if name in run.table else math.nan for name in names)
                cells = ["" if math.isnan(value) else f"{value:.6g}" for value in values]
                writer.writerow(([spreadsheet_text(label)] if named else []) + cells)
