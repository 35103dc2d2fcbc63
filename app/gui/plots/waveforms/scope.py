"""What the waveform plot shows and where its cursors are, apart from how it is painted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from PySide6.QtCore import QObject, Signal

from sensorbench.app.gui.plots.waveforms.axis import Axis, foldable, turn_span
from sensorbench.app.gui.plots.waveforms.lanes import Lanes
from sensorbench.app.gui.plots.waveforms.recorded import RecordedSignals
from sensorbench.app.gui.plots.waveforms.signals import Signals
from sensorbench.core.analysis.wording import format_time
from sensorbench.core.io.settings import SignalOrder
from sensorbench.core.model.observation import PinObservation
from sensorbench.core.model.waveforms import Trace
from sensorbench.hw.arrays import Floats
from sensorbench.hw.program.loops import Loop
from sensorbench.hw.program.steps import TimingProgram

MOST_CLOCK_PERIODS = 2000  # More are drawn as a band.


class Scope(QObject):
    changed = Signal()

    def __init__(self, program: TimingProgram, order: SignalOrder, by_pulse: bool) -> None:
        super().__init__()
        self.signals = Signals(program)
        self.lanes = Lanes(order)
        self.lanes.traces = self.signals.at_clock(0)
        self.chosen = self.lanes.neighbour("", 0)  # The signal whose edges the keys go by.
        self.by_pulse, self.is_folded = by_pulse, True
        self.opened: dict[Loop, int] = {}  # The turn that each loop is open at, if not the first.
        self.axis = self._new_axis()
        self.left, self.right = 0.0, 1.0
        self.cursors = {"A": 0, "B": 0}  # In clocks.
        self.zero: str | int = 0  # What times are counted from: a cursor, or a step.

    @property
    def program(self) -> TimingProgram:
        return self.signals.program

    @property
    def recorded(self) -> RecordedSignals | None:
        return self.signals if isinstance(self.signals, RecordedSignals) else None

    def show_program(
        self,
        program: TimingProgram,
        inside: Sequence[Trace] = (),
        seen: PinObservation | None = None,
    ) -> None:
        """The view, the cursors and the open turns stay, as far as the program has them."""
        before, self.signals = self.program, Signals(program, inside)
        if seen:
            self.signals = RecordedSignals(program, inside, observation=seen)
        self.lanes.traces = self.signals.at_clock(0)
        self.chosen = self.lanes.neighbour(self.chosen, 0)
        if program is not before:
            turns = {(loop.start, loop.level): turn for loop, turn in self.opened.items()}
            self.opened = {
                loop: min(turns.get((loop.start, loop.level), 0), loop.turns - 1)
                for loop in foldable(program.frame)
            }
            self.axis = self._new_axis()
            self.cursors = {c: min(at, program.frame.clocks) for c, at in self.cursors.items()}
        self.changed.emit()

    def set_axis(self, by_pulse: bool, is_folded: bool) -> None:
        """The view keeps its place in the program."""
        clocks = self.axis.clocks(np.array([self.left, self.right]))
        self.by_pulse, self.is_folded = by_pulse, is_folded
        self.axis = self._new_axis()
        self.look(*self.axis.xs(clocks))

    def open_loop(self, loop: Loop, turn: int) -> None:
        """Show this turn of it, with the cursors at its ends."""
        self.opened[loop] = min(max(turn, 0), loop.turns - 1)
        self.axis = self._new_axis()
        span = np.array(turn_span(self.program.frame, loop, self.opened))
        self.cursors = dict(zip("AB", self.program.frame.starts_clocks(span).tolist(), strict=True))
        left, right = self.axis.xs_of_steps(span)
        if not self.is_folded or left < self.left or right > self.right:
            self.look(left - (right - left) / 10, right + (right - left) / 10)
        self.changed.emit()

    def reveal(self, cursor: str, clock: int) -> None:
        """Put a cursor there, with the loops around it open at its turns."""
        frame = self.program.frame
        step = int(frame.places_at(np.array([clock]))[0])
        for loop in foldable(frame):
            start, stop = turn_span(frame, loop, self.opened | {loop: 0})
            if 0 <= (turn := (step - start) // (stop - start)) < loop.turns:
                self.opened[loop] = turn
        self.set_axis(self.by_pulse, self.is_folded)
        self.put(cursor, clock)

    def look(self, left: float, right: float) -> None:
        span = min(max(right - left, self.axis.least_span), 1)
        self.left = float(min(max((left + right - span) / 2, 0), 1 - span))
        self.right = float(self.left + span)
        self.changed.emit()

    def look_at_steps(self, start: int, stop: int) -> None:
        """And bring the cursors along."""
        left, right = self.axis.xs_of_steps(np.array([start, stop]))
        thirds = np.array([self.axis.step_at(x) for x in np.linspace(left, right, 4)[1:3]])
        clocks = self.program.frame.starts_clocks(thirds + np.array([0, 1]))
        self.cursors = dict(zip("AB", clocks.tolist(), strict=True))
        self.look(left - (right - left) / 100, right + (right - left) / 100)

    def centre_on(self, x: float) -> None:
        half = (self.right - self.left) / 2
        self.look(x - half, x + half)

    def zoom(self, factor: float, about: float) -> None:
        factor = max(factor, self.axis.least_span / (self.right - self.left))
        self.look(about + (self.left - about) * factor, about + (self.right - about) * factor)

    def x_of(self, cursor: str) -> float:
        return self.axis.x_at(self.cursors[cursor])

    def is_in_view(self, cursor: str) -> bool:
        return self.left <= self.x_of(cursor) <= self.right

    def put(self, cursor: str, clock: int) -> None:
        self.cursors[cursor] = clock
        if not self.is_in_view(cursor):
            self.centre_on(self.x_of(cursor))
        self.changed.emit()

    def to_edge(self, cursor: str, forward: bool) -> None:
        """Move a cursor to the chosen signal's next edge, starting within the view."""
        side = round(self.axis.clock_at(self.left if forward else self.right))
        start = self.cursors[cursor] if self.is_in_view(cursor) else side
        if (edge := self.signals.edge(self.chosen, start, forward)) is not None:
            self.put(cursor, edge)

    def snapped(self, x: float, name: str, reach: float) -> int:
        """The clock at x, or an edge within reach: of this signal, or else of any step."""
        frame, clock = self.program.frame, self.axis.clock_at(x)
        own = self.signals.pulse(name, min(int(clock), frame.clocks - 1)) if name else ()
        for edges in np.array(own), frame.starts_clocks(self.axis.step_at(x) + np.arange(2)):
            if len(edges) and (gaps := np.abs(self.axis.xs(edges) - x)).min() <= reach:
                return int(edges[gaps.argmin()])
        return round(clock)

    @property
    def zero_clock(self) -> int:
        if isinstance(self.zero, str):
            return self.cursors[self.zero]
        if self.zero == 0:  # Each tick asks, and a look-up walks the loops.
            return 0
        return int(self.program.frame.starts_clocks(np.array([self.zero]))[0])

    def time_text(self, clock: float) -> str:
        return format_time((clock - self.zero_clock) / self.program.clock_hz, 9)

    def ticks(self, count: int) -> Floats:
        """Choose the ticks, in clocks: round times on an even axis, and else step starts."""
        edges, zero = np.linspace(self.left, self.right, count + 1), self.zero_clock
        if self.axis.is_even:
            start, stop = (self.axis.clocks(edges[[0, -1]]) - zero) / self.program.clock_hz
            decade = 10 ** np.floor(np.log10(gap := (stop - start) / count))
            gap = decade * next(size for size in (1, 2, 5, 10) if size * decade >= gap)
            times_s = gap * np.arange(np.ceil(start / gap), stop / gap)
            return np.asarray(zero + times_s * self.program.clock_hz)
        middles, frame = (edges[1:] + edges[:-1]) / 2, self.program.frame
        clocks = np.rint(self.axis.clocks(middles))
        starts = frame.starts_clocks(frame.places_at(clocks.astype(np.int64)))
        is_near = middles - self.axis.xs(starts) < (edges[1] - edges[0]) / 4
        return np.unique(np.where(is_near | self.by_pulse, starts, clocks))

    def traces(self, left: float, right: float, dots: int) -> dict[str, tuple[Trace, Floats]]:
        """Each signal in this view, with the x at which each of its values starts."""
        places = self.axis.outline(left, right, dots)
        starts = self.axis.xs_of_steps(places)
        traces = self.signals.at_steps(places.clip(max=len(self.program.frame) - 1))
        return {
            name: self._ticking(trace, left, right) if trace.clock else (trace, starts)
            for name, trace in traces.items()
        }

    def _ticking(self, trace: Trace, left: float, right: float) -> tuple[Trace, Floats]:
        assert trace.clock
        bounds = np.unique(self.axis.xs_of_steps(self.axis.bounds).clip(left, right))
        clocks, xs, levels = np.ceil(self.axis.clocks(bounds)).astype(np.int64), [], []
        for at in range(len(bounds) - 1):
            start, stop = clocks[at : at + 2].tolist()
            if stop - start > MOST_CLOCK_PERIODS * trace.clock.period:
                xs.append(np.linspace(bounds[at], bounds[at + 1], 2 * MOST_CLOCK_PERIODS))
                levels.append(np.arange(2 * MOST_CLOCK_PERIODS) % 2 == 1)
            else:
                edges = np.append(max(start - 1, 0), trace.clock.edges(start, stop))
                xs.append(self.axis.xs(edges).clip(bounds[at]))
                levels.append(trace.clock.level(edges))
        values = np.concatenate([*levels, levels[-1][-1:]])
        return replace(trace, values=values, released=None), np.concatenate([*xs, [right]])

    def _new_axis(self) -> Axis:
        return Axis(self.program.frame, self.by_pulse, self.opened if self.is_folded else None)
