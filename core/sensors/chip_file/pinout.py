"""A description's signals: their pins, their levels at rest, and the DAC."""

import math
import re
from collections.abc import Sequence

import numpy as np

from sensorbench.core.sensors.chip_file.keys import Description, PinTable
from sensorbench.core.sensors.chip_file.quantities import parse_quantity
from sensorbench.hw.arrays import Floats, Ints
from sensorbench.hw.errors import InputError
from sensorbench.hw.program.schedule import MAX_PINS
from sensorbench.hw.program.steps import NO_DAC, Dac, Returns


def mask_of(pins: range) -> int:
    return (1 << len(pins)) - 1 << pins.start


class Pinout:
    def __init__(self, chip: Description) -> None:
        self.pins: dict[str, int | range] = {}
        self.idle_high = self.idle_released = self.open_drain = 0
        self._clocks, self._owners = set(chip.clocks), dict[int, str]()
        for name, given in chip.pins.items():
            table = given if isinstance(given, PinTable) else PinTable(given)
            mask = mask_of(self._add(name, table.pin, f"pins.{name}"))
            idle = table.idle or ("high" if table.open_drain else "low")
            self.idle_high |= mask * (idle == "high" or (idle == "released" and table.open_drain))
            self.idle_released |= mask * (idle == "released")
            self.open_drain |= mask * table.open_drain
        for name, clock in chip.clocks.items():
            self._add(name, clock.pin, f"clocks.{name}")
        port = (
            (chip.pixel_port.clock, chip.pixel_port.line_valid, chip.pixel_port.frame_valid)
            if chip.pixel_port
            else ()
        )
        self.returns = Returns(chip.inputs, port, chip.readout.data)
        names = [*chip.pins, *chip.clocks, *chip.inputs, *port]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two signals are called {twice[0]}. Rename one.")
        if len(set(chip.inputs.values())) < len(chip.inputs):
            raise InputError("inputs has one number twice. Give each its own.")
        self.dac, self.limits_volts = _dac(chip)

    def span(self, name: str, key: str) -> range:
        if (pin := self.pins.get(name)) is None:
            known = f"Use {', '.join(self.pins)}" if self.pins else "Add it there"
            raise InputError(f"{key} names '{name}', which is not in [pins]. {known}.")
        return pin if isinstance(pin, range) else range(pin, pin + 1)

    def stepped(self, name: str, key: str) -> range:
        """The pins of a signal that steps may drive."""
        if name in self._clocks:
            raise InputError(
                f"{key} names '{name}', which runs free. Leave it out, or move it to [pins]."
            )
        return self.span(name, key)

    def exact_codes(self, volts: Floats) -> Floats:
        """Convert to DAC codes before rounding, so that rounding crosses no limit."""
        per_volt = ((1 << self.dac.bits) - 1) / (self.dac.full_scale_volts or 1)
        low, high = (limit * per_volt for limit in self.limits_volts)
        return (volts * per_volt).clip(math.ceil(low - 1e-9), math.floor(high + 1e-9))

    def codes(self, volts: Floats) -> Ints:
        return np.rint(self.exact_codes(volts)).astype(np.int64)

    def _add(self, name: str, given: int | Sequence[int] | str, key: str) -> range:
        numbers = [given] if isinstance(given, int) else _listed(given, key)
        span = range(numbers[0], numbers[0] + len(numbers))
        if numbers != list(span):
            raise InputError(f"{key} is {numbers}. Give a bus consecutive pins, from bit 0 up.")
        for pin in numbers:
            if self._owners.setdefault(pin, key) != key:
                raise InputError(
                    f"{key} and {self._owners[pin]} are both pin {pin}. Give each its own."
                )
        self.pins[name] = given if isinstance(given, int) else span
        return span


def _listed(given: Sequence[int] | str, key: str) -> list[int]:
    if not isinstance(given, str):
        return list(given)
    ends = re.fullmatch(r"\s*([0-9]{1,2})\s*(?:to|\.\.|[-–:])\s*([0-9]{1,2})\s*", given)
    if not (ends and int(ends[1]) <= int(ends[2]) < MAX_PINS):
        raise InputError(
            f'{key} is {given!r:.40}. Give 0 to {MAX_PINS - 1}, or a bus as in "4 to 11".'
        )
    return list(range(int(ends[1]), int(ends[2]) + 1))


def _dac(chip: Description) -> tuple[Dac, tuple[float, float]]:
    if not (table := chip.dac):
        return NO_DAC, (0.0, 0.0)
    top, low, high = (
        parse_quantity(given, f"dac.{key}", 1, "voltage").si
        for key, given in (
            ("full_scale", table.full_scale),
            ("min", table.min),
            ("max", table.full_scale if table.max is None else table.max),
        )
    )
    if not 1e-6 <= top <= 1e6:
        raise InputError(f"dac.full_scale is {top:g} V. Give the DAC's highest output, above 0 V.")
    if not 0 <= low <= high - 2 * top / 2**table.bits or high > top:
        raise InputError(
            "dac.min and dac.max do not fit. Let them rise, between 0 V and dac.full_scale."
        )
    return Dac(table.bits, top), (low, high)
