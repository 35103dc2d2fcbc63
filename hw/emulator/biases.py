"""Two biases of an emulated die, whose best values differ from die to die. All of it is made up.

They come from the emulated bench, as the light does. At their defaults they change nothing.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sensorbench.hw.arrays import Floats
from sensorbench.hw.emulator.flaws import Stream, stream
from sensorbench.hw.emulator.options import EmulatorOptions


class Bias(NamedTuple):
    key: str
    label: str
    default: float
    low: float
    high: float
    unit: str


COMPARATOR = Bias("comparator_bias_ua", "Comparator bias", 2.0, 0.5, 4.0, "µA")
PIXEL = Bias("pixel_bias_v", "Pixel bias", 0.7, 0.3, 1.3, "V")
BIASES = COMPARATOR, PIXEL
HELP = "Only the emulated die has it. Each die has its own best value: find it in the Sweep panel."

# From volts and amps to a distance, in which the two are coupled.
METRIC = np.array([[1.3, 3.0], [0.0, 4.0]])
DEFAULT_DISTANCE = 0.7, 1.1  # From the best point.
STARVING_VOLTS, STARVED_VOLTS = (1.05, 1.15), 0.1  # Where the pixels begin to fail, and how soon.


class Effect(NamedTuple):
    """Each is a factor on what the die has at the default biases."""

    read_noise: float = 1.0
    spread: float = 1.0
    response: float = 1.0

    def on(self, gains: Floats) -> Floats:
        return gains if self == Effect() else np.asarray(self.response * gains**self.spread)


class Biasing:
    def __init__(self, options: EmulatorOptions) -> None:
        rng = stream(options, Stream.BIASES)
        angle, distance = rng.uniform(0, 2 * np.pi), rng.uniform(*DEFAULT_DISTANCE)
        away = np.linalg.solve(METRIC, distance * np.array([np.cos(angle), np.sin(angle)]))
        self.best = {
            bias.key: bias.default + float(x) for bias, x in zip(BIASES, away, strict=True)
        }
        self._starving_volts = rng.uniform(*STARVING_VOLTS)

    def effect(self, values: Mapping[str, float]) -> Effect:
        worse = self._badness(values) / self._badness({})
        starved = (values.get(PIXEL.key, PIXEL.default) - self._starving_volts) / STARVED_VOLTS
        alive = min(max(1 - starved, 0.0), 1.0)
        return Effect(worse * alive, worse**0.25, alive)

    def _badness(self, values: Mapping[str, float]) -> float:
        away = [values.get(bias.key, bias.default) - self.best[bias.key] for bias in BIASES]
        return 1 + float(np.square(METRIC @ away).sum())


def off_default(values: Mapping[str, float]) -> dict[str, float]:
    """The biases among these settings, if they are not at their defaults."""
    return {b.key: values[b.key] for b in BIASES if values.get(b.key, b.default) != b.default}
