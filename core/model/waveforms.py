"""A timing program as traces to draw or export."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from sensorbench.core.files.writing import check_output, replacing, spreadsheet_text
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.program.steps import TimingProgram

EXPORT_SUFFIXES = (".vcd", ".csv")


@dataclass(frozen=True, eq=False)
class Trace:
    """One signal, with its value at the start of each step of the program."""

    name: str  # In exported files.
    label: str
    values: Numbers  # Booleans for a digital line.
    unit: str = ""
    sloped: bool = False  # It moves between steps instead of holding its value.
    of_pixel: bool = False  # Worked out for a pixel, not a pin.

    @property
    def is_digital(self) -> bool:
        return bool(self.values.dtype == bool)

    def text_at(self, step: int) -> str:
        value = self.values[step]
        return f"{value:.3f} {self.unit}" if self.values.dtype.kind == "f" else str(int(value))


def program_traces(program: TimingProgram) -> list[Trace]:
    steps = program.steps
    lines = [
        Trace(name, name, steps.bus(pin) if isinstance(pin, range) else steps.level(pin))
        for name, pin in program.pins.items()
    ]
    return [*lines, Trace("ramp_volts", program.dac.name, program.dac.volts(steps.dac_codes), "V")]


def export_waveforms(path: Path, program: TimingProgram, traces: Sequence[Trace]) -> None:
    write = _write_vcd if check_output(path, EXPORT_SUFFIXES) == ".vcd" else _write_csv
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        write(file, program, traces)


def _phase_names(program: TimingProgram) -> list[str]:
    return [
        spreadsheet_text(phase.name)
        for phase in program.phases
        for _ in range(phase.start, phase.stop)
    ]


def _write_csv(file: TextIO, program: TimingProgram, traces: Sequence[Trace]) -> None:
    steps = program.steps
    starts = steps.edges_clocks[:-1]
    columns = {
        "start_clocks": starts.tolist(),
        "start_s": (starts / program.clock_hz).tolist(),
        "duration_clocks": steps.clocks.tolist(),
        "phase": _phase_names(program),
        "reads": steps.reads.tolist(),
    }
    for trace in traces:
        columns[spreadsheet_text(trace.name)] = np.round(trace.values + 0, 6).tolist()
    writer = csv.writer(file)
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))


def _write_vcd(file: TextIO, program: TimingProgram, traces: Sequence[Trace]) -> None:
    """sigrok stops at a vector and passes over a real. So a bus is a real, and a wire a bit."""
    from vcd import VCDWriter

    ticks_hz, timescale = (10**9, "1 ns") if 10**9 % program.clock_hz == 0 else (10**12, "1 ps")
    writer = VCDWriter(file, timescale=timescale, version="sensorbench")

    def ticks(clocks: int) -> int:
        return clocks * ticks_hz // program.clock_hz

    columns = []
    for trace in traces:
        scope = "pixel" if trace.of_pixel else "pins"
        bus = None if trace.of_pixel else program.pins.get(trace.name)
        bits = range(len(bus)) if isinstance(bus, range) else ()
        wires = {f"{trace.name}[{bit}]": trace.values >> bit & 1 > 0 for bit in bits}
        for name, values in {trace.name: trace.values, **wires}.items():
            kind, size = ("wire", 1) if values.dtype == bool else ("real", 64)
            columns.append((writer.register_var(scope, name, kind, size), values.tolist()))
    strobe = writer.register_var("controller", "sample_strobe", "wire", 1, init=0)
    edges = program.steps.edges_clocks.tolist()
    for step, reads in enumerate(program.steps.reads.tolist()):
        start, stop = edges[step : step + 2]
        for variable, levels in columns:
            writer.change(variable, ticks(start), levels[step])
        for clocks, level in _strobe(start, stop, reads):
            writer.change(strobe, ticks(clocks), level)
    writer.close(ticks(edges[-1]))


def _strobe(start: int, stop: int, reads: int) -> Iterator[tuple[int, bool]]:
    """High in the last clock of each read, as in the sequencer. The data is taken as that ends."""
    period = (stop - start) // max(reads, 1)
    if not reads or period == 1:
        yield start, bool(reads)
        return
    for begin in range(start, stop, period):
        yield from ((begin, False), (begin + period - 1, True))
