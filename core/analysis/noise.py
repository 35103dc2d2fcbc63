"""The figures of frames in one light, for `measure noise` and the live view alike.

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
    "fpn_lsb": ("FPN", "LSB"),
    "fpn_sigma_lsb": ("Uncertainty of the FPN", "LSB"),
    "column_fpn_lsb": ("Column FPN", "LSB"),
    "row_fpn_lsb": ("Row FPN", "LSB"),
    "dsnu_lsb": ("DSNU", "LSB"),
    "prnu_percent": ("PRNU", "%"),
}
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
    unshared: float


def noise_figures(
    stack: Stack, good: Bools, saturation: float, dark: Stack | None = None
) -> Figures:
    """`good` is the mask that the stack was summed with. `dark` may be the stack itself."""
    figures: Figures = dict.fromkeys(LABELS)
    figures["mean_lsb"] = mean_lsb = float(stack.frame_means.mean())
    if stack.frames < 2:
        return figures
    figures["temporal_noise_lsb"] = math.sqrt(stack.variance[good].mean())
    if not (colours := list(_colours(stack, good))):
        return figures
    for key in ("row_noise", "column_fpn", "row_fpn"):
        parts = [(colour.pixels, getattr(colour, key)) for colour in colours]
        if all(variance is not None for _, variance in parts):
            figures[f"{key}_lsb"] = pooled_sigma(parts)
    figures["fpn_lsb"] = fpn_lsb = stack.fpn_lsb(good)
    left = pooled_sigma((colour.pixels, colour.unshared) for colour in colours) ** 2 / stack.frames
    doubt = 4 * fpn_lsb**2 * left + 2 * left**2 * stack.frames / (stack.frames - 1)
    figures["fpn_sigma_lsb"] = math.sqrt(fpn_lsb**2 + math.sqrt(doubt / good.sum())) - fpn_lsb
    if dark is not None and dark.frames > 1:
        figures["dsnu_lsb"] = dark.fpn_lsb(good)
        signal_lsb = mean_lsb - float(dark.mean[good].mean())
        if signal_lsb >= max(LEAST_SIGNAL_LSB, LEAST_SIGNAL_SHARE * saturation):
            figures["prnu_percent"] = 100 * stack.prnu_lsb(dark, good) / signal_lsb
    return figures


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
        yield _Colour(pixels, row_noise, column_fpn, row_fpn, unshared)


def _split(squares: Floats, rows: int, columns: int) -> tuple[float | None, float | None]:
    """From mean squares to the variances of rows and of columns, by two-way analysis of variance.

    In a single row, a column's part cannot be told from its pixel's, and takes all.
    """
    total, of_rows, of_columns = squares.tolist()
    free = (rows - 1) * (columns - 1)
    own = (total - of_rows - of_columns) * rows * columns / free if free else 0.0
    return (
        of_rows * rows / (rows - 1) - own / columns if rows > 1 else None,
        of_columns * columns / (columns - 1) - own / rows if columns > 1 else None,
    )
