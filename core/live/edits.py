"""What the operator does to the calibration, with undo and named snapshots."""

import logging
from collections import deque
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any, Generic, TypeVar

from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.live.changes import describe_edit
from sensorbench.core.model.calibration import Calibration, carried_over
from sensorbench.hw.errors import InputError

T = TypeVar("T")

DEPTH = 100
log = logging.getLogger(__name__)


class History(Generic[T]):
    """An undo history of immutable values, kept by reference."""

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


class Edits:
    def __init__(self, bench: Workbench, changed: Callable[[], None]) -> None:
        self.history = History(bench.calibration)
        self.saved = bench.calibration  # The one that a file holds.
        self._bench = bench
        self._changed = changed
        self._logged_gesture: object = None

    @property
    def current(self) -> Calibration:
        return self.history.current

    def is_unsaved(self, calibration: Calibration) -> bool:
        return calibration is not self.saved and bool(
            calibration.conversion or not calibration.is_blank
        )

    def edit(self, change: Callable[[Any], Any], gesture: object = None) -> None:
        """Change the setup by hand. A change that is refused leaves all as it was."""
        current = self.current
        setup = change(current.setup)
        if setup is not current.setup:
            self.adopt(current.edited_to(setup), gesture)
            if gesture is None or gesture != self._logged_gesture:
                log.info("By hand: %s.", describe_edit(current, self.current))
            self._logged_gesture = gesture

    def adopt(self, calibration: Calibration, gesture: object = None) -> None:
        self._bench.apply(calibration)
        self.history.push(calibration, gesture)
        self._changed()

    def start_from(self, calibration: Calibration) -> None:
        """Put a stored calibration in use, with nothing before it to undo."""
        self._bench.apply(calibration)
        snapshots, self.history = self.history.snapshots, History(calibration)
        self.history.snapshots, self.saved = snapshots, calibration
        self._changed()

    def load_calibration(self, path: Path) -> Calibration:
        self._bench.load_calibration(path)
        self.adopt(self._bench.calibration)
        return self._bench.calibration

    def import_table(self, name: str, path: Path) -> None:
        self.edit(lambda setup: self._bench.chip.tables[name].load(path, setup))
        log.info("Loaded %s.", path)

    def clear(self) -> None:
        self.adopt(self.current.cleared())

    def undo_to(self, calibration: Calibration) -> None:
        """Undo the last change, unless there has been none since this calibration."""
        if self.current is not calibration:
            self.undo()

    def undo(self) -> None:
        if self.history.previous:
            self.history.undo()
            log.info("Undone: %s.", describe_edit(self.current, self.history.next or self.current))
            self._changed()

    def redo(self) -> None:
        if self.history.next:
            before = self.current
            self.history.redo()
            log.info("Redone: %s.", describe_edit(before, self.current))
            self._changed()

    def take_snapshot(self, name: str) -> None:
        taken = self.history.snapshots
        name = name or next(n for k in count(1) if (n := f"Snapshot {k}") not in taken)
        if name in taken:
            raise InputError(f"There is a snapshot '{name}' already. Choose another name.")
        taken[name] = self.current
        self._changed()

    def inherit_snapshots(self, earlier: "Edits") -> None:
        """Take over the snapshots of the same chip, after a reconnection or a reload."""
        chip = self._bench.chip
        for name, snapshot in earlier.history.snapshots.items():
            if snapshot.chip.name == chip.name:
                try:
                    self.history.snapshots[name] = carried_over(snapshot, chip, chip.name)
                except InputError:
                    log.warning("The snapshot '%s' no longer fits the chip, and is dropped.", name)
        self._changed()

    def drop_snapshot(self, name: str) -> None:
        self.history.snapshots.pop(name, None)
        self._changed()
