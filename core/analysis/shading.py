"""The smooth part of a flat: a gradient, vignetting and the shadows of dust."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.scratch import may_be_on_disk, set_aside
from sensorbench.core.analysis.stacks import Stack, robust_sigma
from sensorbench.hw.arrays import Bools, Floats, Ints

MOST_CELLS = 64  # In each direction.
DEGREES = 1, 2, 4, 6
CELLS_PER_DEGREE = 4
TERM_PRICE = 8  # What a term must take off chi-squared to be believed.
SPOT_CELLS, SPOT_SIGMAS = 1.5, 5
LEAST_LIGHT = 0.02


@may_be_on_disk("values")
@dataclass(frozen=True, eq=False)
class Shading:
    values: Floats  # Of `field`, row-major.
    shape: tuple[int, int]
    # The share of the pixels' own spread that the fit cannot tell from shading, as a sigma.
    doubt: float
    terms: int
    profiles: tuple[Floats, Floats]  # Of the flat itself: by column and by row.

    @property
    def field(self) -> Floats:
        """In the frame's shape, with a mean of 1."""
        return self.values.reshape(self.shape)

    @property
    def percent(self) -> float:
        """Peak to peak, of the brightest place."""
        return float(100 * np.ptp(self.field) / self.field.max())

    @property
    def sigma_percent(self) -> float:
        return 100 * self.doubt * math.sqrt(12)

    def taken_out(self, stack: Stack, dark_lsb: Floats | float) -> Stack:
        """Remove the shading from a stack."""
        field = self.values
        field = field if len(field) == stack.pixels else np.resize(field, stack.pixels)
        stack = stack.changed(mean=dark_lsb + (stack.mean - dark_lsb) / field)
        return stack.changed(variance=stack.variance / field**2)

    def plot(self) -> Plot:
        series: list[Series] = []
        for axis, name in enumerate(("columns", "rows")):
            if len(flat := self.profiles[axis]) > 1:
                smooth = 100 * (self.field.mean(axis=axis) - 1)
                series.append(Series(name, _middles(len(flat)), 100 * (flat - 1), "points"))
                series.append(Series(f"{name}, smooth", _middles(len(smooth)), smooth))
        return Plot("Shading", "Across the array (%)", "From the mean (%)", tuple(series))


def measure_shading(dark: Stack, lit: Sequence[Stack], good: Bools) -> Shading:
    """A polynomial surface of the lowest degree that explains the flats, and any clear spots."""
    clear = [stack for stack in lit if not stack.saturated[good].any()] or lit[:1]
    response = -len(clear) * dark.mean
    for stack in clear:
        response += stack.mean
    for _, pixels in lit[-1].by_colour(good):
        response[pixels] /= max(float(response[pixels].mean()), 1.0)
    shape = dark.shape
    starts = [np.arange(0, size, -(-size // MOST_CELLS)) for size in shape]
    response *= good
    counts, sums = (_cell_sums(x.reshape(shape), starts) for x in (good * 1.0, response))
    del response
    cells = sums / np.maximum(counts, 1)
    places = [np.linspace(-1, 1, size) for size in shape]
    middles = [
        np.add.reduceat(x, at) / np.diff(at, append=len(x))
        for x, at in zip(places, starts, strict=True)
    ]
    weights, terms, spread = _surface(cells, counts, middles)
    left = (cells - _evaluate(weights, middles)) * (counts > 0)
    field = _evaluate(weights, places)
    if (spots := _spots(left, spread / math.sqrt(counts.mean()))).any():
        from scipy.ndimage import zoom

        field += zoom(spots, np.divide(shape, spots.shape), order=1, grid_mode=True, mode="nearest")
    np.maximum(field, LEAST_LIGHT, out=field)
    field /= field.mean()
    by_column, by_row = (sums.sum(axis) / np.maximum(counts.sum(axis), 1) for axis in (0, 1))
    doubt = spread * math.sqrt(terms / counts.sum())
    return Shading(set_aside(field.ravel(), field.dtype), shape, doubt, terms, (by_column, by_row))


def _middles(count: int) -> Floats:
    return 100 * (np.arange(count) + 0.5) / count


def _cell_sums(values: Floats, starts: Sequence[Ints]) -> Floats:
    return np.asarray(np.add.reduceat(np.add.reduceat(values, starts[1], 1), starts[0], 0))


def _evaluate(weights: Floats, places: Sequence[Floats]) -> Floats:
    down, across = (legvander(x, DEGREES[-1]) for x in places)
    return np.asarray(down @ weights @ across.T)


def _surface(cells: Floats, counts: Floats, places: Sequence[Floats]) -> tuple[Floats, int, float]:
    """Legendre weights, how many of them shape the surface, and the spread of single pixels."""
    down, across = np.indices((DEGREES[-1] + 1,) * 2)
    fits = down <= len(places[0]) // CELLS_PER_DEGREE
    fits &= across <= len(places[1]) // CELLS_PER_DEGREE
    basis = np.einsum("ri,cj->rcij", *(legvander(x, DEGREES[-1]) for x in places))
    roots, found = np.sqrt(counts).ravel(), []
    for degree in DEGREES:
        used = fits & (down + across <= degree)
        design = basis[:, :, used].reshape(cells.size, -1) * roots[:, None]
        weights = np.zeros(used.shape)
        weights[used] = np.linalg.lstsq(design, cells.ravel() * roots)[0]
        squares = float(np.sum((design @ weights[used] - cells.ravel() * roots) ** 2))
        found.append((weights, int(used.sum()) - 1, squares))
    variance = found[-1][2] / max(int(np.count_nonzero(counts)) - found[-1][1] - 1, 1)
    weights, terms, _ = min(found, key=lambda fit: fit[2] + TERM_PRICE * fit[1] * variance)
    return weights, terms, math.sqrt(variance)


def _spots(left: Floats, cell_sigma: float) -> Floats:
    """Find the residual of the fitted surface, where it exceeds the pixels' own spread."""
    from scipy.ndimage import binary_dilation, gaussian_filter

    widths = [SPOT_CELLS * (size > 1) for size in left.shape]
    smooth = gaussian_filter(left, widths, mode="constant")
    damping = math.prod(1 / math.sqrt(2 * math.sqrt(math.pi) * width) for width in widths if width)
    clear = np.abs(smooth) > SPOT_SIGMAS * max(cell_sigma * damping, robust_sigma(smooth), 1e-4)
    return np.asarray(smooth * binary_dilation(clear, iterations=3))
