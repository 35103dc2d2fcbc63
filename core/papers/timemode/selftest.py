"""Checks of a time-mode die's wiring. With the ramp above reset, every pixel counts every pulse."""

from collections.abc import Iterator, Sequence

import numpy as np

from sensorbench.core.analysis import data_lines
from sensorbench.core.analysis.defects import listing
from sensorbench.core.analysis.wording import place_text
from sensorbench.core.bench.run import Run
from sensorbench.core.model.checks import Check
from sensorbench.core.papers.timemode.description import TimeModeDescription
from sensorbench.hw.arrays import Ints, Samples
from sensorbench.hw.families.timemode import pins as timemode
from sensorbench.hw.program.codes import lfsr_states
from sensorbench.hw.program.steps import ProgramBuilder

SAMPLE_PIXELS = 128
SETTLE_CLOCKS = 1000
DOWN = 1 << timemode.DOWN_PIN


def check_frames(chip: TimeModeDescription) -> int:
    return _patterns(chip) + 1 + chip.bits


def _patterns(chip: TimeModeDescription) -> int:
    """The counter is a shift register, so twice its length gives each line its own pattern."""
    return 2 * chip.bits + 1


def self_checks(chip: TimeModeDescription, run: Run) -> Iterator[Check]:
    def word_after(pulses: Sequence[int]) -> int:
        return data_lines.commonest(_count(chip, run, pulses, min(chip.pixels, SAMPLE_PIXELS)))

    run.stage("Data lines")
    seen = np.array([word_after([0] * count) for count in range(_patterns(chip))])
    states, steps = lfsr_states(chip.bits, chip.taps), np.arange(len(seen))
    expected = max(
        (states[steps], states[-steps]), key=lambda e: data_lines.likeness(e, seen, chip.bits)
    )
    findings = _not_counting(chip, seen, expected)
    yield Check(
        "Data lines",
        tuple(findings or data_lines.line_findings(expected, seen, chip.bits)),
        f"{chip.bits} lines, {len(seen)} patterns",
    )
    if findings or seen[0] == seen[1]:
        yield from (Check.not_run("Counter direction"), Check.not_run("Bus lines"))
        return

    run.stage("Counter direction")
    returns = word_after([0] * (chip.bits + 3) + [DOWN] * 3) == seen[chip.bits]
    fault = {
        (True, False): "The counter never counts down: the down line is stuck low.",
        (False, False): "The counter always counts down: the down line is stuck high.",
        (False, True): "The counter counts the wrong way: the down line is inverted.",
    }.get((bool(expected[1] == states[1]), bool(returns)))
    advice = f"Probe pin {timemode.DOWN_PIN} (down) at the die."
    yield Check("Counter direction", (f"{fault} {advice}",) if fault else ())

    run.stage("Bus lines")
    yield _bus_lines(chip, run, int(seen[0]))


def _count(
    chip: TimeModeDescription, run: Run, pulses: Sequence[int], pixels: int, stopped: bool = False
) -> Samples:
    """The counters after pulses with these other lines high, and every coefficient bit alike."""
    volts, half = chip.analog.release_volts, chip.timing.ramp_step_clocks // 2
    builder = ProgramBuilder(
        chip.clock_hz, timemode.pin_names(chip.bits), chip.analog.dac, chip.bits
    )
    builder.step(chip.timing.reset_clocks, 1 << timemode.RESET_PIN, volts)
    builder.step(SETTLE_CLOCKS, 0, volts)
    for lines in pulses:
        builder.step(half, lines, volts)
        builder.step(half, lines | 1 << timemode.CLOCK_PIN, volts)
    builder.step(half, 0, volts)
    builder.step(chip.timing.read_clocks * pixels, 1 << timemode.READ_PIN, volts, reads=pixels)
    return run.probe(builder.build(), np.full(chip.pixels * chip.bits, stopped))


def _not_counting(chip: TimeModeDescription, seen: Ints, expected: Ints) -> list[str]:
    if not seen.any() or (seen == chip.top).all():
        return [
            f"All data lines are stuck {'high' if seen[0] else 'low'}. Probe the die's digital "
            f"supply, then pin {timemode.READ_PIN} (read) and pin {timemode.RESET_PIN} (reset)."
        ]
    if not np.ptp(seen):
        return [
            f"The counters do not count. Probe pin {timemode.CLOCK_PIN} (clock) and pin "
            f"{timemode.RESET_PIN} (reset), then that the ramp rises above the reset voltage."
        ]
    if data_lines.likeness(expected, seen, chip.bits) < chip.bits / 2:
        return [
            "The counters run through other states than the description says. Check its "
            f"counter_taps, then probe pin {timemode.CLOCK_PIN} (clock) for double edges."
        ]
    return []


def _bus_lines(chip: TimeModeDescription, run: Run, reset_word: int) -> Check:
    """Check that with every coefficient bit set, a pulse on any bus line is stopped."""
    pins = range(timemode.FIRST_BUS_PIN, timemode.FIRST_BUS_PIN + chip.bits)
    passes = (
        np.array([_count(chip, run, [1 << pin], chip.pixels, True) for pin in pins]) != reset_word
    )
    dead_lines = passes.all(axis=1)
    if dead_lines.all():
        findings = ["No pixel stops any pulse. Probe the chain's input and clock at pixel 0."]
        return Check("Bus lines", tuple(findings))
    findings = [
        f"Bus line {line} stops no pulse. Probe pin {pins[line]} (bus{line}) at the die."
        for line in np.flatnonzero(dead_lines)
    ]
    failing = np.flatnonzero(passes[~dead_lines].any(axis=0)).tolist()
    shape = chip.rows, chip.columns
    if len(failing) > 1 and len(failing) == chip.pixels - failing[0]:
        findings.append(
            f"The coefficient chain breaks at pixel {failing[0]}: no bit gets that far. "
            f"Look at the die at {place_text(failing[0], shape)}, and try another."
        )
    elif failing:
        named = listing("Clock stopping fails", failing, "pixel", shape)
        findings.append(f"{named} Mark them as defective.")
    return Check("Bus lines", tuple(findings), f"{chip.bits} lines in each pixel")
