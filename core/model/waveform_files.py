"""A timing program as a VCD or a CSV file, a piece at a time, and a record of the pins as VCD."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from sensorbench.core.io.writing import atomic_write, check_output, spreadsheet_text
from sensorbench.core.model.observation import PinObservation
from sensorbench.core.model.triggers import recorded_signals
from sensorbench.core.model.waveforms import Trace, program_traces
from sensorbench.hw.arrays import Bools, Ints, Numbers, pieces
from sensorbench.hw.errors import InputError
from sensorbench.hw.program.loops import Played
from sensorbench.hw.program.steps import TimingProgram

EXPORT_SUFFIXES = (".vcd", ".csv")
MAX_EVENTS = 1 << 25

Piece = tuple[Ints, Played, list[Trace]]
Signal = tuple[str, str, bool, Ints, Numbers]  # Scope, name, if it is a wire, clocks and values.


def export_waveforms(path: Path, program: TimingProgram, inside: Sequence[Trace] = ()) -> None:
    """`inside` are traces of a pixel, with a value for every step."""
    as_vcd, frame = check_output(path, EXPORT_SUFFIXES) == ".vcd", program.frame
    edges = sum(2 * frame.clocks // clock.period for clock in program.schedule.free_clocks)
    if (events := len(frame) + as_vcd * edges) > MAX_EVENTS:
        raise InputError(
            f"The frame has {events} steps and edges, and a file takes {MAX_EVENTS}. "
            "Export it with fewer rows or a shorter exposure."
        )
    with atomic_write(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        if as_vcd:
            strobes = _Strobes(program)
            parts = (
                [*_signals(program, played, traces), strobes.during(played)]
                for _, played, traces in _pieces(program, inside)
            )
            _write_vcd(file, program.clock_hz, parts, range(frame.clocks))
        else:
            _write_csv(file, program, _pieces(program, inside))


def export_observation(path: Path, observation: PinObservation) -> None:
    """Times count from the frame's start, as they passed."""
    check_output(path, EXPORT_SUFFIXES[:1])
    program, (*_, stop) = observation.program, observation.bounds.tolist()
    starts, places = observation.bounds[:-1], recorded_signals(program)
    signals = [
        signal
        for scope, traces in (("recorded", observation.seen), ("intended", observation.meant))
        for name, trace in traces.items()
        for signal in _held(scope, trace, starts, places[name])
    ]
    signals += [("differs", name, True, starts, wrong) for name, wrong in observation.wrong.items()]
    signals.append(("controller", "triggered", True, starts, starts >= observation.trigger_clock))
    with atomic_write(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        _write_vcd(file, program.clock_hz, [signals], range(starts[0], stop))


def _pieces(program: TimingProgram, inside: Sequence[Trace]) -> Iterator[Piece]:
    for part in pieces(len(program.frame)):
        places = np.arange(part.start, part.stop)
        own = [replace(trace, values=trace.values[part]) for trace in inside]
        yield places, program.frame.at(places), [*program_traces(program, places), *own]


def _write_csv(file: TextIO, program: TimingProgram, parts: Iterator[Piece]) -> None:
    """A free clock has no level for a step, so it has no column."""
    writer, stops = csv.writer(file), [phase.stop for phase in program.phases]
    names = np.array([*(spreadsheet_text(phase.name) for phase in program.phases), ""])
    for places, played, traces in parts:
        columns = {
            "start_clocks": played.starts_clocks.tolist(),
            "start_s": (played.starts_clocks / program.clock_hz).tolist(),
            "duration_clocks": played.steps.clocks.tolist(),
            "phase": names[np.searchsorted(stops, places, "right")].tolist(),
            "reads": played.steps.reads.tolist(),
        }
        for trace in traces:
            if not trace.clock:
                values = _with_gaps(np.round(trace.values + 0, 6), trace.released, "Z")
                columns[spreadsheet_text(trace.name)] = values.tolist()
        writer.writerows([list(columns)] * int(places[0] == 0))
        writer.writerows(zip(*columns.values(), strict=True))


def _with_gaps(values: Numbers, released: Bools | None, mark: str) -> Numbers:
    if released is None or not released.any():
        return values
    return np.where(released, np.array(mark, dtype=object), values.astype(object))


def _write_vcd(file: TextIO, clock_hz: int, parts: Iterable[list[Signal]], span: range) -> None:
    from vcd import VCDWriter

    ticks_hz, timescale = (10**9, "1 ns") if 10**9 % clock_hz == 0 else (10**12, "1 ps")
    start = span.start * ticks_hz // clock_hz
    writer = VCDWriter(file, timescale=timescale, version="sensorbench", init_timestamp=start)
    variables: list[Any] = []
    for signals in parts:
        variables = variables or [
            writer.register_var(scope, name, *(("wire", 1) if wire else ("real", 64)))
            for scope, name, wire, _, _ in signals
        ]
        changes: list[tuple[int, int, Any]] = []
        for index, (*_, clocks, values) in enumerate(signals):
            fresh = np.append(True, values[1:] != values[:-1])
            owners = [index] * int(fresh.sum())
            changes += zip(clocks[fresh].tolist(), owners, values[fresh].tolist(), strict=True)
        for clock, index, value in sorted(changes):
            writer.change(variables[index], clock * ticks_hz // clock_hz, value)
    writer.close(span.stop * ticks_hz // clock_hz)


def _signals(program: TimingProgram, played: Played, traces: list[Trace]) -> Iterator[Signal]:
    starts = played.starts_clocks
    for trace in traces:
        scope = "pixel" if trace.of_pixel else "pins"
        if trace.clock:
            edges = trace.clock.edges(starts[0] + 1, starts[-1] + played.steps.clocks[-1])
            edges = np.append(starts[0], edges)
            yield scope, trace.name, True, edges, trace.clock.level(edges)
        else:
            pins = None if trace.of_pixel else program.pins.get(trace.name)
            yield from _held(scope, trace, starts, pins)


def _held(scope: str, trace: Trace, starts: Ints, lines: int | range | None) -> Iterator[Signal]:
    """sigrok stops at a vector and passes over a real. So a bus is a real, and a wire a bit."""
    if trace.is_digital:
        yield scope, trace.name, True, starts, _with_gaps(trace.values, trace.released, "z")
    else:
        yield scope, trace.name, False, starts, trace.values
    for bit in range(len(lines)) if isinstance(lines, range) and trace.is_bus else ():
        levels = _with_gaps(trace.values >> bit & 1 > 0, trace.released, "z")
        yield scope, f"{trace.name}[{bit}]", True, starts, levels


class _Strobes:
    """High in the clock at whose end the data is taken, as in the controller."""

    def __init__(self, program: TimingProgram) -> None:
        self._delay = program.schedule.delay_clocks
        frame = program.frame
        # The frame before has left those of its last reads.
        last = (
            frame.places_at(np.array([frame.clocks - self._delay]))[0]
            if self._delay
            else len(frame)
        )
        self._coming = self._own(frame.at(np.arange(last, len(frame)))) - frame.clocks
        self._coming = self._coming[self._coming >= 0]

    def _own(self, played: Played) -> Ints:
        starts, reads, clocks = played.starts_clocks, played.steps.reads, played.steps.clocks
        periods = (clocks // np.maximum(reads, 1)).repeat(reads)
        numbers = np.arange(len(periods)) - (np.cumsum(reads) - reads).repeat(reads)
        return np.asarray(starts.repeat(reads) + numbers * periods + (self._delay or periods) - 1)

    def during(self, played: Played) -> Signal:
        starts = played.starts_clocks
        every, end = (
            np.append(self._coming, self._own(played)),
            starts[-1] + played.steps.clocks[-1],
        )
        highs, self._coming = every[every < end], every[every >= end]
        edges = np.unique(np.concatenate([starts[:1], highs, highs[highs + 1 < end] + 1]))
        return "controller", "sample_strobe", True, edges, np.isin(edges, highs)
