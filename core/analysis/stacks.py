"""Statistics of frames taken in one light, and of such stacks over a range of light."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sensorbench.hw.arrays import Bools, Floats, Numbers

# Figures are taken from dark to this light. Above it the most sensitive pixels saturate.
TOP_LIGHT = 0.85


@dataclass(frozen=True, eq=False)
class Stack:
    """Per-pixel statistics, row-major, in LSB."""

    mean: Floats
    variance: Floats  # Over time; 0 for a single frame.
    saturated: Bools  # In any frame.
    frame_means: Floats
    light: float = math.nan  # From the meter, or else the lamp's setting.

    @property
    def frames(self) -> int:
        return len(self.frame_means)

    def of_sites(self, sites: int) -> "Stack":
        """Of a line sensor's columns, with the lines of each frame taken together."""
        mean, variance = (x.reshape(-1, sites).mean(axis=0) for x in (self.mean, self.variance))
        saturated = np.asarray(self.saturated.reshape(-1, sites).any(axis=0))
        return replace(self, mean=mean, variance=variance, saturated=saturated)

    def fpn_lsb(self, good: Bools) -> float:
        """The spatial sigma of the mean frame, less the temporal noise that is left in it."""
        return spatial_sigma(self.mean[good], self.variance[good].mean() / self.frames)


def summarise(frames: Iterable[Numbers], saturation: int) -> Stack:
    """Takes the frames one at a time, so that memory does not grow with their number."""
    total: Numbers = np.zeros(1)
    squares: Numbers = np.zeros(1)
    peak: Numbers = np.zeros(1)
    means = []
    for frame in frames:
        values = frame.ravel().astype(np.float64)
        total, squares, peak = total + values, squares + values**2, np.maximum(peak, values)
        means.append(values.mean())
    count = len(means)
    variance = (squares - total**2 / count) / max(count - 1, 1)
    return Stack(total / count, variance, peak >= saturation, np.array(means))


def spatial_sigma(values: Floats, temporal_variance: float = 0.0) -> float:
    if values.size < 2:
        return 0.0
    return math.sqrt(max(0.0, float(values.var(ddof=1)) - temporal_variance))


def robust_sigma(values: Floats) -> float:
    """The sigma of a normal distribution with this median absolute deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def good_pixels(count: int, defects: Iterable[int]) -> Bools:
    """A mask of the pixels that figures are taken over: all of them if none is good."""
    good = np.ones(count, dtype=bool)
    good[list(defects)] = False
    return good if good.any() else ~good


def rms_over_range(x: Sequence[float] | Floats, y: Sequence[float] | Floats) -> float:
    """The rms of a curve at even steps of x, however its points were spaced."""
    order = np.argsort(x)
    xs, ys = np.asarray(x)[order], np.asarray(y)[order]
    return float(np.sqrt(np.mean(np.interp(np.linspace(xs[0], xs[-1], 200), xs, ys) ** 2)))
