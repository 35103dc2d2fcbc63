"""A program's signals with a record of the pins laid over them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensorbench.app.gui.plots.waveforms.signals import Signals
from sensorbench.core.analysis.wording import counted, format_time
from sensorbench.core.model.observation import PinObservation
from sensorbench.core.model.waveforms import Trace
from sensorbench.hw.arrays import Floats

SPANS_AROUND = -32, 96


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordedSignals(Signals):
    """The die's answers come after the pins. Clocks are the program's."""

    observation: PinObservation

    @cached_property
    def bounds(self) -> Floats:
        """The limits of the record's spans."""
        return self.observation.on_program(self.observation.bounds)

    @cached_property
    def trigger_clock(self) -> float:
        return float(self.observation.on_program(np.array([self.observation.trigger_clock]))[0])

    def is_answer(self, name: str) -> bool:
        return name in self.observation.seen and name not in self.observation.meant

    def wrong_stretches(self, name: str = "") -> Floats:
        """A start and a stop in each row: where this signal differs, or else any."""
        wrong = np.zeros(len(self.bounds) - 1, dtype=bool)
        for own, spans in self.observation.wrong.items():
            wrong |= spans & (name in ("", own))
        return self.bounds[np.flatnonzero(np.diff(wrong, prepend=False, append=False))].reshape(
            -1, 2
        )

    def at_clock(self, clock: int) -> dict[str, Trace]:
        """Give the programmed outputs and the recorded inputs at this clock."""
        span = self._span(clock) or 0
        seen = self.observation.seen.items()
        answers = {name: trace.part([span]) for name, trace in seen if self.is_answer(name)}
        return super().at_clock(clock) | answers

    def readings(self, clock: int) -> dict[str, str]:
        """Give each signal's value as text. Where it differs, the programmed one follows."""
        found, observation = super().readings(clock), self.observation
        if (span := self._span(clock)) is None:
            return {name: text for name, text in found.items() if not self.is_answer(name)}
        for name, trace in observation.seen.items():
            meant = f"≠{found[name]}" if self._is_wrong(name, span) and not trace.unit else ""
            found[name] = trace.text_at(span) + meant
        return found

    def next_difference(self, clock: int) -> tuple[int, str] | None:
        """Find the next difference after this clock, or else the first, and its signal."""
        starts = [
            (start <= clock, start, name)
            for name in self.observation.wrong
            for start in np.ceil(self.wrong_stretches(name)[:, 0]).astype(int).tolist()
        ]
        return min(starts)[1:] if starts else None

    def around(self, clock: float) -> Floats:
        """The ends of a stretch that is short enough to be read."""
        span = np.searchsorted(self.bounds, clock, "right") - 1
        return np.asarray(self.bounds.take(span + np.array(SPANS_AROUND), mode="clip"))

    def edge(self, name: str, clock: int, forward: bool) -> int | None:
        if not self.is_answer(name):
            return super().edge(name, clock, forward)
        edges = np.ceil(self.bounds[self._changes(name)])
        edges = edges[edges > clock] if forward else edges[edges < clock][::-1]
        return int(edges[0]) if len(edges) else None

    def pulse(self, name: str, clock: int) -> tuple[int, int]:
        """Cut where the record begins or ends, and where it has an edge of its own."""
        meant = (
            (0, self.program.frame.clocks) if self.is_answer(name) else super().pulse(name, clock)
        )
        cuts = np.array(meant)
        if name in self.observation.seen:
            cuts = np.append(cuts, np.ceil(self.bounds[[0, *self._changes(name), -1]]))
        return int(cuts[cuts <= clock].max()), int(cuts[cuts > clock].min())

    def pulse_text(self, name: str, clock: int) -> str:
        observation, span = self.observation, self._span(clock)
        if span is None or name not in observation.seen:
            meant = Signals(self.program, self.inside)
            return (
                f"{name}: not recorded" if self.is_answer(name) else meant.pulse_text(name, clock)
            )
        trace, cuts = (
            observation.seen[name],
            np.array([0, *self._changes(name), len(self.bounds) - 1]),
        )
        first, last = cuts[cuts <= span].max(), cuts[cuts > span].min()
        clocks = int(observation.bounds[last] - observation.bounds[first])
        text = (
            f"{trace.label}, recorded: {trace.word_at(span)} for "
            f"{('at least ' if first == 0 or last == cuts[-1] else '')}"
            f"{format_time(clocks / self.program.clock_hz, 8)} ({counted(clocks, 'clock')})"
        )
        if self._is_wrong(name, span):
            return f"{text}; meant: {observation.meant[name].word_at(span)}"
        return text

    def _is_wrong(self, name: str, span: int) -> bool:
        return name in self.observation.wrong and bool(self.observation.wrong[name][span])

    def _span(self, clock: float) -> int | None:
        span = int(np.searchsorted(self.bounds, clock, "right")) - 1
        return span if 0 <= span < len(self.bounds) - 1 else None

    def _changes(self, name: str) -> list[int]:
        """The spans that begin with one."""
        return [*np.flatnonzero(np.diff(self.observation.seen[name].levels)) + 1]
