"""The wires between the emulated controller and any die, with the faults that a board can have."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from sensorbench.hw.arrays import Bools, Floats, Ints, Samples
from sensorbench.hw.emulator.biases import Effect
from sensorbench.hw.emulator.options import EmulatorOptions, numbers_in
from sensorbench.hw.errors import InputError
from sensorbench.hw.program.schedule import MAX_PINS, Schedule
from sensorbench.hw.program.steps import Steps

Wires = Callable[[Ints], Ints]  # From the controller's pins to the die's.


class Die(Protocol):
    """A chip as its pins and its window show it."""

    effect: Effect = Effect()  # Of its biases. It holds from the next `play`.
    has_readout_flaws: bool = False  # Whether it obeys `EmulatorOptions.of_readout`.
    sends_frames: bool = True  # One that times its own may send none. It is set by `play`.
    electrons_per_s: float = 1e6  # Of a nominal pixel at light 1.

    def shift(self, bits: Bools) -> Bools:
        """Clock bits into the coefficient chain, and return those that fall out."""
        return np.zeros_like(bits)

    def let_go(self) -> None:
        """React to released pins as to a power cycle, in which registers are lost."""
        return

    def set_heat(self, heat: float) -> None:
        """Take the factor on the dark current. It holds from the next array of irradiance."""

    def drive(self, steps: Steps) -> None:
        """Take the pin levels that every frame from now on will bring."""
        return

    def play(self, schedule: Schedule, wires: Wires) -> None:
        """Take a program with its loops. A die that can follow them overrides this."""
        steps = schedule.frame.unrolled
        self.drive(replace(steps, lines=wires(steps.lines)))

    def load_pads(self, lines: Ints) -> Ints:
        """Apply the pins' faults. Of two shorted pins, the low one wins."""
        return lines

    def exposure_s(self, irradiance: Floats) -> Floats | float:
        """How long the pixels gather this light, which decides how much flicker they see."""
        return 0.0

    def convert(self, irradiance: Floats) -> Samples:
        """Live through one frame, and return what was on the data lines at each read."""


class WiredDie(Die):
    def __init__(self, die: Die, options: EmulatorOptions) -> None:
        self._die = die
        self._options, self.electrons_per_s = options, die.electrons_per_s
        self._dark: Floats | None = None
        words = np.arange(1 << 16, dtype=np.uint16)
        self._data: Samples | None = words.copy()
        if options.swap:
            a, b = numbers_in(options.swap)
            self._data ^= ((words >> a ^ words >> b) & 1) * np.uint16(1 << a | 1 << b)
        self._data &= ~np.uint16(_mask(options.stuck_bit))
        self._data |= np.uint16(_mask(options.stuck_high))
        if np.array_equal(self._data, words):
            self._data = None

    def shift(self, bits: Bools) -> Bools:
        return self._die.shift(bits)

    def let_go(self) -> None:
        self._die.let_go()

    def set_heat(self, heat: float) -> None:
        self._die.set_heat(heat)
        self._dark = None

    def play(self, schedule: Schedule, wires: Wires) -> None:
        inverted, cut = _mask(self._options.inverted_pin), _mask(self._options.open_pin)
        self._die.effect = self.effect
        self._die.play(schedule, lambda lines: (self.load_pads(wires(lines)) ^ inverted) & ~cut)
        self.sends_frames = self._die.sends_frames

    def load_pads(self, lines: Ints) -> Ints:
        """Of two pins that are shorted, the low one wins."""
        options = self._options
        lines = lines & ~_mask(options.stuck_pin) | _mask(options.stuck_high_pin)
        if joined := sum(1 << pin for pin in numbers_in(options.shorted_pins)):
            lines = np.where(lines & joined == joined, lines, lines & ~joined)
        return lines

    def exposure_s(self, irradiance: Floats) -> Floats | float:
        return self._die.exposure_s(irradiance)

    def convert(self, irradiance: Floats) -> Samples:
        if self._options.blind:
            irradiance = self._dark = (
                np.zeros_like(irradiance) if self._dark is None else self._dark
            )
        samples = self._die.convert(irradiance)
        return samples if self._data is None else self._data[samples]


def pins_behind(wires: Wires, mask: int) -> int:
    """The controller's pins that have a say in these levels."""
    pins, rests = 1 << np.arange(MAX_PINS), np.array([[0], [(1 << MAX_PINS) - 1]])
    return int(pins[((wires(rests ^ pins) ^ wires(rests)) & mask).any(axis=0)].sum())


def pick_faulty(
    count: int, options: EmulatorOptions, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """The dead pixels and the hot ones."""
    if options.dead + options.hot > count:
        raise InputError(
            f"The die has only {count} pixels. Ask for fewer dead and hot ones in the URL."
        )
    faulty = rng.permutation(count)
    return faulty[: options.dead], faulty[options.dead : options.dead + options.hot]


def _mask(line: int | None) -> int:
    return 0 if line is None else 1 << line
