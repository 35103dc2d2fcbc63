"""From packets that come in any order, twice or never, to frames that are right."""

from collections import deque
from typing import NamedTuple

import numpy as np

from sensorbench.hw.arrays import Ints, Words
from sensorbench.hw.links import packets
from sensorbench.hw.links.packets import BODY, ENDS, FRAME, INDEX, NUMBER, RUN, TRAILER
from sensorbench.hw.registers import COUNTER_MODULUS, PACKET_SAMPLE_WORDS, PACKET_WORDS


class Assembled(NamedTuple):
    index: int  # type: ignore[assignment]  # Among the frames that the controller stored.
    played: int
    words: Words


class Assembler:
    """One run. Packets wait in a ring by their numbers, which never wrap here.

    The board has only its last `board_slots` packets, so one that is further back is given up.
    """

    def __init__(self, run: int, frame_words: int, ahead: int, board_slots: int) -> None:
        self._run, self._frame_words, self._board_slots = run, frame_words, board_slots
        self._longest = packets.count_for(frame_words) + 1
        self._size = self._longest + ahead + board_slots
        self._packets = np.empty((self._size, PACKET_WORDS), dtype="<u4")
        self._numbers = np.full(self._size, -1)  # Of the packet in each place.
        self._ends = deque[int]()
        self.start = 0  # No packet before this is needed any more,
        self.settled = 0  # none before this is awaited,
        self.stop = 0  # and none from this on has come.
        self.passed = 0  # Stored frames that have been taken or lost.
        self.given_up = self.rejected = 0  # Packets.

    def put(self, batch: Words) -> None:
        whole = packets.are_whole(batch)
        self.rejected += len(batch) - int(whole.sum())
        numbers = (batch[:, NUMBER].astype(np.int64) - self.settled) % COUNTER_MODULUS
        numbers += self.settled
        wanted = whole & (batch[:, RUN] == self._run) & (numbers < self.start + self._size)
        if not wanted.all():
            batch, numbers = batch[wanted], numbers[wanted]
        if len(batch):
            places = numbers % self._size
            self._packets[places], self._numbers[places] = batch, numbers
            self.stop = max(self.stop, int(numbers.max()) + 1)
            self._settle()

    def missing(self) -> Ints:
        numbers = np.arange(self.settled, self.stop)
        return np.asarray(numbers[self._numbers[numbers % self._size] != numbers])

    def take(self) -> Assembled | None:
        """The next frame that is whole, once nothing before it is awaited."""
        frame = None
        while self._ends and not frame:
            frame = self._assemble(end := self._ends.popleft())
            self.start = end + 1
        if not self._ends:  # A frame that was broken off has no end.
            self.start = max(self.start, self.settled - self._longest + 1)
        return frame

    def _settle(self) -> None:
        missing = self.missing()
        awaited = missing[missing >= self.stop - self._board_slots]
        self.given_up += len(missing) - len(awaited)
        numbers = np.arange(self.settled, awaited[0] if len(awaited) else self.stop)
        places = numbers % self._size
        ends = (self._numbers[places] == numbers) & (self._packets[places, TRAILER] & ENDS != 0)
        self._ends.extend(numbers[ends].tolist())
        self.settled += len(numbers)

    def _assemble(self, end: int) -> Assembled | None:
        last = self._packets[end % self._size]
        trailer = int(last[TRAILER])
        if trailer & packets.SPOILT:
            return None
        self.passed, part = int(last[INDEX]) + 1, trailer & packets.PART_MASK
        words = part * PACKET_SAMPLE_WORDS + packets.filled(trailer)
        if words != self._frame_words or end - part < self.start:
            return None
        numbers = np.arange(end - part, end + 1)
        places = numbers % self._size
        same_frame = self._packets[places, FRAME] == last[FRAME]
        if not (same_frame & (self._numbers[places] == numbers)).all():
            return None
        body = self._packets[places, BODY:TRAILER].reshape(-1)[:words]
        return Assembled(int(last[INDEX]), int(last[FRAME]), body)
