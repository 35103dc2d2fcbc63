"""Value against light, and how far it is from a straight line."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.analysis.uncertain import Estimate, largest_deviation
from sensorbench.hw.arrays import Bools, Floats, Ints

MOST_POINTS = 128  # More are averaged before their INL is estimated.
NEIGHBOURS = 11  # A point's few frames say little of its noise, so these many say it together.
LEAST_RIPPLE_LSB = 0.01


class ResponsePoint(NamedTuple):
    light: float
    light_sigma: float
    value_lsb: float
    variance: float  # Of that value, by the scatter of the frames. NaN for a single one.

    @classmethod
    def of(cls, stack: Stack, good: Bools) -> "ResponsePoint":
        variance = stack.frame_means.var(ddof=1) / stack.frames if stack.frames > 1 else math.nan
        return cls(stack.light, stack.light_sigma, stack.mean[good].mean(), variance)


@dataclass(frozen=True, eq=False)
class Response:
    light: Floats  # Rising.
    value_lsb: Floats
    noise_lsb: Floats | float = 0.0  # Of each value, the meter's part included.
    ripple_lsb: float = LEAST_RIPPLE_LSB  # What rounding truly leaves in the values, rms.
    is_ripple_predicted: bool = False

    @classmethod
    def of(cls, stacks: Sequence[Stack], good: Bools) -> "Response":
        return cls.through([ResponsePoint.of(stack, good) for stack in stacks], int(good.sum()))

    @classmethod
    def through(cls, points: Sequence[ResponsePoint], pixels: int) -> "Response":
        """Build the response of the mean of this many pixels."""
        light, light_sigma, value_lsb, variance = np.array(sorted(points)).T
        slope = np.ptp(value_lsb) / (np.ptp(light) or 1)
        noise_lsb = np.sqrt(_pooled(variance) + _pooled((slope * light_sigma) ** 2))
        return cls(light, value_lsb, noise_lsb, max(0.25 / math.sqrt(pixels), LEAST_RIPPLE_LSB))

    def binned(self, most: int) -> "Response":
        """Average neighbouring points, until there are no more than this many."""
        size = -(-len(self.light) // most)
        starts = np.arange(0, len(self.light), size)
        counts = np.diff(starts, append=len(self.light))
        light, value_lsb, variance = (
            np.add.reduceat(x, starts) / counts
            for x in (self.light, self.value_lsb, self._noises_lsb**2)
        )
        return Response(light, value_lsb, np.sqrt(variance / counts), self.ripple_lsb)

    @property
    def _noises_lsb(self) -> Floats:
        return np.broadcast_to(self.noise_lsb, self.light.shape)

    @property
    def sigmas_lsb(self) -> Floats:
        """How far each value may be from a smooth curve."""
        return np.asarray(np.hypot(self._noises_lsb, self.ripple_lsb))

    @cached_property
    def inl(self) -> Estimate:
        """The largest INL without the noise, which `worst_inl_lsb` includes."""
        few = self.binned(MOST_POINTS)
        places = np.sqrt(few.light - few.light[0])  # Pixels bend most in low light.
        ideal, shares = np.vander(few.light, 2), np.abs(np.gradient(few.light))
        return largest_deviation(
            places,
            few.value_lsb,
            few._noises_lsb,
            ideal,
            shares,
            self.ripple_lsb,
            self.is_ripple_predicted,
        )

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

    def rising(self) -> "Response":
        return self.where(np.argsort(self.light, kind="stable"))

    def where(self, mask: Bools | Ints) -> "Response":
        noise_lsb = self._noises_lsb[mask]
        return Response(self.light[mask], self.value_lsb[mask], noise_lsb, self.ripple_lsb)


def _pooled(variances: Floats) -> Floats:
    """The mean of each one's known neighbours, or else of the first that are known."""
    known = np.isfinite(variances)
    middle = slice(NEIGHBOURS // 2, NEIGHBOURS // 2 + len(known))
    sums, counts = (
        np.convolve(x, np.ones(NEIGHBOURS))[middle] for x in (np.nan_to_num(variances), known)
    )
    nearest = variances[known][:NEIGHBOURS].mean() if known.any() else 0.0
    return np.where(counts, sums / np.maximum(counts, 1), nearest)


def smooth(x: Floats, y: Floats, weights: Floats, pieces: int, at: Floats) -> Floats:
    """A least-squares spline of even pieces through the points, held level beyond their ends."""
    from scipy.interpolate import BSpline

    degree = min(3, len(x) - 1)
    knots = np.pad(np.linspace(x.min(), x.max(), pieces + 1), degree, mode="edge")
    basis = BSpline.design_matrix(x, knots, degree).toarray()
    coefficients = np.linalg.lstsq(basis * weights[:, None], y * weights)[0]
    return np.asarray(BSpline(knots, coefficients, degree)(at.clip(x.min(), x.max())))
