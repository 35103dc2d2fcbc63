"""Opening HDF5 that was left open, was cut short, or lies where files cannot be locked.

The library refuses a file whose first block says that it is open, or that it is longer than it is.
Its way round, single-writer mode, retries a damaged part for ever and reads zeros past the end.
So it is shown the file with that block put right, and a read past the true end is an error.
"""

import io
import os
import struct
from contextlib import ExitStack
from pathlib import Path
from typing import Any

SIGNATURE = b"\x89HDF\r\n\x1a\n"
# The signature, version, two sizes, flags, base address, extension, end, root and checksum.
SUPERBLOCK = struct.Struct("<8s4B4QI")
FLAGS, END = 4, 7
FAR_END = 1 << 60  # A file that is being written grows while it is read.


def _superblock(path: Path) -> list[Any] | None:
    """Read the superblock if it is of the newer kind, which recordings have."""
    with path.open("rb") as file:
        fields = [*SUPERBLOCK.unpack(file.read(SUPERBLOCK.size).ljust(SUPERBLOCK.size, b"\0"))]
    return fields if fields[0] == SIGNATURE and fields[1] >= 2 and fields[2:4] == [8, 8] else None


def was_left_open(path: Path) -> bool:
    """Whether the file's writer was killed, or is still writing."""
    return bool((fields := _superblock(path)) and fields[FLAGS])


def is_untidy(path: Path) -> bool:
    """Whether its first block is untrue of it."""
    fields = _superblock(path)
    return bool(fields and (fields[FLAGS] or fields[END] != path.stat().st_size))


def open_hdf5(path: Path, held: ExitStack) -> Any:
    import h5py

    fields = _superblock(path)
    try:
        if fields and is_untidy(path):
            view = held.enter_context(_PatchedFile(path, fields))
            return held.enter_context(h5py.File(view, "r"))
        return held.enter_context(h5py.File(path, "r", locking=False))
    except OSError as error:
        if "truncated file" in str(error):
            raise EOFError from None
        if "locking" in str(error):  # This process has it open already, with a lock.
            return held.enter_context(h5py.File(path, "r"))
        raise


class _PatchedFile(io.RawIOBase):
    def __init__(self, path: Path, fields: list[Any]) -> None:
        from imagecodecs import h5checksum_lookup3

        fields[FLAGS], fields[END] = 0, FAR_END
        head = SUPERBLOCK.pack(*fields)[:-4]
        self._head = head + struct.pack("<I", h5checksum_lookup3(head))
        self._file = path.open("rb", buffering=0)
        self._place = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, FAR_END)[whence]
        return self._place

    def tell(self) -> int:
        return self._place

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        self._file.seek(self._place)
        if self._file.readinto(view) != len(view):
            raise EOFError
        head = self._head[self._place : self._place + len(view)]
        view[: len(head)] = head
        self._place += len(view)
        return len(view)

    def close(self) -> None:
        self._file.close()
        super().close()
