"""The metrics of frames in one light, for `measure noise` and the live view alike.

The variance over time, and that over the mean frame, are each split into what a row's pixels
share, what a column's share, and the rest. On a mosaic, each colour is split by itself.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sensorbench.core.analysis.mosaic import planes
from sensorbench.core.analysis.stacks import Stack, pooled_sigma
from sensorbench.hw.arrays import Bools, Floats, Numbers

LABELS = {
    "mean_lsb": ("Mean", "LSB"),
    "temporal_noise_lsb": ("Temporal noise", "LSB"),
    "row_noise_lsb": ("Row noise", "LSB"),
    "row_noise_sigma_lsb": ("Uncertainty of the row noise", "LSB"),
    "fpn_lsb": ("FPN", "LSB"),
    "fpn_sigma_lsb": ("Uncertainty of the FPN", "LSB"),
    "column_fpn_lsb": ("Column FPN", "LSB"),
    "row_fpn_lsb": ("Row FPN", "LSB"),
    "dsnu_lsb": ("DSNU", "LSB"),
    "dsnu_sigma_lsb": ("Uncertainty of the DSNU", "LSB"),
    "prnu_percent": ("PRNU", "%"),
    "prnu_sigma_percent": ("Uncertainty of the PRNU", "%"),
}
RESOLVED_SHARE = 0.25  # Of a metric. With more uncertainty, it is only known to be small.
LEAST_SIGNAL_LSB = 4  # PRNU is a share of the signal, and means nothing of less.
LEAST_SIGNAL_SHARE = 0.02  # Of saturation.

Figures = dict[str, float | None]


@dataclass(frozen=True)
class _Colour:
    """Variances in LSB². None where the array has no such direction."""

    pixels: Bools
    row_noise: float | None
    column_fpn: float | None
    row_fpn: float | None


def noise_figures(
    stack: Stack,
    good: Bools,
    saturation: float,
    dark: Stack | None = None,
    dark_for_prnu: Stack | None = None,
) -> Figures:
    """`good` is the mask that the stack was summed with. `dark` may be the stack itself.

    The two darks differ at most in their leverage.
    """
    figures: Figures = dict.fromkeys(LABELS)
    figures["mean_lsb"] = float(stack.frame_means.mean())
    if stack.frames < 2:
        return figures
    figures["temporal_noise_lsb"] = math.sqrt(stack.variance[good].mean())
    if not (colours := list(_colours(stack, good))):
        return figures
    for key in ("row_noise", "column_fpn", "row_fpn"):
        parts = [(colour.pixels, getattr(colour, key)) for colour in colours]
        if all(variance is not None for _, variance in parts):
            figures[f"{key}_lsb"] = pooled_sigma(parts)
    if (row_lsb := figures["row_noise_lsb"]) is not None:
        figures["row_noise_sigma_lsb"] = _row_uncertainty_lsb(row_lsb, good, stack)
    figures["fpn_lsb"] = fpn_lsb = stack.fpn_lsb(good)
    figures["fpn_sigma_lsb"] = uncertainty_lsb(fpn_lsb, good, stack)
    if dark is not None and dark.frames > 1:
        figures |= non_uniformity(stack, good, saturation, dark, dark_for_prnu)
    return figures


def non_uniformity(
    lit: Stack, good: Bools, saturation: float, dark: Stack, dark_for_prnu: Stack | None = None
) -> dict[str, float]:
    """Give the DSNU and, if there is signal enough, the PRNU, each with its uncertainty."""
    dsnu_lsb = dark.fpn_lsb(good)
    figures = {"dsnu_lsb": dsnu_lsb, "dsnu_sigma_lsb": uncertainty_lsb(dsnu_lsb, good, dark)}
    signal_lsb = float(lit.frame_means.mean()) - float(dark.mean[good].mean())
    if signal_lsb >= max(LEAST_SIGNAL_LSB, LEAST_SIGNAL_SHARE * saturation):
        prnu_lsb = lit.prnu_lsb(dark_for_prnu or dark, good)
        figures["prnu_percent"] = 100 * prnu_lsb / signal_lsb
        figures["prnu_sigma_percent"] = (
            100 * uncertainty_lsb(prnu_lsb, good, lit, dark) / signal_lsb
        )
    return figures


def upper_bound(figures: Figures, key: str) -> float | None:
    """The most that a metric can be, where the noise of so few frames hides it. Else None."""
    name, _, unit = key.rpartition("_")
    value, sigma = figures[key], figures.get(f"{name}_sigma_{unit}")
    if value is None or sigma is None or sigma <= RESOLVED_SHARE * value:
        return None
    return math.sqrt(value**2 + 2 * ((value + sigma) ** 2 - value**2))


def uncertainty_lsb(sigma_lsb: float, good: Bools, *stacks: Stack) -> float:
    """Give the uncertainty that temporal noise adds to a spatial sigma of these pixels."""
    lefts = [_unshared_lsb(stack, good) ** 2 / stack.frames for stack in stacks]
    doubt = 4 * sigma_lsb**2 * sum(lefts) + 2 * sum(lefts) ** 2
    doubt += sum(2 * left**2 / (s.frames - 1) for left, s in zip(lefts, stacks, strict=True))
    return math.sqrt(sigma_lsb**2 + math.sqrt(doubt / good.sum())) - sigma_lsb


def _row_uncertainty_lsb(row_lsb: float, good: Bools, stack: Stack) -> float:
    """Each row's mean in each frame is one sample, which has its pixels' own noise too."""
    rows = max(int(good.reshape(stack.shape).any(axis=1).sum()), 2)
    colours = len(planes(stack.mosaic))  # Each has its own means.
    own = _unshared_lsb(stack, good) ** 2 * rows / good.sum() * math.sqrt(colours)
    doubt = (row_lsb**2 + own) * math.sqrt(2 / (rows - 1) / (stack.frames - 1))
    return math.sqrt(row_lsb**2 + doubt) - row_lsb


def _unshared_lsb(stack: Stack, good: Bools) -> float:
    return pooled_sigma(
        (mask, stack.unshared_variance(mask, n)) for n, mask in stack.by_colour(good)
    )


def residual(frame: Numbers, good: Bools, mosaic: str) -> Floats:
    """The frame less the mean of each colour's good pixels."""
    away, mask = frame.astype(np.float32), good.reshape(frame.shape)
    for plane in planes(mosaic).values():
        if mask[plane].any():
            away[plane] -= away[plane].mean(where=mask[plane], dtype=float)
    return away


def _colours(stack: Stack, good: Bools) -> Iterator[_Colour]:
    slices = list(planes(stack.mosaic).values())
    for colour, pixels in stack.by_colour(good):
        if (count := int(pixels.sum())) < 2:
            continue
        mask = pixels.reshape(stack.shape)[slices[colour]]
        mean = stack.mean.reshape(stack.shape)[slices[colour]]
        away = (mean - mean.mean(where=mask)) * mask
        in_rows, in_columns = mask.sum(axis=1), mask.sum(axis=0)
        size = int(np.count_nonzero(in_rows)), int(np.count_nonzero(in_columns))
        unshared, shared = stack.unshared_variance(pixels, colour), stack.shared[colour]
        temporal = np.array([unshared * (count - 1) / count, shared.row, shared.column])
        spatial = np.array(
            [
                np.einsum("ij,ij", away, away),
                (away.sum(axis=1) ** 2 / np.maximum(in_rows, 1)).sum(),
                (away.sum(axis=0) ** 2 / np.maximum(in_columns, 1)).sum(),
            ]
        )
        row_fpn, column_fpn = _split(spatial / count - temporal * stack.noise_left, *size)
        row_noise = _split(temporal, *size)[0] if size[1] > 1 else None
        yield _Colour(pixels, row_noise, column_fpn, row_fpn)


def _split(squares: Floats, rows: int, columns: int) -> tuple[float | None, float | None]:
    """Get the variances of rows and of columns, by two-way analysis of variance.

    In a single row, a column's part cannot be told from its pixel's, and takes all.
    """
    total, of_rows, of_columns = squares.tolist()
    free = (rows - 1) * (columns - 1)
    own = (total - of_rows - of_columns) * rows * columns / free if free else 0.0
    return (
        of_rows * rows / (rows - 1) - own / columns if rows > 1 else None,
        of_columns * columns / (columns - 1) - own / rows if columns > 1 else None,
    )
