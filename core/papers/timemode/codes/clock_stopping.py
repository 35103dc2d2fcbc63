"""The arithmetic of clock stopping, which is a binary rate multiplier.

Pulse n belongs to Bus(j) when n has exactly j trailing zero bits. The pattern reads the same
from both ends, so n may count back from the end of the conversion, as it does here.
"""

import numpy as np

from sensorbench.hw.arrays import Ints


def bus_line(pulse: int) -> int:
    return (pulse & -pulse).bit_length() - 1


def owned(pulses: Ints | int, bits: int) -> Ints:
    """How many of the last `pulses` pulses each line owns, along a new last axis."""
    lines = np.arange(bits)
    return np.asarray((np.asarray(pulses)[..., None] + (1 << lines)) >> (lines + 1))


def stops(codes: Ints | int, bits: int) -> Ints:
    """1 for each line that a pixel stops so as to pass `code` of 2^bits - 1 pulses."""
    return np.asarray(~np.asarray(codes)[..., None] >> np.arange(bits)[::-1] & 1)


def passed(pulses: Ints | int, gain_codes: Ints | int, bits: int) -> Ints:
    """How many of the last `pulses` pulses get through to the counter."""
    return np.asarray(pulses - (owned(pulses, bits) * stops(gain_codes, bits)).sum(axis=-1))


def stop_masks(gain_codes: Ints, offset_codes: Ints, bits: int, offset_bits: int) -> Ints:
    """Each pixel's coefficient: bit j is set if it stops Bus(j)."""
    lines = stops(gain_codes, bits)
    lines[:, :offset_bits] = stops(offset_codes, offset_bits)
    return np.asarray(lines @ (1 << np.arange(bits)))


def lowest_gain_code(bits: int, offset_bits: int) -> int:
    return (1 << bits) - (1 << (bits - offset_bits))


def worst_inl_lsb(bits: int) -> float:
    """The largest distance from a straight line, over all gain codes and output codes.

    The distance is a sum over the stopped lines, so at each pulse the worst code stops just
    the lines that are ahead of their share, or just those that are behind.
    """
    top = (1 << bits) - 1
    pulses = np.arange(top + 1)
    ahead = owned(pulses, bits) - pulses[:, None] * owned(top, bits) / top
    return float(max(ahead.clip(min=0).sum(axis=1).max(), -ahead.clip(max=0).sum(axis=1).min()))
