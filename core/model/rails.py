"""The die's supplies, as the `[[rails]]` of a chip file give them."""

import math
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from sensorbench.core.analysis.wording import engineering
from sensorbench.core.io.toml_files import convert

MOST_RAILS = 32
USUAL_FACTOR = 2  # How far a current may be from a single expected value, either way.
LIMIT_SHARE = 0.97  # Of the limit. A supply that holds its current reads a little under it.
SAG_SHARE, SAG_VOLTS = 0.1, 0.02


class Rail(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    name: Annotated[str, Meta(pattern=r"^\w{1,40}$")]
    volts: Annotated[float, Meta(ge=-200, le=200)]
    limit_amps: Annotated[float, Meta(gt=0, le=100)]
    # No Meta here: msgspec 0.23 crashes on bounds in a union with a tuple of fixed length.
    expected_amps: float | tuple[float, float] | None = None
    order: int = 0  # Rails of one order come up as the file lists them.
    settle_s: Annotated[float, Meta(ge=0, le=60)] = 0.1
    steps: Annotated[int, Meta(ge=1, le=100)] = 1

    def __post_init__(self) -> None:
        if not self.volts:
            raise ValueError(f"the rail {self.name} has no voltage: leave grounds out")
        least, most = self.usual_amps
        if not 0 <= least <= most:
            raise ValueError(f"expected_amps of {self.name} must be positive, with the least first")
        is_range = isinstance(self.expected_amps, tuple)
        if self.expected_amps and most / (1 if is_range else USUAL_FACTOR) >= self.trip_amps:
            raise ValueError(f"limit_amps of {self.name} must be clear above its expected_amps")

    @property
    def trip_amps(self) -> float:
        return LIMIT_SHARE * self.limit_amps

    @property
    def usual_amps(self) -> tuple[float, float]:
        if isinstance(expected := self.expected_amps, tuple):
            return expected
        return (expected / USUAL_FACTOR, expected * USUAL_FACTOR) if expected else (0, math.inf)

    @property
    def expected_text(self) -> str:
        if isinstance(expected := self.expected_amps, tuple):
            return " to ".join(engineering(amps, "A") for amps in expected)
        return f"about {engineering(expected, 'A')}" if expected else "not given"

    def trouble(self, asked_volts: float, volts: float, amps: float) -> str:
        """Why the die must go off, given what the supply measures."""
        if abs(amps) >= self.trip_amps:
            limit = engineering(self.limit_amps, "A")
            return f"draws {engineering(abs(amps), 'A')}, against a limit of {limit}"
        if abs(abs(volts) - abs(asked_volts)) > SAG_SHARE * abs(asked_volts) + SAG_VOLTS:
            return f"is at {volts:.2f} V, where {asked_volts:g} V was set"
        return ""

    def judge(self, amps: float) -> str:
        least, most = self.usual_amps
        if not self.expected_amps:
            return "within its limit"
        return "low" if abs(amps) < least else "high" if abs(amps) > most else "as expected"


class _Rails(msgspec.Struct):
    rails: Annotated[tuple[Rail, ...], Meta(max_length=MOST_RAILS)]

    def __post_init__(self) -> None:
        names = [rail.name for rail in self.rails]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two rails are named {twice[0]}")


def read_rails(tables: Any) -> tuple[Rail, ...]:
    """Read the rails, and sort them in the order that they come up."""
    if isinstance(tables, dict):
        raise msgspec.ValidationError("each rail is a table [[rails]], with its name as a key")
    return tuple(sorted(convert({"rails": tables}, _Rails).rails, key=lambda rail: rail.order))
