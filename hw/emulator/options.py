"""What `emu://?name=value&...` can ask for. docs/emulator.md says what each does."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from sensorbench.hw.links.query import parse_query

Count = Annotated[int, Meta(ge=0)]
Line = Annotated[int, Meta(ge=0, le=15)]


class EmulatorOptions(msgspec.Struct, frozen=True):
    seed: Count = 0
    noise: bool = True

    droop: Annotated[float, Meta(ge=-0.5, le=0.5)] = 0.0
    lamp: Literal["programmable", "manual"] = "programmable"
    lamp_gain: Annotated[float, Meta(ge=0, le=1000)] = 1.0
    drift: Annotated[float, Meta(ge=-1, le=1)] = 0.0
    stray: Annotated[float, Meta(ge=0, le=10)] = 0.0
    meter: bool = True
    speed: Annotated[float, Meta(ge=0, le=10)] = 1.0

    dead: Count = 0
    hot: Count = 0
    blind: bool = False
    stuck_bit: Line | None = None
    stuck_high: Line | None = None
    swap: str = ""
    stuck_pin: Annotated[int, Meta(ge=0, le=31)] | None = None
    inverted_pin: Annotated[int, Meta(ge=0, le=31)] | None = None
    chain_extra: Annotated[int, Meta(ge=-100_000, le=100_000)] = 0
    chain_break: Count | None = None
    bad_memory: bool = False

    def __post_init__(self) -> None:
        if self.swap and (len(set(lines := self.swapped_lines)) != 2 or max(lines) > 15):
            raise ValueError("swap takes two data lines, as in swap=2,5")

    @property
    def swapped_lines(self) -> list[int]:
        return [int(line) for line in self.swap.split(",") if line.strip().isdecimal()]


def parse_options(query: str) -> EmulatorOptions:
    return parse_query(query, EmulatorOptions, "emu://?seed=1&noise=0")
