"""Pixels so far from their neighbours that a few of them would decide a figure.

A flat field's defects are a finer sieve, which needs even light. This one holds under any shading.
"""

import numpy as np

from sensorbench.core.analysis.look.samples import middle
from sensorbench.core.analysis.mosaic import planes
from sensorbench.core.analysis.stacks import Stack, robust_sigma
from sensorbench.core.analysis.wording import counted, some_of
from sensorbench.hw.arrays import Bools, Floats, Ints, pieces

DEAD, HOT, OFF, NOISY = "dead", "hot", "out of range", "noisy"

SIGMAS = 12
OFF_SHARE, DEAD_SHARE, HOT_SHARE = 0.25, 0.25, 0.01  # Of the signal.
HOT_STEPS = 16
NOISY_VARIANCES, NOISY_STEPS = 100, 3
SPIKE_SIGMAS, SPIKE_SHARE = 15, 0.02
AROUND = 3
SAMPLE_PIXELS = 20_000


def broken_pixels(dark: Stack, lit: Stack, mosaic: str, step: float) -> dict[str, Ints]:
    """By kind, row-major. A pixel may be of several."""
    masks = {kind: np.zeros(dark.shape, bool) for kind in (HOT, DEAD, OFF, NOISY)}
    for plane in planes(mosaic).values():
        darks, lits, noise = (
            values.reshape(dark.shape)[plane] for values in (dark.mean, lit.mean, dark.variance)
        )
        signal = lits - darks
        level = usual(signal)
        masks[OFF][plane] = offset = _apart(darks, max(HOT_STEPS * step, HOT_SHARE * level))
        masks[HOT][plane] = offset & (darks > usual(darks))
        if level > HOT_STEPS * step:
            masks[OFF][plane] |= (off := _apart(signal, OFF_SHARE * level))
            # Within a wide patch, the neighbours are dead too.
            masks[DEAD][plane] = signal < np.where(off, DEAD_SHARE, HOT_SHARE) * level
        noise_dn2 = float(np.quantile(_some(noise), 0.7))  # About the mean, for any count.
        masks[NOISY][plane] = noise > NOISY_VARIANCES * noise_dn2 + (NOISY_STEPS * step) ** 2
    return {kind: np.flatnonzero(mask) for kind, mask in masks.items()}


def _some(values: Floats) -> Floats:
    """Whole rows from all over."""
    return values[:: values.size // SAMPLE_PIXELS + 1]


def _apart(values: Floats, least: float) -> Bools:
    """Far from the median of all, and from that of the pixels around."""
    some, found = _some(values), np.zeros(values.shape, bool)
    if some.shape[1] <= AROUND:
        return found
    reach = max(SIGMAS * robust_sigma(np.diff(some)) / np.sqrt(2), least)
    rows, columns = np.nonzero(np.abs(values - np.median(some)) > reach)
    around = np.arange(-AROUND, AROUND + 1)
    padded = np.pad(values, AROUND, "reflect") if len(rows) else values
    for piece in pieces(len(rows)):
        row, column = rows[piece], columns[piece]
        near = padded[
            row[:, None, None] + AROUND + around[:, None], column[:, None, None] + AROUND + around
        ]
        found[row, column] = (
            np.abs(values[row, column] - middle(near.reshape(len(row), -1))) > reach
        )
    return found


def usual(values: Floats) -> float:
    return float(np.median(_some(values)))


def may_spike(change: Floats, variance: float) -> bool:
    """A quick test, which nearly every large pair fails."""
    return float(np.ptp(change)) ** 2 > SPIKE_SHARE * variance * change.size


def spikes(change: Floats, least_sigma: float) -> Bools:
    """Where one value, as from a cosmic ray or a flipped bit, would decide a pair's variance."""
    squares = np.square(change - usual(change))
    least = SPIKE_SIGMAS * max(robust_sigma(_some(change)), least_sigma)
    return np.asarray(squares > max(least**2, SPIKE_SHARE * squares.sum()))


def where(pixels: Ints, shape: tuple[int, ...]) -> str:
    """As in "66 pixels (column 7; row 3, column 4; ...)". Whole lines are named as such."""
    places = np.unravel_index(pixels, shape)
    names, alone = [], np.ones(len(pixels), bool)
    for noun, lines, length in zip(("row", "column"), places, shape[::-1], strict=True):
        whole = np.flatnonzero(np.bincount(lines) == max(length, 2))
        names += [f"{noun} {line}" for line in whole]
        alone &= ~np.isin(lines, whole)
    rows, columns = (lines[alone][:100] for lines in places)
    names += [f"row {row}, column {column}" for row, column in zip(rows, columns, strict=True)]
    return f"{counted(len(pixels), 'pixel')} ({some_of(names, '; ')})"
