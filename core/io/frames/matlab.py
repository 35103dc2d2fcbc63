"""MATLAB's files before version 7.3. Those from 7.3 on are HDF5.

scipy loads a variable whole, so arrays are found here, in structures and cells too, and read a
frame at a time.
"""

import io
import math
import struct
import threading
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from sensorbench.core.io.frames.axes import array_clip
from sensorbench.core.io.frames.clip import Clip, cut_short
from sensorbench.core.io.frames.options import ReadOptions
from sensorbench.core.io.frames.series import chosen_arrays
from sensorbench.core.io.frames.stored import FileArray, LazyArray, transposed
from sensorbench.hw.errors import InputError

HEADER_BYTES = 128
COMPRESSED, COMPLEX = 15, 0x800
CELL, STRUCT = 1, 2
CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
# MATLAB stores the values in the smallest of these that holds them.
TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
MAX_LOADED_BYTES = 1 << 30
PIECE_BYTES = 1 << 20


def open_matlab(path: Path, options: ReadOptions, held: ExitStack) -> Clip:
    file, file_bytes = held.enter_context(path.open("rb")), path.stat().st_size
    head = file.read(HEADER_BYTES)
    arrays: dict[str, Any] = {}
    if not head.startswith(b"MATLAB"):  # Version 4.
        arrays |= _loaded(path, file_bytes)
    else:
        order, at, lock = ">" if head.endswith(b"MI") else "<", HEADER_BYTES, threading.Lock()
        while at != file_bytes:
            file.seek(at)
            kind, size = struct.unpack(f"{order}2I", file.read(8).ljust(8, b"\0"))
            if at + 8 + size > file_bytes:
                raise cut_short(path)
            file.seek(at)
            stream: Any = _Inflated(file, at + 8) if kind == COMPRESSED else file
            arrays |= dict(_Variable(stream, order, lock).arrays())
            at += 8 + size

    def open_one(name: str) -> Clip:
        return array_clip(path, arrays[name], options, frames_last=True)

    return chosen_arrays(path, {name: a.shape for name, a in arrays.items()}, options, open_one)


@dataclass
class _Variable:
    stream: IO[bytes]
    order: str
    lock: threading.Lock

    def arrays(self, place: str = "") -> Iterator[tuple[str, LazyArray]]:
        """Yield the arrays of the next matrix. A nested one has a place, and no name."""
        size = self._tag()[1]
        end = self.stream.tell() + size
        (flags,) = struct.unpack_from(f"{self.order}I", self._element()) if size else (0,)
        if (kind := flags & 0xFF) in (*CLASSES, CELL, STRUCT) and not flags & COMPLEX:
            shape, name = self._integers(), self._element().decode("latin-1")
            if not (name := place or name):  # MATLAB's own notes.
                return
            if kind in CLASSES:
                yield name, self._numbers(name, shape, np.dtype(CLASSES[kind]))
            else:
                yield from self._members(name, math.prod(shape), kind == STRUCT)
        if place:
            self.stream.seek(end)

    def _members(self, name: str, count: int, has_fields: bool) -> Iterator[tuple[str, LazyArray]]:
        fields = [""]
        if has_fields:
            (width,), names = self._integers(), self._element()
            padded = (names[at : at + width] for at in range(0, len(names), width or 1))
            fields = ["/" + field.partition(b"\0")[0].decode("latin-1") for field in padded]
        for number in range(1, count + 1) if fields else ():
            for field in fields:
                yield from self.arrays(f"{name}/{number}{field}" if count > 1 else name + field)

    def _numbers(self, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> LazyArray:
        kind, size, _ = self._tag()
        stored_type = np.dtype(self.order + TYPES[kind])
        stored = FileArray(self.stream, self.stream.tell(), shape[::-1], stored_type, self.lock)
        if stored.share_within(0)[1] != size:
            raise ValueError(f"the size of {name} does not fit its shape")
        return LazyArray(shape, dtype, transposed(stored).get)

    def _tag(self) -> tuple[int, int, int]:
        """Read an element's type, size and padded size. A small one lies within its tag."""
        (word,) = struct.unpack(f"{self.order}I", self.stream.read(4))
        if word >> 16:
            return word & 0xFFFF, word >> 16, 4
        (size,) = struct.unpack(f"{self.order}I", self.stream.read(4))
        return word, size, size + -size % 8

    def _element(self) -> bytes:
        _, size, padded = self._tag()
        return self.stream.read(min(padded, PIECE_BYTES))[:size]

    def _integers(self) -> tuple[int, ...]:
        return tuple(np.frombuffer(self._element(), f"{self.order}i4").tolist())


def _loaded(path: Path, size: int) -> dict[str, Any]:
    from scipy.io import loadmat

    if size > MAX_LOADED_BYTES:
        raise InputError(f"{path} is of version 4 and over 1 GB. Save it with -v7 or -v7.3.")
    found = loadmat(path, appendmat=False).items()
    return {name: a for name, a in found if isinstance(a, np.ndarray) and a.dtype.kind in "biuf"}


class _Inflated(io.BufferedIOBase):
    """A compressed variable as a file. Going back means starting again."""

    def __init__(self, file: IO[bytes], start: int) -> None:
        self._file, self._start = file, start
        self._restart()

    def _restart(self) -> None:
        self._inflater, self._source, self._place = zlib.decompressobj(), self._start, 0

    def tell(self) -> int:
        return self._place

    def seek(self, offset: int, _whence: int = 0) -> int:
        if offset < self._place:
            self._restart()
        while self._place < offset:
            self.read(min(offset - self._place, PIECE_BYTES))
        return offset

    def read(self, size: int | None = 0) -> bytes:
        data = bytearray()
        while wanted := (size or 0) - len(data):
            if not (packed := self._inflater.unconsumed_tail):
                self._file.seek(self._source)
                packed = self._file.read(PIECE_BYTES // 16)
                self._source += len(packed)
            piece = self._inflater.decompress(packed, wanted)
            if not piece and (self._inflater.eof or not packed):
                raise ValueError("a compressed variable ends early")
            data += piece
        # A look past the padding makes zlib check its sum, if the end is there.
        self._inflater.copy().decompress(self._inflater.unconsumed_tail, 8)
        self._place += len(data)
        return bytes(data)
