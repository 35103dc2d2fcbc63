"""Meter readings against the lamp's setting: taken once, they stand in for the meter."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sensorbench.core.io.csv_tables import read_table
from sensorbench.hw.errors import CheckError, InputError
from sensorbench.hw.instruments.light import Lamp, Meter

COLUMNS = {"lamp_level": float, "reading": float}


class TableMeter(Meter):
    sees_light = False

    def __init__(
        self, path: Path, lamp: Lamp, dark_reading: float, full_scale_reading: float, unit: str = ""
    ) -> None:
        from scipy.interpolate import PchipInterpolator

        levels, readings = read_table(path, COLUMNS)
        order = np.argsort(levels)
        if len(levels) < 2 or len(set(levels)) < len(levels) or not lamp.programmable:
            raise InputError(f"{path} needs a programmable lamp, and two or more different levels.")
        self.unit, self.span = unit, full_scale_reading - dark_reading
        light = (readings[order] - dark_reading) / self.span
        self._curve = PchipInterpolator(levels[order], light, extrapolate=False)
        self._path, self._lamp = path, lamp

    @contextmanager
    def at_wavelength(self, wavelength_nm: float | None) -> Iterator[str]:
        yield f"The light is from {self._path.name}, which holds only for its own lamp and colour."

    def read(self) -> float:
        if np.isnan(light := float(self._curve(self._lamp.level))):
            raise CheckError(
                f"{self._path} has no reading near the level {self._lamp.level:.3g}. Add one."
            )
        return light
