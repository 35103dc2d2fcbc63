"""An axis: its range, where a value lies on it, and its ticks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sensorbench.hw.arrays import Floats

LARGEST = 1e300  # Beyond it, a range overflows.
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Scale:
    """`low` and `high` are in decades if it is logarithmic."""

    low: float
    high: float
    log: bool = False
    whole: bool = False  # It counts things, so its ticks are integers.

    @classmethod
    def around(cls, values: Floats, log: bool = False, margin: float = 0.0) -> "Scale":
        if not values.size:
            return cls(0, 1, log)
        low, high = (float(np.log10(end) if log else end) for end in (values.min(), values.max()))
        room = (high - low) * margin
        if high - low <= max(abs(low) * 1e-12, 1e-12 if log else 1 / LARGEST):
            room = 0.5 if log or abs(low) < 1 / LARGEST else abs(low) * 0.05
        return cls(low - room, high + room, log, bool((values == np.rint(values)).all()))

    def share(self, values: ArrayLike) -> Floats:
        """From 0 at the low end to 1 at the high end."""
        places = np.log10(values) if self.log else np.asarray(values, float)
        return np.asarray((places - self.low) / (self.high - self.low))

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Up to about `most` round values, as their shares and labels."""
        if not self.log:
            found = _even(self.low, self.high, most, self.whole)
        elif self.high - self.low < 1:
            found = _even(10**self.low, 10 ** min(self.high, 308), most, self.whole)
        else:
            low, high = max(self.low, -307), min(self.high, 307)
            step = math.ceil((high - low) / most) or 1
            firsts = (1, 2, 5) if 3 * (high - low) <= most + 1 or high - low < 2 else (1,)
            found = [
                (
                    n * 10.0**power,
                    f"{n * 10.0**power:g}" if -4 < low < high < 5 else _power(n, power),
                )
                for power in range(math.floor(low / step) * step, math.ceil(high) + 1, step)
                for n in firsts
                if power > -308
            ]
        shares = ((float(self.share(value)), text.replace("-", "−")) for value, text in found)
        return [(share, text) for share, text in shares if -1e-6 <= share <= 1 + 1e-6]


def _even(low: float, high: float, most: int, whole: bool) -> list[tuple[float, str]]:
    least = max((high - low) / most, 1 if whole and high - low >= 1 else 0)
    steps = ((n, math.floor(math.log10(least)) + up) for up in (0, 1) for n in (1, 2, 5))
    first, power = next((n, p) for n, p in steps if n * 10.0**p >= least * 0.999)
    step, size = first * 10.0**power, math.floor(math.log10(max(abs(low), abs(high))))

    def label(value: float) -> str:
        if -5 < size < 6:
            return f"{value:.{max(0, -power)}f}"
        return _power(f"{value / 10.0**size:.{max(0, size - power)}f}", size) if value else "0"

    counts = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(n * step, label(n * step)) for n in counts]


def _power(first: int | str, power: int) -> str:
    return ("" if first == 1 else f"{first}×") + "10" + str(power).translate(_RAISED)
