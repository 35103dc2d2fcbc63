"""The `[[settings]]` of a bench file: an instrument's command or property, with its limits."""

import math
from typing import Annotated

from msgspec import Meta, field

from sensorbench.hw.instruments.commands import AMPS, Command, Role, in_channels
from sensorbench.hw.instruments.visa import Position, VisaSettings, about

VALUE = "{value}"
TEMPERATURE = "temperature_c"  # The setting that is the bench's temperature.
WAVELENGTH = "wavelength_nm"  # And that which is its light's wavelength.
BIAS_SETTLE_S = 0.1

Word = Annotated[str, Meta(pattern=r"^[\w.+-]{1,40}$")]
Positive = Annotated[float, Meta(gt=0, le=1e12)]
Sent = bool | int | float | Word


class SettingTable(VisaSettings, kw_only=True):
    name: Annotated[str, about("Name", "As in temperature_c.", pattern=r"^[A-Za-z]\w{0,39}$")]
    unit: Annotated[str, about("Unit", "Of the instrument's numbers.", max_length=20)] = ""
    set: Annotated[
        str, about("Set", "A command with {value}, or a property. Empty for a reading alone.")
    ] = ""
    ask: Annotated[str | None, about("Read back", "Gives the value that was set.")] = None
    read: Annotated[str, about("Measure", "Gives the value that has been reached.")] = ""
    min: Annotated[float | None, about("Lowest", "Less is never sent.")] = None
    max: Annotated[float | None, about("Highest", "More is never sent.")] = None
    choices: Annotated[
        dict[Word, Sent], about("Choices", "In place of limits: what to send for each name.")
    ] = field(default_factory=dict)
    decimals: Annotated[
        Annotated[int, Meta(ge=0, le=15)] | None, about("Decimals", "That the instrument takes.")
    ] = None
    safe: Annotated[float | Word | None, about("Safe value", "It is left at this.")] = None
    bias: Annotated[bool, about("Bias", "It drives the die, and follows its power.")] = False
    max_step: Annotated[Positive | None, about("Largest step", "It moves in such steps.")] = None
    step_s: Annotated[float, about("Step time", "The wait after each step.", ge=0, le=60)] = 0.1
    switch_on: Annotated[str, about("Switch on", "Sent once the value is in place.")] = ""
    switch_off: Annotated[str, about("Switch off", "Sent after the safe value.")] = ""
    tolerance: Annotated[
        Positive | None, about("Tolerance", "Wait until the measured value is so near.")
    ] = None
    settle_s: Annotated[
        Annotated[float, Meta(ge=0, le=86_400)] | None,
        about("Settling time", "The wait after a change, or the time within the tolerance."),
    ] = None
    settle_timeout_s: Annotated[
        float, about("Settling time-out", "To come within the tolerance.", gt=0, le=86_400)
    ] = 3600.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.name == TEMPERATURE and self.unit.strip("°") not in ("", "C", "degC"):
            raise ValueError(f"{TEMPERATURE} is in °C: give another name to one in {self.unit}")
        if self.settle_s is None:
            self.settle_s = BIAS_SETTLE_S * self.bias
        if self.set:
            self._check_limits()
            self._check_safety()
        elif not self.read or self.bias or self.switch_on or self.safe is not None:
            raise ValueError("set is missing: only a plain reading, with read, does without it")

    @property
    def limits(self) -> tuple[float, float]:
        """A choice counts from 0."""
        if self.choices:
            return 0, len(self.choices) - 1
        return self.min or 0.0, self.max or 0.0

    @property
    def safe_value(self) -> float | None:
        return [*self.choices].index(self.safe) if isinstance(self.safe, str) else self.safe

    @property
    def places(self) -> int:
        """The decimals that are sent: by default, enough for the range in 10,000 steps."""
        low, high = self.limits
        usual = 0 if self.choices or not self.set else max(3, 4 - int(math.log10(high - low) // 1))
        return usual if self.decimals is None else self.decimals

    def _check_limits(self) -> None:
        if self.choices:
            keys = "min", "max", "decimals", "max_step", "tolerance"
            if extra := [key for key in keys if getattr(self, key) is not None]:
                raise ValueError(f"{extra[0]} has no effect with choices: leave it out")
            if len(self.choices) < 2 or self.safe not in (None, *self.choices):
                raise ValueError("choices needs two or more names, and safe must be one of them")
            return
        if self.min is None or self.max is None or not 1e-15 < self.max - self.min < math.inf:
            raise ValueError("min and max are needed, with min below max; or else choices")
        if isinstance(safe := self.safe, str) or not (safe is None or self.min <= safe <= self.max):
            raise ValueError("safe must be a number from min to max")
        for key in ("min", "max", "safe", "max_step") if self.decimals is not None else ():
            if (value := getattr(self, key)) and round(value, self.decimals) != value:
                raise ValueError(f"{key} has more decimals than the {self.decimals} that are sent")

    def _check_safety(self) -> None:
        if self.bias and (self.safe is None or not self.ask):
            raise ValueError("a bias needs its safe value, and ask to read it back")
        if self.max_step and not self.ask:
            raise ValueError("max_step needs ask, to know where the steps start")
        if self.max_step and self.max_step < 10.0**-self.places:
            raise ValueError(f"max_step is finer than the {self.places} decimals that are sent")
        if self.tolerance and not self.read:
            raise ValueError("tolerance needs read, which measures the value")
        if self.switch_on and not self.switch_off:
            raise ValueError("switch_on needs switch_off")


class ScpiSettingTable(SettingTable, kw_only=True, tag="scpi"):
    field: Annotated[Position | None, about("Field", "Which measured value, from 1.")] = None
    limit_amps: Annotated[
        Positive | None, about("Current limit", "For {amps} in the commands on open.")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.set and VALUE not in self.set:
            raise ValueError(f"set must hold {VALUE}, where the value goes")
        if any(AMPS in text for text in self.on_open) != (self.limit_amps is not None):
            raise ValueError(f"limit_amps is needed if on_open holds {AMPS}, and only then")
        setters = {Command(c.text).header for c in in_channels([self.set]) if VALUE in c.text}
        queries = filter(None, [self.ask, self.read, self.switch_on, self.switch_off])
        for command in in_channels([*self.on_open, *self.on_close, *queries]):
            if command.header in setters and command.text.split()[1:] and "?" not in command.text:
                raise ValueError(f"'{command.text}' sets the value with no limits: leave it out")
        for command in in_channels([*self.on_open, *self.on_close]):
            if command.role in (Role.SWITCH_ON, Role.RECALL, Role.APPLY):
                raise ValueError(
                    f"'{command.text}' could bring an output on at any value: use set and switch_on"
                )
