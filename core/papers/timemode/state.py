"""Everything that can be set on a time-mode chip, and its translation for the board."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.core.model.sequenced import Configuration, with_biases
from sensorbench.core.papers.timemode import timing as timings
from sensorbench.core.papers.timemode.codes import clock_stopping
from sensorbench.core.papers.timemode.codes.correction import Correction
from sensorbench.core.papers.timemode.codes.flat_fit import FlatFit
from sensorbench.core.papers.timemode.codes.patterns import Patterns
from sensorbench.core.papers.timemode.codes.recipe import paper_codes
from sensorbench.core.papers.timemode.codes.search import search_codes
from sensorbench.core.papers.timemode.description import TimeModeDescription
from sensorbench.core.papers.timemode.program import build_program
from sensorbench.hw.arrays import Numbers, Samples
from sensorbench.hw.errors import InputError
from sensorbench.hw.families.timemode import pins as timemode
from sensorbench.hw.program.codes import decoding, lfsr_states

# One above the counter's first state, so that a dark pixel's noise is not cut off.
DARK_TARGET = 2


@dataclass(frozen=True, eq=False)
class FlatField:
    """The data of a flat-field run, kept so that it can be solved again."""

    fit: FlatFit
    method: str
    timing_digest: int  # Of the timing that it was measured under.


@dataclass(frozen=True, eq=False)
class Setup:
    timing: timings.Timing
    correction: Correction
    flat: FlatField | None = None
    gain_on: bool = True
    offset_on: bool = True
    dark_target: int = DARK_TARGET
    upper_limit: int = 0  # 0: the highest that all good pixels reach.

    @property
    def active(self) -> Correction:
        """The correction that the chip gets, after the switches."""
        correction = self.correction
        off = Correction.neutral(correction.bits, len(correction.gain_codes))
        if not self.gain_on:
            correction = replace(correction, gain_codes=off.gain_codes)
        if not self.offset_on:
            correction = replace(
                correction, offset_bits=0, offset_codes=off.offset_codes, global_offset=0
            )
        return correction

    def with_correction(self, **changes: Any) -> "Setup":
        return replace(self, correction=replace(self.correction, **changes))

    def uncorrected(self) -> "Setup":
        return replace(self, gain_on=False, offset_on=False, upper_limit=0)

    def solved(self, offset_bits: int | None, tick: Callable[[], None] = lambda: None) -> "Setup":
        """Solve the codes from the stored flat field, at the best split if none is given."""
        if self.flat is None:
            raise InputError("There is no flat field to solve from. Calibrate flat first.")
        fit, bits, defects = self.flat.fit, self.correction.bits, self.correction.defects
        if self.flat.method == "paper":
            correction = paper_codes(fit, bits, defects, self.dark_target, offset_bits)
        else:
            patterns = Patterns(fit, bits)
            correction = search_codes(patterns, defects, self.dark_target, offset_bits, tick)
        return replace(self, correction=correction)


def timing_digest(chip: TimeModeDescription, timing: timings.Timing) -> int:
    """Changes when a pixel's response would."""
    levels = np.rint(timings.ramp_volts(chip, timing) * 1e5)
    table = np.concatenate([timings.intervals(chip, timing), levels]).astype("<i8")
    return with_biases(zlib.crc32(table.data), timing.emulated_biases)


def configure(chip: TimeModeDescription, setup: Setup) -> Configuration:
    timings.check(chip, setup.timing)
    correction = setup.active
    pulses = min(timings.phase_1_pulses(chip, setup.timing), correction.room_pulses())
    if pulses < max(setup.timing.steps, 2):
        raise InputError(
            "The offsets leave the counter no room for time mode. "
            "Lower the dark target or the offsets, or use fewer ramp steps."
        )
    program = build_program(
        chip, setup.timing, pulses, correction.offset_bits, correction.global_offset
    )
    # The pixel has no limiter, so the decoder gives all pixels their common upper limit.
    good = good_pixels(chip.pixels, correction.defects)
    saturation = max(
        1, min(int(correction.values(pulses)[good].min()), setup.upper_limit or chip.top)
    )
    # The first state counts as 1. The LFSR never holds 0, which reads as 0.
    words = np.insert(lfsr_states(chip.bits, chip.taps), 0, 0)
    decode = _decoder(decoding(words, chip.bits), correction, pulses, saturation)

    masks = clock_stopping.stop_masks(
        correction.gain_codes, correction.offset_codes, chip.bits, correction.offset_bits
    )
    chain = timemode.chain_from_masks(masks, chip.bits)
    return Configuration(
        program,
        decode,
        saturation,
        correction.defects,
        chain=chain,
        emulated_biases=setup.timing.emulated_biases,
    )


def _decoder(
    values: Samples, correction: Correction, pulses: int, saturation: int
) -> Callable[[Samples], Numbers]:
    """A pixel with less dark signal than its offset takes off wraps under the counter's bottom.

    It then holds more than it could have counted, which tells it from a bright one.
    """
    if correction.values(0).min() >= 1:
        return np.minimum(values, saturation).take
    highest = correction.values(pulses).clip(1).astype(values.dtype)

    def decode(words: Samples) -> Numbers:
        found = values.take(words)
        found[found > highest] = 1
        return np.minimum(found, saturation, out=found)

    return decode
