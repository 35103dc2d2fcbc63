"""The roles of a sensor's signals, and when each acts in a frame that is played over and over."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sensorbench.hw.arrays import Ints
from sensorbench.hw.emulator.wiring import pins_behind
from sensorbench.hw.program.loops import check_size
from sensorbench.hw.program.schedule import Schedule


class Signal(NamedTuple):
    """A control signal, which is active while it differs from its idle level."""

    name: str
    mask: int
    idle: int


class Pointer(NamedTuple):
    """A token or a counter in the die, which one signal sends to the start and the other steps."""

    start: Signal
    step: Signal

    @property
    def name(self) -> str:
        return f"{self.start.name} and {self.step.name}"


@dataclass(frozen=True)
class Roles:
    """The signals' roles. If they are only guessed, the die obeys reset and count alone."""

    stated: bool
    pixel: Literal["integrating", "logarithmic", "counting"]
    shutter: Literal["global", "rolling"] | None
    reset: Signal | None
    transfer: Signal | None
    flush: Signal | None
    expose: Signal | None
    select: Signal | None
    address: Signal | Pointer | None
    flush_address: Signal | Pointer | None
    column_address: Signal | Pointer | None
    count: Signal | None
    counter: Signal | None
    needs: tuple[Signal, ...]


class Pulses(NamedTuple):
    """A signal's pulses, in clocks. One that overruns the frame is cut at its end."""

    starts: Ints
    stops: Ints

    def active_clocks(self, until: Ints, frame_clocks: int) -> Ints:
        """Count the active clocks from clock 0, up to a frame away on either side."""
        frames, within = np.divmod(until, frame_clocks)
        sums = np.concatenate([[0], np.cumsum(self.stops - self.starts)])
        begun = np.searchsorted(self.starts, within, "right")
        to_come = (np.concatenate([[0], self.stops])[begun] - within).clip(0)
        return np.asarray(frames * sums[-1] + sums[begun] - to_come)


class Tracer:
    """`wires` gives what reaches the die of the controller's levels."""

    def __init__(self, schedule: Schedule, wires: Callable[[Ints], Ints] = lambda x: x) -> None:
        self.schedule, self.wires = schedule, wires
        self.frame_clocks = schedule.frame.clocks
        self._known: dict[Signal, tuple[Ints, Ints]] = {}

    def runs_free(self, signal: Signal) -> bool:
        return any(signal.mask >> clock.pin & 1 for clock in self.schedule.free_clocks)

    def changes(self, signal: Signal) -> tuple[Ints, Ints]:
        """When it changes, from clock 0, and its value from then on."""
        if signal not in self._known:
            clocks, lines = self.schedule.frame.changes(pins_behind(self.wires, signal.mask))
            for clock in self.schedule.free_clocks:
                if signal.mask >> clock.pin & 1:
                    check_size(2 * self.frame_clocks // clock.period)
                    clocks = np.concatenate([[0], clock.edges(1, self.frame_clocks)])
                    lines = clock.level(clocks).astype(np.int64) << clock.pin
            lines = (self.wires(lines) ^ signal.idle) & signal.mask
            fresh = np.diff(lines, prepend=-1) != 0
            self._known[signal] = clocks[fresh], lines[fresh] // (signal.mask & -signal.mask)
        return self._known[signal]

    def moves(self, signal: Signal) -> bool:
        """Whether the signal changes in the frame, or else in the set-up."""
        if self.runs_free(signal):
            return bool(np.ptp(self.wires(np.array([0, signal.mask])) & signal.mask))
        levels = [self.wires(score.table.lines) & signal.mask for score in self.schedule.scores]
        extras = (extra for score in self.schedule.scores for extra in score.extras.values())
        counted = sum({count.mask & signal.mask for extra in extras for count in extra.counts})
        alive = int(np.ptp(self.wires(np.array([0, signal.mask])) & signal.mask))
        return bool(np.ptp(np.concatenate(levels)) or (counted and alive))

    def pulses(self, signal: Signal) -> Pulses:
        clocks, values = self.changes(signal)
        return Pulses(clocks[values != 0], np.append(clocks[1:], self.frame_clocks)[values != 0])

    def value(self, address: Signal | Pointer, at_clocks: Ints) -> Ints:
        """Give a bus's value. A pointer counts steps since its start, and is -1 without one."""
        if isinstance(address, Signal):
            clocks, values = self.changes(address)
            return values[np.searchsorted(clocks, at_clocks, "right") - 1]
        started, steps = self.pulses(address.start), self.pulses(address.step).starts
        if not len(started.starts):
            return np.full(len(at_clocks), -1)
        last = np.searchsorted(started.starts, at_clocks, "right") - 1
        taken = np.searchsorted(steps, at_clocks, "right") + len(steps) * (last < 0)
        return np.asarray((taken - np.searchsorted(steps, started.stops[last])).clip(0))
