"""The arithmetic of drawing the live image."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sensorbench.core.analysis.noise import residual
from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.core.live.feed import LiveImage, waterfall_lines
from sensorbench.core.live.statistics import WHOLE, LiveReading, Region
from sensorbench.core.model.views import View
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers

SAMPLE_PIXELS = 1 << 14  # Larger arrays give their metrics from every so many pixels.
LEAST_MARGIN_STEPS = 3
RESIDUAL, PATTERN_MAP, NOISE_MAP = "Residual", "Fixed pattern map", "Temporal noise map"
FINE_LSB = 0.01


@dataclass(frozen=True)
class Statistics:
    pixels: int
    mean_lsb: float
    sigma_lsb: float
    min_lsb: float
    max_lsb: float


def _good(picture: LiveImage) -> Bools:
    shape = picture.mean.shape
    return good_pixels(picture.mean.size, picture.frame.configuration.defects).reshape(shape)


def _thinned(values: Numbers) -> Numbers:
    """Subsample with a step that is coprime to the row and the mosaic, to meet every colour."""
    step = max(1, values.size // SAMPLE_PIXELS)
    while math.gcd(step, 6 * values.shape[-1]) > 1:
        step += 1
    return values.flat[::step]


def statistics(picture: LiveImage, region: Region = WHOLE) -> Statistics | None:
    """Compute the statistics of the good pixels in the region, if it has any."""
    values = picture.mean[region]
    if picture.frame.configuration.defects:
        values = values[_good(picture)[region]]
    if not values.size:
        return None
    return Statistics(values.size, *(float(f(values)) for f in (np.mean, np.std, np.min, np.max)))


def describe_pixel(picture: LiveImage, pixel: int) -> str:
    configuration = picture.frame.configuration
    row, column = divmod(pixel, picture.mean.shape[1])
    remarks = [f"mean of {picture.averaged} frames"] if picture.averaged > 1 else []
    if picture.frame.pixels[row, column] >= configuration.saturation:
        remarks.append("saturated")
    if pixel in configuration.defects:
        remarks.append(f"defective: {configuration.defects[pixel]}")
    unit = "" if picture.view.of_raw else " LSB"
    value = f"{round(float(picture.mean[row, column]), 2):g}{unit}"
    place = picture.frame.calibration.chip.place_of(pixel)
    return ", ".join([f"{place.capitalize()}: {value}", *remarks])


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


def without(values: Floats, defects: Collection[int]) -> Floats:
    """Replace each defect's value by the median, so that none stretches a histogram."""
    if not 0 < len(defects) < values.size / 2:
        return values
    sites, repaired = np.fromiter(defects, np.intp, len(defects)), values.copy()
    repaired.flat[sites[sites < values.size]] = np.median(_thinned(values))
    return repaired


def saturated_mask(picture: LiveImage) -> Bools:
    return np.asarray(picture.frame.pixels >= picture.frame.configuration.saturation)


def drawn(picture: LiveImage) -> Floats:
    """The frame, or a line sensor's waterfall with NaN where there is no line yet."""
    if (lines := picture.waterfall) is None:
        return picture.mean
    missing = waterfall_lines(picture.frame.calibration.chip) - len(lines)
    return lines if not missing else np.pad(lines, ((0, missing), (0, 0)), constant_values=np.nan)


def side_by_side(left: Floats, right: Floats, column: int) -> Floats:
    return np.concatenate([left[:, :column], right[:, column:]], axis=1)


def as_residual(picture: LiveImage, range_lsb: float) -> LiveImage:
    """Less each colour's mean, at levels that do not follow it, so that better looks better."""
    limits, lines = picture.frame.configuration, picture.waterfall
    away = residual(picture.mean, _good(picture), limits.mosaic)
    if lines is not None:
        lines = lines - float((picture.mean - away).mean())
    view = View(RESIDUAL, step=range_lsb / 50, levels=(-range_lsb, range_lsb))
    return replace(picture, mean=away, waterfall=lines, view=view)


def map_of(reading: LiveReading, name: str) -> Floats | None:
    if not reading.stack or reading.good is None or reading.is_old:
        return None
    stack = reading.stack
    if name == NOISE_MAP:
        return np.sqrt(stack.variance, dtype=np.float32).reshape(stack.shape)
    return residual(stack.mean.reshape(stack.shape), reading.good, stack.mosaic)


def as_map(picture: LiveImage, values: Floats, name: str) -> LiveImage:
    """A line sensor's map fills its waterfall."""
    count = waterfall_lines(picture.frame.calibration.chip)
    lines = np.resize(values, (count, values.shape[1])) if count else None
    return replace(
        picture, mean=values, averaged=1, waterfall=lines, view=View(name, step=FINE_LSB)
    )
