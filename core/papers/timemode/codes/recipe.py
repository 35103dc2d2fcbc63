"""Codes from a flat fit by the published recipe, and the rules that both solvers share."""

from collections.abc import Mapping

import numpy as np

from sensorbench.core.analysis.stacks import TOP_LIGHT, good_pixels
from sensorbench.core.papers.timemode.codes import clock_stopping
from sensorbench.core.papers.timemode.codes.correction import Correction
from sensorbench.core.papers.timemode.codes.flat_fit import FlatFit
from sensorbench.hw.arrays import Floats, Ints

PAPER_FLAT_LIGHT = 0.65  # The paper does not say how bright its flat is.


def wanted_gain_codes(fit: FlatFit, bits: int, defects: Mapping[int, str]) -> Floats:
    """Find the codes that bring each pixel down to the weakest good one."""
    weakest = fit.slopes[good_pixels(len(fit.curves), defects)].min()
    return np.asarray(((1 << bits) - 1) * weakest / np.maximum(fit.slopes, max(weakest, 1e-9)))


def wanted_offsets(fit: FlatFit, bits: int, gain_codes: Ints, dark_target: int) -> Ints:
    """The net offset that puts each pixel's dark value on the target."""
    dark = np.rint(fit.dark_pulses).astype(np.int64)
    return np.asarray(dark_target - 1 - clock_stopping.passed(dark, gain_codes, bits))


def gain_first_split(fit: FlatFit, bits: int, defects: Mapping[int, str]) -> int:
    """The most offset bits that leave every good pixel's gain in reach."""
    good = good_pixels(len(fit.curves), defects)
    lowest = round(wanted_gain_codes(fit, bits, defects)[good].min())
    return max(k for k in range(bits + 1) if clock_stopping.lowest_gain_code(bits, k) <= lowest)


def offset_first_split(fit: FlatFit, defects: Mapping[int, str]) -> int:
    """The fewest offset bits that reach every good pixel's dark value."""
    dark = np.rint(fit.dark_pulses[good_pixels(len(fit.curves), defects)])
    return int(np.ptp(dark)).bit_length()


def paper_codes(
    fit: FlatFit, bits: int, defects: Mapping[int, str], dark_target: int, offset_bits: int | None
) -> Correction:
    """Offsets from the dark, gains from one flat. Gain has the first claim on the bus."""
    wanted = wanted_gain_codes(fit, bits, defects)
    good = good_pixels(len(wanted), defects)
    if offset_bits is None:
        offset_bits = gain_first_split(fit, bits, defects)

    def codes(gains: Floats) -> Ints:
        lowest_code = clock_stopping.lowest_gain_code(bits, offset_bits)
        return np.rint(gains).astype(np.int64).clip(lowest_code)

    offsets = wanted_offsets(fit, bits, codes(wanted), dark_target)
    # The recipe levels the flat, so gain takes up whatever dark signal the offsets cannot.
    left_lsb = np.maximum(offsets[good].max() - (1 << offset_bits) + 1 - offsets, 0)
    flat_lsb = np.maximum(fit.slopes * PAPER_FLAT_LIGHT / TOP_LIGHT, 1)
    gain_codes = codes(wanted - ((1 << bits) - 1) * left_lsb / flat_lsb)
    offsets = wanted_offsets(fit, bits, gain_codes, dark_target)
    return with_net_offsets(fit, bits, offset_bits, gain_codes, offsets, defects, dark_target)


def with_net_offsets(
    fit: FlatFit,
    bits: int,
    offset_bits: int,
    gain_codes: Ints,
    offsets: Ints,
    defects: Mapping[int, str],
    dark_target: int,
) -> Correction:
    """Share net offsets between phases 2 and 3. A pixel out of reach stays too bright.

    Defects get plain codes that keep them clear of the wrap, and widen nothing.
    """
    good = good_pixels(len(offsets), defects)
    lowest_code = clock_stopping.lowest_gain_code(bits, offset_bits)
    plain = np.rint(wanted_gain_codes(fit, bits, defects)).astype(np.int64).clip(lowest_code)
    gain_codes = np.where(good, gain_codes, plain)
    offsets = np.where(good, offsets, wanted_offsets(fit, bits, gain_codes, dark_target))
    span = (1 << offset_bits) - 1
    global_offset = int(max(offsets[good].min(), offsets.max() - span))
    offset_codes = (offsets - global_offset).clip(0, span)
    return Correction(bits, offset_bits, gain_codes, offset_codes, global_offset, dict(defects))


def out_of_reach(fit: FlatFit, correction: Correction) -> tuple[Ints, Ints]:
    """The good pixels that need more gain range than the split has, and more offset range."""
    bits, defects = correction.bits, correction.defects
    good = good_pixels(len(fit.curves), defects)
    gain = wanted_gain_codes(fit, bits, defects) < correction.gain_range[0] - 0.5
    offsets = wanted_offsets(fit, bits, correction.gain_codes, 0)
    offset = offsets < offsets.max() - correction.offset_range[1]
    return np.flatnonzero(good & gain), np.flatnonzero(good & offset)
