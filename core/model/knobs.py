"""The knobs that a chip family offers. The window and the command line are built from them."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, Generic, NamedTuple, TypeVar

from sensorbench.hw.errors import InputError

S = TypeVar("S")

SAMPLE_LATENCY, SAMPLE_PHASE = "sample_latency", "sample_phase"  # The scan of the eye turns these.

MOST_LISTED = 64
UNSEEN_SHARE = 5e-4  # A value is kept as it was asked for, if its code makes it as nearly as this.

_SWITCH_WORDS: dict[str, float] = {"on": 1, "true": 1, "yes": 1, "off": 0, "false": 0, "no": 0}


def parse_number(text: str) -> float:
    """With either decimal mark, or as in 0x2A. NaN if it is no number."""
    try:
        if re.match(r"\s*0[xb]", text, re.IGNORECASE):
            return float(int(text, 0))
        return float(text.replace(",", "."))
    except (ValueError, OverflowError):
        return math.nan


def no_setting(name: str, known: Collection[str]) -> InputError:
    return InputError(f"There is no setting '{name}'. Choose from {nearest_names(known, name)}.")


def nearest_names(names: Collection[str], near: str) -> str:
    """All of them, unless a register table has made them too many to read."""
    if len(names) <= MOST_LISTED:
        return ", ".join(names)
    return f"{', '.join(get_close_matches(near, names, 8, 0))} and {len(names) - 8} others"


class Slew(NamedTuple):
    """How gently a knob must be turned."""

    step: float  # The largest, in the knob's unit.
    pause_s: float  # After each.


class Scale(NamedTuple):
    """From a register's codes to a knob's unit."""

    codes: range  # Those that lie within the knob's limits.
    step: float = 1
    zero: float = 0

    def code(self, value: float) -> int:
        nearest = math.floor((value - self.zero) / self.step + 0.5)
        return min(max(nearest, self.codes[0]), self.codes[-1])

    def value(self, code: int) -> float:
        return self.zero + self.step * code


@dataclass(frozen=True)
class Parameter(Generic[S]):
    """A number or a switch in a setup. Setups never change: `put` returns a new one."""

    key: str
    label: str
    help: str
    get: Callable[[S], float]
    put: Callable[[S, Any], S]
    low: float = 0
    high: float = 1
    unit: str = ""
    decimals: int = 0
    zero_means: str = ""  # What its lowest value stands for.
    enabled: Callable[[S], bool] = lambda _: True
    choices: tuple[str, ...] = ()  # Names for its values from 0 up, where it is no quantity.
    slew: Slew | None = None
    choice_values: tuple[int, ...] = ()  # If they are others.
    scale: Scale | None = None

    @property
    def is_switch(self) -> bool:
        return (self.low, self.high, self.decimals) == (0, 1, 0) and not self.choices

    @property
    def names(self) -> dict[float, str]:
        """Of the values that have one."""
        names = self.choices or ("off", "on") * self.is_switch
        return dict(zip(self.choice_values or range(len(names)), names, strict=True))

    def text(self, setup: S) -> str:
        return self.text_of(self.get(setup))

    def text_of(self, value: float) -> str:
        if self.zero_means and value == self.low:
            return self.zero_means
        return self.names.get(value) or f"{self._number(value)} {self.unit}".strip()

    def nearest(self, value: float) -> float:
        """What the chip can make of a value that lies within the limits."""
        if self.choice_values:
            return min(self.choice_values, key=lambda own: abs(own - value))
        if not self.scale:
            return value
        made = self.scale.value(self.scale.code(value))
        if abs(made - value) <= UNSEEN_SHARE * abs(value) and self.decimals:
            return value
        return min(max(round(made, self.decimals), self.low), self.high)

    def _number(self, value: float) -> str:
        return f"{value:g}" if self.decimals and not self.scale else f"{value:.15g}"

    def apply(self, setup: S, value: float | str) -> S:
        return self.put(setup, self.checked(value))

    def checked(self, value: float | str) -> float:
        """The value as a setup holds it. It may be text as a user typed it."""
        words = {name.lower(): own for own, name in self.names.items()} if self.choices else {}
        words = (words or _SWITCH_WORDS) | ({self.zero_means: self.low} if self.zero_means else {})
        number = (
            words.get(value.strip().lower(), parse_number(value))
            if isinstance(value, str)
            else value
        )
        is_wrong = number not in self.names if self.choices else not self.decimals and number % 1
        if is_wrong or not self.low <= number <= self.high:
            kind = "a number" if self.decimals else "a whole number"
            limits = f"from {self._number(self.low)} to {self._number(self.high)}"
            wanted = "on or off" if self.is_switch else f"{kind} {limits}"
            wanted = " or ".join(self.choices) or wanted
            raise InputError(f"{self.key} cannot be {value!r}. Give {wanted}.")
        number = self.nearest(number)
        return bool(number) if self.is_switch else float(number) if self.decimals else int(number)


@dataclass(frozen=True)
class Option:
    """A choice made before a calibration starts. The first is the default."""

    key: str
    label: str
    help: str
    choices: Mapping[str, Any]


@dataclass(frozen=True)
class Step:
    """A calibration by name: `calibrate NAME` on the command line, and a wizard in the window."""

    name: str
    title: str
    summary: str
    options: tuple[Option, ...]
