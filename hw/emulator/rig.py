"""The emulated bench as a whole: a die on its controller, behind the optics."""

from collections.abc import Callable, Mapping

import msgspec

from sensorbench.hw.arrays import Floats
from sensorbench.hw.emulator import scenes
from sensorbench.hw.emulator.biases import Biasing
from sensorbench.hw.emulator.controller import EmulatedController
from sensorbench.hw.emulator.optics import Optics
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.stage import PACES_HZ, KnobLamp, Loads, Stage
from sensorbench.hw.emulator.supply import EmulatedOutput
from sensorbench.hw.emulator.wiring import Die, WiredDie
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments.light import ManualLamp
from sensorbench.hw.instruments.supply import Output


class Rig(Stage):
    """A line sensor looks at a belt of `belt_rows`, which it moves itself."""

    def __init__(
        self,
        die: Die,
        shape: scenes.Shape,
        clock_hz: int,
        options: EmulatorOptions,
        belt_rows: int = 0,
    ) -> None:
        super().__init__()
        self.shape = shape
        self.scene_shape = (belt_rows or shape[0], shape[1])
        self._on_belt = bool(belt_rows)
        self._options = options
        self.make_another: Callable[[EmulatorOptions], Rig] | None = None
        self._name_die()
        self._optics = Optics(self.scene_shape, options)
        self.bus = EmulatedController(
            WiredDie(die, options), self._optics, clock_hz, options.bad_memory, options.controller
        )
        self.biasing = Biasing(options)
        self.lamp = ManualLamp() if options.lamp == "manual" else KnobLamp(self)
        self.meter = self._optics if options.meter else None
        self.starts_on = options.power and not (options.short or options.latch_up)

    def outputs(self, loads: Loads) -> dict[str, Output]:
        options, glow = self._options, self._optics.glow
        for name in filter(None, (options.short, options.latch_up)):
            if name not in loads:
                choices = f"Choose from {', '.join(loads)}." if loads else "Give it [[rails]]."
                raise InputError(f"The chip has no rail '{name}'. {choices}")
        return {name: EmulatedOutput(name, *load, glow, options) for name, load in loads.items()}

    def change_die(self, make_rig: Callable[[EmulatorOptions], "Rig"], shape: scenes.Shape) -> None:
        other, self.make_another = make_rig(self._options), make_rig
        if other.scene_shape != self.scene_shape and not isinstance(self._scene, str):
            self._scene = "chart"
        self.shape, self.scene_shape, self._on_belt = shape, other.scene_shape, other._on_belt
        self.bus.change_die(other.bus)
        self.show(self._scene)
        self._put_biases(self.biases)

    def next_die(self) -> None:
        """That of the next seed, under the same lamp."""
        if self.make_another:
            self._options = msgspec.structs.replace(self._options, seed=self.seed + 1)
            self.change_die(self.make_another, self.shape)
            self._name_die()

    def _name_die(self) -> None:
        self.seed, self.die = self._options.seed, f"emulated die {self._options.seed}"

    def wait(self, seconds: float) -> None:
        self._optics.glow.wait(seconds)

    def _put_knob(self, level: float) -> None:
        self._optics.glow.turn(level)

    def _put_biases(self, values: Mapping[str, float]) -> None:
        self.bus.bias(self.biasing.effect(values))

    def _put_pace(self, name: str) -> None:
        self.bus.pace_hz = PACES_HZ[name]

    def _put_scene(self, name: str) -> None:
        scene = scenes.SCENES[name](self.scene_shape)
        self._optics.scene = scenes.still(scene(0)) if self._on_belt else scene

    def _put_picture(self, picture: Floats) -> None:
        if picture.shape != self.scene_shape or not (picture.min() >= 0 and picture.max() <= 1):
            raise InputError(
                f"The picture does not fit. Give {self.scene_shape[0]} rows and "
                f"{self.scene_shape[1]} columns of values from 0 to 1."
            )
        self._optics.scene = scenes.still(picture.astype(float))
