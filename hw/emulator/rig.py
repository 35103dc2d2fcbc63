"""The emulated bench as a whole, and the handles that stand in for hands on a real one."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from sensorbench.hw.arrays import Floats
from sensorbench.hw.emulator import scenes
from sensorbench.hw.emulator.controller import Die, EmulatedController
from sensorbench.hw.emulator.optics import Optics
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments import Lamp, ManualLamp, Meter

PACES_HZ = {"brisk": 30.0, "real time": None, "flat out": math.inf}
PACE_NAMES = tuple(PACES_HZ)
SCENE_NAMES = tuple(scenes.SCENES)


class Rig:
    """Puts scenes before the die, turns the lamp's knob and sets the pace. It tells no truth."""

    def __init__(
        self, die: Die, shape: scenes.Shape, clock_hz: int, options: EmulatorOptions
    ) -> None:
        self._shape = shape
        self._optics = Optics(shape, options)
        self.bus = EmulatedController(die, self._optics, clock_hz, options.stuck_bit)
        self.lamp: Lamp = ManualLamp() if options.lamp == "manual" else self._optics
        self.meter: Meter | None = self._optics if options.meter else None

    @property
    def knob(self) -> float:
        """The lamp's own knob, which works on a manual lamp too."""
        return self._optics.level

    @knob.setter
    def knob(self, level: float) -> None:
        self._optics.set(level)

    def set_pace(self, name: str) -> None:
        if name not in PACES_HZ:
            raise InputError(f"There is no pace '{name}'. Choose from {', '.join(PACES_HZ)}.")
        self.bus.pace_hz = PACES_HZ[name]

    def show(self, scene: str | Floats) -> None:
        """Show a built-in scene by name, or a picture of the die's shape with values 0 to 1."""
        if not isinstance(scene, str):
            if scene.shape != self._shape or not (scene.min() >= 0 and scene.max() <= 1):
                raise InputError(
                    f"The picture does not fit. Give {self._shape[0]} rows and "
                    f"{self._shape[1]} columns of values from 0 to 1."
                )
            self._optics.scene = scenes.still(scene.astype(float))
        elif scene in scenes.SCENES:
            self._optics.scene = scenes.SCENES[scene](self._shape)
        else:
            raise InputError(f"There is no scene '{scene}'. Choose from {', '.join(SCENE_NAMES)}.")

    @contextmanager
    def diffuser(self) -> Iterator[None]:
        """Even light for a while, and then the scene that was there."""
        scene = self._optics.scene
        self.show("flat")
        try:
            yield
        finally:
            self._optics.scene = scene
