"""Whether frames show the sensor's own noise and pattern, or something else as well."""

import math
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.mosaic import NOTICED, UNNAMED, planes
from sensorbench.core.analysis.stacks import Stack, robust_sigma
from sensorbench.core.analysis.wording import counted
from sensorbench.hw.arrays import Bools, Floats, Numbers, median

SAMPLE_SIDE = 256  # Of a larger array, so many lines are looked at in each direction.
SCENE_SHARE = 0.1  # Of the level. Smooth structure of more is an image, not a flat.
TEXTURE_SHARE = 0.3  # Of the level, for a pattern of any grain.
BRIGHT_SHARE = 0.05  # Of saturation. Under it, the offsets alone may be as large as the level.
MOVING_SHARE, MOVING_LSB = 0.15, 0.5
NOTED_SHARE = 0.1  # Of the variance, which moves a sigma by 5%.
CLEAR_SIGMAS = 4
SATURATED_NOTED, SATURATED_MOST = 0.002, 0.2
LEAST_PIXELS = 32  # In fewer, no test of a pattern has any power.
LEAST_LINES = 8  # For a line's mean to be its own, and not its pixels'.
GRAIN_PIXELS = 4  # A pixel is compared with its neighbours up to this far away.
# Of a pattern's variance: what neighbours may share, and what may be temporal noise.
ALIKE_SHARE, NOISE_SHARE = 0.25, 0.5
# The width from 5% to 95% over that of the quartiles: 2.4 if normal, 1.8 if uniform, 1 for bars.
LEAST_TAILS = 1.5
OUTLIER_SIGMAS = 5
ROUNDING = 1 / 12  # In LSB². It gives a quiet stack a pattern of its own.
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


def is_mismatch(dark: Stack, flat: Stack, colour: int) -> bool:
    """Whether the pattern of one colour's response is the pixels' own, and not a scene or garbage.

    Mismatch stays from frame to frame, has a bell's shape, and is new at each pixel, row or column.
    """
    response = _of_colour(flat.mean - dark.mean, flat, colour)
    level_lsb, sigma_lsb = median(response), robust_sigma(response)
    low, first, third, high = np.percentile(response, [5, 25, 75, 95])
    noise = sum(_own_variance(stack, flat, colour) / stack.frames for stack in (dark, flat))
    if (
        response.size < LEAST_PIXELS
        or sigma_lsb > TEXTURE_SHARE * level_lsb
        or noise > NOISE_SHARE * sigma_lsb**2
        or high - low < LEAST_TAILS * (third - first)
    ):
        return False
    away = _without_outliers(response)
    of_rows, of_columns = away.mean(axis=1, keepdims=True), away.mean(axis=0, keepdims=True)
    rest = away - of_rows - of_columns
    alike = sum(max(map(_alike, parts)) for parts in ([of_rows.T], [of_columns], [rest, rest.T]))
    return alike <= ALIKE_SHARE * float(away.var())


def light_in_dark(dark: Stack, flat: Stack) -> tuple[float, float]:
    """Give the least and the most that light can have added to the dark, in LSB.

    Light brings the flat's pattern and shot noise with it, and a pedestal brings neither.
    """
    colour = int(np.argmax([median(flat.mean[pixels]) for pixels in flat.colours]))
    response = _of_colour(flat.mean - dark.mean, flat, colour)
    signal_lsb, count, most_lsb = median(response), response.size, math.inf
    if count < LEAST_PIXELS or min(dark.frames, flat.frames) < 2 or signal_lsb <= 0:
        return 0.0, most_lsb
    quiet, loud = (_own_variance(stack, flat, colour) for stack in (dark, flat))
    doubt = math.sqrt(2 / count * (quiet**2 / (dark.frames - 1) + loud**2 / (flat.frames - 1)))
    if (shot := loud - quiet - CLEAR_SIGMAS * doubt) > 0:
        # As if all the dark's noise were shot noise. Rounding may hide some.
        most_lsb = signal_lsb * (quiet + ROUNDING) / shot

    # A column's amplifier gives its gain to a pedestal too, so only the pixels' own part counts.
    x = _without_outliers(_less_lines(response))
    del response
    y = _without_outliers(_less_lines(_of_colour(dark.mean, flat, colour)))
    kept = (x != 0) & (y != 0)
    x *= kept
    y *= kept
    # The dark's noise is in both, and a hot pixel's has gone with it.
    in_both, in_flat = (_own_variance(s, flat, colour, kept) / s.frames for s in (dark, flat))
    x2, y2, xy = (float(np.mean(a * b)) for a, b in ((x, x), (y, y), (x, y)))
    shared, pattern = xy + in_both, x2 - in_both - in_flat
    chance = CLEAR_SIGMAS * math.sqrt(2 / count)
    of_shared, of_pattern = chance * math.sqrt(x2 * y2) + ROUNDING, chance * x2 + ROUNDING
    least_lsb = signal_lsb * max(shared - of_shared, 0) / (max(pattern, 0) + of_pattern)
    # A pattern with no shot noise comes from an amplifier, and full pixels turn it over.
    if least_lsb > 2 * most_lsb or shared + of_shared < 0:
        return 0.0, most_lsb
    if pattern > of_pattern:
        most_lsb = min(most_lsb, signal_lsb * (shared + of_shared) / (pattern - of_pattern))
    return min(least_lsb, most_lsb), most_lsb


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
    # Even among two frames, chance puts no pixel's variance at 100 times the median.
    is_loud = stack.variance[good] > 100 * (median(stack.variance[good]) + ROUNDING)
    if stack.variance[good][is_loud].sum() > 2 * NOTED_SHARE * variance * good.sum():
        notes.append(
            f"{counted(int(is_loud.sum()), 'pixel')} with spikes, as from particles or RTS, raise "
            f"the temporal noise from {math.sqrt(stack.variance[good][~is_loud].mean()):.2f} LSB."
        )
    if common > variance * (2 * NOTED_SHARE + CLEAR_SIGMAS**2 / good.sum()):
        notes.append(
            f"All pixels share {math.sqrt(common):.2f} LSB of the temporal noise, as from "
            "flicker, drift or a supply."
        )
    return UniformityWarnings("", (*notes, *([NOTICED] if stack.mosaic == UNNAMED else [])))


def _of_colour(values: Floats, flat: Stack, colour: int) -> Floats:
    return values.reshape(flat.shape)[list(planes(flat.mosaic).values())[colour]]


def _own_variance(stack: Stack, flat: Stack, colour: int, kept: Bools | bool = True) -> float:
    """The temporal variance of one colour of the flat, without what whole lines share."""
    variances = _of_colour(stack.variance, flat, colour)
    shared, (rows, columns) = stack.shared[colour % len(stack.shared)], variances.shape
    of_lines = shared.row * (columns >= LEAST_LINES) + shared.column * (rows >= LEAST_LINES)
    usual = np.mean(np.minimum(variances, 20 * median(variances) + 1) * kept)
    return max(float(usual) - shared.frame - of_lines, 0.0)


def _less_lines(values: Floats) -> Floats:
    for axis in (0, 1):
        if values.shape[axis] >= LEAST_LINES:
            values = values - values.mean(axis, keepdims=True)
    return values


def _without_outliers(values: Floats) -> Floats:
    """The values about their mean, with 0 for defects."""
    reach = OUTLIER_SIGMAS * max(robust_sigma(values), 0.5)
    away = values - median(values)
    usual = np.abs(away) <= reach
    away -= away[usual].mean()
    away *= usual
    return away


def _alike(away: Floats) -> float:
    """The largest covariance of neighbours along the rows that stands clear of chance, or 0."""
    found, variance = 0.0, float(away.var())
    for step in range(1, min(GRAIN_PIXELS, away.shape[1] // 4) + 1):
        products = away[:, step:] * away[:, :-step]
        if (size := abs(float(products.mean()))) > CLEAR_SIGMAS * variance / products.size**0.5:
            found = max(found, size)
    return found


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
