"""A converter's metrics from its codes: by code density, and by fitting a sine."""

import math
from dataclasses import dataclass

import numpy as np

from sensorbench.core.analysis.uncertain import Estimate
from sensorbench.hw.arrays import Floats, Ints
from sensorbench.hw.errors import CheckError

LEAST_CODES = 16


@dataclass(frozen=True)
class CodeDensity:
    """INL and DNL from the histogram of an even ramp, without the two end codes."""

    codes: Ints
    dnl_lsb: Floats
    inl_lsb: Floats  # From the least-squares line.
    noise_lsb: float  # In the INL of one code.

    @classmethod
    def of(cls, converted: Floats) -> "CodeDensity":
        """Analyse codes in the ramp's order.

        Fractions count in the INL, and are rounded for DNL.
        """
        nearest = np.rint(converted).astype(np.int64)
        low, high = int(nearest.min()) + 1, int(nearest.max())
        if high - low < LEAST_CODES:
            raise CheckError("The converter does not follow the test input. Run the self-test.")
        codes, hits = np.arange(low, high), np.bincount(nearest)[low:high]
        fractions = np.bincount(nearest, converted - nearest)[low:high] / np.maximum(hits, 1)
        widths_lsb = hits / hits.mean()
        errors = widths_lsb.cumsum() - widths_lsb / 2 - codes - fractions
        inl_lsb = errors - np.polyval(np.polyfit(codes, errors, 1), codes)
        # Noise shows as steps back on the ramp. Each such pair could have moved a code's edge.
        backs = np.count_nonzero(np.diff(nearest) < 0) / len(codes)
        return cls(codes, widths_lsb - 1, inl_lsb, math.sqrt(backs + 1 / 12) / float(hits.mean()))

    @property
    def worst_inl(self) -> Estimate:
        """Noise raises the largest of so many codes by about its own size."""
        return Estimate(float(np.abs(self.inl_lsb).max()), math.sqrt(2) * self.noise_lsb)

    @property
    def missing_codes(self) -> int:
        return int((self.dnl_lsb == -1).sum())


@dataclass(frozen=True)
class SineFit:
    sndr_db: float
    enob: float  # From the residue, so that it does not depend on the sine's size.
    spectrum_db: Floats

    @classmethod
    def of(cls, converted: Floats, cycles: int, bits: int) -> "SineFit":
        """The record holds a whole number of cycles, so one bin holds all of the sine."""
        converted = converted.astype(float)
        power = np.abs(np.fft.rfft(converted - converted.mean()) / len(converted)) ** 2 * 2
        signal = max(float(power[cycles]), 1e-12)
        residue = max(float(converted.var()) - signal, 1e-12)
        enob = bits - math.log2(math.sqrt(12 * residue))
        return cls(10 * math.log10(signal / residue), enob, 10 * np.log10(power / signal + 1e-16))
