"""Telling pixels that jump between two levels from those that are merely noisy.

Each trace is fitted as a hidden Markov chain of two states in Gaussian noise, as in Rabiner,
"A Tutorial on Hidden Markov Models".
"""

import math
from typing import NamedTuple

import numpy as np

from sensorbench.hw.arrays import Bools, Floats

ROUNDS = 12
LEAST_GAIN = 12  # In log likelihood, over noise about one level.
LEAST_JUMPS = 2.5  # A lone spike has two.
LEAST_STEP_LSB, LEAST_STEP_SIGMAS = 1.5, 1.8
LEAST_VARIANCE = 1 / 12


class Jumps(NamedTuple):
    """For each trace."""

    is_telegraph: Bools
    steps: Floats
    chances: Floats  # Of a jump, in each frame.


def two_levels(traces: Floats) -> Jumps:
    """Frames run down the first axis."""
    frames, count = traces.shape
    if not count:
        return Jumps(np.zeros(0, bool), np.zeros(0), np.zeros(0))
    values = (traces - traces.mean(axis=0))[:, None]
    whole = np.maximum(values.var(axis=0)[0], LEAST_VARIANCE)
    levels, variance = np.quantile(values[:, 0], [0.02, 0.98], axis=0) * 0.7, whole / 2
    leaving = np.full((2, count), 0.1)
    for _ in range(ROUNDS):
        densities = np.exp(-np.square(values - levels) / (2 * variance)) + 1e-100
        shares, jumps, likelihood = _forward_backward(densities, leaving)
        likelihood -= frames / 2 * np.log(variance)
        stays = shares.sum(axis=0) + 1e-9
        levels, leaving = (shares * values).sum(axis=0) / stays, (jumps / stays).clip(1e-4, 0.99)
        variance = (shares * np.square(values - levels)).sum(axis=(0, 1)) / frames
        variance = np.maximum(variance, LEAST_VARIANCE)
    plain = -(np.square(values[:, 0]) / whole + np.log(whole)).sum(axis=0) / 2
    steps, made = np.abs(levels[1] - levels[0]), jumps.sum(axis=0)
    is_apart = steps > np.maximum(LEAST_STEP_LSB, LEAST_STEP_SIGMAS * np.sqrt(variance))
    is_likelier = likelihood - plain > LEAST_GAIN * math.log(frames) / math.log(512)
    return Jumps(is_apart & is_likelier & (made > LEAST_JUMPS), steps, made / frames)


def _forward_backward(densities: Floats, leaving: Floats) -> tuple[Floats, Floats, Floats]:
    """Each state's share of each frame, the jumps out of each, and the log likelihood."""
    forward, backward = np.empty_like(densities), np.ones_like(densities)
    scales, state = np.empty_like(densities[:, :1]), np.full_like(leaving, 0.5)
    for at, density in enumerate(densities):
        state = state * density
        scales[at] = state.sum(axis=0)
        forward[at] = state = state / scales[at]
        state = state * (1 - leaving) + (state * leaving)[::-1]
    ahead = densities / scales
    for at in range(len(densities) - 1, 0, -1):
        ahead[at] *= backward[at]
        backward[at - 1] = (1 - leaving) * ahead[at] + leaving * ahead[at, ::-1]
    jumps = leaving * (forward[:-1] * ahead[1:, ::-1]).sum(axis=0)
    return forward * backward, jumps, np.log(scales).sum(axis=(0, 1))
