"""The slope of the logarithm of a current against 1/kT, and how far it is from a straight line."""

import math
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.uncertain import Estimate
from sensorbench.hw.arrays import Floats

BOLTZMANN_EV_PER_K, ZERO_C_K = 8.617333262e-5, 273.15
CONSTANTS_TRIED = 500


class Arrhenius(NamedTuple):
    energy_ev: Estimate
    bend_ev: Estimate  # The slope at the hot end of a parabola, less that in the middle.
    currents: Floats  # On the line.


def per_ev(temperatures_c: Floats) -> Floats:
    """1/kT."""
    return 1 / (BOLTZMANN_EV_PER_K * (temperatures_c + ZERO_C_K))


def fit_arrhenius(
    temperatures_c: Floats, sigmas_c: Floats, currents: Floats, sigmas: Floats
) -> Arrhenius:
    """Fit three or more points. Scatter beyond the sigmas, and any bend, raise the uncertainty."""
    x, y = per_ev(temperatures_c), np.log(currents)
    x_sigmas, x = x * sigmas_c / (temperatures_c + ZERO_C_K), x - (x.max() + x.min()) / 2
    slope = float(np.polyfit(x, y, 1)[0])
    weights = 1 / np.maximum(np.hypot(sigmas / currents, slope * x_sigmas), 1e-9)
    line, of_line = np.polyfit(x, y, 1, w=weights, cov="unscaled")
    misfit = float(np.linalg.norm((y - np.polyval(line, x)) * weights)) / math.sqrt(len(x) - 2)
    parabola, of_parabola = np.polyfit(x, y, 2, w=weights, cov="unscaled")
    bend = Estimate(float(np.ptp(x) * parabola[0]), float(np.ptp(x)) * math.sqrt(of_parabola[0, 0]))
    variance = of_line[0, 0] * max(misfit, 1) ** 2 + max(bend.value**2 - (2 * bend.sigma) ** 2, 0)
    energy = Estimate(-float(line[0]), math.sqrt(variance))
    return Arrhenius(energy, bend, np.exp(np.polyval(line, x)))


def without_constant(temperatures_c: Floats, currents: Floats) -> tuple[float, float]:
    """Find the constant current whose removal leaves the straightest line, and that line's eV."""
    constants = currents.min() * np.linspace(0, 1, CONSTANTS_TRIED, endpoint=False)
    x, y = per_ev(temperatures_c), np.log(currents[:, None] - constants)
    slopes, offsets = np.polyfit(x, y, 1)
    best = int(np.square(y - x[:, None] * slopes - offsets).sum(axis=0).argmin())
    return float(constants[best]), -float(slopes[best])


def doubling_c(energy_ev: Estimate, at_c: float) -> Estimate:
    """The step of temperature, centred on this one, over which the current doubles."""
    step_c = math.log(2) * BOLTZMANN_EV_PER_K * (at_c + ZERO_C_K) ** 2 / energy_ev.value
    return Estimate(step_c, step_c * energy_ev.sigma / energy_ev.value)
