"""The handles that stand in for hands on an emulated bench, here or across a link."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from sensorbench.hw.arrays import Floats
from sensorbench.hw.emulator import scenes
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.errors import InputError, LinkError
from sensorbench.hw.instruments.controls import Control
from sensorbench.hw.instruments.light import Lamp, Meter, check_light
from sensorbench.hw.instruments.supply import Output

PACES_HZ = {"brisk": 30.0, "real time": None, "flat out": math.inf}
PACE_NAMES = tuple(PACES_HZ)
SCENE_NAMES = tuple(scenes.SCENES)


class Load(NamedTuple):
    """What an emulated die draws from a rail."""

    volts: float
    dark_amps: float
    lit_amps: float
    most_off: float = 1.0  # The largest share by which one die differs from that.


Loads = Mapping[str, Load]  # By rail.


class EmulatorControls(ABC):
    """Puts scenes before the die, turns the lamp's knob and sets the pace. It tells no truth."""

    lamp: Lamp
    meter: Meter | None
    die: str
    is_design = False  # The die is the user's Verilog, and no model of ours.
    scene_shape: scenes.Shape
    starts_on = True
    settings: Sequence[Control] = ()  # Of its own instruments, such as an oven.

    def __init__(self) -> None:
        self._knob = 0.0
        self._scene: str | Floats = "flat"
        self._pace = "flat out"
        self.biases: Mapping[str, float] = {}  # Those that are not at their defaults.

    @property
    def knob(self) -> float:
        """The lamp's own setting, which works on a manual lamp too."""
        return self._knob

    @knob.setter
    def knob(self, level: float) -> None:
        self._knob = check_light(level)
        self._put_knob(self._knob)

    @property
    def pace(self) -> str:
        return self._pace

    @property
    def scene_name(self) -> str:
        """The built-in scene's name, or nothing for a user's image."""
        return self._scene if isinstance(self._scene, str) else ""

    def set_pace(self, name: str) -> None:
        self._pace = _known("pace", name, PACE_NAMES)
        self._put_pace(name)

    def set_biases(self, values: Mapping[str, float]) -> None:
        if values != self.biases:
            before, self.biases = self.biases, values
            try:
                self._put_biases(values)
            except InputError:
                self.biases = before
                raise

    def show(self, scene: str | Floats) -> None:
        """Show a built-in scene by name, or an image of the die's shape with values 0 to 1."""
        if isinstance(scene, str):
            self._scene = _known("scene", scene, SCENE_NAMES)
            self._put_scene(scene)
        else:
            self._put_picture(scene)
            self._scene = scene

    @contextmanager
    def showing(self, name: str) -> Iterator[None]:
        """Show a scene for a while, and then the one that was there. With no name, that stays."""
        scene = self._scene
        try:
            self.show(name or scene)
            yield
        finally:
            with suppress(LinkError):
                self.show(scene)

    def restore(self) -> None:
        """Put everything as it was last set, on a virtual board that has been away."""
        self.knob = self._knob
        self._put_biases(self.biases)
        self.set_pace(self._pace)
        self.show(self._scene)

    def next_die(self, url: str) -> str:
        """Put another die of the same kind in, where this bench has one. Returns the new URL."""
        return url

    def outputs(self, loads: Loads) -> dict[str, Output]:
        """An emulated supply for these rails, where this bench has one."""
        return {}

    @abstractmethod
    def change_die(self, make_rig: Callable[[EmulatorOptions], Any], shape: scenes.Shape) -> None:
        """Follow an edit of the chip's description, as far as this bench can."""

    @abstractmethod
    def wait(self, seconds: float) -> None:
        """Let so much of the bench's time pass, at once."""

    @abstractmethod
    def _put_knob(self, level: float) -> None: ...

    @abstractmethod
    def _put_biases(self, values: Mapping[str, float]) -> None: ...

    @abstractmethod
    def _put_pace(self, name: str) -> None: ...

    @abstractmethod
    def _put_scene(self, name: str) -> None: ...

    @abstractmethod
    def _put_picture(self, picture: Floats) -> None: ...


class KnobLamp(Lamp):
    """The emulated lamp, programmable."""

    settle_s = 0.05

    def __init__(self, stage: EmulatorControls) -> None:
        self._stage = stage

    @property
    def level(self) -> float:
        return self._stage.knob

    def wait(self, seconds: float, waiting: Callable[[], None] = lambda: None) -> None:
        waiting()
        self._stage.wait(seconds)

    def _drive(self, level: float) -> None:
        self._stage.knob = level


def _known(what: str, name: str, names: Collection[str]) -> str:
    if name not in names:
        raise InputError(f"There is no {what} '{name}'. Choose from {', '.join(names)}.")
    return name
