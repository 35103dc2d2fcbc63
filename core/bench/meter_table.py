"""Meter readings against the lamp's setting: taken once, they stand in for the meter."""

from pathlib import Path

import numpy as np

from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.files.csv_tables import read_table, write_table
from sensorbench.hw.errors import CheckError, InputError
from sensorbench.hw.instruments.light import Lamp, Meter

COLUMNS = {"lamp_level": float, "reading": float}
LEVELS = np.linspace(0, 1.2, 25).round(2)


class TableMeter(Meter):
    def __init__(
        self, path: Path, lamp: Lamp, dark_reading: float, full_scale_reading: float
    ) -> None:
        from scipy.interpolate import PchipInterpolator

        levels, readings = read_table(path, COLUMNS)
        order = np.argsort(levels)
        if len(levels) < 2 or len(set(levels)) < len(levels) or not lamp.programmable:
            raise InputError(f"{path} needs a programmable lamp, and two or more different levels.")
        light = (readings[order] - dark_reading) / (full_scale_reading - dark_reading)
        self._curve = PchipInterpolator(levels[order], light, extrapolate=False)
        self._path, self._lamp = path, lamp

    def read(self) -> float:
        if np.isnan(light := float(self._curve(self._lamp.level))):
            raise CheckError(
                f"{self._path} has no reading near the level {self._lamp.level:.3g}. Add one."
            )
        return light


def export_meter_table(run: Run, path: Path) -> None:
    """The readings are fractions of full scale."""
    if not (run.bench.meter and run.bench.light.programmable):
        raise InputError(
            "A table of readings needs a programmable lamp and a meter. Name them in a bench file."
        )
    readings = []
    with run.session(Budget(0, len(LEVELS))):
        run.stage("Meter")
        for level in LEVELS.tolist():
            run.set_light(level)
            readings.append(round(run.ask_light(), 9))
    write_table(path, dict(zip(COLUMNS, (LEVELS, np.array(readings)), strict=True)))
