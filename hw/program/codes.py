"""Counters' codes."""

from functools import cache

import numpy as np

from sensorbench.hw.arrays import Samples


@cache
def gray_codes(bits: int) -> Samples:
    counts = np.arange(1 << bits)
    return (counts ^ counts >> 1).astype(np.uint16)


def from_gray(words: Samples, bits: int) -> Samples:
    """The counts in the low bits of these words."""
    counts = words & np.uint16((1 << bits) - 1)
    for doubling in range((bits - 1).bit_length()):
        counts ^= counts >> (1 << doubling)
    return counts


@cache
def lfsr_states(bits: int, taps: tuple[int, ...], first: int = 1) -> Samples:
    """A Fibonacci LFSR that shifts towards its top bit, after 0, 1, 2 ... of 2^bits - 1 pulses."""
    mask = sum(1 << (tap - 1) for tap in taps)
    period = (1 << bits) - 1
    states = [first]
    for _ in range(period - 1):
        state = states[-1]
        states.append((state << 1 | (state & mask).bit_count() & 1) & period)
    return np.array(states, dtype=np.uint16)


def decoding(words: Samples, bits: int) -> Samples:
    """Map each 16-bit word to the place of its low bits in `words`, or to 0."""
    counts = np.zeros(1 << bits, dtype=np.uint16)
    counts[words] = np.arange(len(words))
    return np.tile(counts, 1 << 16 - bits)
