"""Dark and gain correction on the host, for chips that have none of their own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.hw.arrays import Floats, Ints, Numbers

DARK_STEPS = 100  # For each LSB.
GAIN_STEPS = 10_000  # For a gain of 1.
GAIN_LIMITS = 0, 10 * GAIN_STEPS
DARK_LIMITS = -(10**7), 10**7


@dataclass(frozen=True, eq=False)
class HostSetup:
    """The setup of such a chip. A site is a pixel, or a column of a line sensor."""

    dark_codes: Ints  # For each site.
    gain_codes: Ints
    defects: Mapping[int, str] = field(default_factory=dict)
    settings: Mapping[str, float] = field(default_factory=dict)  # Only those that were changed.
    tables: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # The family's own.
    measured_under: int | None = None  # A digest of the program that the codes were measured with.

    @classmethod
    def neutral(cls, sites: int) -> HostSetup:
        return cls(np.zeros(sites, dtype=np.int64), np.full(sites, GAIN_STEPS))

    @property
    def corrects(self) -> bool:
        changed = self.dark_codes.any() or (self.gain_codes != GAIN_STEPS).any() or self.defects
        return bool(changed and self.settings.get("host_correction", True))

    def with_values(self, **values: Any) -> HostSetup:
        return replace(self, settings={**self.settings, **values})

    def with_fit(self, dark_lsb: Floats, gain: Floats) -> HostSetup:
        return replace(
            self,
            dark_codes=np.rint(dark_lsb * DARK_STEPS).astype(np.int64).clip(*DARK_LIMITS),
            gain_codes=np.rint(gain * GAIN_STEPS).astype(np.int64).clip(*GAIN_LIMITS),
        )


class HostFlat:
    """Takes each site's dark value off, scales what is left, and fills defects from a neighbour."""

    def __init__(self, setup: HostSetup, saturation: int) -> None:
        good = good_pixels(len(setup.gain_codes), setup.defects)
        self.dark_lsb = (setup.dark_codes / DARK_STEPS).astype(np.float32)
        self._black_lsb = float(np.median(self.dark_lsb))
        self._gain = (setup.gain_codes / GAIN_STEPS).astype(np.float32)
        self._stand_ins = stand_ins(good) if setup.defects else slice(None)
        self._saturation = saturation

    def __call__(self, pixels: Numbers, _raw: object = None) -> Floats:
        """The array's mean dark value stays, so that the dark's noise is not cut off at 0."""
        signal = pixels.reshape(-1, len(self._gain)) - self.dark_lsb
        return self.finish(signal, pixels, self._black_lsb)

    def finish(self, signal_lsb: Floats, pixels: Numbers, black_lsb: float = 0.0) -> Floats:
        """What is saturated stays so, all at one value."""
        sites = pixels.reshape(-1, len(self._gain))
        values = np.minimum(signal_lsb * self._gain + black_lsb, self._saturation)
        values = np.where(sites >= self._saturation, self._saturation, values)
        return values[:, self._stand_ins].reshape(pixels.shape).astype(np.float32)


def stand_ins(good: Numbers) -> Ints:
    """For each pixel, itself or else the nearest good one."""
    places = np.flatnonzero(good)
    return places[np.searchsorted((places[:-1] + places[1:]) / 2, np.arange(len(good)))]
