"""Normal noise for dies that need a great deal of it."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from sensorbench.hw.arrays import Floats

SLICES = 1 << 16
TAIL_SLICES = 16  # The first so many stand for both tails, beyond 3.7 sigma.
TAIL_SHARE = TAIL_SLICES / 2 / SLICES

_quantile = NormalDist().inv_cdf


@cache
def _slice_middles() -> Floats:
    shares = (np.arange(TAIL_SLICES, SLICES) + 0.5) / SLICES - TAIL_SHARE
    return np.array([0] * TAIL_SLICES + [*map(_quantile, shares.tolist())], dtype=np.float32)


def normals(rng: np.random.Generator, count: int) -> Floats:
    """Much faster than numpy's own: 16 random bits pick one of equally likely slices.

    A table alone would cut the tails off and make the die too kind, so those are drawn exactly.
    """
    picks = rng.bit_generator.random_raw(-(-count // 4)).view(np.uint16)[:count]
    values = _slice_middles().take(picks, mode="clip")
    (places,) = (picks < TAIL_SLICES).nonzero()
    shares = rng.uniform(-1, 1, len(places)).tolist()
    values[places] = [math.copysign(_quantile((abs(s) or 1) * TAIL_SHARE), s) for s in shares]
    return values
