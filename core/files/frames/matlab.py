"""MATLAB's files before version 7.3. Those from 7.3 on are HDF5.

scipy loads a variable whole, so a plain array is found here and read a frame at a time.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from sensorbench.core.files.frames.axes import array_clip
from sensorbench.core.files.frames.clip import Clip, cut_short
from sensorbench.core.files.frames.options import ReadOptions
from sensorbench.core.files.frames.series import chosen_arrays
from sensorbench.core.files.frames.stored import FileArray, LazyArray, transposed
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
        arrays |= _loaded(path, None, file_bytes)
    else:
        order, at = ">" if head.endswith(b"MI") else "<", HEADER_BYTES
        while at != file_bytes:
            file.seek(at)
            kind, size = struct.unpack(f"{order}2I", file.read(8).ljust(8, b"\0"))
            if at + 8 + size > file_bytes:
                raise cut_short(path)
            file.seek(at)
            stream: Any = _Inflated(file, at + 8) if kind == COMPRESSED else file
            arrays |= _variable(path, stream, order)
            at += 8 + size

    def open_one(name: str) -> Clip:
        return array_clip(path, arrays[name], options, frames_last=True)

    return chosen_arrays(path, {name: a.shape for name, a in arrays.items()}, options, open_one)


def _variable(path: Path, stream: IO[bytes], order: str) -> dict[str, Any]:
    def tag() -> tuple[int, int, int]:
        """Its type, its bytes, and those with padding. A small element shares its tag's eight."""
        (word,) = struct.unpack(f"{order}I", stream.read(4))
        if word >> 16:
            return word & 0xFFFF, word >> 16, 4
        (size,) = struct.unpack(f"{order}I", stream.read(4))
        return word, size, size + -size % 8

    def element() -> bytes:
        _, size, padded = tag()
        return stream.read(min(padded, PIECE_BYTES))[:size]

    _, whole_bytes, _ = tag()
    (flags,) = struct.unpack_from(f"{order}I", element())
    if flags & 0xFF not in (*CLASSES, CELL, STRUCT) or flags & COMPLEX:
        return {}
    shape = tuple(np.frombuffer(element(), f"{order}i4").tolist())
    if not (name := element().decode("latin-1")):  # MATLAB's own notes.
        return {}
    if flags & 0xFF not in CLASSES:
        return _loaded(path, [name], whole_bytes)
    kind, size, _ = tag()
    stored = FileArray(stream, stream.tell(), shape[::-1], np.dtype(order + TYPES[kind]))
    if stored.share_within(0)[1] != size:
        raise ValueError(f"the size of {name} does not fit its shape")
    return {name: LazyArray(shape, np.dtype(CLASSES[flags & 0xFF]), transposed(stored).get)}


def _loaded(path: Path, names: list[str] | None, size: int) -> dict[str, Any]:
    from scipy.io import loadmat

    if size > MAX_LOADED_BYTES:
        raise InputError(f"{path} has a structure of over 1 GB. Save the frames as a plain array.")
    found = loadmat(path, appendmat=False, variable_names=names)
    return {place: array for name, value in found.items() for place, array in _within(name, value)}


def _within(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "biuf":
        yield name, value
    elif value.dtype.kind in "OV":
        for number, item in enumerate(value.ravel("F"), 1):
            place = f"{name}/{number}" if value.size > 1 else name
            for field in value.dtype.names or ():
                yield from _within(f"{place}/{field}", item[field])
            if not value.dtype.names:
                yield from _within(place, item)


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
