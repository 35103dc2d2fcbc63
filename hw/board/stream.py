"""Frames as a stream of packets: how the ring is used for them, and asking for them."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np

from sensorbench.hw import registers
from sensorbench.hw.arrays import Ints, Words
from sensorbench.hw.board.fit import Facts
from sensorbench.hw.links import packets
from sensorbench.hw.links.datagrams import WANTED_BUFFER_BYTES, DatagramChannel
from sensorbench.hw.links.link import LinkStatistics
from sensorbench.hw.links.packets import (
    BODY,
    ENDS,
    FRAME,
    INDEX,
    MOST_AGAIN,
    NUMBER,
    PACKET_BYTES,
    RUN,
    TRAILER,
    PacketRequest,
)
from sensorbench.hw.program.schedule import Schedule
from sensorbench.hw.registers import (
    COUNTER_MODULUS,
    PACKET_SAMPLE_WORDS,
    PACKET_WORDS,
    Mode,
    Register,
)

MOST_SLOTS = 1 << 13  # A request's numbers tell apart no more than 2^15 packets.
SPARE_SLOTS = 5  # The controller takes the ring for full so much early.
FRAMES_AHEAD = 8  # Of the one that is being looked at. More would only make the image late.
POLL_S = 0.002
ASK_AGAIN_S = 0.004
LONGEST_SILENCE_S = 0.05
TAIL_PACKETS = 4
WIRE_BYTES = PACKET_BYTES + 66  # With its headers, preamble and gap.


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


class StreamPlan(NamedTuple):
    frame_words: int
    slots: int
    pauses: bool  # A read is drawn out while the ring is full.

    @classmethod
    def of(cls, schedule: Schedule, facts: Facts) -> "StreamPlan":
        room = min(facts[Register.RING_CAPACITY] // PACKET_WORDS, MOST_SLOTS)
        words = registers.sample_words(len(schedule.kept), schedule.packing)
        plan = cls(words, 1 << room.bit_length() - 1, False)
        # A read that is drawn out would slip against anything else that keeps time.
        timed = schedule.continuous or schedule.port or schedule.free_clocks
        return plan._replace(pauses=not (plan.fits or timed or schedule.delay_clocks))

    @property
    def packets(self) -> int:
        return packets.count_for(self.frame_words)

    @property
    def fits(self) -> bool:
        return self.packets + SPARE_SLOTS <= self.slots

    @property
    def holds(self) -> bool:
        """Whether the board keeps each packet until we have it. Or else a late host costs less."""
        return self.fits or self.pauses

    @property
    def mode(self) -> int:
        return Mode.STREAM | Mode.PAUSE * self.pauses

    @property
    def backlog(self) -> int:
        if self.fits:
            return min(self.slots - SPARE_SLOTS - self.packets, FRAMES_AHEAD * self.packets)
        return self.slots // (4 if self.pauses else 2)

    def transfer_s(self, bytes_per_s: int) -> float:
        return self.packets * WIRE_BYTES / bytes_per_s if bytes_per_s else 0.0


class Receiver:
    """One run. The board sends only what there is room for here, so it stops if we go away."""

    def __init__(
        self, channel: DatagramChannel, run: int, plan: StreamPlan, statistics: LinkStatistics
    ) -> None:
        self._channel, self._run, self._plan, self._statistics = channel, run, plan, statistics
        self._ahead = max(min(FRAMES_AHEAD * plan.packets, MOST_SLOTS), 2 * plan.packets + 2)
        self.assembler = Assembler(run, plan.frame_words, self._ahead, plan.slots)
        self.heard_s = time.monotonic()  # When a new packet came last.
        self._asked: dict[int, float] = {}
        self._bounds, self._spoke_s = (0, 0), 0.0

    def poll(self) -> Assembled | None:
        assembler = self.assembler
        frame, before = assembler.take(), (assembler.settled, assembler.stop)
        if len(batch := self._channel.receive(0 if frame else POLL_S)):
            assembler.put(batch)
            self._statistics.rejected += assembler.rejected
            assembler.rejected = 0
        if (assembler.settled, assembler.stop) != before:
            self.heard_s = time.monotonic()
        frame = frame or assembler.take()
        self.speak()
        return frame

    def why_broken(self, frame_s: float, link_bytes_per_s: int, overrun: bool) -> str:
        """The likeliest cause, and its remedy, when no frame comes whole."""
        plan, channel = self._plan, self._channel
        rate = f"{plan.packets * WIRE_BYTES / frame_s / 1e6:.3g} MB/s"
        less = "Read the sensor more slowly, or give its chip file a [window] of rows."
        if overrun and plan.transfer_s(link_bytes_per_s) > frame_s:
            return (
                f"The sensor is faster than the link: it makes {rate}, and the link carries "
                f"{link_bytes_per_s / 1e6:.3g}. {less}"
            )
        if overrun and channel.buffer_packets < plan.packets:
            return (
                f"The receive buffer of {channel.buffer_bytes // 1000} kB is too small for frames "
                f"that cannot wait. On Linux: sysctl -w net.core.rmem_max={WANTED_BUFFER_BYTES}"
            )
        if overrun:
            return (
                "While it is read, the sensor is faster than the link or than this computer: "
                f"it makes {rate} on average. {less}"
            )
        return (
            f"No frame comes whole: {self.assembler.given_up} packets were lost for good, since "
            "the sensor cannot wait for them to be sent again. Join the board straight to this "
            f"computer with another cable. Or else: {less[0].lower()}{less[1:]}"
        )

    def speak(self) -> None:
        """Tell the board what there is room for, and what to send again."""
        assembler, now_s = self.assembler, time.monotonic()
        room = min(self._channel.buffer_packets, MOST_SLOTS)
        limit = min(assembler.stop + room, assembler.start + self._ahead)
        bounds = assembler.settled if self._plan.holds else limit, limit
        again = self._overdue(now_s) if assembler.settled < assembler.stop else []
        patience_s = min(max(ASK_AGAIN_S, (now_s - self.heard_s) / 4), LONGEST_SILENCE_S)
        if now_s > max(self._spoke_s, self.heard_s) + patience_s:
            # The last packets may be lost, or our request. The board ignores what it has not sent.
            again += range(assembler.stop, assembler.stop + TAIL_PACKETS)
        if again or bounds != self._bounds:
            self._channel.send(PacketRequest(self._run, *bounds, again[:MOST_AGAIN]).pack())
            self._bounds, self._spoke_s = bounds, now_s

    def _overdue(self, now_s: float) -> list[int]:
        asked = {n: self._asked.get(n, 0.0) for n in self.assembler.missing().tolist()}
        due = [n for n, at_s in asked.items() if now_s > at_s + ASK_AGAIN_S][:MOST_AGAIN]
        self._asked = asked | dict.fromkeys(due, now_s)
        self._statistics.retries += len(due)
        return due
