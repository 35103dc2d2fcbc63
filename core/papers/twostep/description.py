"""The keys of a two-step TDI sensor's description, and the emulated bench that it describes."""

from typing import Annotated

import msgspec
from msgspec import Meta

from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.families.twostep.die import BELT_ROWS, TdiDie, TdiModel, TdiWiring
from sensorbench.hw.families.twostep.pins import SECTIONS
from sensorbench.hw.program.steps import MAX_STEP_CLOCKS, Dac

MAX_EXTENSION_LSB = 496

Volts = Annotated[float, Meta(ge=0.1, le=50)]


class TwoStepDescription(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    name: Annotated[str, Meta(min_length=1, max_length=100)]
    columns: Annotated[int, Meta(ge=2, le=16384)]
    stages: Annotated[int, Meta(ge=1, le=1024)]
    lines_per_frame: Annotated[int, Meta(ge=SECTIONS, le=64, multiple_of=SECTIONS)]
    clock_hz: Annotated[int, Meta(ge=1, le=MAX_STEP_CLOCKS)]
    clocks_per_count: Annotated[int, Meta(ge=1, le=10_000)]
    read_clocks: Annotated[int, Meta(ge=1, le=4000)]
    lines_per_s: Annotated[int, Meta(ge=1, le=1_000_000)]
    extension_lsb: Annotated[int, Meta(ge=0, le=MAX_EXTENSION_LSB)]
    range_volts: Volts
    dac_bits: Annotated[int, Meta(ge=12, le=16)]
    dac_full_scale_volts: Volts
    emulator: TdiModel
    title: str = ""

    def __post_init__(self) -> None:
        if self.dac_full_scale_volts < 1.05 * self.range_volts:
            raise ValueError("dac_full_scale_volts must be 5% above range_volts, for the tests")

    @property
    def dac(self) -> Dac:
        return Dac(self.dac_bits, self.dac_full_scale_volts, "test input")

    def make_rig(self, options: EmulatorOptions) -> Rig:
        wiring = TdiWiring(
            self.columns,
            self.stages,
            self.range_volts,
            self.clock_hz,
            self.clocks_per_count,
            self.dac,
        )
        shape = self.lines_per_frame, self.columns
        return Rig(TdiDie(wiring, self.emulator, options), shape, self.clock_hz, options, BELT_ROWS)
