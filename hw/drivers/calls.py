"""Running a driver's code on a thread of its own, so that a call that hangs holds nobody up."""

import queue
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sensorbench.hw.errors import BenchError, BoardError

GRACE_S = 0.2


class DriverError(BoardError):
    """The user's driver raised, hung, or gave something other than it promised."""


class RejectedError(DriverError):
    """The driver raised at a setting's value. It may take the next."""


@dataclass(frozen=True)
class Call:
    name: str
    future: Future[Any]
    deadline_s: float
    timeout_s: float


class Calls:
    """All on one thread, since many camera libraries belong to the thread that opened them."""

    def __init__(self, label: str) -> None:
        self.label = label
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
        self._jobs = queue.SimpleQueue()
        self._last: Call | None = None
        threading.Thread(target=self._work, name="driver", daemon=True).start()

    def begin(self, name: str, job: Callable[[], Any], timeout_s: float) -> Call:
        """Start a call, once the call before has ended."""
        if self._last:
            self._await(self._last)
        self._last = Call(name, Future(), time.monotonic() + timeout_s, timeout_s)
        self._jobs.put((job, self._last.future))
        return self._last

    def is_done(self, call: Call, wait_s: float) -> bool:
        with suppress(TimeoutError):
            call.future.exception(max(wait_s, 0))
            return True
        if time.monotonic() >= call.deadline_s:
            raise DriverError(
                f"The driver {self.label} has not returned from {call.name} in "
                f"{call.timeout_s:g} s. Check the camera. If it needs longer, give the driver a "
                "timeout_s."
            )
        return False

    def result(self, call: Call) -> Any:
        self._await(call)
        if isinstance(error := call.future.exception(), BenchError):  # From a built-in driver.
            raise error
        if error:
            raise DriverError(
                f"The driver {self.label} raised {described(error)} in {call.name}"
                f"{_place(error)}. Check the camera, and the driver there."
            )
        return call.future.result()

    def call(self, name: str, job: Callable[[], Any], timeout_s: float) -> Any:
        return self.result(self.begin(name, job, timeout_s))

    def end(self) -> None:
        self._jobs.put(None)

    def _await(self, call: Call) -> None:
        self.is_done(call, max(call.deadline_s - time.monotonic(), 0) + GRACE_S)

    def _work(self) -> None:
        while entry := self._jobs.get():
            job, future = entry
            try:
                future.set_result(job())
            except BaseException as error:  # Even sys.exit must not end this thread unheard.
                future.set_exception(error)


def described(error: BaseException) -> str:
    text = " ".join(str(error).split())[:300]
    return f"{type(error).__name__} ({text})" if text else type(error).__name__


def _place(error: BaseException) -> str:
    """The first line that is the user's."""
    ours = Path(__file__).parent
    for frame in traceback.extract_tb(error.__traceback__):
        path = Path(frame.filename)
        if (
            path.parent != ours
            and not frame.filename.startswith("<")
            and "importlib" not in path.parts
        ):
            return f", at line {frame.lineno} of {path.name}"
    return ""
