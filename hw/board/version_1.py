"""Boards with version 1 of the register map: no loops, no watchdog, and pins that always drive."""

from collections.abc import Mapping

import numpy as np

from sensorbench.hw.board.access import Access
from sensorbench.hw.errors import InputError
from sensorbench.hw.registers import Memory, Register, slot_words

ARTY_FACTS = {
    Register.VERSION: 1,
    Register.CLOCK_HZ: 0,  # Chosen when it is built.
    Register.PROGRAM_CAPACITY: 2048,
    Register.CHAIN_CAPACITY: 5120,
    Register.RING_CAPACITY: 17408,
    Register.PINS: 16,
    Register.DATA_LINES: 13,
    Register.ADDRESS_LINES: 14,
    Register.DAC_BITS: 14,
}
ALL_LOW = np.array([1, 0, 0, 0], dtype=np.uint32)


def is_version_1(facts: Mapping[Register, int]) -> bool:
    return facts[Register.VERSION] == 1


def drive_pins_low(access: Access) -> None:
    """Play a step that leaves the pins as after a reset, since they cannot be released."""
    sizes = {Register.PROGRAM_STEPS: 1, Register.RING_SLOTS: 2}
    access.fill(Memory.PROGRAM, ALL_LOW, sizes | {Register.SLOT_WORDS: slot_words(0)}, None)
    for register, value in ((Register.RUN, 2), (Register.FRAME_LIMIT, 1), (Register.RUN, 0)):
        access.set(register, value)


def too_old(uses: str) -> InputError:
    return InputError(
        f"This needs version 2 of the controller for {uses}, and the board has version 1. "
        "Build and load the gateware of this release."
    )
