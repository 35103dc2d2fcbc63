"""What is on the emulated controller's pads in each clock of a frame.

A die gives a word for each read, and knows no finer time. So its answers are the plainest that fit:
a word comes when its read begins, and an input has the level that a wait asks for during that wait.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensorbench.hw.arrays import Ints, Samples
from sensorbench.hw.emulator.wiring import Wires, pins_behind
from sensorbench.hw.pin_record import ALL_PINS, DAC, DATA, INPUT, PORT
from sensorbench.hw.program.schedule import Schedule

BLANK_SLOTS = 2  # Pixel clocks before each line of a port.


class Moments(NamedTuple):
    """A rising row of clocks, which may be too long to write out."""

    count_before: Callable[[int], int]
    clocks: Callable[[Ints], Ints]  # By their numbers. Any past the last are past the frame.


def _every(period: int, first: int) -> Moments:
    return Moments(lambda clock: -((first - clock) // period), lambda n: first + n * period)


class Pads:
    """`convert` has the die live through the frame, whose samples a port sends in `lines` lines."""

    def __init__(
        self, schedule: Schedule, wires: Wires, convert: Callable[[], Samples], lines: int
    ) -> None:
        self.frame = schedule.frame
        self._schedule, self._wires, self._convert = schedule, wires, convert
        self._lines = lines if schedule.samples % lines == 0 else 1
        self._line_slots = schedule.samples // self._lines + BLANK_SLOTS
        self._slot_clocks = max(self.frame.clocks // (self._lines * self._line_slots + 1), 2)

    def moments(self, signals: int) -> Iterator[Moments]:
        """The steps' starts, and all else at which one of these signals may change."""
        frame, schedule = self.frame, self._schedule
        yield Moments(
            lambda clock: int(frame.places_at(np.array([clock - 1]))[0]) + (clock > 0),
            frame.starts_clocks,
        )
        pins = pins_behind(self._wires, signals & ALL_PINS)
        for clock in schedule.free_clocks:
            if pins >> clock.pin & 1:
                yield from (_every(clock.period, edge) for edge in (clock.rise, clock.fall))
        has_data = signals >> DATA & 0xFFFF
        if schedule.port and (has_data or signals >> PORT & 1):
            yield from (_every(self._slot_clocks, edge) for edge in (0, self._slot_clocks // 2))
        elif schedule.port and signals >> PORT:
            line_clocks = self._slot_clocks * self._line_slots
            yield from (_every(line_clocks, edge * self._slot_clocks) for edge in (0, BLANK_SLOTS))
        elif has_data and schedule.samples:
            arrivals = np.append(self._arrivals, frame.clocks)
            yield Moments(
                lambda clock: int(np.searchsorted(arrivals, clock)),
                lambda numbers: np.asarray(arrivals.take(numbers, mode="clip")),
            )

    def levels(self, clocks: Ints, signals: int) -> Ints:
        """Give these signals' levels as a record has them. A released pin is pulled up."""
        played = self.frame.at(self.frame.places_at(clocks))
        pins = played.steps.lines | played.released
        for clock in self._schedule.free_clocks:
            pins |= clock.level(clocks).astype(np.int64) << clock.pin
        rest = (played.steps.dac_codes & 0xFFFF) << DAC - DATA
        rest |= self._inputs[played.rows] << INPUT - DATA
        if self._schedule.port:
            port, counts = self._port(clocks)
            rest |= port << PORT - DATA
        if signals >> DATA & 0xFFFF and self._schedule.samples:
            if not self._schedule.port:
                counts = np.searchsorted(self._arrivals, clocks, "right")
            rest |= self._words.take(counts, mode="clip")
        return np.array([self._wires(pins) & (signals & ALL_PINS), rest & signals >> DATA])

    @cached_property
    def _words(self) -> Samples:
        """Give the data word after each count of arrivals."""
        return np.insert(self._convert(), 0, 0)

    @cached_property
    def _arrivals(self) -> Ints:
        """Find when words arrive: with a sampling delay, one read's time before the sample."""
        played = self.frame.at(self.frame.places_of(self.frame.table.reads > 0))
        reads = played.steps.reads
        periods = (played.steps.clocks // reads).repeat(reads)
        within = np.arange(len(periods)) - (np.cumsum(reads) - reads).repeat(reads)
        starts = played.starts_clocks.repeat(reads) + within * periods
        taken = starts + (self._schedule.delay_clocks or periods)
        return np.asarray(np.maximum(np.maximum(starts, taken - periods), np.append(0, taken[:-1])))

    @cached_property
    def _inputs(self) -> Ints:
        """Give the inputs by row. Between waits, an input is opposite to its first wait."""
        waits = {row: extra.wait for row, extra in self.frame.extras.items() if extra.wait}
        firsts = {wait.input: wait.high for _, wait in sorted(waits.items(), reverse=True)}
        levels = np.full(len(self.frame.table), sum(1 << k for k in firsts if not firsts[k]))
        for row, wait in waits.items():
            levels[row] = levels[row] & ~(1 << wait.input) | wait.high << wait.input
        return levels

    def _port(self, clocks: Ints) -> tuple[Ints, Ints]:
        """Give the port's three signals over the frame, and the count of words so far."""
        port, columns = self._schedule.port, self._line_slots - BLANK_SLOTS
        assert port
        slots, within = np.divmod(clocks, self._slot_clocks)
        lines, places = np.divmod(slots, self._line_slots)
        in_frame = (slots >= BLANK_SLOTS) & (lines < self._lines)
        levels = (
            (within >= self._slot_clocks // 2) ^ port.falling_edge,
            (in_frame & (places >= BLANK_SLOTS)) ^ port.line_valid_low,
            in_frame ^ port.frame_valid_low,
        )
        signals = np.array(levels).T @ np.array([1, 2, 4])
        return signals, lines * columns + (places + 1 - BLANK_SLOTS).clip(0)
