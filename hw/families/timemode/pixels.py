"""The analogue side of an emulated time-mode die: what each pixel is, and when it trips."""

from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from sensorbench.hw.arrays import Floats
from sensorbench.hw.emulator.biases import Effect
from sensorbench.hw.emulator.constants import BOLTZMANN_J_PER_K, ELECTRON_COULOMBS
from sensorbench.hw.emulator.flaws import uncompressed
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.wiring import pick_faulty
from sensorbench.hw.errors import InputError

LEAST_AMPS = 1e-24  # Keeps a pixel with no dark current from a division by 0.

Farads = Annotated[float, Meta(ge=1e-17, le=1e-9)]
Amps = Annotated[float, Meta(ge=1e-21, le=1e-6)]
Spread = Annotated[float, Meta(ge=0, le=0.2)]
Seconds = Annotated[float, Meta(ge=0, le=1)]


class PixelModel(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The `[emulator]` table of a description. The built-in one explains each value."""

    fixed_farads: Farads
    junction_farads: Farads
    junction_volts: Annotated[float, Meta(ge=0.3, le=2)]
    capacitance_spread: Spread
    sensitivity_spread: Spread
    leakage_median_amps: Amps
    leakage_log_sigma: Annotated[float, Meta(gt=0, le=3)]
    leakage_max_amps: Amps
    hot_amps: tuple[Amps, Amps]
    comparator_offset_volts: Annotated[float, Meta(ge=0, le=0.03)]
    comparator_noise_volts: Annotated[float, Meta(ge=0, le=0.1)]
    slow_delay_s: Seconds
    slow_delay_die_spread: Spread
    slow_delay_pixel_spread: Spread
    step_delay_s: Seconds
    temperature_k: Annotated[float, Meta(ge=1, le=500)]

    def __post_init__(self) -> None:
        if self.leakage_max_amps <= self.leakage_median_amps:
            raise ValueError("leakage_max_amps must be above leakage_median_amps")

    def stored_coulombs(self, volts: Floats) -> Floats:
        """The integral of C(V) = fixed + junction / sqrt(1 + V / junction_volts)."""
        root = np.sqrt(np.maximum(1 + volts / self.junction_volts, 0))
        return self.fixed_farads * volts + 2 * self.junction_farads * self.junction_volts * root


@dataclass(frozen=True)
class OperatingPoint:
    """Full scale: the light at which a nominal pixel trips at `full_scale_s`."""

    reset_volts: float
    reference_volts: float
    full_scale_s: float


class Pixels:
    """One die's worth of mismatch."""

    def __init__(
        self,
        count: int,
        model: PixelModel,
        point: OperatingPoint,
        options: EmulatorOptions,
        rng: np.random.Generator,
    ) -> None:
        if model.slow_delay_s > point.full_scale_s / 2:
            raise InputError(
                "The emulated comparator takes over half of the blanking time. "
                "Lower slow_delay_s or raise time_mode_clocks in the chip's description."
            )
        self.model, self.effect = model, Effect()
        self._point, self._compress = point, options.compress
        stored = model.stored_coulombs(np.array([point.reset_volts, point.reference_volts]))
        self._reset_coulombs = float(stored[0])
        self._swing_coulombs = float(stored[0] - stored[1])
        self._farads = self._swing_coulombs / (point.reset_volts - point.reference_volts)
        self._full_scale_amps = self._swing_coulombs / (point.full_scale_s - model.slow_delay_s)
        self.electrons_per_s = self._full_scale_amps / ELECTRON_COULOMBS

        def mismatch(spread: float) -> Floats:
            return np.exp(rng.normal(0, spread, count))

        self.size = mismatch(model.capacitance_spread * options.mismatch)
        self.sensitivity = mismatch(model.sensitivity_spread * options.mismatch)
        self.offset_volts = rng.normal(0, model.comparator_offset_volts * options.mismatch, count)
        die_delay_s = model.slow_delay_s * (1 + model.slow_delay_die_spread * rng.uniform(-1, 1))
        self.slow_delay_s = die_delay_s * mismatch(model.slow_delay_pixel_spread * options.mismatch)
        self.leakage_amps = model.leakage_median_amps * mismatch(model.leakage_log_sigma)
        while (beyond := self.leakage_amps > model.leakage_max_amps).any():
            again = model.leakage_median_amps * mismatch(model.leakage_log_sigma)
            self.leakage_amps[beyond] = again[beyond]

        self.dead, self.hot = pick_faulty(count, options, rng)
        self.sensitivity[self.dead] = 0
        self.leakage_amps[self.hot] = rng.uniform(
            min(model.hot_amps), max(model.hot_amps), options.hot
        )
        self._room_amps = self.leakage_amps * options.leakage
        self.set_heat(options.heat)

    def set_heat(self, heat: float) -> None:
        self.leakage_amps = np.maximum(self._room_amps * heat, LEAST_AMPS)

    def current_amps(self, irradiance: Floats) -> Floats:
        sensitivity = self.effect.on(self.sensitivity)
        return np.asarray(irradiance * sensitivity * self._full_scale_amps + self.leakage_amps)

    def gathering_s(self, irradiance: Floats) -> Floats:
        """About how long each pixel takes to come down to the reference."""
        return np.asarray(self._swing_coulombs * self.size / self.current_amps(irradiance))

    def delay_s(self, current_amps: Floats) -> Floats:
        """How long the comparator takes over a slow crossing: longer as the root of the slope."""
        slowness: Floats = np.sqrt(self._full_scale_amps * self.size / current_amps)
        return self.slow_delay_s * slowness

    def trip_coulombs(self, ramp_volts: Floats) -> Floats:
        """The charge that must leave the sense node before it is below the ramp."""
        if self._compress:
            reset_volts, reference_volts = self._point.reset_volts, self._point.reference_volts
            shown_volts, full_volts = reset_volts - ramp_volts, reset_volts - reference_volts
            ramp_volts = reset_volts - uncompressed(shown_volts, full_volts, self._compress)
        level = self.model.stored_coulombs(ramp_volts + self.offset_volts)
        return self.size * (self._reset_coulombs - level)

    def noise_coulombs(self, collected_coulombs: Floats) -> Floats:
        """Shot, reset (kTC) and comparator noise together, as a charge."""
        farads = self._farads * self.size
        reset = BOLTZMANN_J_PER_K * self.model.temperature_k * farads
        comparator = (self.model.comparator_noise_volts * self.effect.read_noise * farads) ** 2
        return np.asarray(np.sqrt(ELECTRON_COULOMBS * collected_coulombs + reset + comparator))
