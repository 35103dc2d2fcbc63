"""A virtual board's lamp, meter and scene, as registers that a real controller does not have."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from sensorbench.hw.arrays import Floats
from sensorbench.hw.board.access import Access
from sensorbench.hw.emulator.biases import COMPARATOR, PIXEL
from sensorbench.hw.emulator.controls import PACE_NAMES, SCENE_NAMES, EmulatorControls, KnobLamp
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.emulator.scenes import Shape
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments.light import ManualLamp, Meter
from sensorbench.hw.registers import COUNTER_MODULUS, Entry


class ControlRegister(Entry):
    """Light and biases are 32-bit floats. Scenes and paces go by their place in the list."""

    ROWS = 64
    COLUMNS = 65
    SEED = 66
    LAMP_PROGRAMMABLE = 67
    METER_PRESENT = 68
    METER = 69
    KNOB = 70
    SCENE = 71
    PACE = 72
    WAITED_MS = 73  # A running total, so that a write which arrives twice counts once.
    COMPARATOR_BIAS = 96
    PIXEL_BIAS = 97


BIAS_REGISTERS = {COMPARATOR: ControlRegister.COMPARATOR_BIAS, PIXEL: ControlRegister.PIXEL_BIAS}


def offer_controls(rig: Rig) -> None:
    """Give the rig's controller these registers."""
    held: dict[int, int] = {
        ControlRegister.ROWS: rig.shape[0],
        ControlRegister.COLUMNS: rig.shape[1],
        ControlRegister.SEED: rig.seed % COUNTER_MODULUS,
        ControlRegister.LAMP_PROGRAMMABLE: int(rig.lamp.programmable),
        ControlRegister.METER_PRESENT: int(rig.meter is not None),
    }

    def setter(register: int, act: Callable[[int], None]) -> Callable[[int], None]:
        def put(value: int) -> None:
            with suppress(InputError, IndexError):
                act(value)
                held[register] = value

        return put

    def getter(register: int) -> Callable[[], int]:
        return lambda: held.get(register, COUNTER_MODULUS - 1)

    def wait_until(total_ms: int) -> None:
        before_ms = held.get(ControlRegister.WAITED_MS, 0)
        rig.wait((total_ms - before_ms if total_ms >= before_ms else total_ms) / 1000)

    def put_bias(key: str, word: int) -> None:
        if math.isfinite(value := _to_float(word)):
            rig.set_biases({**rig.biases, key: value})

    acts: Sequence[tuple[int, Callable[[int], None]]] = (
        (ControlRegister.KNOB, lambda word: setattr(rig, "knob", _to_float(word))),
        (ControlRegister.SCENE, lambda place: rig.show(SCENE_NAMES[place])),
        (ControlRegister.PACE, lambda place: rig.set_pace(PACE_NAMES[place])),
        (ControlRegister.WAITED_MS, wait_until),
        *((register, partial(put_bias, bias.key)) for bias, register in BIAS_REGISTERS.items()),
    )
    rig.bus.setters.update((register, setter(register, act)) for register, act in acts)
    rig.bus.getters.update((register, getter(register)) for register in ControlRegister)
    rig.bus.getters[ControlRegister.METER] = lambda: _to_word(rig.meter.read() if rig.meter else 0)


class RemoteControls(EmulatorControls, Meter):
    def __init__(self, access: Access, shape: Shape) -> None:
        super().__init__()
        self._access = access
        self._waited_ms = 0
        # The first release has neither this register nor those of the biases, and reads 0.
        self._is_first_release = not access.get(ControlRegister.WAITED_MS)
        rows, columns, seed, programmable, metered = access.get_block(ControlRegister.ROWS, 5)
        self.scene_shape = rows, columns
        self.change_die(None, shape)
        self.die = f"emulated die {seed}"
        self.lamp = KnobLamp(self) if programmable else ManualLamp()
        self.meter = self if metered else None
        self.restore()

    def read(self) -> float:
        return _to_float(self._access.get(ControlRegister.METER))

    def change_die(self, make_rig: object, shape: Shape) -> None:
        if shape != self.scene_shape:
            raise InputError(
                "The virtual board has a die of {} x {} pixels, and this chip has {} x {}. "
                "Give the same --chip here as to serve.".format(*self.scene_shape, *shape)
            )

    def wait(self, seconds: float) -> None:
        if not self._is_first_release and (wait_ms := round(1000 * seconds)):
            self._waited_ms = (self._waited_ms + wait_ms) % COUNTER_MODULUS
            self._access.set(ControlRegister.WAITED_MS, self._waited_ms)

    def _put_knob(self, level: float) -> None:
        self._access.set(ControlRegister.KNOB, _to_word(level))

    def _put_biases(self, values: Mapping[str, float]) -> None:
        for bias, register in BIAS_REGISTERS.items():
            value = values.get(bias.key, bias.default)
            if not self._is_first_release:
                self._access.set(register, _to_word(value))
            elif value != bias.default:
                raise InputError(
                    f"This virtual board is too old to change {bias.key}. "
                    "Leave it at its default, or start serve from this release."
                )

    def _put_pace(self, name: str) -> None:
        self._access.set(ControlRegister.PACE, PACE_NAMES.index(name))

    def _put_scene(self, name: str) -> None:
        self._access.set(ControlRegister.SCENE, SCENE_NAMES.index(name))

    def _put_picture(self, picture: Floats) -> None:
        raise InputError("A virtual board shows only its own scenes. Use emu:// for an image.")


def _to_word(value: float) -> int:
    return int(np.float32(value).view(np.uint32))


def _to_float(word: int) -> float:
    """Convert through the shortest decimal, so that 0.85 arrives as it was typed."""
    return float(str(np.uint32(word).view(np.float32)))
