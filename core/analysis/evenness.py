"""Whether frames show the sensor's own noise and pattern, or something else as well."""

import math
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.mosaic import NOTICED, UNNAMED, planes
from sensorbench.core.analysis.stacks import Stack
from sensorbench.hw.arrays import Bools, Numbers

SAMPLE_SIDE = 256  # Of a larger array, so many lines are looked at in each direction.
SCENE_SHARE = 0.1  # Of the level. Smooth structure of more is an image, not a flat.
TEXTURE_SHARE = 0.3  # Of the level, for a pattern of any grain.
BRIGHT_SHARE = 0.05  # Of saturation. Under it, the offsets alone may be as large as the level.
MOVING_SHARE, MOVING_LSB = 0.15, 0.5
NOTED_SHARE = 0.1  # Of the variance, which moves a sigma by 5%.
CLEAR_SIGMAS = 4
SATURATED_NOTED, SATURATED_MOST = 0.002, 0.2
UNEVEN = "The scene is not even, so it would pass for the sensor's pattern. Use flat light."


class Structure(NamedTuple):
    level_lsb: float
    sigma_lsb: float
    smooth_lsb: float  # The part that neighbours share. 0 unless it stands clear of chance.


class UniformityWarnings(NamedTuple):
    reason: str = ""  # Why the metrics mean nothing.
    notes: tuple[str, ...] = ()  # What else is in them.


def structure(frame: Numbers, good: Bools, mosaic: str) -> Structure:
    """Measure the smooth structure of the colour that has the most."""
    found = (_of_plane(frame[plane], good[plane]) for plane in planes(mosaic).values())
    return max(found, key=lambda one: (one.smooth_lsb, one.level_lsb))


def is_scene(found: Structure, saturation: float) -> bool:
    level_lsb, sigma_lsb, smooth_lsb = found
    if smooth_lsb > max(SCENE_SHARE * abs(level_lsb), sigma_lsb / 2):
        return True
    return level_lsb > BRIGHT_SHARE * saturation and sigma_lsb > TEXTURE_SHARE * level_lsb


def uniformity_warnings(
    stack: Stack, good: Bools, saturation: float, is_dark: bool = False
) -> UniformityWarnings:
    """Check that the light is even. In the dark, any structure is the sensor's own."""
    share = float(stack.saturated[good].mean())
    clipped = f"{share:.1%} of the pixels are saturated"
    if share > SATURATED_MOST:
        return UniformityWarnings(f"{clipped}, which hides their noise and pattern. Dim the light.")
    notes = [f"{clipped}, so the metrics read low."] if share > SATURATED_NOTED else []
    if not is_dark:
        found, noise = (
            structure(values.reshape(stack.shape), good.reshape(stack.shape), stack.mosaic)
            for values in (stack.mean, np.sqrt(stack.variance))
        )
        # A scene that moves may leave an even mean, but not even noise.
        moves = noise.smooth_lsb > MOVING_SHARE * noise.level_lsb + MOVING_LSB
        if is_scene(found, saturation) or (moves and share <= SATURATED_NOTED):
            return UniformityWarnings(UNEVEN)
        if found.smooth_lsb**2 > NOTED_SHARE * found.sigma_lsb**2:
            notes.append(
                f"{found.smooth_lsb:.2f} LSB of the FPN is smooth, and may be shading or a scene."
            )
    variance, common = stack.variance[good].mean(), np.mean([s.frame for s in stack.shared])
    if common > variance * (2 * NOTED_SHARE + CLEAR_SIGMAS**2 / good.sum()):
        notes.append(
            f"All pixels share {math.sqrt(common):.2f} LSB of the temporal noise, as from "
            "flicker, drift or a supply."
        )
    return UniformityWarnings("", (*notes, *([NOTICED] if stack.mosaic == UNNAMED else [])))


def _of_plane(frame: Numbers, good: Bools) -> Structure:
    """Mismatch is new at each pixel, row or column, so the steps between them show all of it."""
    rows, columns = np.flatnonzero(good.any(axis=1)), np.flatnonzero(good.any(axis=0))
    if len(rows) * len(columns) < 8:
        return Structure(0.0, 0.0, 0.0)
    kept = np.ix_(*(at[:: -(-len(at) // SAMPLE_SIDE) | 1] for at in (rows, columns)))
    values, mask = frame[kept].astype(float), good[kept]
    if mask.sum() < 8:
        return Structure(0.0, 0.0, 0.0)
    level_lsb = float(values[mask].mean())
    away = np.where(mask, values - level_lsb, 0.0)
    of_rows, of_columns = away.mean(axis=1, keepdims=True), away.mean(axis=0, keepdims=True)
    smooth = doubt = 0.0
    for part in (of_rows.T, of_columns, away - of_rows - of_columns):
        if part.shape[1] > 1:
            rough = float(np.mean(np.diff(part) ** 2)) / 2
            smooth += float(part.var()) - rough
            doubt += rough**2 / part.size
    clear = smooth > CLEAR_SIGMAS * math.sqrt(doubt)
    return Structure(level_lsb, float(away.std()), math.sqrt(smooth) if clear else 0.0)
