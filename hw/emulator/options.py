"""What `emu://?name=value&...` can ask for. docs/reference/emulator.md says what each does."""

import math
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from sensorbench.hw.emulator.constants import BOLTZMANN_J_PER_K, ELECTRON_COULOMBS
from sensorbench.hw.links.query import parse_query

Count = Annotated[int, Meta(ge=0)]
Line = Annotated[int, Meta(ge=0, le=15)]
Pin = Annotated[int, Meta(ge=0, le=47)]
Share = Annotated[float, Meta(ge=0, le=0.9)]
Small = Annotated[float, Meta(ge=0, le=0.2)]

ROOM_C, ZERO_C_K = 25.0, 273.15
COLDEST_C, HOTTEST_C = -100, 150
SHORTEST_NM, GREEN_NM, LONGEST_NM = 350, 550.0, 1100
READOUT_OPTIONS = "ipc", "full_well", "dnl", "offset_drift", "clamp"

# Options that a URL gives beside a preset take the place of the preset's.
PRESETS = {
    "lab": "shading=0.02&flicker=0.01&lamp_noise=0.001&lamp_tau=0.1&lamp_steps=4096"
    "&meter_noise=0.001&meter_offset=0.001&lag=0.005&common_noise=0.3&telegraph=2"
    "&leakage=1.1&sensitivity=0.95&mismatch=1.02&compress=0.01"
}


class EmulatorOptions(msgspec.Struct, frozen=True):
    seed: Count = 0
    noise: bool = True
    controller: Annotated[int, Meta(ge=1, le=2)] = 2

    droop: Annotated[float, Meta(ge=-0.5, le=0.5)] = 0.0
    lamp: Literal["programmable", "manual"] = "programmable"
    lamp_gain: Annotated[float, Meta(ge=0, le=1000)] = 1.0
    drift: Annotated[float, Meta(ge=-1, le=1)] = 0.0
    stray: Annotated[float, Meta(ge=0, le=10)] = 0.0
    meter: bool = True
    speed: Annotated[float, Meta(ge=0, le=10)] = 1.0

    preset: Literal["", "lab"] = ""
    shading: Share = 0.0
    flicker: Annotated[float, Meta(ge=0, le=1)] = 0.0
    lamp_noise: Small = 0.0
    lamp_tau: Annotated[float, Meta(ge=0, le=1000)] = 0.0
    lamp_steps: Annotated[int, Meta(ge=0, le=1 << 32)] = 0
    meter_noise: Small = 0.0
    meter_offset: Annotated[float, Meta(ge=-1, le=1)] = 0.0
    lag: Share = 0.0
    common_noise: Annotated[float, Meta(ge=0, le=1000)] = 0.0
    row_noise: Annotated[float, Meta(ge=0, le=1000)] = 0.0
    row_hum: Annotated[float, Meta(ge=0, le=1000)] = 0.0
    telegraph: Count = 0
    dark_current: Annotated[float, Meta(ge=0, le=10)] = 0.0
    leakage: Annotated[float, Meta(ge=0, le=1000)] = 1.0
    sensitivity: Annotated[float, Meta(ge=0, le=1000)] = 1.0
    mismatch: Annotated[float, Meta(ge=0, le=10)] = 1.0
    compress: Small = 0.0
    blur: Annotated[float, Meta(ge=0, le=50)] = 0.0
    temperature_c: Annotated[float, Meta(ge=COLDEST_C, le=HOTTEST_C)] = ROOM_C
    activation_ev: Annotated[float, Meta(ge=0, le=2)] = 0.6
    wavelength_nm: Annotated[float, Meta(ge=SHORTEST_NM, le=LONGEST_NM)] = GREEN_NM

    ipc: Small = 0.0
    full_well: Annotated[float, Meta(ge=0, le=10)] = 0.0
    dnl: Annotated[float, Meta(ge=0, le=1)] = 0.0
    offset_drift: Annotated[float, Meta(ge=-1000, le=1000)] = 0.0
    clamp: bool = False

    dead: Count = 0
    hot: Count = 0
    blind: bool = False
    stuck_bit: Line | None = None
    stuck_high: Line | None = None
    swap: str = ""
    stuck_pin: Pin | None = None
    stuck_high_pin: Pin | None = None
    shorted_pins: str = ""
    open_pin: Pin | None = None
    inverted_pin: Pin | None = None
    chain_extra: Annotated[int, Meta(ge=-100_000, le=100_000)] = 0
    chain_break: Count | None = None
    bad_memory: bool = False
    identity: Count | None = None

    power: bool = True
    short: str = ""
    latch_up: str = ""
    latch_after_s: Annotated[float, Meta(ge=0)] = 0.0

    def __post_init__(self) -> None:
        pairs = (
            ("swap", self.swap, "data lines", 15),
            ("shorted_pins", self.shorted_pins, "pins", 47),
        )
        for name, text, what, most in pairs:
            if text and (
                len(pair := numbers_in(text)) != 2 or pair[0] == pair[1] or max(pair) > most
            ):
                raise ValueError(f"{name} takes two {what}, as in {name}=2,5")

    @property
    def heat(self) -> float:
        """The factor by which the temperature has raised all dark current, by Arrhenius's law."""
        colder = 1 / (ROOM_C + ZERO_C_K) - 1 / (self.temperature_c + ZERO_C_K)
        return math.exp(self.activation_ev * ELECTRON_COULOMBS / BOLTZMANN_J_PER_K * colder)

    @property
    def of_readout(self) -> list[str]:
        """The options in use that only a chip file's die obeys."""
        return [name for name in READOUT_OPTIONS if getattr(self, name)]


def numbers_in(text: str) -> list[int]:
    return [int(part) for part in text.split(",") if part.strip().isdecimal()]


def parse_options(query: str) -> EmulatorOptions:
    example = "emu://?seed=1&noise=0"
    preset = PRESETS.get(parse_query(query, EmulatorOptions, example).preset, "")
    return parse_query(f"{preset}&{query}", EmulatorOptions, example)
