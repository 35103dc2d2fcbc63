"""The emulated oven and monochromator, as instruments' settings. Both arrive at once."""

from collections.abc import Callable

from sensorbench.hw.emulator.options import COLDEST_C, HOTTEST_C, LONGEST_NM, SHORTEST_NM
from sensorbench.hw.instruments.controls import Control
from sensorbench.hw.instruments.rack import Rack
from sensorbench.hw.instruments.setting_tables import TEMPERATURE, WAVELENGTH, Sent, SettingTable
from sensorbench.hw.instruments.visa import VisaSession

OVEN = SettingTable(
    resource="the emulated oven",
    name=TEMPERATURE,
    unit="°C",
    set="setpoint",
    ask="setpoint",
    read="temperature",
    min=COLDEST_C,
    max=HOTTEST_C,
    decimals=2,
)
MONOCHROMATOR = SettingTable(
    resource="the emulated monochromator",
    name=WAVELENGTH,
    unit="nm",
    set="wavelength",
    ask="wavelength",
    min=SHORTEST_NM,
    max=LONGEST_NM,
    decimals=1,
)


class EmulatedControl(Control):
    """`change` takes each new value. Its session is never opened."""

    is_real = False

    def __init__(self, table: SettingTable, start: float, change: Callable[[float], None]) -> None:
        super().__init__(table, VisaSession(table.name, table), Rack([]))
        self.value = self._now = start
        self._change = change

    @property
    def is_settled(self) -> bool:
        return True

    @property
    def is_measured(self) -> bool:
        """Not until it has been set, or every table from the emulator would have its column."""
        return super().is_measured and self.is_held

    def _set_up(self) -> None:
        pass

    def _send(self, *texts: str, is_blind: bool = False) -> None:
        pass

    def _write(self, value: Sent, is_blind: bool) -> None:
        if value != self._now:
            self._now = float(value)
            self._change(self._now)

    def _query(self, text: str) -> object:
        return self._now
