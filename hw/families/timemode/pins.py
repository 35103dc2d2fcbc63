"""The digital side of the time-mode pixel: its pins, its counter and its coefficient chain."""

import numpy as np

from sensorbench.hw.arrays import Bools, Ints

RESET_PIN = 0  # High: the sense node is at the reset voltage and the counter in its first state.
CLOCK_PIN = 1  # The counter steps on the rising edge.
DOWN_PIN = 2
READ_PIN = 3  # High: the addressed pixel drives the data lines.
FIRST_BUS_PIN = 4

# Maximal-length feedback taps by counter width. The papers do not give the die's polynomial.
DEFAULT_TAPS = {
    6: (6, 5),
    7: (7, 6),
    8: (8, 6, 5, 4),
    9: (9, 5),
    10: (10, 7),
    11: (11, 9),
    12: (12, 11, 10, 4),
}


def pin_names(bits: int) -> dict[str, int]:
    fixed = {"reset": RESET_PIN, "clock": CLOCK_PIN, "down": DOWN_PIN, "read": READ_PIN}
    return fixed | {f"bus{line}": FIRST_BUS_PIN + line for line in range(bits)}


def chain_from_masks(stop_masks: Ints, bits: int) -> Bools:
    """The bits to shift in, given that bit j of a pixel's mask stops the pulses of Bus(j).

    The chain enters at pixel 0, bit 0, so the last pixel's top bit must go in first.
    """
    return np.asarray((stop_masks[:, None] >> np.arange(bits)) & 1, dtype=bool).ravel()[::-1]
