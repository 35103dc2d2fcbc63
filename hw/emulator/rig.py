"""The emulated bench as a whole: a die on its controller, behind the optics."""

from sensorbench.hw.arrays import Floats
from sensorbench.hw.emulator import scenes
from sensorbench.hw.emulator.controller import EmulatedController
from sensorbench.hw.emulator.optics import Optics
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.stage import PACES_HZ, KnobLamp, Stage
from sensorbench.hw.emulator.wiring import Die, WiredDie
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments import ManualLamp


class Rig(Stage):
    def __init__(
        self, die: Die, shape: scenes.Shape, clock_hz: int, options: EmulatorOptions
    ) -> None:
        super().__init__()
        self.shape = shape
        self.seed = options.seed
        self.die = f"emulated die {options.seed}"
        self._optics = Optics(shape, options)
        self.bus = EmulatedController(
            WiredDie(die, options), self._optics, clock_hz, options.bad_memory
        )
        self.lamp = ManualLamp() if options.lamp == "manual" else KnobLamp(self)
        self.meter = self._optics if options.meter else None

    def _put_knob(self, level: float) -> None:
        self._optics.level = level

    def _put_pace(self, name: str) -> None:
        self.bus.pace_hz = PACES_HZ[name]

    def _put_scene(self, name: str) -> None:
        self._optics.scene = scenes.SCENES[name](self.shape)

    def _put_picture(self, picture: Floats) -> None:
        if picture.shape != self.shape or not (picture.min() >= 0 and picture.max() <= 1):
            raise InputError(
                f"The picture does not fit. Give {self.shape[0]} rows and "
                f"{self.shape[1]} columns of values from 0 to 1."
            )
        self._optics.scene = scenes.still(picture.astype(float))
