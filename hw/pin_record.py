"""What the controller's recorder is asked for and what it holds, as values and as its words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sensorbench.hw.arrays import Ints, Words
from sensorbench.hw.registers import Register

# The recorder's signals, by the number of each kind's first.
PIN, DATA, DAC, INPUT, PORT, SIGNALS = 0, 48, 64, 80, 88, 91
ALL_PINS = (1 << DATA) - 1
ALL_SIGNALS = (1 << SIGNALS) - 1
LOW_32 = 0xFFFF_FFFF
MOST_STEPS = 1 << 31  # In a frame. That bit of an entry marks the trigger.
WAITS_FOR_EDGE, TO_HIGH = 1 << 7, 1 << 8  # Of TRIGGER.
REACHES_END, IS_OVER = 1 << 30, 1 << 31  # Of RECORDED.
LEFT_OUT = Register.LEFT_OUT_0, Register.LEFT_OUT_1, Register.LEFT_OUT_2


class Edge(NamedTuple):
    signal: int
    rising: bool
    line: int = 0  # Only the one with this number, from 1, since frame valid changed.


class Trigger(NamedTuple):
    """A moment of the frame, or the first such edge from then on."""

    step: int
    clock: int  # Into that step.
    after: int  # The entries to record after it: at least 1, and fewer than the recorder holds.
    edge: Edge | None = None
    left_out: int = 0  # Bit k: signal k counts as low, so that its changes take no entries.

    @property
    def settings(self) -> dict[Register, int]:
        word = self.after << 16
        if self.edge:
            word |= self.edge.signal | WAITS_FOR_EDGE | TO_HIGH * self.edge.rising
        masks = {key: self.left_out >> 32 * k & LOW_32 for k, key in enumerate(LEFT_OUT)}
        return masks | {
            Register.TRIGGER_STEP: self.step,
            Register.TRIGGER_CLOCK: self.clock,
            Register.TRIGGER_LINE: self.edge.line if self.edge else 0,
            Register.TRIGGER: word,
        }

    @classmethod
    def of(cls, settings: Mapping[int, int]) -> Self:
        word, step = settings[Register.TRIGGER], settings[Register.TRIGGER_STEP] % MOST_STEPS
        edge = Edge(word & 0x7F, bool(word & TO_HIGH), settings[Register.TRIGGER_LINE])
        left_out = sum(settings[key] << 32 * k for k, key in enumerate(LEFT_OUT))
        clock = settings[Register.TRIGGER_CLOCK]
        return cls(step, clock, word >> 16, edge if word & WAITS_FOR_EDGE else None, left_out)


@dataclass(frozen=True, eq=False)
class PinRecord:
    """A stretch of one frame, with an entry for each step and for each change."""

    clocks: Ints  # From the frame's start.
    steps: Ints
    levels: Ints  # Two rows of bits: the pins, and the signals from DATA on.
    trigger: int  # Which entry it is.
    step_began_clock: int  # The last entry's step.
    reaches_end: bool  # Of the frame. Or else nothing is known past the last entry's clock.

    def values(self, first: int, bits: int) -> Ints:
        return np.asarray(self.levels[first // DATA] >> first % DATA & (1 << bits) - 1)

    @property
    def columns(self) -> Words:
        """The entries as the recorder has them, a row for each of their words."""
        pins, rest = self.levels
        marked = self.steps | MOST_STEPS * (np.arange(len(pins)) == self.trigger)
        words = self.clocks, marked, pins, pins >> 32 | rest << 16, rest >> 16
        return np.array(words).astype(np.uint32)

    @classmethod
    def of(cls, columns: Words, step_began_clock: int, reaches_end: bool) -> Self:
        """The clocks are as they are counted, modulo 2^32."""
        clocks, marked, low, middle, high = columns.astype(np.int64)
        levels = np.array([low | (middle & 0xFFFF) << 32, middle >> 16 | high << 16])
        trigger = int((marked >= MOST_STEPS).argmax())
        return cls(clocks, marked % MOST_STEPS, levels, trigger, step_began_clock, reaches_end)
