"""Arrays that stay in their file. A memory map would count as memory, and crash if it shrank."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO, Any

import numpy as np

from sensorbench.hw.arrays import Numbers, pieces

PIECE_BYTES = 8 << 20
BLOCK_BYTES = 32 << 20

Key = tuple[int | slice, ...]


@dataclass
class LazyArray:
    """The part of an array's interface that numpy and h5py share."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    get: Callable[[Key], Numbers]

    def __getitem__(self, key: Key) -> Numbers:
        return self.get(key)


def transposed(array: Any) -> LazyArray:
    """Reverse the axes of an array that Fortran or MATLAB stored."""
    stored = in_blocks(array)
    return LazyArray(array.shape[::-1], array.dtype, lambda key: stored[key[::-1]].T)


def in_blocks(array: Any) -> LazyArray:
    """One index on the last axis costs a pass over the file, so a pass takes its neighbours too."""

    @lru_cache(1)
    def block(places: tuple[int | None, ...], start: int, stop: int) -> Any:
        return array[(*(slice(None) if at is None else at for at in places), slice(start, stop))]

    def get(key: Key) -> Any:
        *places, index = (part if isinstance(part, int) else None for part in key)
        if index is None:
            return array[key]
        items = math.prod(n for n, at in zip(array.shape, places, strict=False) if at is None)
        size = max(1, BLOCK_BYTES // (items * array.dtype.itemsize))
        start = index // size * size
        return block(tuple(places), start, start + size)[..., index - start].copy()

    return LazyArray(array.shape, array.dtype, get)


@dataclass
class FileArray:
    """Values one after another, with the last axis running fastest."""

    file: IO[bytes]
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    lock: threading.Lock = field(default_factory=threading.Lock)  # One for all arrays of a file.

    def __getitem__(self, key: Key) -> Numbers:
        """The key names every axis. Its first slice, at least, is of the whole axis."""
        start, shape = 0, self.shape
        while key and isinstance(key[0], int):
            start, shape, key = start + key[0] * math.prod(shape[1:]), shape[1:], key[1:]
        if all(part == slice(None) for part in key):
            return self.read(start, shape)
        if len(key) == 1:
            return self.read(start, shape)[key]
        row = math.prod(shape[1:])
        parts = pieces(shape[0], max(1, PIECE_BYTES // (row * self.dtype.itemsize)))
        return np.concatenate(
            [
                self.read(start + p.start * row, (p.stop - p.start, *shape[1:]))[key].copy()
                for p in parts
            ]
        )

    def read(self, start: int, shape: tuple[int, ...]) -> Numbers:
        values = np.empty(shape, self.dtype)
        with self.lock:
            self.file.seek(self.offset + start * self.dtype.itemsize)
            got = self.file.readinto(values.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
        if got < values.nbytes:
            raise EOFError
        return values

    def share_within(self, file_bytes: int) -> tuple[int, int]:
        """How many of its bytes a file of this size holds, and how many there should be."""
        size = math.prod(self.shape) * self.dtype.itemsize
        return min(max(file_bytes - self.offset, 0), size), size
