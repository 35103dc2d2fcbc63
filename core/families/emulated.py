"""The way from a chip to its emulated die."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from sensorbench.core.model.sensor import Sensor
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.errors import InputError


class Emulated(ABC):
    """A base for chips that have an emulated die."""

    @abstractmethod
    def make_rig(self, options: EmulatorOptions) -> Rig:
        """An emulated bench with a die of this kind."""


def rig_maker(chip: Sensor) -> Callable[[EmulatorOptions], Rig]:
    def make_rig(options: EmulatorOptions) -> Rig:
        if not isinstance(chip, Emulated):
            raise InputError(f"{chip.name} has no emulated die. Give the URL of a board.")
        rig = chip.make_rig(options)
        rig.make_another = make_rig
        return rig

    return make_rig
