"""From values to what is drawn: shades, colours, marks on clipped pixels, and the spectrum."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from sensorbench.core.analysis.mosaic import period, planes
from sensorbench.core.bench.source import Frame
from sensorbench.core.live.grid import Grid
from sensorbench.hw.arrays import Floats, Ints, Numbers, pieces

SCALES = LINEAR, LOG, GAMMA = "linear", "log", "gamma"
PRIMARIES = "RGB"
BLANK, WHITE = 0, 255  # Shades. Black is the one after BLANK, which stands for no value.
TOP, BOTTOM = 1, 2  # Marks.
MOST_BALANCE = 8
BAND_PIXELS = 1 << 19


def shades(
    values: Numbers,
    levels: tuple[float, float],
    scale: str = LINEAR,
    gamma: float = 1,
    step: float = 1,
) -> Ints:
    """Map values to bytes. The log scale is of the number of steps above black, plus 1."""
    low, high = levels
    shares = np.subtract(values, low, dtype=np.result_type(values.dtype, np.float32))
    shares *= 1 / ((high - low) or 1)
    np.clip(shares, 0, 1, out=shares)
    if scale == LOG and (steps := (high - low) / step) > 0:
        shares = np.log1p(shares * steps) / float(np.log1p(steps))
    elif scale == GAMMA:
        shares **= 1 / gamma
    shares *= WHITE - 1
    shares += 1.5
    return np.asarray(np.fmax(shares, BLANK, out=shares).astype(np.uint8))


def demosaic(shaded: Ints, mosaic: str) -> Ints:
    """Interpolate bytes bilinearly. Red, green and blue are the result's last axis."""
    side, colours = period(mosaic), np.empty((*shaded.shape, len(PRIMARIES)), np.uint8)
    for number, (mask, weights) in enumerate(_colour_weights(shaded.shape, mosaic)):
        found = _spread(shaded * mask, side) * weights
        found += 0.5
        colours[..., number] = found
    for name, plane in planes(mosaic).items():
        if name[0] in PRIMARIES:
            colours[*plane, PRIMARIES.index(name[0])] = shaded[plane]
    return colours


def blend(shaded: Ints, mosaic: str) -> Ints:
    """Smooth bytes just so far that the mosaic's pattern is gone."""
    side = period(mosaic)
    wide = np.pad(shaded, side - 1, "reflect").astype(np.min_scalar_type(WHITE * side**4))
    return (_spread(wide, side) // side**4).astype(np.uint8)[
        side - 1 : 1 - side, side - 1 : 1 - side
    ]


def white_balance(colours: Mapping[str, Floats], black: float) -> Floats:
    """Give the gains above black that make the mean grey. The brightest colour keeps its own."""
    signals = np.array([colours[c].mean() - black if c in colours else 0 for c in PRIMARIES], float)
    if (top := signals.max()) <= 0:
        return np.ones(len(PRIMARIES))
    return np.asarray(top / signals.clip(top / MOST_BALANCE))


@lru_cache(maxsize=2)
def _colour_weights(shape: tuple[int, int], mosaic: str) -> list[tuple[Ints, Floats]]:
    side = period(mosaic)
    masks = np.zeros((len(PRIMARIES), *shape), np.min_scalar_type(WHITE * side**4))
    for name, plane in planes(mosaic).items():
        if name[0] in PRIMARIES:
            masks[PRIMARIES.index(name[0])][plane] = 1
    return [(mask, 1 / _spread(mask, side).astype(np.float32).clip(1)) for mask in masks]


def _spread(values: Ints, side: int) -> Ints:
    """Add each pixel's neighbours, with whole weights that fall to 0 at one period."""
    for _ in range(2):
        near, values = values, values * side
        for away in range(1, side):
            weighted = near * (side - away)
            values[away:] += weighted[:-away]
            values[:-away] += weighted[away:]
        values = values.T
    return values


def clipped(frame: Frame, drawn: Grid, among: Grid) -> Ints:
    """Mark each drawn pixel for which any that it stands for, `among` these, is clipped.

    Signed values clip only at their type's least, and floats at none. One bit is never marked.
    """
    marks, top = np.zeros(drawn.shape, np.uint8), frame.configuration.saturation
    if top <= 1:
        return marks
    own = drawn.rows, drawn.columns
    region = [slice(at.start, at.start + len(at) * at.step) for at in own]
    pixels = among.inside((region[0], region[1])).of(frame.pixels)
    down, across = drawn.rows.step // among.rows.step, drawn.columns.step // among.columns.step
    tests: list[tuple[int, np.ufunc, np.ufunc, int]] = [(TOP, np.maximum, np.greater_equal, top)]
    if (dtype := np.dtype(frame.calibration.chip.dtype)).kind in "iu":
        tests.insert(0, (BOTTOM, np.minimum, np.less_equal, np.iinfo(dtype.name).min))
    width, whole = pixels.shape[1], len(pixels) // down
    bands = [*pieces(whole, max(BAND_PIXELS // max(down * width, 1), 1)), slice(whole, whole + 1)]
    for band in bands:  # Each stays in the cache for the second test. The last may be short.
        if not (part := pixels[band.start * down : band.stop * down]).size:
            continue
        part = part.reshape(band.stop - band.start, -1, width)
        for mark, extreme, is_past, limit in tests:
            at = np.flatnonzero(is_past(extreme.reduce(part, axis=1), limit))
            marks[band.start + at // width, at % width // across] = mark
    return marks


def spectrum(values: Floats) -> Floats:
    """Give the amplitude at each frequency, with 0 in the middle. White noise reads its sigma."""
    return np.asarray(np.fft.fftshift(np.abs(np.fft.fft2(values, norm="ortho"))))
