"""The frames of each light in brief, and what shows only when lights are compared."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.validation.frames import (
    BLANK,
    MAD_SIGMA,
    REPEATED,
    SIGMAS,
    STALE,
    UNREST_SIGMAS,
)
from sensorbench.hw.arrays import Ints, median

STEADY_SHARE = 0.0025  # Of the signal, rms.
PAIR_SHARE = 0.008
BRIGHT_SHARE = 0.1  # Of the most signal. In less light, the black level's wander would count.
CLEAR_SIGMAS = 5
RECENT_LIGHTS = 8


class LampInstability(NamedTuple):
    """The rms variation of the level from one good frame to the next."""

    value: float = 0.0
    share: float = 0.0  # Of the level.


@dataclass(eq=False)
class LightLevel:
    """Statistics of the good frames at one level of light."""

    is_dark: bool
    names: list[str] = field(default_factory=list)  # Of the first few.
    frames: int = 0
    first: float = math.nan  # The first frame's level.
    level: float = 0.0
    squares: float = 0.0  # Of the frames' levels, about their mean.
    step: float = 1.0  # Between its values, at most.
    noise: float = 0.0
    doubt: float = 0.0  # What that noise leaves in a frame's level.
    is_noisy: bool = False  # So that no two frames could match by chance.
    is_frozen: bool = True  # All its frames are the same.
    is_flat: bool = True  # Each is of one value.
    filled: Ints = field(default_factory=lambda: np.zeros(0, int))  # Pixels that held no number.

    def add(self, level: float) -> None:
        self.frames += 1
        self.first = level if self.frames == 1 else self.first
        away = level - self.level
        self.level += away / self.frames
        self.squares += away * (level - self.level)

    @property
    def wander(self) -> float:
        """The sigma of the frames' levels, or 0 where their noise explains it."""
        sigma = math.sqrt(self.squares / max(self.frames - 1, 1))
        return sigma if sigma > CLEAR_SIGMAS * self.doubt else 0.0


def unrest(lights: Sequence[LightLevel], known: LampInstability) -> LampInstability:
    """The usual wander of the last few lights, or what is known of the bench if that is more."""
    last = [light for light in lights[-RECENT_LIGHTS:] if light.frames > 1 and light.level]
    if not last:
        return known
    value = statistics.median_low(light.wander for light in last)
    share = statistics.median(light.wander / abs(light.level) for light in last)
    return LampInstability(max(value, known.value), max(share, known.share))


def unusable_levels(
    lights: Sequence[LightLevel], step: float, known: LampInstability
) -> dict[LightLevel, str]:
    """Find the levels at which no frame can be trusted, each with its fault."""
    found = _stale_pairs(lights, step, known)
    noisy = [light for light in lights if light.is_noisy and light not in found]
    if not noisy:
        return found
    dimmest, brightest = (pick(noisy, key=lambda light: light.level) for pick in (min, max))
    black = min((light.level for light in noisy if light.is_dark), default=-math.inf)
    near = 3 * dimmest.noise + step
    for light in lights:
        if light.is_flat and light.level < black - near:
            found[light] = BLANK
        # Noise may be too small to show in the dimmest light, and ends at saturation.
        elif light.is_frozen and light.frames > 1:
            between = dimmest.level < light.level < brightest.level - near
            if between or (light.is_dark and abs(light.level - black) < near):
                found[light] = BLANK if light.is_flat else REPEATED
    return found


def _stale_pairs(
    lights: Sequence[LightLevel], step: float, known: LampInstability
) -> dict[LightLevel, str]:
    """Two frames have no majority, so they are held to how well the other pairs agree."""
    pairs = [light for light in lights if light.frames == 2]
    if len(pairs) < 3:
        return {}
    black = min((light.level for light in lights if light.is_noisy), default=pairs[0].level)
    signal = np.array([max(pair.level - black, step) for pair in pairs])
    apart = np.array([2 * abs(pair.first - pair.level) for pair in pairs])
    bright = signal >= BRIGHT_SHARE * signal.max()
    usual = np.maximum(
        median((apart / signal)[bright]) * signal, median(apart[signal <= median(signal)])
    )
    before = dict(zip(lights[1:], lights, strict=False))
    found = {}
    for pair, own, gap, common in zip(pairs, signal, apart, usual, strict=True):
        chance = 2 * UNREST_SIGMAS * max(known.value, known.share * abs(pair.level))
        if gap > max(PAIR_SHARE * own, 2 * SIGMAS * pair.doubt, pair.noise, step, chance):
            last = before.get(pair)
            # A camera that is always one frame late makes no pair stand out.
            ended = math.inf if not last else 2 * last.level - last.first
            is_late = abs(pair.first - ended) < max(gap / 50, 3 * pair.doubt)
            if is_late or gap > SIGMAS * MAD_SIGMA * common:
                found[pair] = STALE
    return found


def lamp_wander(lights: Sequence[LightLevel], known: LampInstability) -> dict[LightLevel, float]:
    """The lights that were not steady, each with its wander as a share of its signal."""
    darks = [light for light in lights if light.is_dark]
    black = min((dark.level for dark in darks), default=0.0)
    in_dark = float(np.median([dark.wander for dark in darks])) if darks else 0.0
    in_dark = max(in_dark, known.value)
    most = max((light.level for light in lights), default=black) - black
    shares = {
        light: light.wander / (light.level - black) if light.wander > 3 * in_dark else 0.0
        for light in lights
        if not (light.is_dark or light.is_frozen)
        if light.level - black > BRIGHT_SHARE * most > 0
    }
    pairs = [share for light, share in shares.items() if light.frames == 2]
    pairs_agree = not pairs or np.median(pairs) * MAD_SIGMA <= STEADY_SHARE
    return {
        light: share
        for light, share in shares.items()
        if share > STEADY_SHARE and not (light.frames == 2 and pairs_agree)
    }
