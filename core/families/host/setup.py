"""All that can be set on such a chip."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sensorbench.hw.arrays import Floats, Ints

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
