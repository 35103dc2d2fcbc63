"""Undo, redo and named snapshots."""

from collections import deque
from typing import Generic, TypeVar

T = TypeVar("T")

DEPTH = 100


class History(Generic[T]):
    """Of values that never change, so that keeping one is keeping a reference."""

    def __init__(self, current: T) -> None:
        self.current = current
        self.snapshots: dict[str, T] = {}
        self._past: deque[T] = deque(maxlen=DEPTH)
        self._future: list[T] = []
        self._gesture: object = None

    @property
    def previous(self) -> T | None:
        return self._past[-1] if self._past else None

    @property
    def next(self) -> T | None:
        return self._future[-1] if self._future else None

    def push(self, value: T, gesture: object = None) -> None:
        """Values of one gesture, such as a drag, undo as one."""
        if value is self.current:
            return
        if gesture is None or gesture != self._gesture:
            self._past.append(self.current)
        self.current, self._gesture = value, gesture
        self._future.clear()

    def undo(self) -> None:
        self._future.append(self.current)
        self.current, self._gesture = self._past.pop(), None

    def redo(self) -> None:
        self._past.append(self.current)
        self.current, self._gesture = self._future.pop(), None
