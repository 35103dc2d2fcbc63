"""The ratios of the exposures and the node's compression, from several exposures of one light.

A wrong ratio changes the quotient of two exposures alike at any swing, and compression changes it
by the swing. So neither lamp nor meter is trusted.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensorbench.core.families.hdr.decoder import SCALES
from sensorbench.hw.errors import CheckError
from sensorbench.hw.families.hdr.pins import FINE_CODES, TRANSFERS

# What is expected of a die, as sigmas. It decides only where the frames cannot.
STEP_PRIOR, BEND_PRIOR = 0.0015, 0.03
DELAY_PRIOR = 0.02  # Of the shortest exposure: a time that all exposures lose alike.
MOST_DISAGREEMENT = 0.25
LEAST_SIGMA = 2e-4
# Three sigma of a clean bench's fit, whose noise adds up over the transfers and would tilt a linear
# die. The price is that a true bend under this is left in.
LEAST_BEND = 0.0015


class Exposure(NamedTuple):
    light: int  # Those of one light have the same number.
    transfer: int
    signal_lsb: float  # Above the dark, and scaled as the decoder does.
    sigma: float  # As a share of that.

    @property
    def swing(self) -> float:
        return self.signal_lsb / float(SCALES[self.transfer]) / FINE_CODES


class Fit(NamedTuple):
    ratios: tuple[float, ...]
    bend: float  # The share that a full swing must be stretched by.
    unseen: tuple[int, ...]  # Transfers that could not be compared with the one before.


def fit_exposures(taken: Sequence[Exposure]) -> Fit:
    """In logs, each signal is its light's, less the steps to the last transfer and the bend."""
    lights = sorted({exposure.light for exposure in taken})
    steps = np.arange(1, TRANSFERS)
    seen = {(exposure.light, exposure.transfer): exposure.signal_lsb for exposure in taken}
    pairs = {m: seen[n, m] / seen[n, m - 1] for n, m in seen if (n, m - 1) in seen}
    if not pairs:
        raise CheckError(
            "No two exposures of one light were both in range. The lamp must go down to 1% of "
            "full scale or less: give it finer steps, or use a grey filter."
        )
    if abs(pairs[m := max(pairs, key=lambda m: abs(pairs[m] - 1))] - 1) > MOST_DISAGREEMENT:
        raise CheckError(
            f"Transfers {m - 1} and {m} disagree on the light by {abs(pairs[m] - 1):.0%}. "
            "Check that it is steady, and probe the transfer gate."
        )
    design = np.array(
        [[*(steps > e.transfer), e.swing, *np.equal(lights, e.light)] for e in taken], dtype=float
    )
    weights = 1 / np.hypot([exposure.sigma for exposure in taken], LEAST_SIGMA)
    delay = DELAY_PRIOR / 2.0**steps
    expected = np.diag([*[STEP_PRIOR**2] * len(steps), BEND_PRIOR**2])
    expected[:-1, :-1] += np.outer(delay, delay)
    priors = np.linalg.inv(np.linalg.cholesky(expected)) @ np.eye(TRANSFERS, design.shape[1])
    logs = -np.log([exposure.signal_lsb for exposure in taken]) * weights
    system, wanted = np.vstack([design * weights[:, None], priors]), np.pad(logs, (0, TRANSFERS))
    found = np.linalg.lstsq(system, wanted)[0]
    if abs(found[len(steps)]) < LEAST_BEND:
        system[:, len(steps)] = 0
        found = np.linalg.lstsq(system, wanted)[0]
    ratios = [round(math.exp(found[m : len(steps)].sum()), 5) for m in range(TRANSFERS)]
    unseen = tuple(m for m in steps.tolist() if m not in pairs)
    return Fit(tuple(ratios), round(float(found[len(steps)]), 5), unseen)
