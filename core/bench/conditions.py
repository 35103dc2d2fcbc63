"""What the check at the start of a run has found out about the bench."""

import math
from dataclasses import dataclass, field
from typing import Any

from sensorbench.core.analysis.stacks import Stack

STEADY_SHARE = 3e-4  # Of the new level: what may be left of a step when frames are taken.


@dataclass(frozen=True)
class Settling:
    """The time and the frames that a step of light needs to settle."""

    tau_s: float = 0.0  # Of the lamp.
    lag: float = 0.0  # The share of a frame that the next one keeps.
    least_light: float = 1e-4  # Less than this makes no difference to the chip.

    def wait_s(self, before: float, level: float) -> float:
        return self.tau_s * self._log_excess(before, level)

    def stale_frames(self, before: float, level: float) -> int:
        return int(self._log_excess(before, level) / -math.log(self.lag)) if self.lag else 0

    def _log_excess(self, before: float, level: float) -> float:
        return math.log(max(abs(level - before) / max(STEADY_SHARE * level, self.least_light), 1))


@dataclass(frozen=True)
class LampRange:
    """The lamp level that counts as full scale in a run."""

    full_lsb: float  # Above the dark.
    lamp_scale: float = 1.0  # The lamp's setting for it.
    limit_lsb: int = 0  # Where the pixels are full, if that is short of the converter's top.
    note: str = ""


@dataclass(frozen=True)
class BenchConditions:
    dark: Stack
    reach: LampRange
    half_lit: Stack | None = None  # A manual lamp is not turned for it.
    common_lsb: float = 0.0  # The noise that all pixels of a dark frame share.
    restless_lsb: float = 0.0  # The most that a frame's mean strays, against the meter.
    meter_reads: int = 1  # Before each stack, and again after it.
    notes: tuple[str, ...] = ()
    record: dict[str, Any] = field(default_factory=dict)

    @property
    def flicker(self) -> float:
        """The share by which the light changes from frame to frame, rms."""
        return float(self.record.get("flicker_percent", 0)) / 100
