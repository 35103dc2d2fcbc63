"""FPN against light, before and after a flat-field calibration."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sensorbench.core.analysis.plots import LIGHT_AXIS, Plot, Series
from sensorbench.core.analysis.stacks import TOP_LIGHT, Stack, rms_over_range
from sensorbench.hw.arrays import Bools, Floats

MOST_BINS = 120


@dataclass(frozen=True)
class FpnCurve:
    levels: Floats
    fpn_lsb: Floats
    means: Sequence[Floats]

    @classmethod
    def of(cls, stacks: Sequence[Stack], levels: Sequence[float], good: Bools) -> FpnCurve:
        fpn_lsb = np.array([stack.fpn_lsb(good) for stack in stacks])
        return cls(np.array(levels), fpn_lsb, [stack.mean[good] for stack in stacks])

    @property
    def rms_lsb(self) -> float:
        """Over dark to TOP_LIGHT. If the levels stop short, FPN is taken to grow in proportion."""
        last = self.levels.argmax()
        at_top = self.fpn_lsb[last] * TOP_LIGHT / self.levels[last]
        return rms_over_range([*self.levels, TOP_LIGHT], [*self.fpn_lsb, at_top])

    def histogram(self, name: str, level: float) -> Series:
        values = self.means[int(np.abs(self.levels - level).argmin())]
        width = np.ptp(values) // MOST_BINS + 1
        edges = np.arange(np.floor(values.min()) - 0.5, np.ceil(values.max()) + width, width)
        return Series(name, edges, np.histogram(values, edges)[0], "histogram")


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
