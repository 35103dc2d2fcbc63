"""The keys of a time-mode chip's description, and the emulated bench that it describes."""

from typing import Annotated

import msgspec
from msgspec import Meta

from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.families.timemode import pins as timemode
from sensorbench.hw.families.timemode.die import TimeModeDie, Wiring
from sensorbench.hw.families.timemode.pixels import OperatingPoint, PixelModel
from sensorbench.hw.program.codes import lfsr_states
from sensorbench.hw.program.steps import MAX_STEP_CLOCKS, Dac

MAX_PIXELS = 1 << 20
MAX_FRAME_CLOCKS = 10**12

Positive = Annotated[int, Meta(ge=1, le=MAX_STEP_CLOCKS)]
Volts = Annotated[float, Meta(ge=0, le=50)]


class NominalTiming(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    time_mode_clocks: Annotated[int, Meta(ge=1, le=MAX_FRAME_CLOCKS)]
    ramp_steps: Positive
    ramp_step_clocks: Annotated[int, Meta(ge=2, le=MAX_STEP_CLOCKS)]
    reset_clocks: Positive
    read_clocks: Annotated[int, Meta(ge=1, le=4000)]


class Analog(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    reset_volts: Volts
    reference_volts: Volts
    release_volts: Volts
    dac_bits: Annotated[int, Meta(ge=6, le=16)]
    dac_full_scale_volts: Volts

    def __post_init__(self) -> None:
        if not self.reference_volts < self.reset_volts < self.release_volts:
            raise ValueError("reference_volts, reset_volts and release_volts must rise in order")
        if self.release_volts > self.dac_full_scale_volts:
            raise ValueError("release_volts must not be above dac_full_scale_volts")

    @property
    def dac(self) -> Dac:
        return Dac(self.dac_bits, self.dac_full_scale_volts)

    @property
    def swing_volts(self) -> float:
        return self.reset_volts - self.reference_volts


class TimeModeDescription(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    name: Annotated[str, Meta(min_length=1, max_length=100)]
    rows: Positive
    columns: Positive
    bits: Annotated[int, Meta(ge=6, le=12)]
    clock_hz: Positive
    timing: NominalTiming
    analog: Analog
    emulator: PixelModel
    title: str = ""
    counter_taps: tuple[Annotated[int, Meta(ge=1, le=12)], ...] = ()

    def __post_init__(self) -> None:
        if self.pixels > MAX_PIXELS:
            raise ValueError(f"rows times columns is over the limit of {MAX_PIXELS} pixels")
        states = set(lfsr_states(self.bits, self.taps).tolist()) - {0}
        if len(states) != self.top:
            raise ValueError(f"counter_taps give {len(states)} states, not {self.top}")

    @property
    def pixels(self) -> int:
        return self.rows * self.columns

    @property
    def top(self) -> int:
        """The counter's highest value, which is also its number of states."""
        return (1 << self.bits) - 1

    @property
    def taps(self) -> tuple[int, ...]:
        return self.counter_taps or timemode.DEFAULT_TAPS[self.bits]

    def make_rig(self, options: EmulatorOptions) -> Rig:
        analog = self.analog
        wiring = Wiring(self.pixels, self.bits, self.taps, self.clock_hz, analog.dac, self.rows)
        blanking_s = self.timing.time_mode_clocks / self.top / self.clock_hz
        point = OperatingPoint(analog.reset_volts, analog.reference_volts, blanking_s)
        die = TimeModeDie(wiring, self.emulator, point, options)
        return Rig(die, (self.rows, self.columns), self.clock_hz, options)
