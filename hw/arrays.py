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
    """`np.median` of a whole array, but quicker: that selects three places where one will do."""
    half, is_odd = divmod(values.size, 2)
    if values.dtype.kind != "f" or not values.size:
        return float(np.median(values))
    ordered = values.flatten()
    if values.size <= MOST_SORTED:
        ordered.sort()
        below, top = ordered[half - 1], ordered[-1]
    else:
        ordered.partition(half)
        below, top = ordered[:half].max(), ordered[half:].max()
    if math.isnan(top):
        return math.nan
    return float(ordered[half] if is_odd else (below + ordered[half]) / 2)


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
