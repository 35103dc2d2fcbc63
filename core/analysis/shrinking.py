"""Means of few frames, in which the noise that is left may exceed the pattern."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.mosaic import planes
from sensorbench.core.analysis.stacks import Shared, Stack, spatial_variance
from sensorbench.hw.arrays import Bools, Floats, median

CLEAR_SIGMAS = 5  # A value so far out is kept whole. Noise puts one in two million there.
SMOOTH_SIDE = 9


class PatternAndNoise(NamedTuple):
    """The two parts of a mean frame's spatial variance."""

    pattern: float  # Below 0 by chance, if there is next to none.
    noise: float

    @property
    def is_noisy(self) -> bool:
        """Taking such a mean off other frames adds more pattern than it removes."""
        return self.noise > max(self.pattern, 0)


def shrunk(values: Floats, good: Bools, noise: float, lines: Shared) -> tuple[Floats, float]:
    """Scale the rows, the columns, the smooth part and the rest, each by its share of pattern.

    `noise` is the variance of each value, and `lines` that of the rows' and the columns' means.
    Returns the values, and the share that the rest keeps.
    """
    from scipy.ndimage import uniform_filter

    def kept(part: Floats, counted: Bools, variance: float) -> tuple[Floats, float]:
        is_clear = np.abs(part) > CLEAR_SIGMAS * math.sqrt(variance)
        usual = counted & ~is_clear
        seen = float((part[usual] ** 2).mean()) if usual.any() else math.inf
        share = max(1 - variance / seen, 0.0) if seen else 0.0
        scaled = share * part
        np.copyto(scaled, part, where=is_clear)
        return scaled, share

    good = good if good.any() else ~good
    found = np.full(values.shape, values[good].mean())
    rest = values - found
    for axis, variance in ((1, lines.row), (0, lines.column)):
        if min(values.shape) > 1:
            counts = good.sum(axis, keepdims=True)
            means = (rest * good).sum(axis, keepdims=True) / counts.clip(1)
            found += kept(means, counts > 0, variance)[0]
            rest -= means
            noise = max(noise - variance, 0.0)
    sides = [min(SMOOTH_SIDE, size) for size in values.shape]
    is_usual = good & (np.abs(rest) <= CLEAR_SIGMAS * math.sqrt(noise))
    smooth = uniform_filter(rest * is_usual, sides, mode="constant")
    found += kept(smooth, good, noise / math.prod(sides))[0]
    rest -= smooth
    del smooth
    rest, share = kept(rest, good, noise * (1 - 1 / math.prod(sides)))
    found += rest
    np.copyto(found, values, where=~is_usual)
    return found, share


def dark_values(dark: Stack, good: Bools) -> tuple[Floats, float]:
    """Each site's dark value, and the share of a site's own noise that is in it."""
    sites = dark.of_sites(len(good))
    if not _dark_parts(dark, good).is_noisy:
        return sites.mean, 1.0
    found, shares = sites.mean.reshape(sites.shape).copy(), []
    for number, plane in enumerate(planes(sites.mosaic).values()):
        own = good & sites.colours[number]
        noise = _noise_left(dark, own if own.any() else good, number)
        lines = Shared(*(part / dark.frames for part in dark.shared[number]))
        found[plane], share = shrunk(found[plane], good.reshape(sites.shape)[plane], noise, lines)
        shares.append(share)
    return found.ravel(), float(np.mean(shares))


def noise_notes(dark: Stack, lit: Sequence[Stack], good: Bools) -> list[str]:
    """Say where the frames were too few for the pattern that they were to show."""
    notes = []
    if (parts := _dark_parts(dark, good)).is_noisy:
        notes.append(
            f"The mean of the {dark.frames} dark frames holds more noise, "
            f"{math.sqrt(parts.noise):.2g} LSB, than DSNU, {_pattern_text(parts, 'LSB')}. So the "
            "dark values were shrunk to their mean, apart from hot pixels and clear rows or "
            f"columns. To correct more of the DSNU, use {_more(parts)} dark frames."
        )
    if lit and (parts := _gain_parts(dark, lit, good)).is_noisy:
        notes.append(
            f"The flats leave more noise in the gains, {math.sqrt(parts.noise):.2g}%, than there "
            f"is PRNU, {_pattern_text(parts, '%')}. So the gains add more pattern than they "
            f"remove. Use {_more(parts)} flat frames or brighter ones, or switch the gains off."
        )
    return notes


def noise_fpn_lsb(dark: Stack, lit: Sequence[Stack], good: Bools, top_lsb: float) -> float:
    """Predict the FPN that the frames' noise leaves, as an rms from the dark to `top_lsb`."""
    signal_lsb = (top_lsb - median(dark.mean)) / math.sqrt(3)
    of_gains = _gain_parts(dark, lit, good).noise * (signal_lsb / 100) ** 2
    return math.sqrt(of_gains + _dark_parts(dark, good).noise)


def _pattern_text(parts: PatternAndNoise, unit: str) -> str:
    size = f"{math.sqrt(max(parts.pattern, 0)):.2g} {unit}".replace(" %", "%")
    return size if parts.pattern > 0 else "which is too small to measure"


def _more(parts: PatternAndNoise) -> str:
    """Enough to bring the noise to half the pattern."""
    times = 4 * parts.noise / parts.pattern if parts.pattern > 0 else math.inf
    return f"{times:.0f} times as many" if times < 100 else "far more"


def _noise_left(stack: Stack, sites: Bools, colour: int) -> float:
    """The variance that noise leaves in each site's mean. A line sensor's site is a column."""
    if len(sites) < stack.pixels:
        return float(np.mean([part.column for part in stack.shared])) / stack.frames
    return stack.unshared_variance(sites, colour) / stack.frames


def _dark_parts(dark: Stack, good: Bools) -> PatternAndNoise:
    noise = _noise_left(dark, good, 0)
    return PatternAndNoise(spatial_variance(dark.of_sites(len(good)).mean[good], noise), noise)


def _gain_parts(dark: Stack, lit: Sequence[Stack], good: Bools) -> PatternAndNoise:
    """In percent squared. A gain is the sum of a site's signals, over its colour's mean of that."""
    dark_lsb, share = dark_values(dark, good)
    flats = [stack.of_sites(len(good)) for stack in lit]
    total, steady = -len(flats) * dark_lsb, good.copy()
    for flat in flats:
        total += flat.mean
        steady &= ~flat.saturated
    parts = [(0.0, 0.0)]
    for colour, sites in max(flats, key=lambda flat: len(flat.mosaic)).by_colour(steady):
        noise = sum(_noise_left(stack, sites, colour) for stack in lit)
        noise += (share * len(lit)) ** 2 * _noise_left(dark, sites, colour)
        scale = (100 / max(float(total[sites].mean()), 1e-9)) ** 2
        parts.append((scale * spatial_variance(total[sites], noise), scale * noise))
    return PatternAndNoise(*np.mean(parts[1:] or parts, axis=0).tolist())
