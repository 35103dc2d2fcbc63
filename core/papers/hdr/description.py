"""The keys of such an array's description, and the emulated bench that it describes."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.families.hdr.die import HdrDie, HdrModel
from sensorbench.hw.families.hdr.pins import FINE_CODES
from sensorbench.hw.program.steps import MAX_STEP_CLOCKS, Dac

Volts = Annotated[float, Meta(ge=0, le=10)]


class HdrDescription(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    name: Annotated[str, Meta(min_length=1, max_length=100)]
    rows: Annotated[int, Meta(ge=1, le=64)]
    columns: Literal[64]
    clock_hz: Annotated[int, Meta(ge=1, le=MAX_STEP_CLOCKS)]
    ramp_low_volts: Volts
    ramp_high_volts: Volts
    threshold_volts: Volts
    reset_volts: Volts
    dac_bits: Annotated[int, Meta(ge=10, le=16)]
    dac_full_scale_volts: Volts
    emulator: HdrModel
    title: str = ""

    def __post_init__(self) -> None:
        if not self.ramp_low_volts < self.threshold_volts < self.reset_volts < self.ramp_high_volts:
            raise ValueError(
                "ramp_low_volts, threshold_volts, reset_volts and ramp_high_volts must rise"
            )

    @property
    def dac(self) -> Dac:
        return Dac(self.dac_bits, self.dac_full_scale_volts)

    @property
    def lsb_volts(self) -> float:
        return (self.ramp_high_volts - self.ramp_low_volts) / FINE_CODES

    @property
    def reset_code(self) -> int:
        return int((self.reset_volts - self.ramp_low_volts) / self.lsb_volts)

    def make_rig(self, options: EmulatorOptions) -> Rig:
        shape = self.rows, self.columns
        die = HdrDie(
            shape, self.reset_volts, self.lsb_volts, self.clock_hz, self.dac, self.emulator, options
        )
        return Rig(die, shape, self.clock_hz, options)
