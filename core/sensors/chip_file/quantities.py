"""Times, voltages, currents and frequencies as people write them."""

import math
import re
from dataclasses import dataclass
from typing import Literal

from sensorbench.hw.errors import InputError

Dimension = Literal["time", "voltage", "current", "count", "frequency", "share"]

_UNITS: dict[str, tuple[Dimension, float]] = {
    "s": ("time", 1),
    "ms": ("time", 1e-3),
    "µs": ("time", 1e-6),
    "ns": ("time", 1e-9),
    "V": ("voltage", 1),
    "mV": ("voltage", 1e-3),
    "A": ("current", 1),
    "mA": ("current", 1e-3),
    "µA": ("current", 1e-6),
    "nA": ("current", 1e-9),
    "pA": ("current", 1e-12),
    "Hz": ("frequency", 1),
    "kHz": ("frequency", 1e3),
    "MHz": ("frequency", 1e6),
    "%": ("share", 0.01),
    "": ("count", 1),
}
_SPELLINGS = {"us": "µs", "\u03bcs": "µs", "v": "V", "mv": "mV", "clock": "clocks"}
_SPELLINGS |= {"uA": "µA", "\u03bcA": "µA"}
_SPELLINGS |= {"hz": "Hz", "khz": "kHz", "KHz": "kHz", "mhz": "MHz", "Mhz": "MHz"}
_FORM = re.compile(r"\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d]*|%)\s*")
EXAMPLES = {"time": '"10 us"', "voltage": '"1.2 V"', "count": "16"}
EXAMPLES |= {"current": '"20 uA"', "frequency": '"2 MHz"', "share": '"50 %"'}
UNIT_NAMES = "s, ms, us, ns, clocks, V, mV, A to pA, Hz, kHz, MHz and %"


@dataclass(frozen=True)
class Quantity:
    number: float
    unit: str
    dimension: Dimension
    scale: float  # Seconds, volts, amps or hertz to the unit.

    @property
    def si(self) -> float:
        return self.number * self.scale


def find_unit(name: str, clock_hz: int) -> tuple[Dimension, float] | None:
    name = _SPELLINGS.get(name, name)
    return ("time", 1 / clock_hz) if name == "clocks" else _UNITS.get(name)


def plain_quantity(given: str | float, key: str, clock_hz: int) -> Quantity | None:
    """Read one number with an optional unit. None for anything else."""
    form = _FORM.fullmatch(str(given)[:101])
    if not (form and len(str(given).strip()) <= 100 and (unit := find_unit(form[2], clock_hz))):
        return None
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", form[1]):
        raise InputError(
            f"{key} is {given!r}, which may be thousands or a fraction. Use a point or no mark."
        )
    number = float(form[1].replace(",", "."))
    return (
        Quantity(number, _SPELLINGS.get(form[2], form[2]), *unit) if math.isfinite(number) else None
    )


def parse_quantity(
    given: str | float, key: str, clock_hz: int, wanted: Dimension | None = None
) -> Quantity:
    found = plain_quantity(given, key, clock_hz)
    if found and wanted in (None, found.dimension) and (found.unit or found.number.is_integer()):
        return found
    raise not_a(wanted, given, key)


def not_a(wanted: Dimension | None, given: object, key: str) -> InputError:
    kind = "whole number" if wanted == "count" else wanted
    what = (
        f"a {kind}, such as {EXAMPLES[wanted]}" if wanted else "a whole number, or one with a unit"
    )
    return InputError(f"{key} is {given!r:.100}. Give {what}; the units are {UNIT_NAMES}.")
