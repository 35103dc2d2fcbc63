"""The timing program: the one table that is drawn, played by the FPGA and obeyed by the die."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sensorbench.hw.arrays import Bools, Floats, Ints
from sensorbench.hw.errors import InputError

MAX_STEP_CLOCKS = 2**32 - 1

Pins = Mapping[str, int | range]  # A range is a bus, from bit 0 up.


@dataclass(frozen=True)
class Dac:
    """The converter that makes the ramp."""

    bits: int
    full_scale_volts: float
    name: str = "ramp"  # What it drives.

    def code(self, volts: float) -> int:
        if not 0 <= volts <= self.full_scale_volts:
            raise InputError(
                f"The ramp DAC cannot make {volts:g} V. "
                f"Keep the ramp between 0 and {self.full_scale_volts:g} V."
            )
        return round(volts / self.full_scale_volts * ((1 << self.bits) - 1))

    def volts(self, codes: Ints) -> Floats:
        return codes * (self.full_scale_volts / ((1 << self.bits) - 1))


@dataclass(frozen=True, eq=False)
class Steps:
    """What the controller plays for one frame, an entry per step in each column."""

    clocks: Ints
    lines: Ints  # Bit k is the level of pin k.
    dac_codes: Ints
    reads: Ints  # Samples taken in the step, evenly spaced, from consecutive addresses.

    def __len__(self) -> int:
        return len(self.clocks)

    @property
    def edges_clocks(self) -> Ints:
        """When each step starts, and then when the last one ends."""
        return np.concatenate([[0], np.cumsum(self.clocks)])

    def level(self, pin: int) -> Bools:
        return np.asarray((self.lines >> pin) & 1, dtype=bool)

    def bus(self, pins: range) -> Ints:
        return self.lines >> pins.start & (1 << len(pins)) - 1

    def pulses(self, pin: int) -> Ints:
        """For each time that the pin is high: its first step, and the step after its last."""
        return np.flatnonzero(np.diff(self.level(pin), prepend=False, append=False)).reshape(-1, 2)

    def rising(self, pin: int) -> Ints:
        """The steps at whose start the pin goes high."""
        return np.flatnonzero(np.diff(self.level(pin).astype(np.int8), prepend=0) > 0)


@dataclass(frozen=True)
class Phase:
    """A named run of steps, `start` included and `stop` not."""

    name: str
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class TimingProgram:
    """The steps of one frame, with the names and units that people need to read them."""

    steps: Steps
    clock_hz: int
    pins: Pins
    dac: Dac
    phases: tuple[Phase, ...]
    data_lines: int

    @property
    def frame_s(self) -> float:
        return int(self.steps.clocks.sum()) / self.clock_hz

    @property
    def pins_needed(self) -> int:
        return max(
            (p.stop if isinstance(p, range) else p + 1 for p in self.pins.values()), default=0
        )

    @property
    def digest(self) -> int:
        steps = self.steps
        table = np.array([steps.clocks, steps.lines, steps.dac_codes, steps.reads], dtype="<i8")
        return zlib.crc32(table.data)


class ProgramBuilder:
    """Collects steps in order."""

    def __init__(self, clock_hz: int, pins: Pins, dac: Dac, data_lines: int) -> None:
        self._data_lines = data_lines
        self._clock_hz = clock_hz
        self._pins = pins
        self._dac = dac
        self._rows: list[tuple[int, int, int, int]] = []
        self._starts: list[tuple[str, int]] = []

    def phase(self, name: str) -> None:
        """Name the steps that follow. A phase left without steps is dropped."""
        self._starts.append((name, len(self._rows)))

    def step(self, clocks: int, lines: int, ramp_volts: float, reads: int = 0) -> None:
        if not 1 <= clocks <= MAX_STEP_CLOCKS:
            raise InputError(
                f"A step of {clocks} system clocks cannot be played. "
                f"Change the timing so that each lasts 1 to {MAX_STEP_CLOCKS} clocks."
            )
        self._rows.append((clocks, lines, self._dac.code(ramp_volts), reads))

    def build(self) -> TimingProgram:
        stops = [start for _, start in self._starts[1:]] + (
            [len(self._rows)] if self._starts else []
        )
        phases = tuple(
            Phase(name, start, stop)
            for (name, start), stop in zip(self._starts, stops, strict=True)
            if stop > start
        )
        steps = Steps(*np.array(self._rows, dtype=np.int64).T)
        return TimingProgram(steps, self._clock_hz, self._pins, self._dac, phases, self._data_lines)
