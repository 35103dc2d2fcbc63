"""All that can be set on such a chip."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from sensorbench.core.model.chip import Leverage
from sensorbench.hw.arrays import Floats, Ints, pieces

DARK_STEPS = 100  # For each LSB.
GAIN_STEPS = 10_000  # For a gain of 1.
GAIN_LIMITS = 0, 10 * GAIN_STEPS
DARK_LIMITS = -(2 * 10**9), 2 * 10**9
BEND_STEPS = 100_000  # For a gain that grows by 1 over full scale.
BEND_LIMITS = -BEND_STEPS, BEND_STEPS
AUTO_PEDESTAL = -1.0
GROUPINGS = "pixel", "column", "row"
RESPONSES = "two-point", "multi-point"
FLOATING, MOST_WORD_BITS = -1, 16


def codes_of(values: Floats, steps: int, limits: tuple[int, int]) -> Ints:
    """Round values to so many steps for each unit. All limits fit in 32 bits."""
    codes = np.empty(len(values), np.int32)
    for piece in pieces(len(codes)):
        codes[piece] = np.rint(values[piece] * steps).astype(np.int64).clip(*limits)
    return codes


class Tuning(msgspec.Struct, frozen=True, omit_defaults=True):
    """The options for applying dark values and gains. None of them needs new frames."""

    gain_on: bool = True
    offset_on: bool = True
    pedestal_lsb: Annotated[float, Meta(ge=AUTO_PEDESTAL, le=2**32)] = AUTO_PEDESTAL
    correct_by: Literal["pixel", "column", "row"] = "pixel"
    response: Literal["two-point", "multi-point"] = "two-point"
    fill_defects: bool = True
    upper_limit: Annotated[int, Meta(ge=0, le=2**32)] = 0  # 0: the chip's own saturation.
    linearity_on: bool = True
    # With either, the correction is in integers, and the other has the most bits.
    gain_bits: Annotated[int, Meta(ge=FLOATING, le=MOST_WORD_BITS)] = FLOATING
    dark_bits: Annotated[int, Meta(ge=FLOATING, le=MOST_WORD_BITS)] = FLOATING

    @property
    def word_bits(self) -> tuple[int, int] | None:
        """Of a gain and a dark value. None in floating point."""
        gain, dark = (
            MOST_WORD_BITS if n == FLOATING else n for n in (self.gain_bits, self.dark_bits)
        )
        return None if self.gain_bits == self.dark_bits == FLOATING else (gain, dark)


class Fitted(msgspec.Struct, frozen=True):
    """Frames of one level, from a file, and how far each went into the fit."""

    checksums: tuple[int, ...]
    is_dark: bool
    line_share: Annotated[float, Meta(ge=0, le=1)]
    bend_share: Annotated[float, Meta(ge=0, le=1)] = 0.0


@dataclass(frozen=True, eq=False)
class Nonlinearity:
    """The change of each site's gain with its signal."""

    codes: Ints
    pivots_lsb: tuple[float, ...]  # For each colour, the signal at which the gain is as stored.


@dataclass(frozen=True, eq=False)
class Linearity:
    """The linear signal for each signal above the dark, in straight segments that go on outside."""

    values_lsb: Floats
    step_lsb: int  # A power of 2.
    measured_under: int | None = None  # A digest of the settings, without the exposure.

    @property
    def knots_lsb(self) -> Ints:
        return np.arange(len(self.values_lsb)) * self.step_lsb

    def __call__(self, signal_lsb: Floats) -> Floats:
        values, places = self.values_lsb.astype(signal_lsb.dtype), signal_lsb / self.step_lsb
        segments = np.floor(np.nan_to_num(places)).clip(0, len(values) - 2)
        at = segments.astype(np.intp)
        return np.asarray(values.take(at) + np.diff(values).take(at) * (places - segments))

    def inverse(self, linear_lsb: Floats) -> Floats:
        knots = np.append(self.knots_lsb, 2.0**40)
        return np.asarray(np.interp(linear_lsb, self(knots), knots))


@dataclass(frozen=True, eq=False)
class HostSetup:
    """The setup of such a chip. A site is a pixel, or a column of a line sensor."""

    dark_codes: Ints  # For each site.
    gain_codes: Ints
    defects: Mapping[int, str] = field(default_factory=dict)
    settings: Mapping[str, float] = field(default_factory=dict)  # Only those that were changed.
    tables: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # The family's own.
    measured_under: int | None = None  # A digest of the program that the codes were measured with.
    tuning: Tuning = field(default_factory=Tuning)
    bends: Nonlinearity | None = None
    mosaic: str = ""  # That it was fitted with.
    fitted_to: tuple[Fitted, ...] = ()
    on_chip: Mapping[str, Ints] = field(default_factory=dict)  # A ramp's shape, and trim codes.
    linearity: Linearity | None = None

    @classmethod
    def neutral(cls, sites: int) -> HostSetup:
        """Its maps take no memory."""
        dark, gain = (np.broadcast_to(np.int32(code), sites) for code in (0, GAIN_STEPS))
        return cls(dark, gain)

    @property
    def is_fitted(self) -> bool:
        return bool(
            self.dark_codes.any() or (self.gain_codes != GAIN_STEPS).any() or self.linearity
        )

    @property
    def active_linearity(self) -> Linearity | None:
        return self.linearity if self.tuning.linearity_on else None

    @property
    def corrects(self) -> bool:
        changed = self.is_fitted or self.defects
        shifted = self.tuning.pedestal_lsb >= 0 or self.tuning.upper_limit
        return bool((changed or shifted) and self.settings.get("host_correction", True))

    @property
    def leverage(self) -> dict[int, Leverage]:
        tuning, found = self.tuning, dict[int, Leverage]()
        acts = self.corrects and tuning.correct_by == "pixel"
        for level in self.fitted_to:
            share = level.line_share + level.bend_share * (tuning.response == "multi-point")
            on_fpn = tuning.offset_on if level.is_dark else tuning.gain_on
            shares = Leverage(share * (acts and on_fpn), share * (acts and tuning.gain_on))
            found |= dict.fromkeys(level.checksums, shares)
        return found

    def tuned(self, **changes: Any) -> HostSetup:
        return replace(self, tuning=msgspec.structs.replace(self.tuning, **changes))

    def with_values(self, **values: Any) -> HostSetup:
        return replace(self, settings={**self.settings, **values})

    def with_fit(self, dark_lsb: Floats, gain: Floats) -> HostSetup:
        return replace(
            self,
            dark_codes=codes_of(dark_lsb, DARK_STEPS, DARK_LIMITS),
            gain_codes=codes_of(gain, GAIN_STEPS, GAIN_LIMITS),
        )
