"""Large arrays that wait in a temporary file, so that memory does not grow with their number."""

import logging
import os
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from sensorbench.hw.arrays import Numbers, pieces

A = TypeVar("A")

LEAST_PIXELS = 1 << 20  # Smaller arrays stay in memory.
PIECE = 1 << 17

log = logging.getLogger(__name__)


def scratch_folder() -> str:
    """On many Linux systems /tmp is in memory, and /var/tmp is not."""
    is_usable = not os.environ.get("TMPDIR") and os.name == "posix"
    return "/var/tmp" if is_usable and os.access("/var/tmp", os.W_OK) else tempfile.gettempdir()


class _Store:
    """The one file. It has no name, and goes with its last array or with the process."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(buffering=0, dir=scratch_folder())  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.end = 0
        self.gaps: defaultdict[int, list[int]] = defaultdict(list)  # Starts, by length.
        self.last: Numbers | None = None  # It stays in memory, for loops that ask again and again.


_lock = threading.Lock()
_stores = weakref.WeakSet[_Store]()


class OnDisk:
    """A flat array in the temporary file."""

    def __init__(self, values: Numbers, stored_as: np.dtype[Any]) -> None:
        self._size, self._dtype, self._stored_as = len(values), values.dtype, stored_as
        self._in_use: Callable[[], Numbers | None] = lambda: None
        with _lock:
            self._store = store = next(iter(_stores), None) or _Store()
            _stores.add(store)
            gaps = store.gaps[len(values) * stored_as.itemsize]
            self._start = store.file.seek(gaps.pop() if gaps else store.end)
            for piece in pieces(len(values), PIECE):
                part = np.ascontiguousarray(values[piece], stored_as)
                if store.file.write(part.data) != part.nbytes:
                    raise OSError("the disk is full")
            store.end = max(store.end, store.file.tell())
        weakref.finalize(self, gaps.append, self._start)

    def read(self) -> Numbers:
        store = self._store
        with _lock:
            store.last = values = self._in_use()
            if values is None:
                values, buffer = np.empty(self._size, self._dtype), np.empty(PIECE, self._stored_as)
                store.file.seek(self._start)
                for piece in pieces(self._size, PIECE):
                    store.file.readinto((part := buffer[: piece.stop - piece.start]).data)
                    values[piece] = part
                values.flags.writeable = False  # A change would be lost.
                store.last, self._in_use = values, weakref.ref(values)
            return values


def set_aside(values: Any, precision: np.dtype[Any]) -> Any:
    """Move a large array to disk, floats in this precision. Anything else is returned as it is."""
    if not (isinstance(values, np.ndarray) and values.ndim == 1 and len(values) >= LEAST_PIXELS):
        return values
    try:
        return OnDisk(values, precision if values.dtype.kind == "f" else values.dtype)
    except OSError as error:
        log.info("A map stays in memory, since %s cannot take it: %s", scratch_folder(), error)
        return values


def may_be_on_disk(*names: str) -> Callable[[type[A]], type[A]]:
    """Let these fields of a dataclass take an `OnDisk`. They always give the array."""

    def field(name: str) -> property:
        def get(record: object) -> object:
            value = vars(record)[name]
            return value.read() if isinstance(value, OnDisk) else value

        return property(get, lambda record, value: vars(record).update({name: value}))

    def decorate(kind: type[A]) -> type[A]:
        for name in names:
            setattr(kind, name, field(name))
        return kind

    return decorate


def let_go() -> None:
    """Free the array that was read last, before other work needs the room."""
    with _lock:
        for store in _stores:
            store.last = None
