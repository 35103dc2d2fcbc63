"""The controller as the host sees it: its registers, and the layout of its memories.

Addresses count 32-bit words. A link may repeat a request, so every write is safe to
repeat and no read changes anything.
"""

import zlib
from enum import IntEnum
from typing import Protocol

import numpy as np

from sensorbench.hw.arrays import Bools, Samples, Words
from sensorbench.hw.program import Steps

IDENTITY = int.from_bytes(b"SBIC")
VERSION = 1
COUNTER_MODULUS = 2**32
WORDS_PER_STEP = 4
FRAME_HEADER_WORDS = 2  # The frame's number, then the CRC-32 of its sample words.


class RegisterBus(Protocol):
    """Word-addressed access to a controller, over a link or in this process."""

    def read(self, address: int, count: int) -> Words: ...

    def write(self, address: int, words: Words) -> None: ...

    def close(self) -> None: ...


class Register(IntEnum):
    IDENTITY = 0
    VERSION = 1
    CLOCK_HZ = 2
    PROGRAM_CAPACITY = 3  # steps
    CHAIN_CAPACITY = 4  # words
    RING_CAPACITY = 5  # words
    FRAMES_DONE = 6
    SHIFT_DONE = 7  # Takes SHIFT_REQUEST's value when the shift is over.

    RUN = 8  # 0 abandons the frame in progress at once.
    FRAME_LIMIT = 9  # No frame starts while FRAMES_DONE equals this.
    PROGRAM_STEPS = 10
    RING_SLOTS = 11  # A power of two. Frame n is in slot n modulo this.
    SLOT_WORDS = 12
    CHAIN_BITS = 13
    SHIFT_REQUEST = 14  # A new value shifts CHAIN in twice; what comes out is CHAIN_READBACK.


class Memory(IntEnum):
    PROGRAM = 0x10_0000
    CHAIN = 0x20_0000
    CHAIN_READBACK = 0x30_0000
    RING = 0x40_0000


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
