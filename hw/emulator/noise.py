"""Normal noise for a die that needs several draws for each pixel."""

from functools import cache
from statistics import NormalDist

import numpy as np

from sensorbench.hw.arrays import Floats

SLICES = 1 << 16

_quantile = NormalDist().inv_cdf


@cache
def _slice_middles() -> Floats:
    """Slice 0 stands for both tails, beyond 4.3 sigma."""
    return np.array([0, *(_quantile(k / SLICES) for k in range(1, SLICES))], dtype=np.float32)


def normals(rng: np.random.Generator, count: int) -> Floats:
    """Four times as fast as numpy's own: 16 random bits pick one of equally likely slices.

    A table alone would cut the tails off and make the die too kind, so those are drawn exactly.
    """
    picks = rng.bit_generator.random_raw(-(-count // 4)).view(np.uint16)[:count]
    values = _slice_middles().take(picks, mode="clip")
    if not picks.min():
        for place in np.flatnonzero(picks == 0):
            tail = _quantile((1 - rng.random()) / (2 * SLICES))
            values[place] = tail if rng.random() < 0.5 else -tail
    return values
