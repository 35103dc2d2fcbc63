"""Short names for the array types in use, and long arrays in short pieces."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Bools: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Numbers: TypeAlias = NDArray[Any]
Samples: TypeAlias = NDArray[np.uint16]
Words: TypeAlias = NDArray[np.uint32]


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
