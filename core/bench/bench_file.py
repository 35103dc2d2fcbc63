"""The bench file, which says what the lamp, the meter and the supplies are."""

from collections.abc import Callable
from pathlib import Path
from types import NoneType
from typing import Any, NamedTuple

import msgspec

from sensorbench.core.bench.meter_table import TableMeter
from sensorbench.core.bench.supplies import ManualSupply, fed_rails
from sensorbench.core.io.toml_files import convert, error_context, read_toml
from sensorbench.hw.emulator.controls import EmulatorControls
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments import scpi
from sensorbench.hw.instruments.light import Lamp, ManualLamp, ManualMeter, Meter
from sensorbench.hw.instruments.rack import Rack
from sensorbench.hw.instruments.supply import ScpiSupplySettings
from sensorbench.hw.text import find_path

FORMAT_VERSION = 1


class _Kind(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, tag_field="kind"):
    pass


class _Emulated(_Kind, tag="emulated"):
    pass


class _Absent(_Kind, tag="none"):
    pass


class _ManualLamp(_Kind, tag="manual"):
    pass


class _ManualMeter(_Kind, kw_only=True, tag="manual"):
    unit: str = "of full scale"
    full_scale_reading: float = 1.0
    dark_reading: float = 0.0

    def __post_init__(self) -> None:
        scpi.check_span(self.dark_reading, self.full_scale_reading)


class _TableMeter(_ManualMeter, kw_only=True, tag="table"):
    file: str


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
        Path(t.file), parts.lamp, t.dark_reading, t.full_scale_reading
    ),
    scpi.ScpiMeterSettings: lambda _, parts: parts.rack.meter(),
}


class BenchFile(msgspec.Struct, forbid_unknown_fields=True):
    """An instrument that is left out is the emulator's; on a real board, a manual lamp or none."""

    lamp: _Emulated | _ManualLamp | scpi.ScpiLampSettings | None = None
    meter: _Emulated | _Absent | _ManualMeter | _TableMeter | scpi.ScpiMeterSettings | None = None
    supplies: tuple[ManualSupply | ScpiSupplySettings, ...] = ()

    def __post_init__(self) -> None:
        if twice := [name for name in self.fed if self.fed.count(name) > 1]:
            raise ValueError(f"two supplies feed the rail {twice[0]}")
        self.rack()

    @property
    def fed(self) -> list[str]:
        return fed_rails(self.supplies)

    def rack(self) -> Rack:
        return Rack(
            [entry for entry in self.supplies if isinstance(entry, ScpiSupplySettings)],
            self.lamp if isinstance(self.lamp, scpi.ScpiLampSettings) else None,
            self.meter if isinstance(self.meter, scpi.ScpiMeterSettings) else None,
        )

    @classmethod
    def read(cls, path: Path) -> "BenchFile":
        fields = read_toml(path, FORMAT_VERSION)
        with error_context(str(path), "docs/how-to/instruments.md"):
            found = convert(fields, cls)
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
