"""The knobs that a chip family offers. The window and the command line are built from them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from sensorbench.hw.errors import InputError

S = TypeVar("S")

SAMPLE_LATENCY, SAMPLE_PHASE = "sample_latency", "sample_phase"  # The scan of the eye turns these.

_SWITCH_WORDS: dict[str, float] = {"on": 1, "true": 1, "yes": 1, "off": 0, "false": 0, "no": 0}


def parse_number(text: str) -> float:
    """With either decimal mark. NaN if it is no number."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


class Slew(NamedTuple):
    """How gently a knob must be turned."""

    step: float  # The largest, in the knob's unit.
    pause_s: float  # After each.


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

    @property
    def is_switch(self) -> bool:
        return (self.low, self.high, self.decimals) == (0, 1, 0) and not self.choices

    def text(self, setup: S) -> str:
        value = self.get(setup)
        if self.choices or self.is_switch:
            return (self.choices or ("off", "on"))[int(value)]
        if self.zero_means and value == self.low:
            return self.zero_means
        return f"{value:g} {self.unit}".strip()

    def apply(self, setup: S, value: float | str) -> S:
        """The setup with this value, which may be text as a user typed it."""
        words: dict[str, float] = {word: n for n, word in enumerate(self.choices)}
        words = (words or _SWITCH_WORDS) | ({self.zero_means: self.low} if self.zero_means else {})
        number = (
            words.get(value.strip().lower(), parse_number(value))
            if isinstance(value, str)
            else value
        )
        if not self.low <= number <= self.high or (not self.decimals and number % 1):
            kind = "a number" if self.decimals else "a whole number"
            wanted = "on or off" if self.is_switch else f"{kind} from {self.low:g} to {self.high:g}"
            wanted = " or ".join(self.choices) or wanted
            raise InputError(f"{self.key} cannot be {value!r}. Give {wanted}.")
        if self.is_switch:
            return self.put(setup, bool(number))
        return self.put(setup, float(number) if self.decimals else int(number))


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
