"""The emulated bench as a whole: a die on its controller, behind the optics."""

import zlib
from collections.abc import Callable, Mapping

import msgspec
import numpy as np

from sensorbench.hw.arrays import Floats
from sensorbench.hw.emulator import scenes
from sensorbench.hw.emulator.biases import Biasing
from sensorbench.hw.emulator.controller import EmulatedController
from sensorbench.hw.emulator.controls import PACES_HZ, EmulatorControls, KnobLamp, Load, Loads
from sensorbench.hw.emulator.flaws import Stream
from sensorbench.hw.emulator.lamp_model import LampModel
from sensorbench.hw.emulator.optics import Optics
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.settings import MONOCHROMATOR, OVEN, EmulatedControl
from sensorbench.hw.emulator.wiring import Die, WiredDie
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments.light import ManualLamp
from sensorbench.hw.instruments.supply import Output

DIE_SPREAD = 0.03
IDLE_SHARE = 0.9  # Of the running current, until the pins have been driven.
SHORT_OHMS = 0.5
LATCH_VOLTS, LATCH_OHMS = 0.9, 2.0  # A thyristor that has fired holds until its rail is gone.


class EmulatedOutput(Output):
    """The die is a resistance, which draws from the first current in the dark to the second."""

    is_real = False

    def __init__(
        self,
        name: str,
        load: Load,
        glow: LampModel,
        options: EmulatorOptions,
    ) -> None:
        rng = np.random.default_rng([options.seed, Stream.SUPPLY, zlib.crc32(name.encode())])
        share = np.clip(rng.normal(1, DIE_SPREAD), 1 - load.most_off, 1 + load.most_off)
        self._siemens = np.array([load.dark_amps, load.lit_amps]) / abs(load.volts) * share
        self._glow, self._is_shorted = glow, options.short == name
        self._latches_after_s = options.latch_after_s if options.latch_up == name else np.inf
        self._volts = self._limit_amps = self._since_s = 0.0

    def prepare(self, limit_amps: float) -> None:
        self._volts, self._limit_amps = 0.0, limit_amps

    def put(self, volts: float) -> None:
        self._volts, self._since_s = volts, self._glow.framed_s

    def hold_amps(self, amps: float) -> None:
        self._limit_amps = amps

    def measure(self) -> tuple[float, float]:
        played_s, floor_volts = self._glow.framed_s - self._since_s, 0.0
        dark, lit = self._siemens.tolist()
        siemens = dark + (lit - dark) * min(self._glow.target, 1) if played_s else dark * IDLE_SHARE
        if self._is_shorted:
            siemens = 1 / SHORT_OHMS
        elif played_s > self._latches_after_s:
            siemens, floor_volts = 1 / LATCH_OHMS, min(LATCH_VOLTS, abs(self._volts) / 2)
        if (amps := siemens * (abs(self._volts) - floor_volts)) <= self._limit_amps:
            return self._volts, amps
        held_volts = floor_volts + self._limit_amps / siemens
        return float(np.copysign(held_volts, self._volts)), self._limit_amps

    def zero(self) -> None:
        self._volts = 0.0

    def switch_off(self) -> None:
        self._volts = 0.0


class Rig(EmulatorControls):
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
        if options.of_readout and not die.has_readout_flaws:
            raise InputError(
                f"This chip's emulated die does not model {' or '.join(options.of_readout)}. "
                "Leave that out of the URL, or use a chip file from new-chip."
            )
        self.shape = shape
        self.scene_shape = (belt_rows or shape[0], shape[1])
        self._on_belt = bool(belt_rows)
        self._options = options
        self.make_another: Callable[[EmulatorOptions], Rig] | None = None
        self._name_die()
        self._optics = Optics(self.scene_shape, options)
        self._optics.scale_to(die.electrons_per_s)
        self.bus = EmulatedController(
            WiredDie(die, options), self._optics, clock_hz, options.bad_memory, options.controller
        )
        self.biasing = Biasing(options)
        self.lamp = ManualLamp() if options.lamp == "manual" else KnobLamp(self)
        self.meter = self._optics if options.meter else None
        self.starts_on = options.power and not (options.short or options.latch_up)
        self.settings = (
            EmulatedControl(OVEN, options.temperature_c, lambda x: self._put(temperature_c=x)),
            EmulatedControl(
                MONOCHROMATOR, options.wavelength_nm, lambda x: self._put(wavelength_nm=x)
            ),
        )

    def outputs(self, loads: Loads) -> dict[str, Output]:
        options, glow = self._options, self._optics.glow
        for name in filter(None, (options.short, options.latch_up)):
            if name not in loads:
                choices = f"Choose from {', '.join(loads)}." if loads else "Give it [[rails]]."
                raise InputError(f"The chip has no rail '{name}'. {choices}")
        return {name: EmulatedOutput(name, load, glow, options) for name, load in loads.items()}

    def change_die(self, make_rig: Callable[[EmulatorOptions], "Rig"], shape: scenes.Shape) -> None:
        other, self.make_another = make_rig(self._options), make_rig
        if other.scene_shape != self.scene_shape and not isinstance(self._scene, str):
            self._scene = "chart"
        self.shape, self.scene_shape, self._on_belt = shape, other.scene_shape, other._on_belt
        self.bus.change_die(other.bus)
        self._optics.span = other._optics.span
        self.show(self._scene)
        self._put_biases(self.biases)

    def next_die(self, url: str) -> str:
        """That of the next seed, under the same lamp."""
        if self.make_another:
            self._options = msgspec.structs.replace(self._options, seed=self.seed + 1)
            self.change_die(self.make_another, self.shape)
            self._name_die()
        others = (p for p in url.strip().partition("?")[2].split("&") if p and "seed=" not in p)
        return f"emu://?{'&'.join([f'seed={self.seed}', *others])}"

    def _name_die(self) -> None:
        self.seed, self.die = self._options.seed, f"emulated die {self._options.seed}"

    def wait(self, seconds: float) -> None:
        self._optics.glow.wait(seconds)

    def _put(self, **values: float) -> None:
        self._options = msgspec.structs.replace(self._options, **values)
        self._optics.follow(self._options)
        self.bus.set_heat(self._options.heat)

    def _put_knob(self, level: float) -> None:
        self._optics.glow.turn(level)

    def _put_biases(self, values: Mapping[str, float]) -> None:
        self.bus.bias(self.biasing.effect(values))

    def _put_pace(self, name: str) -> None:
        self.bus.pace_hz = PACES_HZ[name]

    def _put_scene(self, name: str) -> None:
        self._optics.is_blurred = name == scenes.EDGE
        if self._optics.is_blurred:
            scene = scenes.slanted_edge(self.scene_shape, self._options.blur)
        else:
            scene = scenes.SCENES[name](self.scene_shape)
        self._optics.scene = scenes.still(scene(0)) if self._on_belt else scene

    def _put_picture(self, picture: Floats) -> None:
        if picture.shape != self.scene_shape or not (picture.min() >= 0 and picture.max() <= 1):
            raise InputError(
                f"The image does not fit. Give {self.scene_shape[0]} rows and "
                f"{self.scene_shape[1]} columns of values from 0 to 1."
            )
        self._optics.scene, self._optics.is_blurred = scenes.still(picture.astype(float)), False
