"""How fast the dark level rises with the exposure."""

import math
from typing import NamedTuple

from sensorbench.hw.arrays import Floats

CLEAR_SIGMAS = 5


class Slope(NamedTuple):
    slope: float
    sigma: float
    offset: float

    @property
    def is_clear(self) -> bool:
        return abs(self.slope) > CLEAR_SIGMAS * self.sigma


def fit_slope(x: Floats, y: Floats) -> Slope:
    """Fit a line to three points or more. The uncertainty is from their scatter."""
    away = x - x.mean()
    slope = float(away @ y / (away @ away))
    left = y - y.mean() - slope * away
    sigma = math.sqrt(left @ left / (len(x) - 2) / (away @ away))
    return Slope(slope, sigma, float(y.mean() - slope * x.mean()))
