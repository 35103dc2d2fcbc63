"""The correction in integers, exactly as the exported C and Verilog compute it."""

import math
from copy import copy
from dataclasses import dataclass

import numpy as np

from sensorbench.core.sensors.host.setup import Linearity
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers

FINEST_DARK, FINEST_GAIN = -7, -15  # The least steps, as powers of 2.
FINER_STEPS = 5  # Steps finer than the one that holds every value are tried too.
TABLE_FRACTION_BITS = 3


@dataclass(frozen=True)
class WordFormat:
    """A word of so many bits stands for `base + word * 2**exponent`."""

    bits: int
    exponent: int
    base: float  # A multiple of half the step, so that the words can lie evenly about a value.

    @classmethod
    def fitted(cls, values: Floats, bits: int, finest: int) -> "WordFormat":
        """Choose the format with the least rms error. It may clip a few values."""
        middle, low, high = (float(x) for x in (np.median(values), values.min(), values.max()))
        if not bits:
            return cls(0, 1, round(middle))
        top = (1 << bits) - 1
        coarsest = max(math.ceil(math.log2(max(high - low, 1e-9) / top)), finest)
        formats = []
        for exponent in range(coarsest, max(coarsest - FINER_STEPS, finest) - 1, -1):
            half, span = 2.0 ** (exponent - 1), top * 2.0**exponent
            centred = min(max(middle - span / 2, min(low, high - span)), max(low, high - span))
            starts = (low, high - span, centred)
            formats += [cls(bits, exponent, round(start / half) * half) for start in starts]
        return min(formats, key=lambda own: float(np.square(own.rounded(values) - values).mean()))

    @property
    def step(self) -> float:
        return float(2.0**self.exponent)

    @property
    def highest(self) -> float:
        return self.base + self.step * ((1 << self.bits) - 1)

    @property
    def fraction_bits(self) -> int:
        return max(1 - self.exponent, 0)

    def words(self, values: Floats) -> Ints:
        nearest = np.floor((values.astype(float) - self.base) / self.step + 0.5)
        return np.asarray(nearest.clip(0, (1 << self.bits) - 1), np.int64)

    def rounded(self, values: Floats) -> Floats:
        return self.base + self.step * self.words(values)

    def clips(self, values: Floats) -> Bools:
        return np.asarray(np.abs(self.rounded(values) - values) > 0.501 * self.step) & bool(
            self.bits
        )


class FixedPoint:
    """out = clip(round(table(raw - dark) * gain) + pedestal), and `limit` for a saturated pixel."""

    def __init__(
        self,
        formats: tuple[WordFormat, WordFormat],
        values: tuple[Floats, Floats],
        linearity: Linearity | None,
        pedestal: int,
        limit: int,
    ) -> None:
        """`formats` and `values` are the dark values' and then the gains', for each site."""
        self.dark_format, self.gain_format = dark, gain = formats
        self.dark_words, self.gain_words = dark.words(values[0]), gain.words(values[1])
        self.pedestal, self.limit = min(pedestal, limit), limit
        self.signal_fraction = max(dark.fraction_bits, TABLE_FRACTION_BITS * bool(linearity))
        self.gain_fraction = gain.fraction_bits
        self.dark_base = round(dark.base * 2**self.signal_fraction)
        self.dark_shift = dark.exponent + self.signal_fraction
        self.gain_base = round(gain.base * 2**self.gain_fraction)
        self.gain_shift = gain.exponent + self.gain_fraction
        self.table: Ints | None = None
        self.segment_shift = 0
        if linearity:
            self.table = np.rint(linearity.values_lsb * 2**self.signal_fraction).astype(np.int64)
            self.segment_shift = linearity.step_lsb.bit_length() - 1 + self.signal_fraction
        self._darks = self.dark_base + (self.dark_words << self.dark_shift)
        self._gains = self.gain_base + (self.gain_words << self.gain_shift)

    @property
    def output_shift(self) -> int:
        return self.signal_fraction + self.gain_fraction

    @property
    def offset(self) -> int:
        """The pedestal, and the half that makes the last shift round."""
        return (self.pedestal << self.output_shift) + (1 << self.output_shift >> 1)

    def __call__(self, raw: Numbers, sites: Ints | slice = slice(None)) -> Ints:
        """The last axis runs through `sites`."""
        whole = raw if raw.dtype.kind != "f" else np.rint(np.nan_to_num(raw))
        codes = np.minimum(np.maximum(whole, 0).astype(np.int64), self.limit)
        signal = self.linearised((codes << self.signal_fraction) - self._darks[sites])
        values = (signal * self._gains[sites] + self.offset) >> self.output_shift
        return np.where(codes == self.limit, self.limit, values.clip(0, self.limit))

    def of_sites(self, sites: Ints) -> "FixedPoint":
        """Give a copy that computes for these sites alone."""
        own = copy(self)
        own._darks, own._gains = self._darks.take(sites), self._gains.take(sites)
        return own

    def linearised(self, signal: Ints) -> Ints:
        """The first and the last segment go on beyond the table."""
        if self.table is None:
            return signal
        segments = (signal >> self.segment_shift).clip(0, len(self.table) - 2)
        within = signal - (segments << self.segment_shift)
        rises = np.diff(self.table).take(segments) * within
        return np.asarray(self.table.take(segments) + (rises >> self.segment_shift))
