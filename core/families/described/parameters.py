"""A description's named parameters, as knobs and as values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from sensorbench.core.families.described.description import Description, ParameterTable, Value
from sensorbench.core.families.described.quantities import Dimension, Quantity, parse_quantity
from sensorbench.core.families.host.knobs import HOST_CORRECTION, Knob
from sensorbench.core.families.host.setup import HostSetup
from sensorbench.hw.errors import InputError

MAX_PARAMETERS = 64
DEFAULT_REACH = 1000  # Without a max, a knob goes to so many times its value.


@dataclass(frozen=True)
class Scope:
    """The names that a sequence may use."""

    values: Mapping[str, Quantity]
    clock_hz: int

    def number(self, given: Value, key: str, wanted: Dimension) -> float:
        """In seconds, in volts or as a count."""
        if not (isinstance(given, str) and given.strip().isidentifier()):
            return parse_quantity(given, key, self.clock_hz, wanted).si
        fitting = [name for name, value in self.values.items() if value.dimension == wanted]
        if given.strip() not in fitting:
            known = f"Choose from {', '.join(fitting)}" if fitting else "Add it under [parameters]"
            raise InputError(
                f"{key} is '{given}', and no parameter of that name is a {wanted}. {known}."
            )
        return self.values[given.strip()].si


class Parameters:
    def __init__(self, chip: Description) -> None:
        self._chip = chip
        sizes = {"rows": chip.rows, "columns": chip.columns, "pixels": chip.rows * chip.columns}
        self._defaults = {name: Quantity(size, "", "count", 1) for name, size in sizes.items()}
        self.knobs: list[Knob] = []
        if len(chip.parameters) > MAX_PARAMETERS:
            raise InputError(
                f"parameters has over {MAX_PARAMETERS} entries. Put fixed ones in the sequence."
            )
        for name, given in chip.parameters.items():
            if name in (*sizes, HOST_CORRECTION.key):
                raise InputError(f"parameters.{name} has a name that is taken. Choose another.")
            self._add(name, given if isinstance(given, ParameterTable) else ParameterTable(given))

    def scope(self, setup: HostSetup) -> Scope:
        set_now = {k.key: replace(self._defaults[k.key], number=k.get(setup)) for k in self.knobs}
        return Scope(self._defaults | set_now, self._chip.clock_hz)

    def _add(self, name: str, table: ParameterTable) -> None:
        key, clock_hz = f"parameters.{name}", self._chip.clock_hz
        value = self._defaults[name] = parse_quantity(table.value, key, clock_hz)
        limits_si = [0, max(value.si, value.scale) * DEFAULT_REACH]
        step_si = 1 / clock_hz if value.dimension == "time" else 1.0
        if value.dimension == "voltage":
            limits_si, step_si = list(self._chip.dac_limits_volts()), 1e-4
        for side, (end, given) in enumerate((("min", table.min), ("max", table.max))):
            if given is not None:
                limits_si[side] = parse_quantity(
                    given, f"{key}.{end}", clock_hz, value.dimension
                ).si
        low, high = (round(limit / value.scale, 9) for limit in limits_si)
        if not low <= value.number <= high:
            whose = "dac.min and dac.max" if value.dimension == "voltage" else "its min and max"
            raise InputError(
                f"{key} is {table.value}, outside its limits of {low:g} to {high:g} {value.unit}. "
                f"Change it, or {whose}."
            )
        decimals = min(max(math.ceil(round(math.log10(value.scale / step_si), 6)), 0), 9)
        label, tip = name.replace("_", " ").capitalize(), table.help or f"{key} in the chip's file."
        self.knobs.append(Knob(name, label, tip, value.number, low, high, value.unit, decimals))
