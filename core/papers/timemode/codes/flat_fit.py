"""Each pixel's uncorrected response, fitted to dark and flat frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sensorbench.core.analysis.stacks import TOP_LIGHT, Stack
from sensorbench.hw.arrays import Bools, Floats, Ints

# How much pixels may differ in curvature, over full scale. It keeps noise out of the parabolas.
CURVATURE_PRIOR = 0.003


@dataclass(frozen=True, eq=False)
class FlatFit:
    """A pixel trips `curves[pixel] @ (1, u, u^2)` pulses before the end, and counts the floor.

    u is the array's mean signal: 0 in the dark and 1 at 85% of full scale. With the array as
    its own light meter, the lamp need be neither linear nor calibrated.
    """

    curves: Floats
    dark_pulses: Floats  # The mean count, as measured.
    relative_noise: float  # Temporal sigma over signal, which time mode holds constant.

    @property
    def slopes(self) -> Floats:
        """The slopes of the best straight lines over the range."""
        return self.curves[:, 1] + self.curves[:, 2]

    def pulses(self, pixels: Ints, u: Floats) -> Floats:
        """Predict the pulse counts, shaped (pixels, levels)."""
        return np.asarray(self.curves[pixels] @ np.array([u**0, u, u**2]))


def fit_flats(dark: Stack, flats: Sequence[Stack], good: Bools, full_scale: int) -> FlatFit:
    """A line through the dark and a single flat; a parabola through four stacks or more."""
    stacks = [dark, *flats]
    steady = good & ~np.any([stack.saturated for stack in stacks], axis=0)
    reference = steady if steady.any() else good
    signal_lsb = np.array([stack.mean[reference].mean() for stack in stacks])
    signal_lsb -= signal_lsb[0]
    u = signal_lsb / (TOP_LIGHT * full_scale)
    # A value is 1 plus the count, and the count is half a pulse short on average.
    pulses = np.array([stack.mean for stack in stacks]) - 0.5

    lit = np.array([(stack.unshared_variance(good), stack.mean[good].mean()) for stack in flats])
    excess = np.maximum(lit[:, 0] - 1 / 12, 0)
    relative_noise = float(np.sqrt(excess.sum() / (lit[:, 1] ** 2).sum()))

    # Where noise does not dither the count, more frames do not remove its rounding.
    sigma = relative_noise * signal_lsb
    rounding = np.exp(-((2 * np.pi * sigma) ** 2))
    frames = np.array([stack.frames for stack in stacks])
    level_weights = 1 / (rounding / 12 + (sigma**2 + (1 - rounding) / 12) / frames)
    usable = ~np.array([stack.saturated for stack in stacks])
    weights = level_weights[:, None] * np.where(usable, 1, 1e-9)

    powers = np.vander(u, 3, increasing=True)
    normal = np.einsum("lp,li,lj->pij", weights, powers, powers, optimize=True)
    normal[:, 2, 2] += (CURVATURE_PRIOR * full_scale) ** -2 if len(stacks) >= 4 else 1e12
    curves = np.linalg.solve(normal, ((weights * pulses).T @ powers)[..., None])[..., 0]
    # Rounded as in the file, so that a saved fit solves to the same codes.
    return FlatFit(curves.round(3), (dark.mean - 1).round(3), relative_noise)
