"""From values to what is drawn: shades, colours, marks on clipped pixels, and the spectrum."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from sensorbench.core.analysis.mosaic import period, planes
from sensorbench.core.bench.source import Frame
from sensorbench.core.live.grid import Grid
from sensorbench.hw.arrays import Floats, Ints, Numbers

SCALES = LINEAR, LOG, GAMMA = "linear", "log", "gamma"
PRIMARIES = "RGB"
BLANK, WHITE = 0, 255  # Shades. Black is the one after BLANK, which stands for no value.
TOP, BOTTOM = 1, 2  # Marks.
MOST_BALANCE = 8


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


def demosaic(values: Floats, mosaic: str) -> Floats:
    """Interpolate red, green and blue bilinearly. They are the result's first axis."""
    masks, weights = _colour_weights(values.shape, mosaic)
    return np.where(masks, values, _spread(values * masks, period(mosaic)) * weights)


def white_balance(colours: Mapping[str, Floats], black: float) -> Floats:
    """Give the gains above black that make the mean grey. The brightest colour keeps its own."""
    signals = np.array([colours[c].mean() - black if c in colours else 0 for c in PRIMARIES], float)
    if (top := signals.max()) <= 0:
        return np.ones(len(PRIMARIES))
    return np.asarray(top / signals.clip(top / MOST_BALANCE))


@lru_cache(maxsize=2)
def _colour_weights(shape: tuple[int, int], mosaic: str) -> tuple[Numbers, Floats]:
    masks = np.zeros((len(PRIMARIES), *shape), bool)
    for name, plane in planes(mosaic).items():
        if name[0] in PRIMARIES:
            masks[PRIMARIES.index(name[0])][plane] = True
    return masks, 1 / _spread(masks.astype(np.float32), period(mosaic)).clip(1e-6)


def _spread(values: Floats, side: int) -> Floats:
    """Add each pixel's neighbours, with weights that fall to 0 at one period."""
    for _ in range(2):
        near, values = values, values.copy(order="K")
        for away in range(1, side):
            weighted = near * (1 - away / side)
            values[:, away:] += weighted[:, :-away]
            values[:, :-away] += weighted[:, away:]
        values = values.swapaxes(1, 2)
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
    for mark, extreme, is_past, limit in tests:
        rows = pixels[::down].copy()
        for row in range(1, down):
            more = pixels[row::down]
            extreme(rows[: len(more)], more, out=rows[: len(more)])
        at = np.flatnonzero(is_past(rows, limit))
        marks[at // rows.shape[1], at % rows.shape[1] // across] = mark
    return marks


def spectrum(values: Floats) -> Floats:
    """Give the amplitude at each frequency, with 0 in the middle. White noise reads its sigma."""
    return np.asarray(np.fft.fftshift(np.abs(np.fft.fft2(values, norm="ortho"))))
