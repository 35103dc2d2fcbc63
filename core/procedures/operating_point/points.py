"""The points that a sweep or a search took, and their files."""

import csv
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sensorbench.core.analysis.noise import LABELS as NOISE_LABELS
from sensorbench.core.analysis.wording import counted
from sensorbench.core.files.writing import (
    PathLike,
    check_json_output,
    check_output,
    keep_backup,
    replacing,
    spreadsheet_text,
    timestamp,
)
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.procedures.operating_point.spans import Span

LABELS = {
    **NOISE_LABELS,
    "signal_lsb": ("Signal above the dark", "LSB"),
    "dark_noise_lsb": ("Temporal noise in the dark", "LSB"),
    "snr_db": ("SNR", "dB"),
    "saturated_percent": ("Saturated pixels", "%"),
}
NEED_DARK = "dsnu_lsb", "prnu_percent", "signal_lsb", "dark_noise_lsb", "snr_db"
SETUP_SUFFIX = ".setup.json"


@dataclass(frozen=True)
class Point:
    settings: Mapping[str, float]
    figures: Mapping[str, float | None]
    doubt: str = ""  # Why its figures do not tell how well the sensor works.
    light: float | None = None  # From the meter, or else the lamp's setting.
    response_lsb: float | None = None  # To light 1, going by a small step up.

    @property
    def row(self) -> dict[str, Any]:
        """The settings come first, and are not hidden by a figure of the same name."""
        rest = {"measured_light": self.light, **self.figures, "doubt": self.doubt}
        return {**self.settings, **{k: v for k, v in rest.items() if k not in self.settings}}


@dataclass(frozen=True)
class Points:
    """All that was asked for, or as much as was taken."""

    spans: Sequence[Span]
    points: Sequence[Point]
    calibration: Calibration  # The whole setup, but for what the points changed.
    conditions: Mapping[str, Any]
    notes: tuple[str, ...] = ()
    stopped: str = ""  # Why it is not complete.
    frames_used: int = 0
    bench_seconds: float = 0.0
    first_of_grid: int | None = 0  # None for a search, whose points lie anywhere.

    @property
    def rows(self) -> list[dict[str, Any]]:
        return [point.row for point in self.points]

    @property
    def summary(self) -> list[str]:
        taken = f"{counted(len(self.points), 'point')}{', emulated' * self.conditions['emulated']}."
        return [*filter(None, [self.stopped]), taken, *self.notes]

    @property
    def grid(self) -> Sequence[Point]:
        """The points of a sweep, without any that were taken before and after it."""
        count = math.prod(len(span.values) for span in self.spans)
        return () if self.first_of_grid is None else self.points[self.first_of_grid :][:count]

    @property
    def best(self) -> dict[str, float]:
        """A sweep chooses nothing."""
        return {}

    def save(self, path: PathLike) -> None:
        """Write the rows as CSV, and beside them the whole setup as a calibration file."""
        check_output(path := Path(path), (".csv",))
        rows = self.rows
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerows([map(spreadsheet_text, row) for row in rows[:1]])
            writer.writerows([*map(_cell, row.values())] for row in rows)
            keep_backup(path)
        self._write(path.with_suffix(SETUP_SUFFIX), self.calibration, {})

    def _write(self, path: Path, calibration: Calibration, more: Mapping[str, Any]) -> None:
        knobs = calibration.chip.parameters
        record = {
            "date": timestamp(),
            **self.conditions,
            "spans": {span.name: [span.start, span.stop] for span in self.spans},
            "knobs": {key: float(knob.get(calibration.setup)) for key, knob in knobs.items()},
            "notes": [*filter(None, [self.stopped]), *self.notes],
            **more,
        }
        check_json_output(path, is_record=False)
        with replacing(path) as scratch:
            scratch.write_text(calibration.to_json(sweep=record), encoding="utf-8")
            keep_backup(path)


def figure_title(key: str) -> str:
    return "{} ({})".format(*LABELS[key])


def _cell(value: float | str | None) -> str:
    if isinstance(value, str):
        return spreadsheet_text(value)
    return "" if value is None else f"{value:.12g}"
