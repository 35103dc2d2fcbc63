"""A timing program from signals that overlap freely, each given by when it changes."""

from collections.abc import Mapping

import numpy as np

from sensorbench.hw.arrays import Ints
from sensorbench.hw.program.loops import LoopedSequence
from sensorbench.hw.program.schedule import Schedule
from sensorbench.hw.program.steps import Dac, Phase, Pins, Steps, TimingProgram


class Timeline:
    """Times are in system clocks. Every line starts low, and the DAC at 0."""

    def __init__(self, clock_hz: int, pins: Pins, dac: Dac, data_lines: int) -> None:
        self._clock_hz, self._pins, self._dac, self._data_lines = clock_hz, pins, dac, data_lines
        self._levels: dict[str, dict[int, int]] = {name: {} for name in pins}
        self._dac_codes: dict[int, int] = {}
        self._reading: dict[int, int] = {}

    def set(self, name: str, at: int, value: int) -> None:
        self._levels[name][at] = value

    def pulse(self, name: str, start: int, stop: int, level: int = 1) -> None:
        self._levels[name] |= {start: level, stop: 1 - level}

    def ramp(self, at: int, volts: float) -> None:
        self._dac_codes[at] = self._dac.code(volts)

    def read(self, start: int, samples: int) -> None:
        """One sample in each clock."""
        self._reading |= {start: 1, start + samples: 0}

    def build(self, end: int, phases: Mapping[str, int]) -> TimingProgram:
        """`phases` gives when each starts."""
        changes = (*self._levels.values(), self._dac_codes, self._reading, phases.values())
        starts = np.array(sorted({0, *(at for times in changes for at in times if at < end)}))
        lines = np.zeros(len(starts), dtype=np.int64)
        for name, pin in self._pins.items():
            lines |= _held(self._levels[name], starts) << (
                pin.start if isinstance(pin, range) else pin
            )
        clocks = np.diff(starts, append=end)
        steps = Steps(
            clocks, lines, _held(self._dac_codes, starts), clocks * _held(self._reading, starts)
        )
        bounds = np.searchsorted(starts, [*phases.values(), end]).tolist()
        named = tuple(map(Phase, phases, bounds, bounds[1:]))
        plain = Schedule(LoopedSequence(steps))
        return TimingProgram(plain, self._clock_hz, self._pins, self._dac, named, self._data_lines)


def _held(changes: Mapping[int, int], at: Ints) -> Ints:
    times = sorted(changes)
    return np.array([0, *map(changes.get, times)], dtype=np.int64)[
        np.searchsorted(times, at, "right")
    ]
