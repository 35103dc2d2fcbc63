"""NPY and TIFF stacks that are valid after every frame.

The header counts the frames written so far. Until the last frame it also gives the planned count,
so that a reader can tell that frames are missing. numpy and tifffile write such counts only at
the end, which a kill or a full disk prevents.
"""

import json
import math
import struct
from abc import ABC, abstractmethod
from io import FileIO
from typing import Any

import numpy as np

from sensorbench.core.io.writing import append_whole
from sensorbench.hw.arrays import Numbers

HEADER_BYTES = 128
ASCII, SHORT, LONG, RATIONAL, LONG8 = 2, 3, 4, 5, 16  # TIFF's field types.
DIRECTORY_BYTES = 296
RESOLUTION_AT, DESCRIPTION_AT, FIRST_PAGE_AT = 16, 24, 24 + HEADER_BYTES


class StackWriter(ABC):
    """`shape` is the planned (frames, rows, columns)."""

    def __init__(self, file: FileIO, shape: tuple[int, ...], dtype: Any) -> None:
        self.count = 0
        self._file, self._shape, self._dtype = file, shape, np.dtype(dtype).newbyteorder("<")

    def add(self, frame: Numbers) -> None:
        """Append a frame. If that fails, the file keeps the earlier ones."""
        self._append(np.ascontiguousarray(frame, self._dtype).data.cast("B"))
        self.count += 1

    def finish(self) -> None:  # noqa: B027
        """Add what some readers need, and ours does not."""

    @abstractmethod
    def _append(self, data: memoryview) -> None:
        """Write the data, and only then the header that counts them."""

    def _overwrite(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        self._file.write(data)


class NpyWriter(StackWriter):
    def _append(self, data: memoryview) -> None:
        count, planned = self.count + 1, self._shape[0]
        shape = count, *map(int, self._shape[1:])
        text = repr({"descr": self._dtype.str, "fortran_order": False, "shape": shape})
        if count < planned:
            text += f" # planned_frames: {planned}"
        magic = np.lib.format.magic(1, 0) + struct.pack("<H", HEADER_BYTES - 10)
        header = (magic + text.encode()).ljust(HEADER_BYTES - 1) + b"\n"
        append_whole(self._file, b"" if self.count else header, data)
        self._overwrite(0, header)


class TiffWriter(StackWriter):
    """Uncompressed frames, one after another. It is BigTIFF if the planned size needs that.

    Until the end only the first has a directory, as in ImageJ's large files.
    """

    def __init__(self, file: FileIO, shape: tuple[int, ...], dtype: Any) -> None:
        super().__init__(file, shape, dtype)
        self._frame_bytes = math.prod(shape[1:]) * self._dtype.itemsize
        self._is_big = shape[0] * (self._frame_bytes + DIRECTORY_BYTES) > 2**32 - 2**25
        self._offset_code = "Q" if self._is_big else "I"

    def finish(self) -> None:
        if self.count > 1:
            start = (end := self._file.seek(0, 2)) + end % 2
            pages = (
                self._directory(n, (start + n * DIRECTORY_BYTES) * (n < self.count - 1))
                for n in range(1, self.count)
            )
            append_whole(self._file, bytes(start - end), *pages)
            self._overwrite(FIRST_PAGE_AT, self._directory(0, start))
        if self.count:
            self._overwrite(DESCRIPTION_AT, self._description(self.count, False))

    def _append(self, data: memoryview) -> None:
        description = self._description(self.count + 1, True)
        if self.count:
            append_whole(self._file, data)
            self._overwrite(DESCRIPTION_AT, description)
            return
        signature = b"II+\0\x08\0\0\0" if self._is_big else b"II*\0"
        head = signature + struct.pack(f"<{self._offset_code}", FIRST_PAGE_AT)
        head = head.ljust(RESOLUTION_AT, b"\0") + struct.pack("<II", 1, 1) + description
        append_whole(self._file, head, self._directory(0, 0), data)

    def _description(self, count: int, is_truncated: bool) -> bytes:
        facts: dict[str, Any] = {"shape": [count, *map(int, self._shape[1:])]}
        facts |= {"truncated": True} if is_truncated else {}
        facts |= {"planned_frames": self._shape[0]} if count < self._shape[0] else {}
        return json.dumps(facts).encode().ljust(HEADER_BYTES - 1) + b"\0"

    def _directory(self, page: int, next_at: int) -> bytes:
        data_at = FIRST_PAGE_AT + DIRECTORY_BYTES + page * self._frame_bytes
        _, rows, columns = self._shape
        offset_type = LONG8 if self._is_big else LONG
        resolution = (
            1 << 32 | 1 if self._is_big else RESOLUTION_AT
        )  # BigTIFF has it in the tag itself.
        tags = [
            (256, LONG, 1, columns),
            (257, LONG, 1, rows),
            (258, SHORT, 1, 8 * self._dtype.itemsize),
            (259, SHORT, 1, 1),  # No compression.
            (262, SHORT, 1, 1),  # Black is zero.
            *([] if page else [(270, ASCII, HEADER_BYTES, DESCRIPTION_AT)]),
            (273, offset_type, 1, data_at),
            (277, SHORT, 1, 1),  # Samples per pixel.
            (278, LONG, 1, rows),  # Rows per strip.
            (279, offset_type, 1, self._frame_bytes),
            (282, RATIONAL, 1, resolution),
            (283, RATIONAL, 1, resolution),
            (296, SHORT, 1, 1),  # The resolution has no unit.
            (339, SHORT, 1, {"i": 2, "f": 3}.get(self._dtype.kind, 1)),
        ]
        entries = (struct.pack(f"<HH2{self._offset_code}", *tag) for tag in tags)
        count = struct.pack("<Q" if self._is_big else "<H", len(tags))
        link = struct.pack(f"<{self._offset_code}", next_at)
        return b"".join([count, *entries, link]).ljust(DIRECTORY_BYTES, b"\0")


WRITERS: dict[str, type[StackWriter]] = {".npy": NpyWriter, ".tif": TiffWriter, ".tiff": TiffWriter}
