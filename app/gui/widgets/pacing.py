"""Keeping slow drawing from piling up in one turn of the event loop."""

import math
import time
from collections.abc import Callable
from functools import cache

from PySide6.QtCore import QCoreApplication, QObject, QTimer
from shiboken6 import isValid

_waiting: dict[Callable[[], object], QObject] = {}


class Throttle:
    """Limits how often frequently requested work is done."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._last_s = -math.inf

    def is_due(self) -> bool:
        """True starts the next period."""
        if time.monotonic() < self._last_s + self._period_s:
            return False
        self._last_s = time.monotonic()
        return True


def in_turn(owner: QObject, job: Callable[[], object]) -> None:
    """Run a job once, in a turn of the event loop that no other has, if its owner still lives."""
    _waiting[job] = owner
    if not _timer().isActive():
        _timer().start()


@cache
def _timer() -> QTimer:
    timer = QTimer(QCoreApplication.instance(), interval=1)
    timer.timeout.connect(_take_turn)
    return timer


def _take_turn() -> None:
    if not _waiting:
        _timer().stop()
    elif isValid(_waiting.pop(job := next(iter(_waiting)))):
        job()
