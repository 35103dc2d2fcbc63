"""The lamp and the light meter. Light is a fraction of the chip's full-scale irradiance."""

from typing import Protocol

from sensorbench.hw.errors import InputError

MAX_LIGHT = 1000.0


def check_light(level: float) -> float:
    if not 0 <= level <= MAX_LIGHT:
        raise InputError(
            f"A light level of {level:g} is out of range. "
            f"Give 0 (dark) to {MAX_LIGHT:g}, where 1 is full scale."
        )
    return float(level)


class Lamp(Protocol):
    programmable: bool
    settle_s: float

    @property
    def level(self) -> float:
        """The level last asked for, which need not be what the lamp gives."""

    def set(self, level: float) -> None:
        """Return once the light is steady at the level."""


class Meter(Protocol):
    def read(self) -> float:
        """The irradiance at the die."""


class ManualLamp:
    """A lamp that only the operator can turn."""

    programmable = False
    settle_s = 0.0
    level = 0.0

    def set(self, level: float) -> None:
        raise InputError(
            f"The lamp is manual, so it cannot be set to {level:g} from here. Turn it by hand."
        )
