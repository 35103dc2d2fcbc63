"""What all links share: bursts, retries, reopening and statistics."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from sensorbench.hw.arrays import Words
from sensorbench.hw.errors import LinkError

T = TypeVar("T")

PATIENCE_S = 3.0
HURRIED_PATIENCE_S = 0.1
HOLD_OFF_S = 0.25
REOPEN_S = 0.05
SLOW_S = 0.3  # A transfer that takes longer can be given up.

log = logging.getLogger(__name__)


class LocalPortError(OSError):
    """A fault at this end. Its message has the remedy, and the board is not to blame."""


@dataclass
class LinkStatistics:
    requests: int = 0
    retries: int = 0  # After silence or a closed port.
    rejected: int = 0  # Replies that came, and failed a check.
    bytes_sent: int = 0
    bytes_received: int = 0
    outages: int = 0


class Link(ABC):
    """Word-addressed access to a controller. It delivers words; `Access` decides if they are true.

    A link opens itself when it is first used, and again after it was closed or lost.
    """

    advice = ""  # What to check when the board is silent.
    is_wired = False  # To a board that is not part of this program.
    watchdog_s = 0.0  # The board releases its pins after such a silence. 0 is never.
    slack = 1.0  # Scales the patience with a slow controller, which is counted in its own time.

    def __init__(self, name: str, base_word: int, burst_words: int, bursts_in_flight: int = 1):
        self.name = name
        self.burst_words = burst_words
        self.statistics = LinkStatistics()
        self.lost = False
        self.waiting: Callable[[], None] | None = None  # Called in a slow transfer. It may raise.
        self._base_word = base_word
        self._read_words = burst_words * bursts_in_flight
        self._unanswered = False
        self._outage = ""
        self._outage_s = self._used_s = 0.0
        self.tried_s = 0.0  # When the board may last have heard from us.
        self._is_hurried = False
        self._turn = threading.RLock()  # `nudge` comes from a thread of its own.

    def read(self, address: int, count: int) -> Words:
        start, size = self._base_word + address, self._read_words
        parts = [
            self._persist(partial(self._read, start + done, min(size, count - done)))
            for done in self._bursts(count, size)
        ]
        self._unanswered = False
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def write(self, address: int, words: Words) -> None:
        """No bridge confirms a write, so the caller must read back what matters."""
        for done in self._bursts(len(words), self.burst_words):
            if self._unanswered:
                # A read between writes shows that the bridge has kept up, and is still in step.
                self.read(0, 1)
            burst = words[done : done + self.burst_words]
            send = partial(self._write, self._base_word + address + done, burst)
            self._persist(send, answered=False)
            self._unanswered = True

    def transfer_s(self, words: int) -> float:
        """About how long it takes to read so many."""
        return 0.0

    def now_s(self) -> float:
        """The time as it passes for the controller."""
        return time.monotonic()

    def wait(self, seconds: float) -> None:
        """Let the controller get on with its work."""
        time.sleep(seconds)

    @contextmanager
    def hurried(self, is_so: bool = True) -> Iterator[None]:
        """Give up on a silent board at once, within this block."""
        self._is_hurried = is_so
        try:
            yield
        finally:
            self._is_hurried = False

    def claim(self) -> None:  # noqa: B027
        """Keep other programs off the board, until `give_up`."""

    def give_up(self) -> None:
        self.close()

    def distrust(self) -> None:
        """Take note that a reply failed its check, and get back in step."""
        self.statistics.rejected += 1
        with self._turn:
            self._resynchronise()

    def nudge(self, idle_s: float) -> None:
        """Try one read if nothing was sent for so long. Any thread may call it."""
        with self._turn:
            if time.monotonic() > self._used_s + idle_s and not self.lost:
                try:
                    self._read(self._base_word, 1)
                except TimeoutError:
                    self._resynchronise()
                except OSError:
                    self.close()
                self.tried_s = time.monotonic()

    @abstractmethod
    def close(self) -> None:
        """Let go of the port."""

    @abstractmethod
    def _read(self, word: int, count: int) -> Words:
        """One try. Raises TimeoutError on silence, and another OSError if the port is gone."""

    @abstractmethod
    def _write(self, word: int, words: Words) -> None:
        """One try."""

    @abstractmethod
    def _resynchronise(self) -> None:
        """Make sure that nothing of an earlier request can be taken for part of the next."""

    def _bursts(self, count: int, size: int) -> Iterator[int]:
        is_slow = self.transfer_s(count) > SLOW_S
        for done in range(0, count, size):
            if is_slow and self.waiting:
                self.waiting()
            yield done

    def _persist(self, request: Callable[[], T], answered: bool = True) -> T:
        with self._turn:
            self._used_s = time.monotonic()
            self.claim()
            return self._retry(request, answered)

    def _retry(self, request: Callable[[], T], answered: bool) -> T:
        # A lost board gets one try now and then, so that tidying up does not drag on.
        if self.lost and time.monotonic() < self._outage_s + HOLD_OFF_S:
            raise LinkError(self._outage)
        patience_s = HURRIED_PATIENCE_S if self._is_hurried else PATIENCE_S
        deadline_s = time.monotonic() + (0 if self.lost else patience_s)
        self.statistics.requests += 1
        while True:
            try:
                reply = request()
            except OSError as error:
                self._recover(error, give_up=time.monotonic() >= deadline_s)
                continue
            finally:
                self.tried_s = time.monotonic()
            if self.lost and answered:
                self.lost = False
                log.info("The board at %s answers again.", self.name)
            return reply

    def _recover(self, error: OSError, give_up: bool) -> None:
        silent = isinstance(error, TimeoutError)
        if silent and not give_up:
            self._resynchronise()
        else:
            self.close()
        if give_up:
            self.statistics.outages += not self.lost
            self.lost, self._unanswered = True, False
            cause = "does not answer" if silent else f"cannot be reached: {error.strerror or error}"
            advice = "" if isinstance(error, LocalPortError) else f" {self.advice}"
            self._outage = f"The board at {self.name} {cause}.{advice}"
            self._outage_s = time.monotonic()
            raise LinkError(self._outage) from None
        self.statistics.retries += 1
        if not silent:
            time.sleep(REOPEN_S)
