"""The thesis's tests: the whole chip, the memory, each row's comparator, and the coarse bits."""

from collections.abc import Iterator

import numpy as np

from sensorbench.core.analysis import data_lines
from sensorbench.core.analysis.defects import listing
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.bench.run import Run
from sensorbench.core.model.checks import Check
from sensorbench.core.papers.hdr import decoder, program
from sensorbench.core.papers.hdr.description import HdrDescription
from sensorbench.hw.arrays import Samples
from sensorbench.hw.families.hdr.pins import COARSE_BITS, FINE_BITS, PIN, TEST_PORT_LINE, TRANSFERS
from sensorbench.hw.program.codes import from_gray

# Over these words, line k counts k + 1 in binary, so no two lines are alike and none is constant.
PATTERNS = [sum((line + 1 >> bit & 1) << line for line in range(FINE_BITS)) for bit in range(4)]
DARK_SLACK_LSB = 6


def self_checks(chip: HdrDescription, run: Run) -> Iterator[Check]:
    run.stage("Whole chip")
    run.set_light(0)
    (frame,) = run.frames(1)
    run.stage("Memory")
    yield (memory := _memory(chip, run))
    yield Check.not_run("Whole chip") if memory.findings else _whole_chip(chip, frame.raw)
    run.stage("Comparators")
    yield _comparators(chip, run)
    run.stage("Coarse bits")
    yield Check.not_run("Coarse bits") if memory.findings else _coarse_bits(chip, run)


def _pins(*names: str) -> str:
    return ", ".join(f"pin {PIN[name]} ({name})" for name in names)


def _whole_chip(chip: HdrDescription, words: Samples) -> Check:
    parts = decoder.reset_codes, decoder.signal_codes, decoder.last_transfers
    reset, signal, last = (float(np.median(part(words))) for part in parts)
    finding = ""
    if abs(reset - chip.reset_code) > DARK_SLACK_LSB:
        finding = (
            f"The reset level converts to {reset:.0f}, not about {chip.reset_code}. "
            f"Probe the ramp, {_pins('RESET', 'GUARD', 'S0', 'PRESET_L')}."
        )
    elif last != TRANSFERS - 1 and abs(signal - reset) <= DARK_SLACK_LSB:
        finding = (
            f"Dark pixels stop at transfer {last:.0f}. "
            f"Probe the threshold, {_pins('S1', 'S3', 'PRESET_H')}."
        )
    return Check(
        "Whole chip",
        (finding,) if finding else (),
        f"reset code {reset:.0f}, signal code {signal:.0f}",
    )


def _memory(chip: HdrDescription, run: Run) -> Check:
    words = run.probe(program.memory_program(chip, PATTERNS))
    # The die has the test port in its leftmost column only.
    cells = words.reshape(len(PATTERNS), chip.rows, -1)[:, :, 0] % (1 << FINE_BITS)
    seen = np.array([data_lines.commonest(row) for row in cells])
    findings = data_lines.line_findings(np.array(PATTERNS), seen, FINE_BITS)
    if not np.ptp(seen):
        findings = [
            f"The memory takes no word. Probe the Gray bus, {_pins('RESET', 'NS', 'TEST', 'S2')}."
        ]
    elif len(rows := np.flatnonzero((cells != seen[:, None]).any(axis=0))):
        findings.append(
            f"{listing('The memory fails', rows.tolist(), 'row')} Probe their row selects."
        )
    return Check("Memory and data lines", tuple(findings), f"{len(PATTERNS)} patterns in each row")


def _coarse_bits(chip: HdrDescription, run: Run) -> Check:
    wanted = np.arange(TRANSFERS)
    words = np.array([run.probe(program.coarse_program(chip, m)) for m in wanted.tolist()])
    latched = from_gray(words, COARSE_BITS)
    wrong, finding = np.flatnonzero((latched != wanted[:, None]).any(axis=0)), ""
    if len(wrong) > latched.shape[1] / 2:
        usual = " ".join(str(data_lines.commonest(row)) for row in latched)
        finding = (
            f"Pixels that were stopped at transfers 0 to {TRANSFERS - 1} read {usual}. "
            f"Probe the Gray bus, {_pins('S1', 'S3', 'PRESET_H', 'GUARD')}."
        )
    elif len(wrong):
        listed = listing("The coarse bits fail", wrong.tolist(), "pixel", run.bench.chip.shape)
        finding = f"{listed} Mark them as defective."
    seen = f"each of {TRANSFERS} decisions against the reset voltage"
    return Check("Coarse bits", (finding,) if finding else (), seen, corrupts_frames=False)


def _comparators(chip: HdrDescription, run: Run) -> Check:
    offsets_mv, volts = np.full(chip.rows, np.nan), program.PROBE_VOLTS
    for row in range(chip.rows):
        test = program.comparator_program(chip, row)
        tripped = run.probe(test) >> TEST_PORT_LINE & 1
        if not tripped[0] and tripped[-1]:
            offsets_mv[row] = 1000 * np.interp(
                (tripped == 0).sum() - 0.5, np.arange(len(volts)), volts
            )
    found = np.isfinite(offsets_mv)
    if not found.any():
        finding = (
            f"Data line {TEST_PORT_LINE} is stuck {'high' if tripped[0] else 'low'}, or no "
            f"comparator trips. Probe it at the test port, then their bias and {_pins('GUARD')}."
        )
        return Check("Comparators", (finding,), corrupts_frames=False)
    silent = np.flatnonzero(~found).tolist()
    findings = (
        (f"{listing('No trip within 40 mV', silent, 'row')} Probe the TS bus.",) if silent else ()
    )
    offsets = Series("offset", np.flatnonzero(found), offsets_mv[found].round(2), "points")
    seen = f"offset sigma {offsets.y.std():.1f} mV, largest {np.abs(offsets.y).max():.1f} mV"
    plot = Plot("Comparator offsets, leftmost column", "Row", "Comparator offset (mV)", (offsets,))
    return Check("Comparators", findings, seen, corrupts_frames=False, plot=plot)
