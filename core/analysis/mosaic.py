"""Colour mosaics: a frame as one plane for each colour, and noticing one that nobody named."""

import math
import re
from functools import lru_cache

import numpy as np

from sensorbench.hw.arrays import Bools, Numbers
from sensorbench.hw.errors import InputError

Plane = tuple[slice, slice]

UNNAMED = "ABCD"  # A 2 x 2 pattern that was noticed. Frames do not tell which colour is which.
# Colours differ by this share both along the rows and down the columns. Odd and even columns of a
# grey sensor may differ by more, but then its rows do not.
LEAST_CONTRAST = 0.08
CLEAR_SIGMAS = 8
SAMPLE_SIDE = 128
NOTICED = (
    "The frames look like a 2 x 2 colour mosaic, so each colour was taken by itself: A and B in "
    "the first row, C and D in the second. Name the pattern, as in RGGB."
)


def check_mosaic(pattern: object, shape: tuple[int, ...]) -> str:
    """The pattern in capitals, row by row. Empty is a grey sensor."""
    if not (isinstance(pattern, str) and re.fullmatch(r"(?i)|[a-z]{4}|[a-z]{16}", pattern.strip())):
        raise InputError(
            f"The mosaic cannot be {pattern!r}. Give 4 or 16 letters, row by row, as in RGGB."
        )
    pattern = pattern.strip().upper()
    if math.isqrt(len(pattern)) > min(shape):
        raise InputError(f"The mosaic {pattern} is larger than the array. Leave it out.")
    return pattern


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
    level = max(float(np.median(plane)) for plane in (a, b, c, d))

    def differ(first: Numbers, second: Numbers) -> bool:
        steps = first - second
        step = float(np.median(steps))
        doubt = 2 * float(np.median(np.abs(steps - step))) / math.sqrt(steps.size)
        return abs(step) > max(LEAST_CONTRAST * level, CLEAR_SIGMAS * doubt)

    return level > 0 and (differ(a, b) or differ(c, d)) and (differ(a, c) or differ(b, d))
