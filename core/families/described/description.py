"""The keys of a single-slope sensor's description, and the emulated bench that it describes."""

from functools import partial
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from sensorbench.core.families.described.quantities import parse_quantity
from sensorbench.hw.arrays import Ints, Samples
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.errors import InputError
from sensorbench.hw.families.described.die import PlainDie, PlainModel, PlainWiring
from sensorbench.hw.program.codes import gray_codes, lfsr_states
from sensorbench.hw.program.steps import MAX_STEP_CLOCKS, Dac, Pins, TimingProgram

MAX_PIXELS = 1 << 20

Name = Annotated[str, Meta(pattern=r"^[^\W\d]\w{0,39}$")]
Pin = Annotated[int, Meta(ge=0, le=31)]
Size = Annotated[int, Meta(ge=1, le=MAX_PIXELS)]
Value = str | int | float  # A quantity, or the name of a parameter.


class Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class DacTable(Table, frozen=True):
    bits: Annotated[int, Meta(ge=4, le=16)]
    full_scale: Value
    min: Value = "0 V"
    max: Value | None = None


class ParameterTable(Table, frozen=True):
    value: Value
    min: Value | None = None
    max: Value | None = None
    help: str = ""


class Entry(Table, frozen=True):
    """A step, or a block of them."""

    name: Annotated[str, Meta(max_length=40)] = ""
    time: Value | None = None
    high: tuple[str, ...] = ()
    set: dict[str, int | str] = {}
    dac: Value | None = None
    read: Value | None = None
    repeat: Value | None = None
    ramp: tuple[Value, Value] | None = None
    count_on: str = ""
    gray_count_on: str = ""
    steps: "tuple[Entry, ...]" = ()


class ReadoutTable(Table, frozen=True):
    coding: Literal["binary", "gray", "lfsr"] = "binary"
    taps: tuple[Annotated[int, Meta(ge=1, le=16)], ...] = ()
    first_state: Annotated[int, Meta(ge=1, le=0xFFFF)] = 1
    bit_order: Literal["lsb first", "msb first"] = "lsb first"
    inverted: bool = False
    counts_down: bool = False
    saturation: Annotated[int, Meta(ge=1, le=0xFFFF)] | None = None
    pixel_order: Literal["rows", "columns", "serpentine"] = "rows"
    flip_rows: bool = False
    flip_columns: bool = False


class EmulatorTable(Table, frozen=True):
    reset: str | None = None
    count: str | None = None
    dark: Value | None = None
    bright: Value | None = None
    exposure: Value | None = None
    gain_spread: Annotated[float, Meta(ge=0, le=0.2)] = 0.02
    offset_spread: Value | None = None
    noise: Value | None = None


class Description(Table, frozen=True):
    name: Annotated[str, Meta(min_length=1, max_length=100)]
    rows: Size
    columns: Size
    bits: Annotated[int, Meta(ge=4, le=16)]
    clock_hz: Annotated[int, Meta(ge=1, le=MAX_STEP_CLOCKS)]
    pins: dict[Name, Pin | Annotated[tuple[Pin, ...], Meta(min_length=1)]]
    dac: DacTable
    sequence: Annotated[tuple[Entry, ...], Meta(min_length=1)]
    parameters: dict[Name, Value | ParameterTable] = {}
    readout: ReadoutTable = ReadoutTable()
    emulator: EmulatorTable = EmulatorTable()
    title: str = ""

    def __post_init__(self) -> None:
        if self.rows * self.columns > MAX_PIXELS:
            raise ValueError(f"rows times columns is over the limit of {MAX_PIXELS} pixels")

    def volts(self, given: Value, key: str) -> float:
        return parse_quantity(given, key, self.clock_hz, "voltage").si

    def make_dac(self) -> Dac:
        if (full_scale := self.volts(self.dac.full_scale, "dac.full_scale")) <= 0:
            raise InputError("dac.full_scale is not above 0 V. Give the DAC's highest output.")
        return Dac(self.dac.bits, full_scale)

    def dac_limits_volts(self) -> tuple[float, float]:
        top, low = self.make_dac().full_scale_volts, self.volts(self.dac.min, "dac.min")
        high = top if self.dac.max is None else self.volts(self.dac.max, "dac.max")
        if not 0 <= low <= high - 2 * top / 2**self.dac.bits or high > top:
            raise InputError(
                "dac.min and dac.max do not fit. Let them rise, between 0 V and dac.full_scale."
            )
        return low, high

    def pin_map(self) -> Pins:
        pins: dict[str, int | range] = {}
        owners: dict[int, str] = {}
        for name, given in self.pins.items():
            numbers = [given] if isinstance(given, int) else list(given)
            span = range(numbers[0], numbers[0] + len(numbers))
            if numbers != list(span):
                raise InputError(
                    f"pins.{name} is {numbers}. Give a bus consecutive pins, from bit 0 up."
                )
            for pin in numbers:
                if owners.setdefault(pin, name) != name:
                    raise InputError(
                        f"pins.{name} and pins.{owners[pin]} are both pin {pin}. Give each its own."
                    )
            pins[name] = given if isinstance(given, int) else span
        return pins

    def words_by_value(self) -> Samples:
        """What is on the data lines for each value, from 0 up."""
        readout, bits = self.readout, self.bits
        words = (
            gray_codes(bits) if readout.coding == "gray" else np.arange(1 << bits, dtype=np.uint16)
        )
        if readout.coding == "lfsr":
            words = lfsr_states(bits, readout.taps, readout.first_state % (1 << bits))
            if (states := len(set(words.tolist()) - {0})) != len(words):
                raise InputError(
                    f"readout.taps give {states} states, not {len(words)}. "
                    "List the counter's feedback taps, from 1 to bits, as in [8, 6, 5, 4]."
                )
        if readout.bit_order == "msb first":
            words = np.sum(
                [(words >> k & 1) << bits - 1 - k for k in range(bits)], axis=0, dtype=np.uint16
            )
        words = words ^ np.uint16((1 << bits) - 1) if readout.inverted else words
        return words[::-1] if readout.counts_down else words

    def pixels_by_sample(self) -> Ints:
        """The row-major place of each sample, in the order that they are read."""
        readout, places = self.readout, np.arange(self.rows * self.columns).reshape(self.rows, -1)
        places = places[
            :: -1 if readout.flip_rows else 1, :: -1 if readout.flip_columns else 1
        ].copy()
        if readout.pixel_order == "serpentine":
            places[1::2] = places[1::2, ::-1].copy()
        return (places.T if readout.pixel_order == "columns" else places).ravel()

    def emulated_pin(self, role: Literal["reset", "count"]) -> int | None:
        given = getattr(self.emulator, role)
        pin = self.pins.get(role if given is None else given)
        if given and not isinstance(pin, int):
            raise InputError(
                f"emulator.{role} is '{given}', which is no single pin. Name one, or leave it out."
            )
        return pin if isinstance(pin, int) else None

    def emulated_model(self) -> PlainModel:
        def si(key: str, dimension: Literal["time", "voltage"]) -> float | None:
            given = getattr(self.emulator, key)
            parse = partial(parse_quantity, given, f"emulator.{key}", self.clock_hz, dimension)
            if given is not None and parse().si < (1e-12 if dimension == "time" else 0):
                raise InputError(f"emulator.{key} is {given!r}. Give more than 0.")
            return None if given is None else parse().si

        volts = (si(key, "voltage") for key in ("dark", "bright", "offset_spread", "noise"))
        return PlainModel(self.emulator.gain_spread, si("exposure", "time"), *volts)

    def make_rig(self, program: TimingProgram, options: EmulatorOptions) -> Rig:
        pins = self.emulated_pin("reset"), self.emulated_pin("count")
        wiring = PlainWiring(*pins, self.words_by_value(), self.pixels_by_sample())
        die = PlainDie(wiring, self.emulated_model(), program, options)
        return Rig(die, (self.rows, self.columns), self.clock_hz, options)
