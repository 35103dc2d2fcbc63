"""Choosing between the dim and the bright setup as the scene changes."""

from dataclasses import replace
from typing import Any

from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.tuner import BrightnessSetups

HYSTERESIS = 1.25  # The scene must pass the threshold by this factor, either way.


class AutoSplit:
    def __init__(self, base: Calibration, setups: BrightnessSetups[Any]) -> None:
        self._dim = replace(base, setup=setups.dim)
        self._bright = replace(base, setup=setups.bright)
        self.threshold_lsb = setups.threshold_lsb
        self.is_dim = False

    @property
    def calibration(self) -> Calibration:
        return self._dim if self.is_dim else self._bright

    def see(self, mean_lsb: float) -> None:
        factor = HYSTERESIS if self.is_dim else 1 / HYSTERESIS
        self.is_dim = mean_lsb < self.threshold_lsb * factor
