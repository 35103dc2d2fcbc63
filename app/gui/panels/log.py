"""What has happened, from any thread."""

import logging
from logging.handlers import QueueHandler
from queue import SimpleQueue

from PySide6.QtWidgets import QPlainTextEdit

from sensorbench.app.gui.session import Session

MAX_LINES = 5000


class LogPanel(QPlainTextEdit):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.setReadOnly(True)
        self.setMaximumBlockCount(MAX_LINES)
        self._records: SimpleQueue[logging.LogRecord] = SimpleQueue()
        handler = QueueHandler(self._records)
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
        logger = logging.getLogger("sensorbench")
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        self.destroyed.connect(lambda: logger.removeHandler(handler))
        session.ticked.connect(self._drain)
        self._last_end = 0
        self.verticalScrollBar().rangeChanged.connect(self._follow)

    def _follow(self, _start: int, end: int) -> None:
        """Qt loses the end when lines wrap. A reader who has scrolled up is left alone."""
        if self.verticalScrollBar().value() >= self._last_end:
            self.verticalScrollBar().setValue(end)
        self._last_end = end

    def _drain(self) -> None:
        while not self._records.empty():
            self.appendPlainText(self._records.get().getMessage())
