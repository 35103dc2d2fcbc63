"""The two-step sensor's timing programs: for images, and for electrical tests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sensorbench.core.papers.twostep.description import TwoStepDescription
from sensorbench.hw.errors import InputError
from sensorbench.hw.families.twostep import pins as twostep
from sensorbench.hw.families.twostep.pins import EXTENSION_UNIT_LSB, SECTION_LSB, SECTIONS
from sensorbench.hw.program.loops import LoopedSequence
from sensorbench.hw.program.schedule import Schedule
from sensorbench.hw.program.steps import ProgramBuilder, Steps, TimingProgram

SAMPLE_COUNTS, SWITCH_COUNTS = 14, 2  # Assumed, to make up the published 720.
TEST_STEPS = 5  # Of one conversion in a test.
SAMPLE, COARSE, FINE, READ_OUT = "sample", "coarse", "fine", "read-out"
PHASE_KEYS = {
    "shift": ("lines_per_s",),
    SAMPLE: ("clocks_per_count",),
    COARSE: ("clocks_per_count",),
    FINE: ("extension_lsb", "clocks_per_count"),
    READ_OUT: ("read_clocks", "columns"),
}


@dataclass(frozen=True)
class Conversion:
    """Gates that are shorter than usual leave the counters' values in every column."""

    extension_lsb: int
    test_volts: float | None = None
    references: int = SECTIONS
    last_count: int = 2 * SECTION_LSB - 1

    @property
    def extension_units(self) -> int:
        return self.extension_lsb // EXTENSION_UNIT_LSB

    @property
    def fine_counts(self) -> int:
        return self.last_count + 1 - SECTION_LSB + self.extension_units * EXTENSION_UNIT_LSB

    @property
    def counts(self) -> int:
        coarse = self.references * twostep.CLOCKS_PER_REFERENCE
        return SAMPLE_COUNTS + coarse + SWITCH_COUNTS + self.fine_counts


def conversion_s(chip: TwoStepDescription, extension_lsb: int) -> float:
    return Conversion(extension_lsb).counts * chip.clocks_per_count / chip.clock_hz


def picture_program(
    chip: TwoStepDescription, lines_per_s: int, extension_lsb: int
) -> TimingProgram:
    conversion = Conversion(extension_lsb)
    busy = (conversion.counts + 1) * chip.clocks_per_count + (chip.columns + 1) * chip.read_clocks
    shift_clocks = round(chip.clock_hz / lines_per_s) - busy
    if shift_clocks < 1:
        raise InputError(
            f"Converting and reading a line leaves room for {chip.clock_hz // (busy + 1)} lines/s. "
            "Lower the line rate, or shorten the ramp's extension."
        )
    builder = _builder(chip)
    for line in range(chip.lines_per_frame):
        if line < 2:
            builder.phase("shift" if line == 0 else f"lines 2 to {chip.lines_per_frame}")
        builder.step(shift_clocks, 1 << twostep.SHIFT_PIN | _buses(conversion, line), 0)
        _convert(chip, builder, conversion, line, chip.columns, named=line == 0)
    return builder.build()


def test_program(
    chip: TwoStepDescription, conversions: Sequence[Conversion], columns: int
) -> TimingProgram:
    """Build a program whose conversions read the calibration column, then `columns` more."""
    builder = _builder(chip)
    for line, conversion in enumerate(conversions):
        _convert(chip, builder, conversion, line, columns)
    return builder.build()


def input_program(
    chip: TwoStepDescription, extension_lsb: int, inputs_volts: Sequence[float]
) -> TimingProgram:
    """Build `test_program` of one column for many inputs, by repeating a round of the sections."""
    once = test_program(chip, [Conversion(extension_lsb, 0)] * SECTIONS, 1)
    codes = np.repeat([*map(chip.dac.code, inputs_volts)], TEST_STEPS)
    at, steps = np.arange(len(codes)) % len(once.steps), once.steps
    repeated = Steps(steps.clocks[at], steps.lines[at], codes, steps.reads[at])
    return replace(once, schedule=Schedule(LoopedSequence(repeated)))


def _builder(chip: TwoStepDescription) -> ProgramBuilder:
    return ProgramBuilder(chip.clock_hz, twostep.PINS, chip.dac, twostep.DATA_LINES)


def _buses(conversion: Conversion, line: int) -> int:
    section = line % SECTIONS << twostep.SECTION_PINS.start
    test = (conversion.test_volts is not None) << twostep.TEST_PIN
    return section | test | conversion.extension_units << twostep.EXTENSION_PINS.start


def _convert(
    chip: TwoStepDescription,
    builder: ProgramBuilder,
    conversion: Conversion,
    line: int,
    columns: int,
    named: bool = False,
) -> None:
    buses, volts = _buses(conversion, line), conversion.test_volts or 0
    steps = [
        (SAMPLE, SAMPLE_COUNTS, 1 << twostep.SAMPLE_PIN),
        (COARSE, conversion.references * twostep.CLOCKS_PER_REFERENCE, 1 << twostep.COARSE_PIN),
        ("", SWITCH_COUNTS, 0),
        (FINE, conversion.fine_counts, 1 << twostep.FINE_PIN),
    ]
    for name, counts, gate in steps + ([("", 1, 0)] if conversion.test_volts is None else []):
        if named and name:
            builder.phase(name)
        builder.step(counts * chip.clocks_per_count, buses | gate, volts)
    if named:
        builder.phase(READ_OUT)
    reads = columns + 1
    builder.step(reads * chip.read_clocks, buses | 1 << twostep.READ_PIN, volts, reads)
