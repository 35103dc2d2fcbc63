"""Statistics of frames taken in one light, and of such stacks over a range of light."""

import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sensorbench.core.analysis.mosaic import (
    UNNAMED,
    colour_masks,
    looks_like_mosaic,
    period,
    planes,
)
from sensorbench.core.analysis.scratch import let_go, may_be_on_disk, set_aside
from sensorbench.hw.arrays import Bools, Floats, Numbers, median, pieces

# Metrics are taken from dark to this light. Above it the most sensitive pixels saturate.
TOP_LIGHT = 0.85
LIT_SHARE = 0.04  # Of saturation. In a dimmer frame, a pattern of offsets could pass for colours.
MAPS = "mean", "variance", "saturated", "rise"
BAND_PIXELS = 1 << 18  # The arrays of so many stay in the cache from one operation to the next.


class Shared(NamedTuple):
    """The parts of a colour's variance in LSB² that all pixels, a row's or a column's share."""

    frame: float
    row: float
    column: float


@may_be_on_disk(*MAPS)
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
    stored_as: np.dtype[Any] | None = None  # If given, large maps wait on disk in this precision.

    def __post_init__(self) -> None:
        if self.stored_as is not None:
            for name in MAPS:
                vars(self)[name] = set_aside(vars(self)[name], self.stored_as)

    def changed(self, **changes: Any) -> "Stack":
        """Like `dataclasses.replace`, which would read every map from disk."""
        return Stack(**vars(self) | changes)

    @property
    def pixels(self) -> int:
        return self.shape[0] * self.shape[1]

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
        if sites == self.pixels:
            return self
        mean, variance = (x.reshape(-1, sites).mean(axis=0) for x in (self.mean, self.variance))
        saturated = np.asarray(self.saturated.reshape(-1, sites).any(axis=0))
        return self.changed(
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
        return self.changed(variance=self.variance - added, shared=shared)

    def unshared_variance(self, pixels: Bools, colour: int = 0) -> float:
        """The temporal variance that moves these pixels of one colour against each other."""
        count, shared = int(np.count_nonzero(pixels)), self.shared[colour % len(self.shared)]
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
        values = (self.mean - dark.mean if dark else self.mean).reshape(self.shape)
        return max(median(values[plane]) for plane in planes(self.mosaic).values())

    def brightest_colour(self) -> Bools:
        values = self.mean.reshape(self.shape)
        medians = [median(values[plane]) for plane in planes(self.mosaic).values()]
        return self.colours[int(np.argmax(medians))]

    def by_colour(self, good: Bools) -> list[tuple[int, Bools]]:
        """The good pixels of each colour that has any, with the colour's number."""
        return [(n, own) for n, mask in enumerate(self.colours) if (own := good & mask).any()]

    def _left(self, pixels: Bools, colour: int) -> float:
        return self.unshared_variance(pixels, colour) * self.noise_left


class _Lines:
    """Sums over time of what one colour's rows and columns do together."""

    def __init__(self, good: Bools) -> None:
        self._counts = good.sum(axis=1, dtype=np.int32), good.sum(axis=0, dtype=np.int32)
        self._pixels = max(int(self._counts[0].sum()), 1)
        self._sums = [np.zeros((2, len(counts))) for counts in self._counts]
        self._means: list[float] = []

    def add(self, *totals: Floats) -> float:
        """Given the good pixels' sums along each row and each column. Returns the whole sum."""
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
        let_go()
        first = np.array(first, ndmin=2, order="C")
        self._first: Numbers = first
        self._dtype, self._saturation = np.result_type(first.dtype, np.float32), saturation
        mask = np.ones(first.shape, bool) if good is None else good.reshape(first.shape)
        self._pixels = int(np.count_nonzero(mask))
        self._start_lsb = float((first if mask.all() else first[mask]).mean(dtype=float))
        is_lit = self._start_lsb > LIT_SHARE * saturation
        self.mosaic = mosaic or (UNNAMED if is_lit and looks_like_mosaic(first) else "")
        self._lines = [(plane, _Lines(mask[plane])) for plane in planes(self.mosaic).values()]
        rows, columns = self._shape = first.shape[0], first.shape[1]
        side = period(self.mosaic)
        height = max(BAND_PIXELS // columns // side, 1) * side
        self._bands = [(at, None if mask[at].all() else mask[at]) for at in pieces(rows, height)]
        self._phases = (np.arange(columns) % side == np.arange(side)[:, None]).astype(self._dtype)
        self._change, self._square = np.empty((2, min(height, rows), columns), self._dtype)
        self._total, self._squares = np.zeros((2, rows, columns), self._dtype)
        self._peak = first.copy()
        self.frame_means: list[float] = []
        self._add_lines(np.zeros((side, rows)), np.zeros((side, columns)))

    def add(self, frame: Numbers) -> None:
        frame, side = frame.reshape(self._first.shape), len(self._phases)
        self._peak = self._peak.astype(np.result_type(self._peak, frame), copy=False)
        of_rows, of_columns = (np.zeros((side, size), self._dtype) for size in self._shape)
        for rows, good in self._bands:
            change, square = (x[: rows.stop - rows.start] for x in (self._change, self._square))
            np.maximum(self._peak[rows], frame[rows], out=self._peak[rows])
            change[:], square[:] = frame[rows], self._first[rows]  # Mixed types are slower.
            change -= square
            self._total[rows] += change
            self._squares[rows] += np.square(change, out=square)
            if good is not None:
                change *= good
            for phase, is_own in enumerate(self._phases):
                of_rows[phase, rows] = np.vecdot(change, is_own)
                of_columns[phase] += change[phase::side].sum(axis=0)
        self._add_lines(of_rows, of_columns)

    def _add_lines(self, of_rows: Floats, of_columns: Floats) -> None:
        """Given the sums of each line, apart for each place across it in the mosaic."""
        total = sum(
            lines.add(of_rows[columns.start, rows], of_columns[rows.start, columns])
            for (rows, columns), lines in self._lines
        )
        self.frame_means.append(self._start_lsb + total / self._pixels)

    def stack(self, may_use_disk: bool = False) -> Stack:
        count = len(self.frame_means)
        size: int = self._first.size
        first, peak, totals, squares = (
            x.ravel() for x in (self._first, self._peak, self._total, self._squares)
        )
        means, variances, rise = np.empty(size), np.empty(size), np.empty(size, self._dtype)
        for at in pieces(size):
            total = totals[at].astype(float)
            mean = np.divide(total, count, out=means[at])
            total *= mean
            np.maximum(np.subtract(squares[at], total, out=total), 0, out=total)
            np.multiply(total, 1 / max(count - 1, 1), out=variances[at])
            mean += first[at]
            np.subtract(peak[at], mean, out=rise[at], dtype=self._dtype)
        return Stack(
            means,
            variances,
            peak >= self._saturation,
            np.array(self.frame_means),
            self._shape,
            self.mosaic,
            tuple(lines.shared() for _, lines in self._lines),
            rise=rise,
            stored_as=self._dtype if may_use_disk else None,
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
    counts, variances = np.array(
        [(np.count_nonzero(pixels), variance) for pixels, variance in parts]
    ).T
    return math.sqrt(max(0.0, float(counts @ variances / counts.sum())))


def robust_sigma(values: Floats) -> float:
    """The sigma of a normal distribution with this median absolute deviation."""
    away = values - median(values)
    return 1.4826 * median(np.abs(away, out=away))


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
