"""Errors that nobody foresaw: a dialog for the operator, and a log file for whoever fixes them."""

import logging
from contextlib import suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMessageBox, QWidget

from sensorbench.core.io.settings import settings_path

LOG_BYTES = 1 << 20


def log_path() -> Path:
    return settings_path().with_name("sensorbench.log")


def log_to_file() -> None:
    with suppress(OSError):
        log_path().parent.mkdir(parents=True, exist_ok=True)
        handler = RotatingFileHandler(
            log_path(), maxBytes=LOG_BYTES, backupCount=1, encoding="utf-8"
        )
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        logging.getLogger("sensorbench").addHandler(handler)


class FailureBox(QMessageBox):
    """The one box for unexpected errors, so that a repeated error does not fill the screen."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Unexpected error")
        self.setIcon(QMessageBox.Icon.Critical)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setModal(False)
        self._seen: set[str] = set()

    def tell(self, text: str) -> None:
        if text not in self._seen:
            self._seen.add(text)
            self.setText(
                f"{text}\n\nYour work is still there, and can be saved. "
                f"Details are in {log_path()}."
            )
            self.show()
