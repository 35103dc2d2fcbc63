"""FPN against light, before and after a flat-field calibration."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sensorbench.core.analysis.plots import LIGHT_AXIS, Plot, Series
from sensorbench.core.analysis.stacks import TOP_LIGHT, Stack, rms_over_range
from sensorbench.hw.arrays import Bools, Floats

MOST_BINS = 120
BETWEEN_SHARE = 0.2  # Of the metric, over the number of levels: what straight lines between miss.


@dataclass(frozen=True)
class FpnCurve:
    levels: Floats
    fpn_lsb: Floats
    stacks: Sequence[Stack]
    good: Bools
    doubts: Floats  # The variance of each FPN's square, from the noise in its mean frame.
    noise_lsb: Floats  # Of one frame.

    @classmethod
    def of(cls, stacks: Sequence[Stack], levels: Sequence[float], good: Bools) -> FpnCurve:
        fpn_lsb = np.array([stack.fpn_lsb(good) for stack in stacks])
        variances = np.array([stack.unshared_variance(good) for stack in stacks])
        frames = np.array([stack.frames for stack in stacks])
        left = variances / frames
        doubts = 4 * fpn_lsb**2 * left + 2 * left**2 * frames / np.maximum(frames - 1, 1)
        doubts /= good.sum()
        return cls(np.array(levels), fpn_lsb, stacks, good, doubts, np.sqrt(variances))

    @property
    def rms_lsb(self) -> float:
        """Over dark to TOP_LIGHT. If the levels stop short, FPN is taken to grow in proportion."""
        last = self.levels.argmax()
        at_top = self.fpn_lsb[last] * TOP_LIGHT / self.levels[last]
        return rms_over_range([*self.levels, TOP_LIGHT], [*self.fpn_lsb, at_top])

    @property
    def sigma_lsb(self) -> float:
        return rms_sigma(self.levels, self.fpn_lsb, self.doubts)

    def histogram(self, name: str, level: float) -> Series:
        values = self.stacks[int(np.abs(self.levels - level).argmin())].mean[self.good]
        width = np.ptp(values) // MOST_BINS + 1
        edges = np.arange(np.floor(values.min()) - 0.5, np.ceil(values.max()) + width, width)
        return Series(name, edges, np.histogram(values, edges)[0], "histogram")


def rms_sigma(levels: Floats, fpn_lsb: Floats, doubts: Floats) -> float:
    """The uncertainty of an rms over the range: from noise, and from the levels that were met."""
    squares, count = fpn_lsb[np.argsort(levels)] ** 2, len(levels)
    # A parabola, as offset and gain make, has no third differences.
    rough = float(np.mean(np.diff(squares, 3) ** 2)) / 20 if count > 3 else 0.0
    rms_lsb = rms_over_range(levels, fpn_lsb)
    doubt = math.sqrt(max(float(doubts.mean()), rough) / count)
    between_lsb = BETWEEN_SHARE * rms_lsb / count
    return math.hypot(math.sqrt(rms_lsb**2 + doubt) - rms_lsb, between_lsb)


def fpn_plot(curves: Mapping[str, FpnCurve]) -> Plot:
    series = tuple(Series(name, c.levels, c.fpn_lsb, "points") for name, c in curves.items())
    return Plot("FPN against light", LIGHT_AXIS, "FPN (LSB)", series)


def before_and_after(raw: FpnCurve, fresh: FpnCurve) -> tuple[Plot, ...]:
    curves = {"uncorrected": raw, "corrected": fresh}
    bright = raw.levels[raw.levels > 0.35]
    shared = bright[np.abs(bright[:, None] - fresh.levels).min(axis=1).argmin()]
    histograms = (
        Plot(
            title, "Value (LSB)", "Pixels", tuple(c.histogram(n, level) for n, c in curves.items())
        )
        for title, level in (("In the dark", 0.0), ("In the light", shared))
    )
    return (fpn_plot(curves), *histograms)
