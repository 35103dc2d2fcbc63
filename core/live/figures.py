"""The arithmetic of the live view."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sensorbench.core.analysis.stacks import good_pixels, robust_sigma
from sensorbench.core.live.feed import Picture, waterfall_lines
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers

Region = tuple[slice, slice]

WHOLE: Region = (slice(None), slice(None))
SAMPLE_PIXELS = 1 << 14  # Larger arrays give their figures from every so many rows.
LEAST_MARGIN_STEPS = 3
FPN_PAIRS = 24
EDGE_SIGMAS = 4
EDGE_REACH = 3  # Pixels on either side of an edge, where its flanks would pass for FPN.
FRESH_CHANGE = 0.03  # Of the mean: after such a jump, earlier frames tell nothing of the FPN.


@dataclass(frozen=True)
class Statistics:
    pixels: int
    mean_lsb: float
    sigma_lsb: float
    min_lsb: float
    max_lsb: float


def _good(picture: Picture) -> Bools:
    shape = picture.mean.shape
    return good_pixels(picture.mean.size, picture.frame.configuration.defects).reshape(shape)


def _thinned(values: Numbers) -> Numbers:
    return values[:: max(1, values.size // SAMPLE_PIXELS)]


def statistics(picture: Picture, region: Region = WHOLE) -> Statistics | None:
    """Of the good pixels in the region, if it has any."""
    values = picture.mean[region]
    if picture.frame.configuration.defects:
        values = values[_good(picture)[region]]
    if not values.size:
        return None
    return Statistics(values.size, *(float(f(values)) for f in (np.mean, np.std, np.min, np.max)))


def describe_pixel(picture: Picture, pixel: int) -> str:
    configuration = picture.frame.configuration
    row, column = divmod(pixel, picture.mean.shape[1])
    remarks = [f"mean of {picture.averaged} frames"] if picture.averaged > 1 else []
    if picture.frame.pixels[row, column] >= configuration.saturation:
        remarks.append("saturated")
    if pixel in configuration.defects:
        remarks.append(f"defective: {configuration.defects[pixel]}")
    unit = "" if picture.view.of_raw else " LSB"
    value = f"{round(float(picture.mean[row, column]), 2):g}{unit}"
    return ", ".join([f"Pixel {pixel} (row {row}, column {column}): {value}", *remarks])


def steady_levels(values: Floats, now: Sequence[float], step: float = 1) -> tuple[float, float]:
    """Black and white that neither a few odd pixels nor each frame's noise can move."""
    return steady_range(np.percentile(_thinned(values), [0.5, 99.5]), now, 0.04, step)


def steady_range(
    values: Numbers, now: Sequence[float], slack: float = 0.15, step: float = 1
) -> tuple[float, float]:
    """A range that holds the values: the present one, unless it is too tight or too loose."""
    low, high = float(values.min()), float(values.max())
    margin = max(slack * (high - low), LEAST_MARGIN_STEPS * step)
    if 0 <= low - now[0] <= 2 * margin and 0 <= now[1] - high <= 2 * margin:
        return now[0], now[1]
    return low - margin, high + margin


def histogram(values: Numbers, step: float = 1, most_bins: int = 256) -> tuple[Floats, Ints]:
    """Edges and counts, with the same number of whole steps in each bin."""
    values = values if step == 1 else values / step
    low, high = round(float(values.min())), round(float(values.max()))
    width = -(-(high - low + 1) // most_bins)
    bins = (np.rint(_thinned(values)).astype(np.intp).ravel() - low) // width
    counts = np.bincount(bins)
    return step * (low - 0.5 + width * np.arange(len(counts) + 1.0)), counts


def saturated_mask(picture: Picture) -> Bools:
    return np.asarray(picture.frame.pixels >= picture.frame.configuration.saturation)


def drawn(picture: Picture) -> Floats:
    """The frame, or a line sensor's waterfall with NaN where there is no line yet."""
    if (lines := picture.waterfall) is None:
        return picture.mean
    missing = waterfall_lines(picture.frame.calibration.chip) - len(lines)
    return lines if not missing else np.pad(lines, ((0, missing), (0, 0)), constant_values=np.nan)


def side_by_side(left: Floats, right: Floats, column: int) -> Floats:
    return np.concatenate([left[:, :column], right[:, column:]], axis=1)


class LiveFpn:
    """FPN in any scene, from the steps between neighbouring pixels.

    The part of a step that two frames share is fixed, so temporal noise drops out of their
    product. Steps far above the usual are edges in the scene, and are left out.
    """

    def __init__(self) -> None:
        self._variances: deque[float] = deque(maxlen=FPN_PAIRS)
        self._state: tuple[object, ...] = ()
        self._mean_lsb = 0.0

    def update(self, picture: Picture, region: Region = WHOLE) -> None:
        state = picture.frame.configuration, picture.host_corrected, picture.view, region
        if state != self._state:
            self._state = state
            self._variances.clear()
        if picture.last_two:
            first, second = (_thinned(values[region]) for values in picture.last_two)
            self._add(first, second, _thinned(_good(picture)[region]))

    @property
    def lsb(self) -> float | None:
        if not self._variances:
            return None
        return math.sqrt(max(0.0, sum(self._variances) / len(self._variances)))

    def _add(self, first: Floats, second: Floats, good: Bools) -> None:
        usable = good[:, 1:] & good[:, :-1]
        if usable.sum() < 2:
            return
        mean_lsb = float(second.mean())
        if abs(mean_lsb - self._mean_lsb) > FRESH_CHANGE * self._mean_lsb + 1:
            self._variances.clear()
        self._mean_lsb = mean_lsb
        steps = np.diff([first, second])
        steps -= np.median(steps[:, usable])
        limit = EDGE_SIGMAS * robust_sigma(steps[:, usable]) + 2
        edges = np.pad((np.abs(steps) > limit).any(axis=0) & usable, ((0, 0), (EDGE_REACH,) * 2))
        near_edge = sliding_window_view(edges, 2 * EDGE_REACH + 1, axis=1).any(axis=-1)
        a, b = steps[:, usable & ~near_edge]
        if len(a) >= 2:
            self._variances.append(float(np.mean((a - a.mean()) * (b - b.mean()))) / 2)
