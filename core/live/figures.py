"""The numbers beside the live image: its levels, histograms and profiles."""

import math
from collections.abc import Sequence

import numpy as np

from sensorbench.hw.arrays import Floats, Ints, Numbers, pieces

SAMPLE_PIXELS = 1 << 15  # Larger arrays give their levels and histogram from so many pixels.
LEAST_MARGIN_STEPS = 3
PROFILE_POINTS, MOST_BINS = 1024, 256


def _thinned(values: Numbers) -> Numbers:
    """Subsample with a step that is coprime to the row and the mosaic, to meet every colour."""
    step = max(1, values.size // SAMPLE_PIXELS)
    while math.gcd(step, 6 * values.shape[-1]) > 1:
        step += 1
    return values.flat[::step]


def steady_levels(values: Floats, now: Sequence[float], step: float = 1) -> tuple[float, float]:
    """Black and white that neither a few odd pixels nor each frame's noise can move."""
    return steady_range(np.percentile(_thinned(values), [0.5, 99.5]), now, 0.04, step)


def steady_range(
    values: Numbers, now: Sequence[float], slack: float = 0.15, step: float = 1
) -> tuple[float, float]:
    """A range that holds the values: the present one, unless it is too tight or too loose."""
    low, high = float(values.min()), float(values.max())
    margin = max(slack * (high - low), LEAST_MARGIN_STEPS * step)
    if 0 <= low - now[0] <= 2 * margin and 0 <= now[1] - high <= 2 * margin:
        return now[0], now[1]
    return low - margin, high + margin


def histogram(
    values: Numbers, step: float = 1, among: Numbers | None = None, is_exact: bool = False
) -> tuple[Floats, Ints]:
    """Edges and counts, with the same number of whole steps in each bin. Bins suit `among`.

    Unless they must be exact, the counts of many values are scaled up from a sample.
    """
    among, some = values if among is None else among, values if is_exact else _thinned(values)
    low, high = (round(float(end) / step) for end in (among.min(), among.max()))
    width = -(-(high - low + 1) // MOST_BINS)
    counts = np.zeros((high - low) // width + 1, np.intp)
    for at in pieces(some.size, 2 * SAMPLE_PIXELS):
        bins = (np.rint(some.flat[at].astype(float) / step) - float(low)) // float(width)
        counts += np.bincount(bins.astype(np.intp), minlength=len(counts))
    edges = step * (low - 0.5 + float(width) * np.arange(len(counts) + 1.0))
    return edges, counts * values.size // some.size


def profile(places: range, values: Floats, seen: slice) -> tuple[Floats, Floats]:
    """Give the points of a line's part that is seen. A long one keeps each stretch's extremes."""
    at, values = np.arange(places.start, places.stop, places.step) + 0.5, values.ravel()
    if len(at) <= PROFILE_POINTS:
        return at, values
    kept = (at > seen.start - places.step) & (at < seen.stop + places.step)
    at, values = at[kept], values[kept]
    if len(at) <= PROFILE_POINTS:
        return at, values
    starts = np.arange(0, len(at), -(-2 * len(at) // PROFILE_POINTS))
    ends = [extreme.reduceat(values, starts) for extreme in (np.fmin, np.fmax)]
    return at[starts].repeat(2), np.column_stack(ends).ravel()
