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


def listed(codes: Ints) -> list[int]:
    """Convert as `tolist` does, but in pieces, so that the window does not stop."""
    made: list[int] = []
    for piece in pieces(len(codes)):
        distinct, places = np.unique(codes[piece], return_inverse=True)
        made += distinct.astype(object)[places].tolist()
    return made


def median(values: Numbers) -> Any:
    """`np.median` of a whole array, to the bit. On small ones it is several times quicker."""
    if (ordered := _sorted(values)) is None:
        return np.median(values)
    half, is_odd = divmod(len(ordered), 2)
    return ordered[half] if is_odd else (ordered[half - 1] + ordered[half]) / 2


def quantiles(values: Numbers, shares: Iterable[float]) -> Floats:
    """`np.quantile` of a whole array at several shares, to the bit, and likewise quicker."""
    if (ordered := _sorted(values)) is None:
        return np.asarray(np.quantile(values, list(shares)))
    found, last = [], len(ordered) - 1
    for share in shares:
        below, part = divmod(last * share, 1)
        low, high = ordered[int(below)], ordered[min(int(below) + 1, last)]
        gap = float(high - low)
        found.append(float(low) + gap * part if part < 0.5 else float(high) - gap * (1 - part))
    return np.array(found)


def _sorted(values: Numbers) -> Floats | None:
    """None unless they are finite floats, and so few that a sort pays."""
    is_float = type(values) is np.ndarray and values.dtype.char in "fd"
    if not (is_float and 0 < values.size <= MOST_SORTED):
        return None
    ordered = np.sort(values, axis=None)
    return ordered if math.isfinite(ordered[0]) and math.isfinite(ordered[-1]) else None
