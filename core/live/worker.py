"""The one thread that talks to the board."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")

REST_S = 0.05


class Worker:
    """Runs jobs in order, and `idle` between them. `idle` returns whether it has more to do."""

    def __init__(self, idle: Callable[[], bool]) -> None:
        self._idle = idle
        self._jobs: deque[tuple[str, Callable[[], Any], Future[Any]]] = deque()
        self._wake = threading.Condition()
        self._stopping = False
        self._failure: Exception | None = None
        self._last_failure = ""
        self._thread = threading.Thread(target=self._work, name="bench", daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], T], key: str = "") -> Future[T]:
        """A job with a key replaces the last one waiting if that has the same, as drags need."""
        future: Future[T] = Future()
        with self._wake:
            if key and self._jobs and self._jobs[-1][0] == key:
                self._jobs.pop()[2].cancel()
            self._jobs.append((key, job, future))
            self._wake.notify()
        return future

    def take_failure(self) -> Exception | None:
        """Return the error that `idle` has raised, once."""
        if failure := self._failure:
            self._failure = None
        return failure

    def stop(self) -> None:
        """Finish the jobs that wait, and end."""
        with self._wake:
            self._stopping = True
            self._wake.notify()
        self._thread.join()

    def _work(self) -> None:
        busy = False
        while True:
            with self._wake:
                if not (busy or self._jobs or self._stopping):
                    self._wake.wait(REST_S)
                if self._stopping and not self._jobs:
                    return
                entry = self._jobs.popleft() if self._jobs else None
            busy = self._run(*entry[1:]) if entry else self._run_idle()

    def _run(self, job: Callable[[], Any], future: Future[Any]) -> bool:
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)
        return True

    def _run_idle(self) -> bool:
        try:
            return self._idle()
        except Exception as error:
            if repr(error) != self._last_failure:  # It may come again at every turn.
                self._failure, self._last_failure = error, repr(error)
            return False
