"""The bench file, which says what the lamp, the meter, the supplies and the settings are."""

from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, NamedTuple, get_args

import msgspec

from sensorbench.core.bench.meter_table import TableMeter
from sensorbench.core.bench.supplies import ManualSupply, fed_rails
from sensorbench.core.io.toml_files import convert, error_context, read_toml
from sensorbench.hw.emulator.controls import EmulatorControls
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments import checking, scpi
from sensorbench.hw.instruments.light import Lamp, ManualLamp, ManualMeter, Meter
from sensorbench.hw.instruments.models import Use as Use
from sensorbench.hw.instruments.models import models_for, with_model
from sensorbench.hw.instruments.pymeasure_session import PymeasureSettingTable
from sensorbench.hw.instruments.rack import Rack
from sensorbench.hw.instruments.setting_tables import ScpiSettingTable
from sensorbench.hw.instruments.supply import ScpiSupplySettings
from sensorbench.hw.instruments.visa import VisaSettings, about
from sensorbench.hw.text import find_path

FORMAT_VERSION = 1
MANUAL = "docs/how-to/instruments.md"
KEYS: dict[Use, str] = {
    "lamp": "lamp",
    "meter": "meter",
    "supply": "supplies",
    "setting": "settings",
}


class _Kind(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, tag_field="kind"):
    pass


class _Emulated(_Kind, tag="emulated"):
    pass


class _Absent(_Kind, tag="none"):
    pass


class _ManualLamp(_Kind, tag="manual"):
    pass


class _ManualMeter(_Kind, kw_only=True, tag="manual"):
    unit: scpi.Unit = "of full scale"
    full_scale_reading: scpi.FullScale = 1.0
    dark_reading: scpi.DarkReading = 0.0

    def __post_init__(self) -> None:
        scpi.check_span(self.dark_reading, self.full_scale_reading)


class _TableMeter(_ManualMeter, kw_only=True, tag="table"):
    file: Annotated[str, about("File", "A CSV of readings against the lamp's level.")]


class _Parts(NamedTuple):
    rack: Rack
    lamp: Lamp  # What the bench has if the file names none.
    meter: Meter | None


# How each kind of instrument is made from its table.
LAMPS: dict[type, Callable[[Any, _Parts], Lamp]] = {
    NoneType: lambda _, parts: parts.lamp,
    _Emulated: lambda _, parts: parts.lamp,
    _ManualLamp: lambda _, __: ManualLamp(),
    scpi.ScpiLampSettings: lambda _, parts: parts.rack.lamp(),
}
METERS: dict[type, Callable[[Any, _Parts], Meter | None]] = {
    NoneType: lambda _, parts: parts.meter,
    _Emulated: lambda _, parts: parts.meter,
    _Absent: lambda _, __: None,
    _ManualMeter: lambda t, _: ManualMeter(t.unit, t.dark_reading, t.full_scale_reading),
    _TableMeter: lambda t, parts: TableMeter(
        Path(t.file), parts.lamp, t.dark_reading, t.full_scale_reading, t.unit
    ),
    scpi.ScpiMeterSettings: lambda _, parts: parts.rack.meter(),
}


class BenchFile(msgspec.Struct, forbid_unknown_fields=True, dict=True):
    """An instrument that is left out is the emulator's; on a real board, a manual lamp or none."""

    lamp: _Emulated | _ManualLamp | scpi.ScpiLampSettings | None = None
    meter: _Emulated | _Absent | _ManualMeter | _TableMeter | scpi.ScpiMeterSettings | None = None
    supplies: tuple[ManualSupply | ScpiSupplySettings, ...] = ()
    settings: tuple[ScpiSettingTable | PymeasureSettingTable, ...] = ()

    def __post_init__(self) -> None:
        names = [table.name for table in self.settings]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two settings are named {twice[0]}")
        if twice := [name for name in self.fed if self.fed.count(name) > 1]:
            raise ValueError(f"two supplies feed the rail {twice[0]}")
        self.rack()

    @property
    def fed(self) -> list[str]:
        return fed_rails(self.supplies)

    def rack(self) -> Rack:
        """The one owner of this file's instruments."""
        return self._rack

    @cached_property
    def _rack(self) -> Rack:
        return Rack(
            [entry for entry in self.supplies if isinstance(entry, ScpiSupplySettings)],
            self.lamp if isinstance(self.lamp, scpi.ScpiLampSettings) else None,
            self.meter if isinstance(self.meter, scpi.ScpiMeterSettings) else None,
            self.settings,
        )

    @classmethod
    def of(cls, fields: Mapping[str, Any], source: str = "The bench file") -> "BenchFile":
        """Check the tables as a user wrote them, with their models' keys added."""
        whole = dict(fields)
        with error_context(source, MANUAL):
            for use, key in KEYS.items():
                if isinstance(given := fields.get(key), dict):
                    if use in ("supply", "setting"):
                        raise msgspec.ValidationError(f"write each {use} as a table [[{key}]]")
                    whole[key] = _completed(use, given, key)
                elif isinstance(given, list | tuple):
                    whole[key] = [_completed(use, t, f"{key}[{n}]") for n, t in enumerate(given)]
            return convert(whole, cls)

    @classmethod
    def read(cls, path: Path) -> "BenchFile":
        found = cls.of(read_toml(path, FORMAT_VERSION), str(path))
        if isinstance(found.meter, _TableMeter):
            found.meter.file = str(find_path(found.meter.file, find_path(path).parent))
        return found

    def instruments(
        self, stage: EmulatorControls | None, own_lamp: Lamp | None = None, rack: Rack | None = None
    ) -> tuple[Lamp, Meter | None]:
        """A lamp that the device has of its own comes before the file's."""
        if not stage and _Emulated() in (self.lamp, self.meter):
            raise InputError(
                "The bench file asks for an emulated instrument, and this board is real. "
                "Set its kind to manual or scpi."
            )
        parts = _Parts(
            rack or self.rack(),
            stage.lamp if stage else ManualLamp(),
            stage.meter if stage else None,
        )
        parts = parts._replace(lamp=own_lamp or LAMPS[type(self.lamp)](self.lamp, parts))
        return parts.lamp, METERS[type(self.meter)](self.meter, parts)


def instrument_models(use: Use) -> list[str]:
    """List the values of `model` for a lamp, a meter, a supply or a setting."""
    return list(models_for(use))


def whole_table(use: Use, table: Mapping[str, Any]) -> dict[str, Any]:
    """An entry with its kind and its model's keys. One of an unknown model stays as it is."""
    try:
        return dict(_completed(use, dict(table), ""))
    except msgspec.ValidationError:
        return dict(table)


def instrument_kinds(use: Use) -> dict[str, type[msgspec.Struct]]:
    """Give the table of each `kind`. Its keys have a title and a description, for a form."""
    kinds = get_args(BenchFile.__annotations__[KEYS[use]])
    kinds = get_args(kinds[0]) if ... in kinds else kinds
    return {kind.__struct_config__.tag: kind for kind in kinds if kind is not NoneType}


def check_instrument(use: Use, table: Mapping[str, Any]) -> str:
    """Ask one entry's instrument for its identity and a reading, and give them as a line.

    Nothing is switched on. It waits for the instrument, and raises BenchError if that fails.
    """
    is_one = use in ("lamp", "meter")
    found = BenchFile.of({KEYS[use]: dict(table) if is_one else [dict(table)]}, f"This {use}")
    entry = getattr(found, KEYS[use])
    if not isinstance(entry := entry if is_one else entry[0], VisaSettings):
        return f"This {use} has no connection to test."
    return checking.check(use, entry, found.rack())


def _completed(use: Use, table: Any, place: str) -> Any:
    if not isinstance(table, dict):
        return table
    if use == "setting":
        table = {"kind": "pymeasure" if "driver" in table else "scpi"} | table
    try:
        return with_model(use, table)
    except ValueError as error:
        raise msgspec.ValidationError(f"{error} - at `{place}`") from None
