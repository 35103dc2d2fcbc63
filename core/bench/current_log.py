"""The readings of a die's rails over time."""

import csv
from collections import deque
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.io.writing import PathLike, atomic_write, check_output, spreadsheet_text

MOST_READINGS, MOST_DRAWN = 200_000, 2000
FLOOR_MA = 1e-6  # Of the plot's log scale.


class RailReading(NamedTuple):
    time_s: float  # Since the bench was opened.
    rail: str
    volts: float
    amps: float


class CurrentLog:
    """The log of the rails' currents. One thread adds to it, and any may read it."""

    def __init__(self) -> None:
        self.readings: deque[RailReading] = deque(maxlen=MOST_READINGS)

    def plot(self) -> Plot:
        last = list(islice(reversed(self.readings.copy()), MOST_DRAWN))[::-1]
        series = []
        for name in sorted({reading.rail for reading in last}):
            times_s, amps = np.array([(r.time_s, r.amps) for r in last if r.rail == name]).T
            series.append(Series(name, times_s, np.maximum(1e3 * amps, FLOOR_MA), "points"))
        return Plot("Currents", "Time (s)", "Current (mA)", tuple(series), log_y=True)

    def save(self, path: PathLike) -> None:
        """Write the readings as CSV."""
        check_output(Path(path), (".csv",))
        rows = (
            (f"{time_s:.3f}", spreadsheet_text(rail), f"{volts:.6g}", f"{amps:.6g}")
            for time_s, rail, volts, amps in self.readings.copy()
        )
        with (
            atomic_write(Path(path)) as scratch,
            scratch.open("w", encoding="utf-8", newline="") as f,
        ):
            csv.writer(f).writerows([RailReading._fields, *rows])
