"""Colour mosaics: a frame as one plane for each colour, and noticing one that nobody named."""

import math
import re
from functools import lru_cache

import numpy as np

from sensorbench.hw.arrays import Bools, Floats, Numbers, median
from sensorbench.hw.errors import InputError

Plane = tuple[slice, slice]

UNNAMED = "ABCD"  # A 2 x 2 pattern that was noticed. Frames do not tell which colour is which.
# Colours differ by this share both along the rows and down the columns. Odd and even columns of a
# grey sensor may differ by more, but then its rows do not.
LEAST_CONTRAST = 0.08
CLEAR_SIGMAS = 8
SAMPLE_SIDE = 128
MOST_PERIOD, LEAST_REPEATS = 16, 3
NOTICED = (
    "The frames look like a 2 x 2 colour mosaic, so each colour was taken by itself: A and B in "
    "the first row, C and D in the second. Name the pattern, as in RGGB."
)


def check_mosaic(pattern: object, shape: tuple[int, ...]) -> str:
    """The pattern in capitals, row by row. Empty is a grey sensor."""
    letters = "|".join(f"[a-z]{{{side**2}}}" for side in range(2, MOST_PERIOD + 1))
    if not (isinstance(pattern, str) and re.fullmatch(f"(?i)|{letters}", pattern.strip())):
        raise InputError(
            f"The mosaic cannot be {pattern!r}. Give the letters of a square, such as 4 or 16, "
            "row by row, as in RGGB."
        )
    pattern = pattern.strip().upper()
    if math.isqrt(len(pattern)) > min(shape):
        raise InputError(f"The mosaic {pattern} is larger than the array. Leave it out.")
    return pattern


def unnamed_note(side: int, named: str) -> str:
    """For a pattern of this side, unless it is named or is one that is noticed and used."""
    if side <= period(UNNAMED) or period(named) % side == 0:
        return ""
    return (
        f"The frames look like a {side} x {side} colour mosaic. Until it is named, its colours "
        f"count as fixed pattern or defects, and a flat field removes them. Give its {side**2} "
        "letters, row by row, with --mosaic or as the chip's or the driver's mosaic."
    )


def period(pattern: str) -> int:
    return math.isqrt(len(pattern)) or 1


def planes(pattern: str) -> dict[str, Plane]:
    """Each place in the pattern by its colour, as G1 and G2 where one comes twice."""
    side = period(pattern)
    names = [
        f"{letter}{pattern[: place + 1].count(letter)}" if pattern.count(letter) > 1 else letter
        for place, letter in enumerate(pattern)
    ]
    return {
        name: (slice(place // side, None, side), slice(place % side, None, side))
        for place, name in enumerate(names or [""])
    }


@lru_cache(maxsize=4)
def colour_masks(shape: tuple[int, int], pattern: str) -> tuple[Bools, ...]:
    """Row-major, in the order of `planes`."""
    masks = np.zeros((len(planes(pattern)), *shape), dtype=bool)
    for mask, plane in zip(masks, planes(pattern).values(), strict=True):
        mask[plane] = True
    masks.flags.writeable = False
    return tuple(masks.reshape(len(masks), -1))


def looks_like_mosaic(signal: Numbers) -> bool:
    """Given a lit frame less the dark. Each plane is held against its very neighbours."""
    rows, columns = (min(size, SAMPLE_SIDE) // 2 * 2 for size in signal.shape)
    if min(rows, columns) < 4:
        return False
    top, left = ((size - n) // 4 * 2 for size, n in zip(signal.shape, (rows, columns), strict=True))
    middle = signal[top : top + rows, left : left + columns].astype(float)
    a, b, c, d = (middle[plane] for plane in planes(UNNAMED).values())
    level = max(median(plane) for plane in (a, b, c, d))

    def differ(first: Numbers, second: Numbers) -> bool:
        steps = first - second
        step = median(steps)
        doubt = 2 * median(np.abs(steps - step)) / math.sqrt(steps.size)
        return abs(step) > max(LEAST_CONTRAST * level, CLEAR_SIGMAS * doubt)

    return level > 0 and (differ(a, b) or differ(c, d)) and (differ(a, c) or differ(b, d))


def period_of(signal: Numbers) -> int:
    """The side of the colour pattern in a lit frame less the dark, or 1 if there is none.

    As for a 2 x 2 mosaic, colours must differ both along the rows and down the columns.
    """
    signal = np.atleast_2d(signal)
    top, left = (max(size - SAMPLE_SIDE, 0) // 2 for size in signal.shape)
    middle = signal[top : top + SAMPLE_SIDE, left : left + SAMPLE_SIDE].astype(float)
    middle = np.nan_to_num(middle, posinf=0, neginf=0)
    sides = range(2, min((min(middle.shape) + 1) // (LEAST_REPEATS + 1), MOST_PERIOD) + 1)
    if not (sides and _has_steps(middle) and _has_steps(middle.T)):
        return 1
    folds = [fold for side in sides if (fold := _folded(middle, side))]
    if not folds:
        return 1
    # Any multiple of the period fits as well, so take the least part of the best that explains it.
    _, cell, doubt = min(folds, key=lambda fold: fold[0])
    for side in (side for side in range(1, len(cell)) if len(cell) % side == 0):
        times = len(cell) // side
        part = cell.reshape(times, side, times, side).mean(axis=(0, 2))
        usual = np.tile(part, (times, times)).clip(LEAST_CONTRAST)
        least = np.maximum(LEAST_CONTRAST, CLEAR_SIGMAS * doubt / usual)
        if not all((np.ptp(cell / usual, axis) > least.max(axis)).any() for axis in (0, 1)):
            return side
    return len(cell)


def _has_steps(values: Floats) -> bool:
    """A quick test, which the flats of most grey sensors fail."""
    is_step = np.abs(np.diff(values, axis=0)) > LEAST_CONTRAST * 0.75 * values[1:]
    return bool(is_step.mean() > 1 / (2 * MOST_PERIOD))


def _folded(values: Floats, side: int) -> tuple[float, Floats, float] | None:
    """How ill a pattern of this side fits; the pattern, with a mean of 1; and its uncertainty."""
    # The mean over one period follows the shading, and holds nothing of the pattern.
    sums = np.pad(values, ((1, 0), (1, 0))).cumsum(axis=0).cumsum(axis=1)
    sums = sums[side:] - sums[:-side]
    light = (sums[:, side:] - sums[:, :-side]) / side**2
    if np.quantile(light, 0.25) <= 0:
        return None
    rows, columns = (size // side for size in light.shape)
    shares = values[side // 2 :, side // 2 :][: len(light), : light.shape[1]] / light.clip(1e-9)
    blocks = shares[: rows * side, : columns * side].reshape(rows, side, columns, side)
    cell = np.median(blocks, axis=(0, 2), keepdims=True)
    away = (blocks - cell).clip(-1, 1)
    # The median of a few codes jumps by a whole one, so it is moved to the mean without defects.
    most = 3 * float(away.std())
    cell = cell + away.clip(-most, most).mean(axis=(0, 2), keepdims=True)
    # A row's pixels share noise, and a column's share a gain, so each line counts only once.
    doubt = max(
        math.sqrt(float(np.square(away.mean(axis=axis)).mean()) / (count - 1))
        for axis, count in ((2, rows), (0, columns))
    )
    misfit = float(np.abs(away).mean()) / (1 - 1 / (rows * columns))
    return misfit, cell.reshape(side, side), doubt
