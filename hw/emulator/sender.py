"""The emulated controller's end of the stream."""

from collections import deque
from collections.abc import Callable
from typing import Any

from sensorbench.hw.arrays import Words
from sensorbench.hw.links.packets import SHORT_MODULUS, PacketRequest, packets_of

Send = Callable[[Words, Any], None]  # Some packets, to a host.


class Sender:
    """One run. A frame is made at once, and enters the ring of `slots` as room comes."""

    def __init__(self, send: Send, slots: int, backlog: int) -> None:
        self._send, self._slots, self._backlog = send, slots, backlog
        self.host: Any = None
        self._frames = deque[tuple[int, Words]]()  # Each with its first packet's number.
        self._stored = self._sent = self._keep = self._limit = 0

    @property
    def has_room(self) -> bool:
        return self.host is not None and self._held <= self._backlog

    @property
    def overflows(self) -> bool:
        return self._held > self._slots

    @property
    def _held(self) -> int:
        return self._stored - min(self._keep, self._sent)

    def put(self, header: tuple[int, int, int], words: Words) -> None:
        self._frames.append((self._stored, packets := packets_of(header, self._stored, words)))
        self._stored += len(packets)
        self._flush()

    def break_off(self) -> None:
        """Lose what has found no room in the ring."""
        self._stored -= self._held - self._slots
        first, packets = self._frames.pop()
        self._frames.append((first, packets[: self._stored - first]))

    def hear(self, request: PacketRequest, host: Any) -> None:
        keep = _near(request.keep, self._keep)
        if self.host not in (None, host) or keep < self._keep:
            return
        self.host, self._keep, self._limit = host, keep, _near(request.limit, self._sent)
        for short in request.again:
            if 0 <= (number := _near(short, self._sent)) < self._sent:
                number += (self._sent - 1 - number) // self._slots * self._slots  # In its slot now.
                self._send_span(number, number + 1)
        self._flush()

    def _flush(self) -> None:
        if (stop := min(self._stored, self._limit, self._keep + self._slots)) > self._sent:
            self._send_span(self._sent, stop)
            self._sent = stop
        while len(self._frames) > 1 and self._frames[1][0] <= self._sent - self._slots:
            self._frames.popleft()

    def _send_span(self, start: int, stop: int) -> None:
        parts = []
        for first, packets in reversed(self._frames):
            if first < stop:
                parts.append(packets[max(start - first, 0) : stop - first])
            if first <= start:
                break
        for part in reversed(parts):
            self._send(part, self.host)


def _near(short: int, other: int) -> int:
    """The whole number that a request means."""
    return other + (short - other + SHORT_MODULUS // 2) % SHORT_MODULUS - SHORT_MODULUS // 2
