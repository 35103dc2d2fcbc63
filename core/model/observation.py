"""A record of the pins beside the program that was meant: as traces, and where the two differ."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.wording import counted, format_time
from sensorbench.core.model.triggers import mask_of, recorded_signals, wires
from sensorbench.core.model.waveforms import DAC_NAME, Trace, program_traces
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers
from sensorbench.hw.pin_record import DAC, PinRecord
from sensorbench.hw.program.loops import Played, Wait
from sensorbench.hw.program.steps import TimingProgram

AGREES = "The pins do as the program says."
MOST_PERIODS = 1 << 12  # Of a free clock, either side of the trigger. Only a stuck one has more.


class Difference(NamedTuple):
    """A difference from the program on one line or the DAC. Times are in clocks."""

    name: str
    times: int
    first: int
    longest: int
    stays: str  # "low" or "high", if the line never left that level.


@dataclass(frozen=True, eq=False)
class PinObservation:
    """A record of the pins, in spans during which neither they nor the program change.

    Clocks are as they passed from the frame's start. The program's own count a wait as one try.
    """

    program: TimingProgram
    record: PinRecord
    left_out: int = 0  # As in the trigger.
    reads_back: bool = True  # Or else the pins are what the controller sent to its pads.

    @property
    def trigger_clock(self) -> int:
        return int(self.record.clocks[self.record.trigger])

    @cached_property
    def bounds(self) -> Ints:
        """When each span starts, and then when the last ends."""
        clocks = self.record.clocks
        start, stop = int(clocks[0]), int(self._step_bounds[-1] if self.record.reaches_end else 0)
        stop = max(stop, int(clocks[-1]) + 1)
        free = [c for c in self.program.schedule.free_clocks if not self.left_out >> c.pin & 1]
        if free:
            reach = MOST_PERIODS * min(clock.period for clock in free)
            start, stop = (
                max(start, self.trigger_clock - reach),
                min(stop, self.trigger_clock + reach),
            )
        edges = (clock.edges(start, stop) for clock in free)
        return np.unique(np.concatenate([clocks, [start, stop], *edges]).clip(start, stop))

    @cached_property
    def seen(self) -> dict[str, Trace]:
        """The recorded signals, with a value for each span."""
        traces, dac = {}, self.program.dac
        for name, at in self._signals.items():
            values: Numbers = self._values(at)
            if name == DAC_NAME:
                traces[name] = Trace(name, dac.name, dac.volts(values), "V")
                continue
            unknown = (
                None if self.reads_back or name not in self.meant else self.meant[name].released
            )
            values = values > 0 if isinstance(at, int) else values
            traces[name] = Trace(name, name, values, released=unknown)
        return traces

    @cached_property
    def meant(self) -> dict[str, Trace]:
        return {
            trace.name: (
                replace(trace, values=trace.clock.level(self.bounds[:-1]), clock=None)
                if trace.clock
                else trace
            )
            for trace in program_traces(self.program, self._steps)
            if trace.name in self._signals
        }

    @cached_property
    def wrong(self) -> dict[str, Bools]:
        """The spans in which each output differs from the program."""
        return {name: self._wrong_bits(name) != 0 for name in self.meant}

    @cached_property
    def differences(self) -> list[Difference]:
        """The earliest first."""
        found, lines = [], {at: name for name, at in wires(self.program).items()}
        for name in self.meant:
            at, wrong = self._signals[name], self._wrong_bits(name)
            if name == DAC_NAME:
                found += self._difference(name, wrong != 0, self._values(at))
                continue
            for bit, pin in enumerate([at] if isinstance(at, int) else at):
                found += self._difference(lines[pin], wrong >> bit & 1 > 0, self._values(pin))
        return sorted(found, key=lambda difference: difference.first)

    def on_program(self, clocks: Ints) -> Floats:
        """Convert times to the program's clocks, in which a wait lasts for one try."""
        steps = np.arange(self.record.steps[0], self.record.steps[-1] + 2)
        return np.asarray(
            np.interp(clocks, self._step_bounds, self.program.frame.starts_clocks(steps))
        )

    def findings(self) -> list[str]:
        said = []
        for name, times, first, longest, stays in self.differences:
            how = f"stays {stays}, and so differs" if stays else "differs"
            often = f"{times} times, for up to" if times > 1 else "for"
            said.append(
                f"{name} {how} {often} {self._time(longest)} ({counted(longest, 'clock')}), "
                f"from {self._time(first)}."
            )
        return said + [
            f"The step at {self._time(start)} lasts {lasted} clocks, not {meant}."
            for start, lasted, meant, wait in self._step_lengths()
            if lasted != meant and not wait
        ]

    def summary(self) -> str:
        start, stop = self.bounds[[0, -1]].tolist()
        return (
            f"Recorded from {self._time(start)} to {self._time(stop)}, "
            f"with the trigger at {self._time(self.trigger_clock)}."
        )

    def notes(self) -> list[str]:
        waits: dict[tuple[str, str], int] = {}
        names = {line: name for name, line in self.program.returns.inputs.items()}
        for _, lasted, meant, wait in self._step_lengths():
            if wait:
                key = names[wait.input], "took" if lasted < meant * wait.tries else "ran out after"
                waits[key] = max(waits.get(key, 0), lasted)
        notes = [
            f"The wait for {name} {how} {self._time(most)}." for (name, how), most in waits.items()
        ]
        if not self.reads_back:
            notes.append(
                "This board cannot read its pads back, so the pins are as the controller sent "
                "them. Build it with the pad `lines_in`."
            )
        return notes

    def _time(self, clocks: int) -> str:
        return format_time(clocks / self.program.clock_hz, 9)

    @cached_property
    def _signals(self) -> dict[str, int | range]:
        signals = recorded_signals(self.program).items()
        return {name: at for name, at in signals if not mask_of(at) & self.left_out}

    @cached_property
    def _entries(self) -> Ints:
        """The record's entry for each span."""
        return np.searchsorted(self.record.clocks, self.bounds[:-1], "right") - 1

    @property
    def _steps(self) -> Ints:
        return self.record.steps[self._entries]

    @cached_property
    def _played(self) -> Played:
        """Each step of the record, once."""
        return self.program.frame.at(np.arange(self.record.steps[0], self.record.steps[-1] + 1))

    @cached_property
    def _step_bounds(self) -> Ints:
        """The steps' limits. Outside the record they follow the program where they can."""
        record, lengths = self.record, self._played.steps.clocks
        starts = record.clocks[np.flatnonzero(np.diff(record.steps, prepend=-1))]
        if len(starts) > 1:
            starts[0] = min(starts[0], starts[1] - lengths[0])
        starts[-1] = record.step_began_clock
        return np.append(starts, max(starts[-1] + lengths[-1], record.clocks[-1] + 1))

    def _step_lengths(self) -> Iterator[tuple[int, int, int, Wait | None]]:
        """List each whole step's start, length, programmed length and any wait."""
        bounds, played, extras = self._step_bounds.tolist(), self._played, self.program.frame.extras
        for at in range(int(self.record.clocks[0] > 0), len(played.rows) - 1):
            wait = extra.wait if (extra := extras.get(int(played.rows[at]))) else None
            lengths = bounds[at + 1] - bounds[at], int(played.steps.clocks[at])
            yield bounds[at], *lengths, wait

    def _values(self, at: int | range) -> Ints:
        first, bits = (at, 1) if isinstance(at, int) else (at.start, len(at))
        return self.record.values(first, bits)[self._entries]

    def _wrong_bits(self, name: str) -> Ints:
        at, steps = self._signals[name], self._steps - self.record.steps[0]
        first = at if isinstance(at, int) else at.start
        if first == DAC:
            codes = self._played.steps.dac_codes[steps] & mask_of(at) >> DAC
            return np.asarray(self._values(at) ^ codes)
        driven = ~self._played.released[steps] >> first
        return np.asarray((self._values(at) ^ self.meant[name].values) & driven)

    def _difference(self, name: str, wrong: Bools, values: Ints) -> list[Difference]:
        runs = self.bounds[np.flatnonzero(np.diff(wrong, prepend=False, append=False))]
        if not len(runs):
            return []
        stays = "" if np.ptp(values) or name == DAC_NAME else "high" if values[0] else "low"
        longest = int((runs[1::2] - runs[::2]).max())
        return [Difference(name, len(runs) // 2, int(runs[0]), longest, stays)]
