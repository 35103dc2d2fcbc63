"""Reloading the chip's description when its file changes."""

import logging
from pathlib import Path

from PySide6.QtCore import QObject, QTimer
from PySide6.QtWidgets import QApplication

from sensorbench.app.gui.session import Session

LOOK_MS = 400

log = logging.getLogger(__name__)


class ChipWatch(QObject):
    """Polls the chip file's time stamp, since editors that rename defeat a file watcher."""

    def __init__(self, session: Session, parent: QObject) -> None:
        super().__init__(parent)
        self._session = session
        self._path = session.bench.origin.chip
        self._loaded = self._seen = self._stamp()
        self._timer = QTimer(self, interval=LOOK_MS)
        self._timer.timeout.connect(self._look)
        self._timer.start()

    def _stamp(self) -> tuple[int, int] | None:
        if not self._path:
            return None
        try:
            found = Path(self._path).stat()
        except (OSError, ValueError):
            return None
        return found.st_mtime_ns, found.st_size

    def _look(self) -> None:
        if (path := self._session.bench.origin.chip) != self._path:
            self._path = path
            self._loaded = self._stamp()
        earlier, self._seen = self._seen, self._stamp()
        # A file that is still being written has another stamp at each look.
        busy = self._session.held or not self._session.is_live or QApplication.activeModalWidget()
        if self._seen and self._seen == earlier != self._loaded and not busy:
            self._loaded = self._seen
            log.info("%s has changed. Reading it again.", path)
            self._session.reload()
