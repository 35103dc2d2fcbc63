"""Finding whole frames among bytes that may be lost, added or mixed with messages."""

import re
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sensorbench.core.sources.stream.frame_format import BadFrameError, FrameFormat
from sensorbench.hw.arrays import Samples
from sensorbench.hw.links.streams import MAX_DATAGRAM_BYTES

MOST_RIVALS = 32  # Places in one frame's length that are weighed against each other.
# So often the pixels are searched for the sync word, and less often in larger frames.
SURVEY_FRAMES, SURVEY_BYTES = 16, 1 << 17
SLIP_BYTES = 8
SURE_STREAK = 5  # Of frames, where nothing else tells the sync word from its like in the pixels.
TEXT_BYTES = 16  # For each number, at the most.
MESSAGE, MESSAGE_BYTES = re.compile(rb"[A-Za-z]{2}[ -~]{2,}\r?\n"), 24
SEPARATORS = bytes.maketrans(b",;\t\r[](){}", b" " * 10)

Content = tuple[Samples, int | None]  # The words, and the counter.


class Found(NamedTuple):
    words: Samples
    place: int  # Of its first byte, among all that have come.
    lost: int  # Frames since the last one found that were damaged or never came.
    has_restarted: bool  # The counter shows that the firmware has.


class Framer(ABC):
    """Bytes are read into `room`, and announced with `take`. Places count all bytes so far."""

    def __init__(self, form: FrameFormat, size: int) -> None:
        self.form, self.size = form, size
        self.least_bytes = form.text_values if form.is_text else size // 2  # Of a damaged frame.
        self.received = 0
        self.fault = ""  # Why the last frame was dropped.
        self._buffer = bytearray(3 * size + 3 * MAX_DATAGRAM_BYTES)
        self._base = self._start = 0  # The places of the buffer, and of what is not yet judged.
        self._pauses = deque([0], maxlen=MOST_RIVALS)
        self._edges: deque[int] = deque(maxlen=1024)  # Where reads ended.
        self._in_step = False  # A frame begins at `_start`.
        self._count: int | None = None
        self._damaged = 0

    def room(self) -> memoryview:
        view, first, end = memoryview(self._buffer), self._start - self._base, self._held
        # Reading frame by frame into the same place keeps large ones in the cache.
        if first and (end - first <= MAX_DATAGRAM_BYTES or len(view) - end < MAX_DATAGRAM_BYTES):
            view[: end - first] = view[first:end]
            self._base, first, end = self._start, 0, end - first
        return view[end : max(first + self.size + len(self.form.sync), end + MAX_DATAGRAM_BYTES)]

    def take(self, count: int) -> None:
        self.received += count
        self._edges.append(self.received)

    def pause(self) -> bool:
        """Note that nothing has come for a while. False if that was known."""
        if is_new := self._pauses[-1] != self.received:
            self._pauses.append(self.received)
        return is_new

    def interrupt(self) -> None:
        """Note that what comes next does not continue what has come."""
        self._damaged += self._in_step and self.received > self._start
        self._start, self._in_step = self.received, False
        self.pause()

    @abstractmethod
    def frames(self, skim: bool = False) -> Iterator[Found]:
        """Give the frames that are whole by now. With `skim`, all but the last may be left out."""

    @property
    def _held(self) -> int:
        return self.received - self._base

    def _found(
        self, content: Content, place: int, lost: int = 0, skimmed: int = 0
    ) -> Iterator[Found]:
        (words, count), last, has_restarted = content, self._count, False
        lost, self._damaged, self._count = max(lost, self._damaged), 0, count
        if count is not None and last is not None:
            step = (count - last - skimmed) % self.form.counter_range
            has_restarted = count < last and step > 256 + lost
            if not step:
                self.fault = "the frame counter stands still. Check stream.counter"
                return
            lost = lost if has_restarted else step - 1
        self.fault = ""
        yield Found(words, place, lost, has_restarted)


class BinaryFramer(Framer):
    """A frame is whole if a sync word or a pause follows it, or its CRC or end word is right."""

    def __init__(self, form: FrameFormat) -> None:
        super().__init__(form, form.size)
        self._expected: int | None = None  # Where the last good frame ended.
        self._skimmed = self._unsurveyed = self._needed = 0
        self._inner: set[int] = set()  # Where the pixels have lately held the sync word.
        # For each place that passed last: how often in a row, and its counter.
        self._streaks: dict[int, tuple[int, int | None]] = {}
        self._failed: deque[int] = deque(maxlen=2)  # Where the last bad frames began.
        self._is_contested = False  # Several places have passed at once.

    def frames(self, skim: bool = False) -> Iterator[Found]:
        while self._in_step or self._find_step():
            spare = (self.received - self._start) // self.size - 2
            if skim and spare > 0 and self._begins(self._start + spare * self.size):
                self._start += spare * self.size
                self._skimmed += spare
            place = self._start
            try:
                if not (content := self._judge(place)):
                    return
            except BadFrameError as error:
                if self._begins(place):
                    self._damaged += bool(self.form.sync)
                    self.fault = str(error)
                self._start, self._in_step = place + 1, False
                continue
            self._survey(place)
            gap = 0 if self._expected is None else place - self._expected + self.size // 4
            skimmed, self._skimmed = self._skimmed, 0
            self._start = self._expected = place + self.size
            yield from self._found(content, place, gap // self.size - skimmed, skimmed)

    def _begins(self, place: int) -> bool:
        if not self.form.sync:
            return place in self._pauses
        return self._buffer.startswith(self.form.sync, place - self._base, self._held)

    def _judge(self, place: int) -> Content | None:
        """None if it cannot be told yet."""
        form, end = self.form, place + self.size
        if end > self.received:
            return None
        if not (self._begins(place) or (self._in_step and not form.sync)):
            raise BadFrameError
        if not self._buffer.endswith(form.end, 0, end - self._base):
            raise BadFrameError(self._wrong_size(place, "no end word comes where it should"))
        if not (form.has_crc or len(form.end) > 1 or end in self._pauses or self._begins(end)):
            if end + max(len(form.sync), 1) > self.received:
                return None
            raise BadFrameError(self._wrong_size(place, "it is not as long as it should be"))
        # After a loss, a sync word in the next frame's pixels may stand where one is expected.
        mirrored = {self.size - offset for offset in self._inner} - self._inner
        if not form.has_crc and any(self._begins(place + offset) for offset in mirrored):
            raise BadFrameError("it holds the start of the next one. Check the link")
        try:
            return form.read(np.frombuffer(self._buffer, np.uint8, self.size, place - self._base))
        except BadFrameError:
            if form.has_crc and self._distance(place) % self.size:  # A wrong size fails it too.
                raise BadFrameError(self._wrong_size(place, "its CRC is wrong")) from None
            raise

    def _distance(self, place: int) -> int:
        """From a bad frame to the next. If that has not come yet, from the one before; or 0."""
        if place not in self._failed:
            self._failed.append(place)
        later = self._next_beginning(place + 1)
        return later - place if later else max(place - self._failed[0], 0)

    def _wrong_size(self, place: int, what: str) -> str:
        distance = self._distance(place)
        seen = f"The next begins after {distance} bytes" if distance else "The next begins later"
        return (
            f"{what}. {seen}, and the chip file makes {self.size} bytes. Check rows, "
            "columns, stream.packing, and the bytes of header and trailer"
        )

    def _next_beginning(self, first: int) -> int | None:
        if not self.form.sync:
            return next((place for place in self._pauses if place >= first), None)
        found = self._buffer.find(self.form.sync, first - self._base, self._held)
        return None if found < 0 else self._base + found

    def _beginnings(self, first: int, stop: int) -> list[int]:
        if not (sync := self.form.sync):
            return [place for place in self._pauses if first <= place < stop]
        data = np.frombuffer(self._buffer, np.uint8)[first - self._base : self._held]
        count = max(min(stop - first, len(data) - len(sync) + 1), 0)
        places = np.flatnonzero(data[:count] == sync[0])
        for offset, byte in enumerate(sync[1:], 1):
            places = places[data[places + offset] == byte]
        return list((places + first).tolist())

    def _survey(self, place: int) -> None:
        self._unsurveyed -= 1
        # Saturated pixels repeat one byte, and then its places say nothing.
        if self._unsurveyed < 0 and len(set(self.form.sync)) > 1:
            inner = self._beginnings(place + 1, place + self.size)
            self._inner = {at - place for at in inner} if len(inner) <= MOST_RIVALS else set()
            self._unsurveyed = SURVEY_FRAMES * (1 + self.size // SURVEY_BYTES)

    def _find_step(self) -> bool:
        """Weigh all the places within one frame's length at which a frame may begin."""
        while self.received >= self._needed or self._pauses[-1] == self.received:
            if (first := self._next_beginning(self._start)) is None:
                self._start = max(self._start, self.received - len(self.form.sync) - MESSAGE_BYTES)
                return False
            self._start, self._needed = max(self._start, first - MESSAGE_BYTES), first + self.size
            if self.received < self._needed:
                return False
            starts = self._beginnings(first, first + self.size)
            if (chosen := self._choose(starts)) is None:
                self._needed = self.received + 1 + self.size // 16
                return False
            self._needed = 0
            if chosen:
                self._start, self._in_step, self._streaks, self._unsurveyed = chosen[0], True, {}, 0
                return True
            self._start = starts[-1] + 1
        return False

    def _choose(self, starts: list[int]) -> list[int] | None:
        """Give the start of a frame if one can be trusted, or None to wait for more bytes."""
        size = self.size
        marked = {*self._pauses, *(place - size for place in self._pauses)}
        before = self._buffer[self._start - self._base : starts[0] - self._base]
        if not self._streaks and MESSAGE.search(before):  # Such as the firmware's at its start.
            marked.add(starts[0])
        if len(starts) > MOST_RIVALS:
            unseen = self.received - size - len(self.form.sync)
            starts = [p for p in starts if p in marked or p > unseen or self._begins(p + size)]
            starts.sort(key=lambda place: place not in marked)
        passed: dict[int, int | None] = {}
        is_open, faults = False, []
        for place in starts[:MOST_RIVALS]:
            try:
                if content := self._judge(place):
                    passed[place] = content[1]
                is_open |= not content
            except BadFrameError as error:
                faults.append(str(error))
        sure = [
            place
            for place in passed
            if self.form.has_crc
            or place in marked
            or any(self._begins(place + offset) for offset in self._inner)
        ]
        if len(sure) == 1:
            return sure
        if is_open:
            return None
        if len(passed) > 1 or len(starts) > MOST_RIVALS:
            self.fault = (
                "the pixels hold the sync word at the same place in each frame, so its start "
                "cannot be told. Use a longer sync word, a counter, a CRC or a pause"
            )
        elif faults and not passed:
            self.fault = faults[0]
        return [] if len(starts) > MOST_RIVALS else self._by_history(passed)

    def _by_history(self, passed: dict[int, int | None]) -> list[int]:
        """Trust a place that is near the old step, or that alone passes again and again."""
        size, before, self._streaks = self.size, self._streaks, {}
        if len(passed) == 1 and self._expected is not None:
            (place,) = passed
            inner = self._beginnings(place + 1, place + size)
            has_slipped = (place - self._expected + SLIP_BYTES) % size <= 2 * SLIP_BYTES
            is_alone = all(2 * SLIP_BYTES < at - place < size - 2 * SLIP_BYTES for at in inner)
            if (has_slipped and is_alone) or not (inner or self._inner or self._is_contested):
                return [place]
        self._is_contested |= len(passed) > 1
        # Firmware that sends a frame at a time makes reads end where frames do.
        at_edges = [place for place in passed if place in self._edges]
        for place, count in passed.items():
            streak, last = before.get(place - size, (0, None))
            if count is not None and last is not None:
                streak *= 0 < (count - last) % self.form.counter_range <= SURVEY_FRAMES
            self._streaks[place] = streak * (len(at_edges) != 1 or place in at_edges) + 1, count
        lasting = [place for place, (streak, _) in self._streaks.items() if streak > 1]
        if len(lasting) > 1:
            self._streaks = {place: (1, count) for place, count in passed.items()}
        needed = SURE_STREAK if self._is_contested else 2
        return [place for place in lasting if self._streaks[place][0] >= needed]


class TextFramer(Framer):
    """A frame is the lines of numbers from one sync word to the next, or else one line."""

    def __init__(self, form: FrameFormat) -> None:
        super().__init__(form, TEXT_BYTES * form.text_values + 4096)
        lines = (form.sync or b"\n").replace(b"\r\n", b"\n").split(b"\n")
        self._sync = re.compile(rb"\r?\n".join(map(re.escape, lines)))

    def frames(self, skim: bool = False) -> Iterator[Found]:
        buffer, base = self._buffer, self._base
        while sync := self._sync.search(buffer, self._start - base, self._held):
            place, was_in_step = self._start, self._in_step
            self._start, self._in_step = base + sync.end(), True
            if skim and self._sync.search(buffer, sync.end(), self._held):
                self._count = None
            elif was_in_step:
                yield from self._judge(place, base + sync.start(), is_closed=True)
        if self.received - self._start > self.size:
            self._damaged += self._in_step
            self._start, self._in_step = self.received - 2 * len(self.form.sync), False
        is_paused = self._in_step and self._pauses[-1] == self.received
        if is_paused and buffer.endswith(b"\n", self._start - base, self._held):
            yield from self._judge(self._start, self.received, is_closed=False)

    def _judge(self, place: int, end: int, is_closed: bool) -> Iterator[Found]:
        text, wanted = self._buffer[place - self._base : end - self._base], self.form.text_values
        lines = bytes(text).translate(SEPARATORS).split(b"\n")
        numbers = b" ".join(line for line in lines if line.replace(b" ", b"").isdigit()).split()
        try:
            if len(numbers) != wanted:
                raise BadFrameError(
                    f"it has {len(numbers)} values, and the chip file makes {wanted}. Check rows, "
                    "columns and stream.sync. A line counts if it has only whole numbers from 0 up"
                )
            content = self.form.read_text(np.array(numbers).astype(float))
        except BadFrameError as error:
            frames = round(len(re.findall(rb"\d+", text)) / wanted)  # A message counts as none.
            if is_closed and (frames or numbers):
                self._damaged += max(frames, bool(self.form.sync))
                self.fault = str(error)
            return
        if not is_closed:  # The line's end may be a part of the next sync word.
            self._start, self._in_step = end - 1, False
        yield from self._found(content, place)
