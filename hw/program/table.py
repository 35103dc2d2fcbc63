"""Steps one after another, with no loops."""

from dataclasses import dataclass

import numpy as np

from sensorbench.hw.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Steps:
    """An entry per step in each column."""

    clocks: Ints
    lines: Ints  # Bit k is the level of pin k.
    dac_codes: Ints
    reads: Ints  # Samples taken in the step, evenly spaced, from consecutive addresses.

    def __len__(self) -> int:
        return len(self.clocks)

    @property
    def edges_clocks(self) -> Ints:
        """When each step starts, and then when the last one ends."""
        return np.concatenate([[0], np.cumsum(self.clocks)])

    def level(self, pin: int) -> Bools:
        return np.asarray((self.lines >> pin) & 1, dtype=bool)

    def bus(self, pins: range) -> Ints:
        return self.lines >> pins.start & (1 << len(pins)) - 1

    def pulses(self, pin: int) -> Ints:
        """Find each high pulse of a pin: its first step, and the step after its last."""
        return np.flatnonzero(np.diff(self.level(pin), prepend=False, append=False)).reshape(-1, 2)

    def rising(self, pin: int) -> Ints:
        """The steps at whose start the pin goes high."""
        return np.flatnonzero(np.diff(self.level(pin).astype(np.int8), prepend=0) > 0)
