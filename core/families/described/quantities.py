"""Times and voltages as people write them."""

import math
import re
from dataclasses import dataclass
from typing import Literal

from sensorbench.hw.errors import InputError

Dimension = Literal["time", "voltage", "count"]

_UNITS: dict[str, tuple[Dimension, float]] = {
    "s": ("time", 1),
    "ms": ("time", 1e-3),
    "µs": ("time", 1e-6),
    "ns": ("time", 1e-9),
    "V": ("voltage", 1),
    "mV": ("voltage", 1e-3),
    "": ("count", 1),
}
_SPELLINGS = {"us": "µs", "\u03bcs": "µs", "v": "V", "mv": "mV", "clock": "clocks"}
_FORM = re.compile(r"\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d]*)\s*")
EXAMPLES = {"time": '"10 us"', "voltage": '"1.2 V"', "count": "16"}


@dataclass(frozen=True)
class Quantity:
    number: float
    unit: str
    dimension: Dimension
    scale: float  # Seconds or volts to the unit.

    @property
    def si(self) -> float:
        return self.number * self.scale


def parse_quantity(
    given: str | float, key: str, clock_hz: int, wanted: Dimension | None = None
) -> Quantity:
    units = _UNITS | {"clocks": ("time", 1 / clock_hz)}
    form = _FORM.fullmatch(str(given)[:100])
    unit = _SPELLINGS.get(form[2], form[2]) if form else None
    if form and unit in units and math.isfinite(number := float(form[1].replace(",", "."))):
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", form[1]):
            raise InputError(
                f"{key} is {given!r}, which may be thousands or a fraction. Use a point or no mark."
            )
        found = Quantity(number, str(unit), *units[unit])
        if wanted in (None, found.dimension) and (unit or number.is_integer()):
            return found
    what = (
        f"a {wanted}, such as {EXAMPLES[wanted]}"
        if wanted
        else "a time, a voltage or a whole number"
    )
    raise InputError(
        f"{key} is {given!r}. Give {what}; the units are s, ms, us, ns, clocks, V and mV."
    )
