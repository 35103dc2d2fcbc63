"""Statistics of frames taken in one light, and of such stacks over a range of light."""

import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.mosaic import UNNAMED, colour_masks, looks_like_mosaic, planes
from sensorbench.hw.arrays import Bools, Floats, Numbers, median

# Metrics are taken from dark to this light. Above it the most sensitive pixels saturate.
TOP_LIGHT = 0.85
LIT_SHARE = 0.04  # Of saturation. In a dimmer frame, a pattern of offsets could pass for colours.


class Shared(NamedTuple):
    """The parts of a colour's variance in LSB² that all pixels, a row's or a column's share."""

    frame: float
    row: float
    column: float


@dataclass(frozen=True, eq=False)
class Stack:
    """Per-pixel statistics, row-major, in LSB."""

    mean: Floats
    variance: Floats  # Over time; 0 for a single frame.
    saturated: Bools  # In any frame.
    frame_means: Floats  # Of the good pixels.
    shape: tuple[int, int]
    mosaic: str
    shared: tuple[Shared, ...]  # Over time, for each colour.
    light: float = math.nan  # From the meter, or else the lamp's setting.
    light_sigma: float = 0.0
    # The share of each frame's noise that went into the flat field that now corrects it.
    leverage: float = 0.0
    checksums: tuple[int, ...] = ()  # Of frames from files, which may be seen again.
    rise: Floats | None = None  # Of each pixel's highest value over its mean, where that is known.

    @property
    def frames(self) -> int:
        return len(self.frame_means)

    @property
    def colours(self) -> tuple[Bools, ...]:
        return colour_masks(self.shape, self.mosaic)

    @property
    def noise_left(self) -> float:
        """The share of the temporal variance that adds to the mean frame's spatial one."""
        return 1 / self.frames - 2 * self.leverage

    def of_sites(self, sites: int) -> "Stack":
        """Combine the lines of each frame of a line sensor, to one value for each column."""
        if sites == len(self.mean):
            return self
        mean, variance = (x.reshape(-1, sites).mean(axis=0) for x in (self.mean, self.variance))
        saturated = np.asarray(self.saturated.reshape(-1, sites).any(axis=0))
        return replace(
            self,
            mean=mean,
            variance=variance,
            saturated=saturated,
            shape=(1, sites),
            mosaic="",
            rise=None,
        )

    def steadied(self, dark: "Stack") -> "Stack":
        """Remove the temporal variance that unsteady light added to all pixels."""
        signal_lsb = max(float(self.frame_means.mean() - dark.frame_means.mean()), 1e-9)
        added = (self.frame_means.std(ddof=1) / signal_lsb * (self.mean - dark.mean)) ** 2
        shared = tuple(part._replace(frame=0.0) for part in self.shared)
        return replace(self, variance=self.variance - added, shared=shared)

    def unshared_variance(self, pixels: Bools, colour: int = 0) -> float:
        """The temporal variance that moves these pixels of one colour against each other."""
        count, shared = int(pixels.sum()), self.shared[colour % len(self.shared)]
        own = max(float(self.variance[pixels].mean()) - shared.frame, 0.0)
        return own * count / max(count - 1, 1)

    def fpn_lsb(self, good: Bools) -> float:
        """The spatial sigma of the mean frame, less the temporal noise that is left in it.

        On a mosaic it is the rms of each colour's own.
        """
        return pooled_sigma(
            (pixels, spatial_variance(self.mean[pixels], self._left(pixels, colour)))
            for colour, pixels in self.by_colour(good)
        )

    def prnu_lsb(self, dark: "Stack", good: Bools) -> float:
        """The FPN that is left once the dark is taken off. Colours count by their own signals."""
        signal, parts = self.mean - dark.mean, []
        level_lsb = float(signal[good].mean())
        for colour, pixels in self.by_colour(good):
            left = self._left(pixels, colour) + dark._left(pixels, colour)
            own_lsb = float(signal[pixels].mean())
            scale = level_lsb / own_lsb if min(level_lsb, own_lsb) > 1 else 1.0
            parts.append((pixels, spatial_variance(signal[pixels], left) * scale**2))
        return pooled_sigma(parts)

    def brightest_lsb(self, dark: "Stack | None" = None) -> float:
        """The median of the brightest colour, above the dark if one is given."""
        values = self.mean - dark.mean if dark else self.mean
        return max(float(median(values[colour])) for colour in self.colours)

    def by_colour(self, good: Bools) -> list[tuple[int, Bools]]:
        """The good pixels of each colour that has any, with the colour's number."""
        return [(n, good & mask) for n, mask in enumerate(self.colours) if (good & mask).any()]

    def _left(self, pixels: Bools, colour: int) -> float:
        return self.unshared_variance(pixels, colour) * self.noise_left


class _Lines:
    """Sums over time of what one colour's rows and columns do together."""

    def __init__(self, good: Bools) -> None:
        self._counts = good.sum(axis=1), good.sum(axis=0)
        self._pixels = max(int(good.sum()), 1)
        self._sums = [np.zeros((2, len(counts))) for counts in self._counts]
        self._means: list[float] = []

    def add(self, changes: Floats) -> float:
        """Pixels that are not good must be 0. Returns the sum."""
        totals = changes.sum(axis=1), changes.sum(axis=0)
        self._means.append(mean := float(totals[0].sum(dtype=float)) / self._pixels)
        for sums, total, counts in zip(self._sums, totals, self._counts, strict=True):
            away = total / np.maximum(counts, 1) - mean
            sums[0] += away
            sums[1] += away * away
        return mean * self._pixels

    def shared(self) -> Shared:
        if (frames := len(self._means)) < 2:
            return Shared(0.0, 0.0, 0.0)
        row, column = (
            float(counts @ (squares - total**2 / frames)) / (frames - 1) / self._pixels
            for (total, squares), counts in zip(self._sums, self._counts, strict=True)
        )
        return Shared(float(np.var(self._means, ddof=1)), row, column)


class StackAccumulator:
    """Takes frames one at a time, so that memory does not grow with their number.

    Sums are of the change from the first frame, which keeps them exact enough in single precision.
    A mosaic that was not named is noticed in that frame.
    """

    def __init__(
        self, first: Numbers, saturation: float, good: Bools | None = None, mosaic: str = ""
    ) -> None:
        first = np.atleast_2d(first)
        self._first = first.astype(np.result_type(first.dtype, np.float32))
        self._saturation = saturation
        mask = np.ones(first.shape, bool) if good is None else good.reshape(first.shape)
        self._good, self._masked = mask, not mask.all()
        self._start_lsb, self._pixels = float(first[mask].mean(dtype=float)), int(mask.sum())
        is_lit = self._start_lsb > LIT_SHARE * saturation
        self.mosaic = mosaic or (UNNAMED if is_lit and looks_like_mosaic(first) else "")
        self._lines = [(plane, _Lines(mask[plane])) for plane in planes(self.mosaic).values()]
        self._total, self._squares, self._change = np.zeros((3, *first.shape), self._first.dtype)
        self._peak = self._first.copy()
        self.frame_means: list[float] = []
        self.add(first)

    def add(self, frame: Numbers) -> None:
        frame = frame.reshape(self._first.shape)
        change = np.subtract(frame, self._first, out=self._change)
        np.maximum(self._peak, frame, out=self._peak)
        self._total += change
        counted = change * self._good if self._masked else change
        total = sum(lines.add(counted[plane]) for plane, lines in self._lines)
        self.frame_means.append(self._start_lsb + total / self._pixels)
        self._squares += np.square(change, out=change)

    def stack(self) -> Stack:
        count, total = len(self.frame_means), self._total.ravel().astype(float)
        mean = total / count
        variance = np.multiply(total, mean, out=total)
        np.subtract(self._squares.ravel(), variance, out=variance)
        np.maximum(variance, 0, out=variance)
        variance *= 1 / max(count - 1, 1)
        mean += self._first.ravel()
        return Stack(
            mean,
            variance,
            self._peak.ravel() >= self._saturation,
            np.array(self.frame_means),
            (self._first.shape[0], self._first.shape[1]),
            self.mosaic,
            tuple(lines.shared() for _, lines in self._lines),
            rise=np.subtract(self._peak.ravel(), mean, dtype=self._peak.dtype),
        )


def summarise(
    frames: Iterable[Numbers], saturation: float, good: Bools | None = None, mosaic: str = ""
) -> Stack:
    rest = iter(frames)
    tally = StackAccumulator(next(rest), saturation, good, mosaic)
    for frame in rest:
        tally.add(frame)
    return tally.stack()


def checksum(frame: Numbers) -> int:
    """Compute a checksum of the values that does not depend on their type."""
    return zlib.crc32(np.ascontiguousarray(frame, "<f4").data)


def spatial_variance(values: Floats, temporal_variance: float = 0.0) -> float:
    """Compute the variance less the temporal noise. It is negative if noise dominates."""
    return float(values.var(ddof=1)) - temporal_variance if values.size > 1 else 0.0


def pooled_sigma(parts: Iterable[tuple[Bools, float]]) -> float:
    """Pool the sigmas of sets of pixels, each given with its variance."""
    counts, variances = np.array([(pixels.sum(), variance) for pixels, variance in parts]).T
    return math.sqrt(max(0.0, float(counts @ variances / counts.sum())))


def robust_sigma(values: Floats) -> float:
    """The sigma of a normal distribution with this median absolute deviation."""
    return 1.4826 * float(median(np.abs(values - median(values))))


def good_pixels(count: int, defects: Iterable[int]) -> Bools:
    """A mask of the pixels that metrics are taken over: all of them if none is good."""
    good = np.ones(count, dtype=bool)
    good[list(defects)] = False
    return good if good.any() else ~good


def rms_over_range(x: Sequence[float] | Floats, y: Sequence[float] | Floats) -> float:
    """The rms of a curve at even steps of x, however its points were spaced."""
    order = np.argsort(x)
    xs, ys = np.asarray(x)[order], np.asarray(y)[order]
    return float(np.sqrt(np.mean(np.interp(np.linspace(xs[0], xs[-1], 200), xs, ys) ** 2)))
