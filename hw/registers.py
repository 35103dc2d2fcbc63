"""The controller's registers and memories. The Verilog's header and the docs are made from this.

Addresses count 32-bit words. The bridges have no checksum and may repeat a request, so each
register is a pair of words: its value, then a check word. A write takes effect only when the
right check word follows. Every write is safe to repeat, and no read changes anything.
"""

import zlib
from enum import IntEnum
from typing import Self

import numpy as np

from sensorbench.hw.arrays import Bools, Samples, Words
from sensorbench.hw.program.steps import Steps

IDENTITY = int.from_bytes(b"SBIC")
VERSION = 1
DEFAULT_BASE = 0x4000_0000  # A byte address on the board's bus.
SPAN_WORDS = 1 << 23
COUNTER_MODULUS = 2**32
WORDS_PER_STEP = 4
FRAME_HEADER_WORDS = 3  # RUN, then FRAMES_STORED before this frame, then the frame's number.
KEEP_PLAYING = 1  # A bit of RUN.


class Entry(IntEnum):
    """A place in the map, with what it is for."""

    access: str
    meaning: str

    def __new__(cls, value: int, access: str = "", meaning: str = "") -> Self:
        entry = int.__new__(cls, value)
        entry._value_, entry.access, entry.meaning = value, access, meaning
        return entry


READ, WRITE, GATED = "read", "read, write", "read; write while open"


class Register(Entry):
    """Register n is at words 2n and 2n + 1."""

    IDENTITY = 0, READ, "The letters SBIC."
    VERSION = 1, READ, "Of this map."
    CLOCK_HZ = 2, READ, "The system clock."
    PROGRAM_CAPACITY = 3, READ, "In steps."
    CHAIN_CAPACITY = 4, READ, "In words."
    RING_CAPACITY = 5, READ, "In words."
    PINS = 6, READ, "Digital lines to the die."
    DATA_LINES = 7, READ, "Digital lines from the die."
    ADDRESS_LINES = 8, READ, "Lines that choose the pixel to read."
    DAC_BITS = 9, READ, "The width of the ramp DAC. 0 on a virtual board, which takes any."
    VIRTUAL = 10, READ, "1 on a virtual board."
    SHIFT_DONE = 11, READ, "Takes the value of SHIFT_REQUEST when the shift is over."
    OPENINGS = 12, READ, "How often a memory was opened since reset."
    FRAMES_STORED = 13, READ, "In this run. The next goes to this slot, modulo RING_SLOTS."
    RUN = (
        14,
        WRITE,
        "0 stops at once. A new value starts a run, and clears FRAMES_STORED and FRAME_LIMIT. "
        "With bit 0 set, frames go on being played when they cannot be stored.",
    )
    FRAME_LIMIT = 15, WRITE, "A frame is stored only while FRAMES_STORED is below this."
    OPEN = 16, WRITE, "1 lets PROGRAM be written, 2 CHAIN, 0 neither. Opening stops the run."
    PROGRAM_STEPS = 17, GATED, "The length of the program."
    RING_SLOTS = 18, GATED, "Frames in the ring, a power of two."
    SLOT_WORDS = 19, GATED, "The size of a slot."
    CHAIN_BITS = 20, GATED, "The length of the coefficient chain."
    SHIFT_REQUEST = 21, WRITE, "A new value shifts CHAIN through the die twice, between runs."
    SCRATCH = 22, WRITE, "For testing the link."


class Memory(Entry):
    PROGRAM = 0x10_0000, GATED, "Four words a step: clocks (for each read), lines, DAC code, reads."
    CHAIN = 0x20_0000, GATED, "The bits to shift, from bit 0 of word 0."
    CHAIN_READBACK = 0x30_0000, READ, "What came out of the die in the second pass."
    RING = (
        0x40_0000,
        READ,
        "In each slot: RUN, the count of frames stored before, the frame's number, samples two "
        "to a word, and the CRC-32 of all these.",
    )


GATES = {Memory.PROGRAM: 1, Memory.CHAIN: 2}  # Values of OPEN.


def check_word(register: int, value: int) -> int:
    """It depends on the register, so that a good pair at a wrong address fails too."""
    return zlib.crc32(value.to_bytes(4, "little"), register)


def slot_words(samples: int) -> int:
    return FRAME_HEADER_WORDS + (samples + 1) // 2 + 1


def pack_steps(steps: Steps) -> Words:
    """A reading step stores its clocks per sample, which spares the controller a divider."""
    clocks = steps.clocks // np.maximum(steps.reads, 1)
    columns = [clocks, steps.lines, steps.dac_codes, steps.reads]
    return np.column_stack(columns).astype(np.uint32).ravel()


def unpack_steps(words: Words) -> Steps:
    clocks, lines, dac_codes, reads = words.reshape(-1, WORDS_PER_STEP).astype(np.int64).T
    return Steps(clocks * np.maximum(reads, 1), lines, dac_codes, reads)


def pack_bits(bits: Bools) -> Words:
    """The first bit to be shifted is bit 0 of word 0."""
    padded = np.pad(bits, (0, -len(bits) % 32))
    return np.packbits(padded, bitorder="little").view("<u4")


def unpack_bits(words: Words, count: int) -> Bools:
    octets = words.astype("<u4").view(np.uint8)
    return np.unpackbits(octets, count=count, bitorder="little").astype(bool)


def pack_samples(samples: Samples) -> Words:
    """Two samples a word, the earlier in the low half."""
    if len(samples) % 2:
        samples = np.pad(samples, (0, 1))
    return np.ascontiguousarray(samples, dtype="<u2").view("<u4")


def unpack_samples(words: Words, count: int) -> Samples:
    return np.ascontiguousarray(words, dtype="<u4").view("<u2")[:count]


def checksum(words: Words) -> int:
    return zlib.crc32(np.ascontiguousarray(words, dtype="<u4").data)
