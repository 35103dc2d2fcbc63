"""Checks of a two-step sensor's wiring and converters, without light."""

from collections.abc import Iterator

import numpy as np

from sensorbench.core.analysis import data_lines
from sensorbench.core.bench.run import Run
from sensorbench.core.model.checks import Check
from sensorbench.core.papers.twostep import decoder
from sensorbench.core.papers.twostep.description import MAX_EXTENSION_LSB, TwoStepDescription
from sensorbench.core.papers.twostep.program import Conversion, test_program
from sensorbench.hw.families.twostep import pins as twostep
from sensorbench.hw.families.twostep.pins import DATA_LINES, FINE_BITS, SECTIONS

CHECK_FRAMES = 2
PATTERNS = 24
SAMPLE_COLUMNS = 15
OFFSET_MAX_LSB = 100


def self_checks(chip: TwoStepDescription, run: Run) -> Iterator[Check]:
    run.stage("Data lines")
    yield (lines := _data_lines(chip, run))
    run.stage("References")
    yield Check.not_run("References") if lines.findings else _references(chip, run)


def _data_lines(chip: TwoStepDescription, run: Run) -> Check:
    """An input above the range trips no comparator, so each column keeps the counters' values."""
    rng = np.random.default_rng(0)
    coarse, fine = rng.integers(SECTIONS, size=PATTERNS), rng.integers(16, 1 << FINE_BITS, PATTERNS)
    conversions = [
        Conversion(MAX_EXTENSION_LSB, chip.dac_full_scale_volts, SECTIONS - c, f)
        for c, f in zip(coarse.tolist(), fine.tolist(), strict=True)
    ]
    program = test_program(chip, conversions, min(chip.columns, SAMPLE_COLUMNS))
    words = run.probe(program).reshape(PATTERNS, -1)[:, 1:]
    seen, expected = np.array([data_lines.commonest(w) for w in words]), coarse << FINE_BITS | fine
    findings = data_lines.line_findings(expected, seen, DATA_LINES)
    if data_lines.likeness(expected, seen, DATA_LINES) < DATA_LINES - 4:
        pins = ", ".join(
            f"{pin} ({name})" for name, pin in twostep.PINS.items() if isinstance(pin, int) and pin
        )
        findings = [
            f"The columns do not hold the counters' values. Probe pins {pins} and the buses."
        ]
    return Check("Data lines", tuple(findings), f"{DATA_LINES} lines, {PATTERNS} patterns")


def _references(chip: TwoStepDescription, run: Run) -> Check:
    program = test_program(chip, [Conversion(chip.extension_lsb, 0)] * 8 * SECTIONS, 0)
    words = run.probe(program)
    table = decoder.table_from(words)
    astray = (words.reshape(-1, SECTIONS)[:, ::-1] >> FINE_BITS != np.arange(SECTIONS)).any(axis=0)
    findings = [
        f"Reference {reference} is {table[reference]:+.0f} LSB off, more than the ramp covers. "
        "Probe it and its buffer."
        for reference in np.flatnonzero(np.abs(table) > OFFSET_MAX_LSB)
    ]
    if astray.any():
        pins = f"{twostep.SECTION_PINS[0]} to {twostep.SECTION_PINS[-1]} (section)"
        findings = [f"The calibration column lands in the wrong sections. Probe pins {pins}."]
    plot = decoder.table_plot(table, "Offsets of the references")
    return Check(
        "References",
        tuple(findings),
        f"offsets {table.min():+.1f} to {table.max():+.1f} LSB",
        plot=plot,
    )
