"""Short names for the array types in use, long arrays in short pieces, and quick quantiles."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Bools: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Numbers: TypeAlias = NDArray[Any]
Samples: TypeAlias = NDArray[np.uint16]
Words: TypeAlias = NDArray[np.uint32]

MOST_SORTED = 1 << 16


def pieces(count: int, size: int = 1 << 14) -> Iterator[slice]:
    """Split a range, so that work stays in the cache and frees the interpreter lock often."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def median(values: Numbers) -> float:
    """`np.median` of a whole array, to the bit, and several times quicker."""
    half, is_odd = divmod(values.size, 2)
    if values.dtype.kind == "f" and values.size:
        skipped, ordered = _sorted_middle(values.ravel())
        if 0 < (at := half - skipped) < len(ordered) and not math.isnan(ordered[-1]):
            return float(ordered[at] if is_odd else (ordered[at - 1] + ordered[at]) / 2)
    return float(np.median(values))


def _sorted_middle(values: Floats) -> tuple[int, Floats]:
    """Sort the values that a sample puts near the median, and any NaN. Count those below them."""
    if len(values) <= MOST_SORTED:
        return 0, np.sort(values)
    sample = np.sort(values[:: 2 * (len(values) // MOST_SORTED) + 1])
    low, high = (sample[int(share * len(sample))] for share in (0.488, 0.512))
    is_below = values < low
    return int(np.count_nonzero(is_below)), np.sort(values[~(is_below | (values > high))])


def quantiles(values: Numbers, shares: Iterable[float]) -> Floats:
    """`np.quantile` of a whole array at several shares, to the bit, and likewise quicker."""
    ordered = np.sort(values, axis=None)
    if values.dtype.kind != "f" or not (values.size and np.isfinite(ordered[[0, -1]]).all()):
        return np.asarray(np.quantile(values, list(shares)))
    found, last = [], len(ordered) - 1
    for share in shares:
        below, part = divmod(last * share, 1)
        low, high = ordered[int(below)], ordered[min(int(below) + 1, last)]
        gap = float(high - low)
        found.append(float(low) + gap * part if part < 0.5 else float(high) - gap * (1 - part))
    return np.array(found)
