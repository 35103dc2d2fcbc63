"""The points that a sweep or a search took, and their files."""

import csv
import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.analysis.noise import LABELS as NOISE_LABELS
from sensorbench.core.analysis.wording import aligned, counted
from sensorbench.core.io.writing import (
    PathLike,
    WriteError,
    atomic_write,
    check_json_output,
    check_output,
    spreadsheet_text,
    timestamp,
)
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.results import Result
from sensorbench.core.procedures.sweeps.spans import Span

LABELS = {
    **NOISE_LABELS,
    "signal_lsb": ("Signal above the dark", "LSB"),
    "dark_noise_lsb": ("Temporal noise in the dark", "LSB"),
    "snr_db": ("SNR", "dB"),
    "saturated_percent": ("Saturated pixels", "%"),
}
NEED_DARK = "dsnu_lsb", "prnu_percent", "signal_lsb", "dark_noise_lsb", "snr_db"
UNPRINTED = {"measured_light", "saturated_percent", *(key for key in LABELS if "_sigma_" in key)}
SETUP_SUFFIX = ".setup.json"
UNFINISHED = "This was saved before the end, so points are missing."
SAVING_SHARE = 0.1  # Of the time, at most.


@dataclass(frozen=True)
class SweepPoint:
    settings: Mapping[str, float]
    figures: Mapping[str, float | None]
    doubt: str = ""  # Why its metrics do not tell how well the sensor works.
    light: float | None = None  # From the meter, or else the lamp's setting.
    response_lsb: float | None = None  # To light 1, going by a small step up.
    readings: Mapping[str, float | None] = field(
        default_factory=dict
    )  # Of the instruments' settings.

    @property
    def row(self) -> dict[str, Any]:
        """The settings come first, and are not hidden by a metric of the same name."""
        measured = {f"measured_{name}": reading for name, reading in self.readings.items()}
        rest = {"measured_light": self.light, **measured, **self.figures, "doubt": self.doubt}
        return {**self.settings, **{k: v for k, v in rest.items() if k not in self.settings}}


@dataclass(eq=False)
class SweepResult(Result):
    """The points of a sweep. After a cancel or an error, those that were taken."""

    spans: Sequence[Span]
    points: Sequence[SweepPoint]
    calibration: Calibration  # The whole setup, but for what the points changed.
    first_of_grid: int | None = 0  # None for a search, whose points lie anywhere.

    def __post_init__(self) -> None:
        rows = self.rows
        keys = [key for key in (rows[0] if rows else ()) if key != "doubt"]
        self.table = {key: np.array([row.get(key) for row in rows], float) for key in keys}

    def lines(self) -> list[str]:
        rows = self.rows
        filled = {key for row in rows for key, value in row.items() if value not in (None, "")}
        keys = [key for key in (rows[0] if rows else ()) if key in filled - UNPRINTED]
        return [
            *aligned([keys, *([_text(row[key]) for key in keys] for row in rows)]),
            *self.warnings,
        ]

    def record(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def saved_text(self, path: Path) -> str:
        if path.suffix.lower() != ".csv":
            return f"Wrote {path}."
        return f"Wrote the points to {path}, and the setup to {path.with_suffix(SETUP_SUFFIX)}."

    @property
    def rows(self) -> list[dict[str, Any]]:
        return [point.row for point in self.points]

    @property
    def summary(self) -> list[str]:
        model = ", simulated" if self.on_design else ", emulated" * self.conditions["emulated"]
        taken = f"{counted(len(self.points), 'point')}{model}."
        return [*filter(None, [self.stopped]), taken, *self.notes]

    @property
    def grid(self) -> Sequence[SweepPoint]:
        """The points of a sweep, without any that were taken before and after it."""
        count = math.prod(len(span.values) for span in self.spans)
        return () if self.first_of_grid is None else self.points[self.first_of_grid :][:count]

    @property
    def best(self) -> dict[str, float]:
        """A sweep chooses nothing."""
        return {}

    def save(self, path: PathLike) -> None:
        """Write the rows as CSV, and beside them the whole setup as a calibration file."""
        self._write_rows(path := Path(path))
        self._write(path.with_suffix(SETUP_SUFFIX), self.calibration, {})

    def _write_rows(self, path: Path) -> None:
        check_output(path, (".csv",))
        rows = self.rows
        with atomic_write(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerows([map(spreadsheet_text, row) for row in rows[:1]])
            writer.writerows([*map(_cell, row.values())] for row in rows)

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
        calibration.save(path, sweep=record)


class Checkpoints:
    """Saves the points as they come, so that a kill keeps them. Use it within `revising`."""

    def __init__(self, path: Path | None) -> None:
        self._path = path if path and path.suffix.lower() == ".csv" else None
        self._due_s = 0.0

    def __call__(self, points: object) -> None:
        if not (self._path and isinstance(points, SweepResult)):
            return
        if (start_s := time.monotonic()) < self._due_s:
            return
        with suppress(WriteError):  # The last save reports it.
            if self._due_s:
                points._write_rows(self._path)
            else:
                replace(points, stopped=UNFINISHED).save(self._path)
        self._due_s = start_s + (time.monotonic() - start_s) / SAVING_SHARE


def _text(value: float | str | None) -> str:
    return value if isinstance(value, str) else "-" if value is None else f"{value:g}"


def figure_title(key: str) -> str:
    return "{} ({})".format(*LABELS[key])


def _cell(value: float | str | None) -> str:
    if isinstance(value, str):
        return spreadsheet_text(value)
    return "" if value is None else f"{value:.12g}"
