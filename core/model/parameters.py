"""Parameters of procedures and settings of chips. Forms and options are built from them."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from difflib import get_close_matches
from numbers import Real
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from sensorbench.hw.errors import InputError

S = TypeVar("S")

SAMPLE_LATENCY, SAMPLE_PHASE = "sample_latency", "sample_phase"  # The scan of the eye turns these.

MOST_LISTED = 64
UNSEEN_SHARE = 5e-4  # A value is kept as it was asked for, if its code makes it as nearly as this.

_SWITCH_WORDS: dict[str, float] = {"on": 1, "true": 1, "yes": 1, "off": 0, "false": 0, "no": 0}


def parse_number(text: str) -> float:
    """Read a number with either decimal mark, or as in 0x2A. NaN if it is no number."""
    try:
        if re.match(r"\s*0[xb]", text, re.IGNORECASE):
            return float(int(text, 0))
        return float(text.replace(",", "."))
    except (ValueError, OverflowError):
        return math.nan


def no_setting(name: str, known: Collection[str]) -> InputError:
    return InputError(f"There is no setting '{name}'. Choose from {nearest_names(known, name)}.")


def nearest_names(names: Collection[str], near: str) -> str:
    """List the names, or only the closest ones if there are too many."""
    if len(names) <= MOST_LISTED:
        return ", ".join(names)
    return f"{', '.join(get_close_matches(near, names, 8, 0))} and {len(names) - 8} others"


class Slew(NamedTuple):
    """The largest step of a setting, and the pause after it."""

    step: float  # The largest, in the setting's unit.
    pause_s: float  # After each.


class Scale(NamedTuple):
    """The conversion from a register's codes to a setting's unit."""

    codes: range  # Those that lie within the setting's limits.
    step: float = 1
    zero: float = 0

    def code(self, value: float) -> int:
        nearest = math.floor((value - self.zero) / self.step + 0.5)
        return min(max(nearest, self.codes[0]), self.codes[-1])

    def value(self, code: int) -> float:
        return self.zero + self.step * code


@dataclass(frozen=True)
class Parameter:
    """A value that a user chooses: a number, a switch, one of several options, or text.

    Unless they are given, the type and the decimals follow the default.
    """

    key: str
    label: str
    help: str
    default: Any = None
    low: float = 0
    high: float = math.inf
    unit: str = ""
    decimals: int = -1
    slew: Slew | None = None
    choices: tuple[str, ...] = ()  # Names for its values from 0 up, where it is no quantity.
    choice_values: tuple[int, ...] = ()  # If they are others.
    scale: Scale | None = None
    _: KW_ONLY
    zero_means: str = ""  # What its lowest value stands for.
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)  # Its values, by label.
    convert: Callable[[Any], Any] | None = None  # For what is no number, such as `str` or `Path`.
    required: bool = False

    def __post_init__(self) -> None:
        if self.decimals < 0:
            object.__setattr__(self, "decimals", _decimals_for(self.default))
            if isinstance(self.default, bool):
                object.__setattr__(self, "high", 1)
            elif isinstance(self.default, str) and not self.options:
                object.__setattr__(self, "convert", self.convert or str)

    @property
    def is_switch(self) -> bool:
        return (self.low, self.high, self.decimals) == (0, 1, 0) and not self.choices

    @property
    def names(self) -> dict[float, str]:
        """The names of the values that have one."""
        names = self.choices or ("off", "on") * self.is_switch
        return dict(zip(self.choice_values or range(len(names)), names, strict=True))

    def text_of(self, value: float) -> str:
        if self.zero_means and value == self.low:
            return self.zero_means
        return self.names.get(value) or f"{self._number(value)} {self.unit}".strip()

    def nearest(self, value: float) -> float:
        """Round a value within the limits to one that the chip can take."""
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

    def checked(self, value: Any) -> Any:
        """Convert and check a value, which may be text as a user typed it."""
        if self.convert:
            return self.convert(value)
        if self.options:
            allowed = [own for own in self.options.values() if own is not None]
            if found := [own for own in allowed if value in (own, str(own))]:
                return found[0]
            listed = ", ".join(map(str, allowed))
            raise InputError(f"{self.key} cannot be {value}. Choose from {listed}.")
        words = {name.lower(): own for own, name in self.names.items()} if self.choices else {}
        words = (words or _SWITCH_WORDS) | ({self.zero_means: self.low} if self.zero_means else {})
        if isinstance(value, str):
            number = words.get(value.strip().lower(), parse_number(value))
        else:
            number = float(value) if isinstance(value, Real | np.bool_) else math.nan
        is_wrong = number not in self.names if self.choices else not self.decimals and number % 1
        if is_wrong or not (self.low <= number <= self.high and math.isfinite(number)):
            kind = "a number" if self.decimals else "a whole number"
            limits = f"from {self._number(self.low)} to {self._number(self.high)}"
            limits = limits.replace("to inf", "up")
            wanted = "on or off" if self.is_switch else f"{kind} {limits}"
            wanted = " or ".join(self.choices) or wanted
            raise InputError(f"{self.key} cannot be {value!r}. Give {wanted}.")
        number = self.nearest(number)
        return bool(number) if self.is_switch else float(number) if self.decimals else int(number)


@dataclass(frozen=True)
class Setting(Parameter, Generic[S]):
    """A parameter that is stored in a chip's setup, of which `put` returns a changed copy."""

    high: float = 1
    decimals: int = 0
    _: KW_ONLY
    get: Callable[[S], float]
    put: Callable[[S, Any], S]
    enabled: Callable[[S], bool] = lambda _: True

    def text(self, setup: S) -> str:
        return self.text_of(self.get(setup))

    def apply(self, setup: S, value: float | str) -> S:
        return self.put(setup, self.checked(value))


@dataclass(frozen=True)
class Step:
    """A calibration by name: `calibrate NAME` on the command line, and a wizard in the window."""

    name: str
    title: str
    summary: str
    options: tuple[Parameter, ...]
    metrics: tuple[str, ...]  # The keys on which a plan may set limits.
    is_optional: bool = False  # Neither `calibrate all` nor the checklist has it.


def _decimals_for(default: Any) -> int:
    """Six for a float, and more for a small one, so that a form does not round it."""
    if not isinstance(default, float):
        return 0
    return 5 - math.floor(math.log10(abs(default))) if 0 < abs(default) < 0.1 else 6
