"""A program's signals by name: their values at any moment, and their edges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sensorbench.core.analysis.wording import counted, format_time
from sensorbench.core.model.waveforms import Trace, program_traces
from sensorbench.hw.arrays import Floats, Ints
from sensorbench.hw.program.steps import TimingProgram


@dataclass(frozen=True, eq=False)
class Signals:
    program: TimingProgram
    inside: Sequence[Trace] = ()  # Of a pixel, with a value for every step.

    def at_steps(self, places: Ints) -> dict[str, Trace]:
        inside = (replace(trace, values=trace.values[places]) for trace in self.inside)
        return {trace.name: trace for trace in (*program_traces(self.program, places), *inside)}

    def at_clock(self, clock: int) -> dict[str, Trace]:
        """Each with one value."""
        clocks = np.array([clock])
        return {
            name: replace(trace, values=trace.clock.level(clocks)) if trace.clock else trace
            for name, trace in self.at_steps(self.program.frame.places_at(clocks)).items()
        }

    def readings(self, clock: int) -> dict[str, str]:
        return {name: trace.text_at(0) for name, trace in self.at_clock(clock).items()}

    def edge(self, name: str, clock: int, forward: bool) -> int | None:
        """The signal's first change after this clock, or its last before it, within the frame."""
        frame, clock = self.program.frame, clock - (not forward)
        if not 0 <= clock < frame.clocks:
            return None
        if free := self.at_clock(clock)[name].clock:
            edges = free.edges(max(clock - free.period, 1), clock + free.period + 1)
            edges = edges[edges > clock] if forward else edges[edges <= clock][::-1]
            return int(edges[0]) if len(edges) and edges[0] < frame.clocks else None
        here = int(frame.places_at(np.array([clock]))[0])
        places = frame.turning_points(here, forward)
        levels = self._levels(name, np.append(here, places))
        if not len(others := np.flatnonzero(levels[1:] != levels[0])):
            return None
        same, other = int(places[others[0] - 1]) if others[0] else here, int(places[others[0]])
        while abs(other - same) > 1:  # A slow ramp keeps its code for some turns.
            middle = (same + other) // 2
            is_same = self._levels(name, np.array([middle]))[0] == levels[0]
            same, other = (middle, other) if is_same else (same, middle)
        return int(frame.starts_clocks(np.array([max(same, other)]))[0])

    def pulse(self, name: str, clock: int) -> tuple[int, int]:
        """The clocks between which it holds the value that it has at this one."""
        start, stop = self.edge(name, clock + 1, False), self.edge(name, clock, True)
        return start or 0, stop or self.program.frame.clocks

    def pulse_text(self, name: str, clock: int) -> str:
        trace, (start, stop) = self.at_clock(clock)[name], self.pulse(name, clock)
        value, whole = trace.word_at(0), self.program.frame.clocks
        if trace.sloped or stop - start == whole:
            return f"{trace.label}: {value}{'' if trace.sloped else ' all through the frame'}"
        cut = " from the frame's start" * (start == 0) + " to the frame's end" * (stop == whole)
        width = format_time((stop - start) / self.program.clock_hz, 8)
        return f"{trace.label}: {value} for {width} ({counted(stop - start, 'clock')}){cut}"

    def _levels(self, name: str, places: Ints) -> Floats:
        return self.at_steps(places)[name].levels
