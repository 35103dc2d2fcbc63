"""A split-capacitor DAC: an array for the low bits, one for the high bits, and a unit between.

The output is a part that the high bits give plus a part that the low bits give.
"""

from dataclasses import dataclass

import numpy as np

from sensorbench.hw.arrays import Floats


@dataclass(frozen=True)
class SplitDac:
    """Outputs in LSB, with the gain error removed. Leading axes count dies."""

    high_lsb: Floats
    low_lsb: Floats

    @classmethod
    def of_units(
        cls, low: Floats, bridge: Floats, high: Floats, parasitic: float, unary: bool = True
    ) -> "SplitDac":
        """Build a DAC from its unit capacitors. `parasitic` is a share of the low array."""
        low_sums, high_sums = _selected(low, unary), _selected(high, unary)
        low_node = low_sums[..., -1:] + bridge + parasitic * low_sums.shape[-1]
        low_sums = low_sums * bridge / low_node
        codes = low_sums.shape[-1] * high_sums.shape[-1]
        scale = (codes - 1) / (high_sums[..., -1:] + low_sums[..., -1:])
        return cls(high_sums * scale, low_sums * scale)

    @property
    def outputs_lsb(self) -> Floats:
        """The output of a single die, for every code."""
        return np.asarray(self.high_lsb[:, None] + self.low_lsb).ravel()

    @property
    def high_errors_lsb(self) -> Floats:
        return np.asarray(
            self.high_lsb - np.arange(self.high_lsb.shape[-1]) * self.low_lsb.shape[-1]
        )

    @property
    def carry_errors_lsb(self) -> Floats:
        """The DNL where the low bits go from all ones to all zeros."""
        return np.asarray(np.diff(self.high_lsb) - self.low_lsb[..., -1:] - 1)

    @property
    def worst_inl_lsb(self) -> Floats:
        high, low = self.high_errors_lsb, self.low_lsb - np.arange(self.low_lsb.shape[-1])
        return np.asarray(np.maximum(high.max(-1) + low.max(-1), -high.min(-1) - low.min(-1)))

    @property
    def worst_dnl_lsb(self) -> Floats:
        within = np.abs(np.diff(self.low_lsb) - 1).max(-1)
        return np.asarray(np.maximum(within, np.abs(self.carry_errors_lsb).max(-1)))


def _selected(units: Floats, unary: bool) -> Floats:
    """The capacitance that each code switches. A binary array groups its units 1, 2, 4 ..."""
    sums = np.concatenate([np.zeros_like(units[..., :1]), units.cumsum(-1)], axis=-1)
    if unary:
        return sums
    codes, places = np.arange(sums.shape[-1]), np.arange(units.shape[-1].bit_length())
    groups = np.diff(sums[..., np.append((1 << places) - 1, -1)])
    return np.asarray(groups @ (codes >> places[:, None] & 1))
