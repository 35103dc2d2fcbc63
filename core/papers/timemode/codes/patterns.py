"""What fitted pixels will read under given codes, from the exact pulse pattern."""

from statistics import NormalDist

import numpy as np

from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.core.papers.timemode.codes import clock_stopping
from sensorbench.core.papers.timemode.codes.correction import Correction
from sensorbench.core.papers.timemode.codes.flat_fit import FlatFit
from sensorbench.hw.arrays import Bools, Floats, Ints

LEVELS = 96
OVERSAMPLING = 8
NOISE_POINTS = 15
PREDICTION_PIXELS = 2048


class Patterns:
    """The pulses that pixels see at a grid of levels, and each bus line's share of them.

    Level 0 is the dark as measured. The others are means over the temporal noise.
    """

    def __init__(self, fit: FlatFit, bits: int, top_u: float = 1.0) -> None:
        self.fit = fit
        self.bits = bits
        self.u = np.concatenate([[0], (np.arange(LEVELS) + 0.5) * top_u / LEVELS])
        self.weights = np.full(len(self.u), 1.0)
        self.weights[0] = 3  # The dark is looked at more than any other one level.
        self.weights /= self.weights.sum()
        top = (1 << bits) - 1
        trip = (np.arange((top + 1) * OVERSAMPLING) + 0.5) / OVERSAMPLING
        z = [NormalDist().inv_cdf((k + 0.5) / NOISE_POINTS) for k in range(NOISE_POINTS)]
        counts = (trip[:, None] * (1 + fit.relative_noise * np.array(z))).astype(int).clip(0, top)
        whole = np.arange(top + 1)
        self._table = np.column_stack([whole, clock_stopping.owned(whole, bits)])[counts].mean(1)

    def of(self, pixels: Ints, first_line: int = 0) -> Floats:
        """Count the pulses, shaped (pixels, levels, 1 + lines), for lines from `first_line`."""
        trip = self.fit.pulses(pixels, self.u)
        trip[:, 0] = np.rint(self.fit.dark_pulses[pixels]) + 0.5
        rows = (trip * OVERSAMPLING).astype(np.intp)
        columns = [0, *range(1 + first_line, 1 + self.bits)]
        return np.asarray(self._table[:, columns].take(rows, axis=0, mode="clip"))

    def values(self, correction: Correction, pixels: Ints) -> Floats:
        """Mean readings, with the shape (pixels, levels)."""
        signs = line_signs(correction.gain_codes[pixels], self.bits, correction.offset_bits)
        counts = (self.of(pixels, correction.offset_bits) @ signs[..., None])[..., 0]
        offsets = correction.offset_codes[pixels] + correction.global_offset
        return np.asarray(1 + counts + offsets[:, None])

    def sample(self, correction: Correction) -> Floats:
        """`values` of the good pixels, or of enough of them to stand for the array."""
        good = good_pixels(len(correction.gain_codes), correction.defects)
        return self.values(correction, spread(good, PREDICTION_PIXELS))

    def rms_fpn_lsb(self, correction: Correction) -> float:
        return float(np.sqrt(self.weights @ self.sample(correction).var(axis=0)))


def line_signs(gain_codes: Ints, bits: int, first_line: int) -> Floats:
    """The factors that turn a row of `Patterns.of` into a count under each code."""
    stopped = clock_stopping.stops(gain_codes, bits)[:, first_line:]
    return np.column_stack([np.ones(len(gain_codes)), -stopped])


def spread(mask: Bools, most: int) -> Ints:
    """The pixels in the mask, or `most` of them from all over the array."""
    pixels = np.flatnonzero(mask)
    if len(pixels) <= most:
        return pixels
    return np.sort(np.random.default_rng(0).choice(pixels, most, replace=False))
