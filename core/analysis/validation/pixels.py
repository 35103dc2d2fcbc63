"""Pixels so far from their neighbours that a few of them would decide a metric.

The limits are wider than a flat field's, so that they hold under any shading.
"""

import math
from dataclasses import replace

import numpy as np

from sensorbench.core.analysis.defects import DEAD, HOT, OFF, DefectLimits, classify, sampled
from sensorbench.core.analysis.mosaic import planes
from sensorbench.core.analysis.stacks import Stack, robust_sigma
from sensorbench.core.analysis.validation.embedded_data import LEAP_SIGMAS, most_variance
from sensorbench.core.analysis.wording import counted, some_of
from sensorbench.hw.arrays import Bools, Floats, Ints, median

NOISY = "noisy"
LIMITS = DefectLimits(response_percent=25, response_sigmas=12, hot_sigmas=12, any_shading=True)
HOT_SHARE = 0.01  # Of the signal.
HOT_STEPS = 16
NOISY_VARIANCES, NOISY_STEPS = 100, 3
SPIKE_SIGMAS, SPIKE_SHARE = 15, 0.02


def broken_pixels(dark: Stack, lit: Stack, mosaic: str, step: float) -> dict[str, Ints]:
    """Find gross defects, as row-major indices by kind. A pixel may be of several kinds."""
    masks = {kind: np.zeros(dark.shape, bool) for kind in (HOT, DEAD, OFF, NOISY)}
    for plane in planes(mosaic).values():
        darks, lits, noise = (
            values.reshape(dark.shape)[plane] for values in (dark.mean, lit.mean, dark.variance)
        )
        signal = lits - darks
        hot_lsb = max(HOT_STEPS * step, HOT_SHARE * usual(signal))
        for kind, mask in classify(darks, signal, replace(LIMITS, hot_lsb=hot_lsb)).items():
            masks[kind][plane] = mask
        noise_dn2 = float(np.quantile(sampled(noise), 0.7))  # About the mean, for any count.
        masks[NOISY][plane] = noise > NOISY_VARIANCES * noise_dn2 + (NOISY_STEPS * step) ** 2
    return {kind: np.flatnonzero(mask) for kind, mask in masks.items()}


def restless(places: Ints, dark: Stack, lit: Stack, step: float) -> Ints:
    """Those that vary beyond their own shot noise in the dark, and do not follow the light."""
    noise = math.sqrt(usual(dark.variance))
    most = most_variance(dark.mean[places] - usual(dark.mean), noise, step)
    signal = usual(lit.mean) - usual(dark.mean)
    off = np.abs(lit.mean[places] - dark.mean[places] - signal)
    is_blind = off > LIMITS.response_percent / 100 * signal
    return np.asarray(places[is_blind & (dark.variance[places] > LEAP_SIGMAS**2 * most)])


def usual(values: Floats) -> float:
    return median(sampled(values))


def may_spike(change: Floats, variance: float) -> bool:
    """A quick test, which nearly every large pair fails."""
    return float(np.ptp(change)) ** 2 > SPIKE_SHARE * variance * change.size


def spikes(change: Floats, least_sigma: float) -> Bools:
    """Mark single values, as from a cosmic ray, that would dominate a pair's variance."""
    squares = np.square(change - usual(change))
    least = SPIKE_SIGMAS * max(robust_sigma(sampled(change)), least_sigma)
    return np.asarray(squares > max(least**2, SPIKE_SHARE * squares.sum()))


def where(pixels: Ints, shape: tuple[int, ...]) -> str:
    """Describe pixels, as in "66 pixels (column 7; row 3, column 4; ...)"."""
    places = np.unravel_index(pixels, shape)
    names, alone = [], np.ones(len(pixels), bool)
    for noun, lines, length in zip(("row", "column"), places, shape[::-1], strict=True):
        whole = np.flatnonzero(np.bincount(lines) == max(length, 2))
        names += [f"{noun} {line}" for line in whole]
        alone &= ~np.isin(lines, whole)
    rows, columns = (lines[alone][:100] for lines in places)
    names += [f"row {row}, column {column}" for row, column in zip(rows, columns, strict=True)]
    return f"{counted(len(pixels), 'pixel')} ({some_of(names, '; ')})"
