"""Whether a correction belongs to the die that made a frame."""

from collections.abc import Callable

import numpy as np

from sensorbench.hw.arrays import Numbers

MOST_ROWS = 256
LEAST_SHARE = 0.3  # Of the correction's pattern, that its own die shows under any settings.
SIGMAS = 5.0
STRIDE = 2  # Neighbours of one colour.


def is_other_die(pixels: Numbers, correct: Callable[[Numbers], Numbers], top: float) -> bool:
    """True only if the frame clearly lacks the fixed pattern that `correct` takes out.

    Both are compared as differences of neighbours, in which a scene counts for little.
    """
    level = np.median(pixels[:: max(1, len(pixels) // MOST_ROWS)])
    removed = -np.asarray(correct(np.full_like(pixels, level)), float)[:MOST_ROWS]
    seen = pixels[:MOST_ROWS].astype(float)
    seen[(seen <= 0) | (seen >= top)] = np.nan
    expected, found = (image[:, STRIDE:] - image[:, :-STRIDE] for image in (removed, seen))
    expected, found = (each[np.isfinite(found)] for each in (expected, found))
    if not (power := float(expected @ expected)):
        return False
    share = float(expected @ found) / power
    # Each pixel is in two differences, which makes the variance 1.5 times that of independent ones.
    sigma = np.sqrt(1.5 * np.sum((expected * (found - share * expected)) ** 2)) / power
    return bool(share + SIGMAS * sigma < LEAST_SHARE)
