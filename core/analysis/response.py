"""Value against light, and how far it is from a straight line."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from sensorbench.hw.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Response:
    light: Floats  # Rising.
    value_lsb: Floats

    @cached_property
    def line(self) -> Polynomial:
        """The least-squares line as even steps of light would give it, however these are spaced."""
        share = np.abs(np.gradient(self.light))
        return Polynomial.fit(self.light, self.value_lsb, 1, w=np.sqrt(share)).convert()

    @property
    def inl_lsb(self) -> Floats:
        return np.asarray(self.value_lsb - self.line(self.light))

    @property
    def worst_inl_lsb(self) -> float:
        return float(np.abs(self.inl_lsb).max())

    @property
    def dnl_lsb(self) -> Floats:
        """The slope of the INL per LSB, not per sample, so that the spacing does not matter."""
        ideal_steps = np.diff(self.line(self.light))
        return np.asarray(np.diff(self.inl_lsb) / np.where(ideal_steps, ideal_steps, np.inf))

    def where(self, mask: Bools) -> "Response":
        return Response(self.light[mask], self.value_lsb[mask])


def smooth(x: Floats, y: Floats, weights: Floats, pieces: int, at: Floats) -> Floats:
    """A least-squares spline of even pieces through the points, held level beyond their ends."""
    from scipy.interpolate import BSpline

    degree = min(3, len(x) - 1)
    knots = np.pad(np.linspace(x.min(), x.max(), pieces + 1), degree, mode="edge")
    basis = BSpline.design_matrix(x, knots, degree).toarray()
    coefficients = np.linalg.lstsq(basis * weights[:, None], y * weights)[0]
    return np.asarray(BSpline(knots, coefficients, degree)(at.clip(x.min(), x.max())))
