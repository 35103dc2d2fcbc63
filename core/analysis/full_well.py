"""Pixels that are full below the converter's top code, which shows in their noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.stacks import Stack, robust_sigma
from sensorbench.hw.arrays import Bools, Floats, median, quantiles

SHARES = np.linspace(0, 1, 51)
EDGE_SIGMAS, LEAST_PIXELS = 3, 16
MOST_RANKED = 1 << 18  # Sorting all the pixels of a large array would show no more.
LEAST_DROP = 0.5  # In LSB². Rounding alone can change the variance by half of this.
STOPPED_SHARE, COLLAPSED_SHARE, GONE_SHARE = 0.25, 0.6, 0.2


class Brightest(NamedTuple):
    """The brightest colour of a stack, in brief."""

    light: float
    mean_lsb: float
    variance: float
    lowest_lsb: float  # If the pixels are full, hardly any reads less.
    peaks_lsb: Floats  # How high they go in a few frames, at SHARES.

    @classmethod
    def of(cls, stack: Stack, good: Bools, light: float) -> "Brightest":
        colour, pixels = max(stack.by_colour(good), key=lambda own: median(stack.mean[own[1]]))
        of_rows = stack.shared[colour].row * (stack.shape[1] > 1)
        means, variance = (
            stack.mean[pixels],
            max(stack.unshared_variance(pixels, colour) - of_rows, 0),
        )
        middle, some = median(means), means[:: len(means) // MOST_RANKED | 1]
        spread_lsb = math.sqrt(robust_sigma(some) ** 2 + variance)
        peaks = quantiles(some, SHARES) + 2 * math.sqrt(variance)
        return cls(light, middle, variance, middle - EDGE_SIGMAS * spread_lsb, peaks)

    def share_above(self, limit_lsb: float) -> float:
        return float(np.mean(self.peaks_lsb >= limit_lsb))


def is_full(top: Brightest, below: Brightest, dark: Brightest) -> bool:
    """Whether `below` is within a few percent of full, given `top` in somewhat more light."""
    expected_lsb = (below.mean_lsb - dark.mean_lsb) * (top.light / below.light - 1)
    if expected_lsb < 1 + math.sqrt(below.variance + dark.variance):
        return False
    # A lamp that gives no more leaves the shot noise as it was.
    is_quiet = top.variance < COLLAPSED_SHARE * below.variance or lacks_shot_noise(top, dark)
    return is_quiet and top.mean_lsb - below.mean_lsb < STOPPED_SHARE * expected_lsb * (
        0.1 if top.variance > COLLAPSED_SHARE * below.variance else 1
    )


def lacks_shot_noise(lit: Brightest, dark: Brightest) -> bool:
    return lit.variance < 3 * dark.variance + LEAST_DROP / 2


def full_in_scene(means_lsb: Floats, variances: Floats, good: Bools) -> Bools:
    """Mark the brightest pixels if they lack the shot noise that dimmer ones show."""
    low_lsb, high_lsb = np.quantile(means_lsb[good], [0.02, 0.98]) if good.any() else (0, 0)
    shares = (means_lsb - low_lsb) / (high_lsb - low_lsb or 1)
    is_top = shares > 0.85
    parts = [variances[good & own] for own in (shares < 0.1, abs(shares - 0.5) < 0.3, is_top)]
    if min(map(len, parts)) < LEAST_PIXELS:
        return np.zeros_like(good)
    dim, middle, top = (median(part) for part in parts)
    # A scene that shakes is noisy at its edges too, but then the bright side is not quiet.
    return np.asarray(is_top & (top < COLLAPSED_SHARE * middle - LEAST_DROP and top < 2 * dim))


def plateau(levels: Sequence[Brightest]) -> Brightest | None:
    """The level at which the pixels are full, if a sweep from the dark up has reached that."""
    dark, *lit = sorted(levels, key=lambda level: level.light)
    if len(lit) < 2:
        return None
    top, peak = lit[-1], max(level.variance for level in lit[:-1]) - dark.variance
    is_gone = dark.variance < peak and top.variance - dark.variance < GONE_SHARE * peak - LEAST_DROP
    has_stopped = top.light > lit[-2].light > 0 and is_full(top, lit[-2], dark)
    # Overexposed pixels may fall back towards black.
    return max(lit, key=lambda level: level.mean_lsb) if is_gone or has_stopped else None
