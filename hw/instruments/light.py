"""The lamp and the light meter. Light is a fraction of the chip's full-scale irradiance."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real

from sensorbench.hw.errors import InputError

MAX_LIGHT = 1000.0
WAIT_STEP_S = 0.02


def check_light(level: float) -> float:
    if not (isinstance(level, Real) and 0 <= level <= MAX_LIGHT):
        raise InputError(
            f"A light level of {level!r} is out of range. "
            f"Give 0 (dark) to {MAX_LIGHT:g}, where 1 is full scale."
        )
    return float(level)


def wait_in_steps(seconds: float, waiting: Callable[[], None]) -> None:
    end_s = time.monotonic() + seconds
    waiting()
    while (left_s := end_s - time.monotonic()) > 0:
        time.sleep(min(left_s, WAIT_STEP_S))
        waiting()


class Instrument:
    def close(self) -> None:
        """Leave it safe, and let go of it. It opens itself again if it is used again."""


class Lamp(Instrument, ABC):
    programmable = True
    settle_s = 0.0
    top_level = MAX_LIGHT  # The most that it may be set to.
    safe_level = math.inf  # The most that it is left at when work breaks off.

    @property
    @abstractmethod
    def level(self) -> float:
        """The level last asked for, which need not be what the lamp gives."""

    def set(self, level: float, waiting: Callable[[], None] = lambda: None) -> None:
        """Return once the light is steady. `waiting` is called meanwhile, and may raise."""
        self._drive(check_light(level))
        self.wait(self.settle_s, waiting)

    def wait(self, seconds: float, waiting: Callable[[], None] = lambda: None) -> None:
        """Leave the lamp alone for so long, by the clock that it lives by."""
        wait_in_steps(seconds, waiting)

    def make_safe(self, level: float) -> None:
        """Go to this level, or the safe one if that is lower, and do not wait."""
        if self.programmable:
            self._drive(min(level, self.safe_level))

    @abstractmethod
    def _drive(self, level: float) -> None: ...


class Meter(Instrument, ABC):
    automatic = True
    sees_light = True  # Or else it only stands in for one that did.
    unit = ""  # Of its own readings.
    span = 1.0  # In that unit, from light 0 to light 1.

    @abstractmethod
    def read(self) -> float:
        """The irradiance at the die."""

    @contextmanager
    def at_wavelength(self, wavelength_nm: float | None) -> Iterator[str]:
        """Correct the readings within for this wavelength. Gives a warning if it cannot."""
        yield ""


class ManualLamp(Lamp):
    """A lamp that only the operator can turn."""

    programmable = False

    @property
    def level(self) -> float:
        return 0.0

    def _drive(self, level: float) -> None:
        raise InputError(
            f"The lamp is manual, so it cannot be set to {level:g} from here. "
            "Turn it by hand, or name a programmable one in a bench file."
        )


class ManualMeter(Meter):
    """A meter that only the operator can read."""

    automatic = False

    def __init__(self, unit: str, dark_reading: float, full_scale_reading: float) -> None:
        self.unit = unit
        self._dark = dark_reading
        self.span = full_scale_reading - dark_reading

    def read(self) -> float:
        raise InputError("The meter is manual, so it cannot be read from here. Read it by eye.")

    def light(self, reading: float) -> float:
        return (reading - self._dark) / self.span
