"""The electrical test of one column's converter, and the calibration that stores its table."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from types import MappingProxyType

import numpy as np

from sensorbench.core.analysis.adc import CodeDensity, SineFit
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.calibration_results import MetricChange, StepResult
from sensorbench.core.model.results import Result, metrics_of
from sensorbench.core.papers.twostep import decoder
from sensorbench.core.papers.twostep.description import TwoStepDescription
from sensorbench.core.papers.twostep.knobs import (
    CORRECTION,
    TABLE,
    TRIM,
    WHOLE_CODES,
    extension_knob,
)
from sensorbench.core.papers.twostep.program import (
    TEST_STEPS,
    conversion_s,
    input_program,
)
from sensorbench.core.procedure import (
    Measurement,
    Values,
)
from sensorbench.core.procedures import code_density
from sensorbench.core.sensors.host.setup import HostSetup
from sensorbench.hw.arrays import Floats, Samples
from sensorbench.hw.errors import CancelledError
from sensorbench.hw.families.twostep.pins import CODES, SECTIONS
from sensorbench.hw.registers import Register

RAMP_SAMPLES = 16 * CODES
SINE_SAMPLES, SINE_CYCLES = 8192, 127
SINE_SPAN = 0.47  # Of the range, either side of its middle: clear of both ends on any die.
MOST_PER_PROGRAM = 4096
TABLE_SAMPLES = 8192
GOAL = 1.0, "1 LSB"
LABELS = {
    **code_density.LABELS,
    "sndr_db": ("SNDR of a sine", "dB"),
    "enob": ("ENOB", "bits"),
}


def _per_program(bench: Workbench) -> int:
    facts = bench.need_controller().board.loader.facts
    room = min(facts[Register.PROGRAM_CAPACITY] // TEST_STEPS, facts[Register.RING_CAPACITY] // 4)
    return max(min(room, MOST_PER_PROGRAM) // SECTIONS, 1) * SECTIONS


def _budget(chip: TwoStepDescription, bench: Workbench, *records: int) -> Budget:
    one_s = conversion_s(chip, int(extension_knob(chip).get(bench.calibration.setup)))
    frames = sum(math.ceil(samples / _per_program(bench)) for samples in records)
    return Budget(frames, 0, sum(records) * one_s)


def _convert(chip: TwoStepDescription, run: Run, volts: Floats) -> tuple[Samples, Samples]:
    """The calibration column's words and column 0's, for each of these inputs."""
    extension_lsb, size = int(extension_knob(chip).get(run.setup)), _per_program(run.bench)
    parts = []
    for start in range(0, len(volts), size):
        inputs_volts = volts[start : start + size].tolist()
        parts.append(run.probe(input_program(chip, extension_lsb, inputs_volts)))
    words = np.concatenate(parts)
    return words[::2], words[1::2]


def _ramp(chip: TwoStepDescription) -> Floats:
    """Whole steps of the board's DAC, each as often as the others."""
    codes = np.arange(chip.dac.code(1.03 * chip.range_volts))
    codes = codes.repeat(max(1, round(RAMP_SAMPLES / len(codes))))
    return chip.dac.volts(codes[: len(codes) // SECTIONS * SECTIONS])


@dataclass(frozen=True)
class AdcTest(Measurement):
    chip: TwoStepDescription
    title = "Converter: INL, DNL and ENOB"
    name = "measure adc"
    method = (
        "An electrical test of the converter: the code density of a ramp, and the residual of a "
        "sine fit."
    )
    labels = LABELS
    in_report = MappingProxyType({})

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return _budget(self.chip, bench, len(_ramp(self.chip)), SINE_SAMPLES)

    def run(self, run: Run, values: Values) -> Result:
        setup: HostSetup = run.setup
        result = Result(metrics=metrics_of(LABELS))
        try:
            with run.session(self.cost(run.bench, values)):
                run.stage("Ramp")
                calibration, words = _convert(self.chip, run, _ramp(self.chip))
                table = np.array(setup.tables.get(TABLE) or decoder.table_from(calibration))
                decoded = partial(decoder.TwoStepDecoder(0, setup).values, table_lsb=table)
                result = code_density.with_density(
                    result, CodeDensity.of(decoded(words)), "column 0"
                )
                run.stage("Sine")
                angles = 2 * np.pi * SINE_CYCLES * np.arange(SINE_SAMPLES) / SINE_SAMPLES
                volts = self.chip.range_volts * (0.5 + SINE_SPAN * np.sin(angles))
                fit = SineFit.of(decoded(_convert(self.chip, run, volts)[1]), SINE_CYCLES, 12)
        except CancelledError:
            return replace(result, stopped="Cancelled.")
        spectrum = Series(
            "spectrum", np.arange(1, len(fit.spectrum_db)) / SINE_SAMPLES, fit.spectrum_db[1:]
        )
        state = "on" if CORRECTION.get(setup) else "off"
        return replace(
            result,
            metrics=metrics_of(
                LABELS,
                result.figures | {"sndr_db": round(fit.sndr_db, 3), "enob": round(fit.enob, 3)},
            ),
            plots=(
                *result.plots,
                Plot("Spectrum", "Of the sample rate", "Against the sine (dB)", (spectrum,)),
            ),
            warnings=(f"Column 0, fed by the board's DAC, with the correction {state}.",),
        )


@dataclass(frozen=True)
class TableCalibration:
    """The calibration column takes on the errors of the die's own DAC. The board's has fewer."""

    chip: TwoStepDescription
    method: str = "default"
    stages = ("Measure", "Verify")

    def budget(self, bench: Workbench) -> Budget:
        return _budget(self.chip, bench, TABLE_SAMPLES, len(_ramp(self.chip)))

    def run(self, run: Run) -> StepResult:
        run.stage("Measure")
        # Scattered inputs, so that they do not fall in step with the codes.
        codes = np.random.default_rng(0).integers(
            self.chip.dac.code(self.chip.range_volts), size=TABLE_SAMPLES
        )
        calibration, words = _convert(self.chip, run, volts := self.chip.dac.volts(codes))
        table = running = decoder.table_from(calibration)
        if self.method != "paper":
            table = decoder.table_from_ramp(words, volts, running[0])
        trim = (table - running).round(3)
        setup = run.setup.with_values(**{CORRECTION.key: True})
        run.load(replace(setup, tables={TRIM: tuple(trim.tolist())}))
        run.stage("Verify")
        calibration, words = _convert(self.chip, run, _ramp(self.chip))
        table = (decoder.table_from(calibration) + trim).round(3)
        densities = {
            name: CodeDensity.of(decoder.decode(words, used, bool(WHOLE_CODES.get(setup))))
            for name, used in (("uncorrected", None), ("corrected", table))
        }
        was, now = (density.worst_inl for density in densities.values())
        figure = MetricChange(
            "inl_lsb", "INL by code density", "LSB", was.value, *now, was.sigma, GOAL
        )
        return StepResult(
            "linearity",
            (figure,),
            (*code_density.density_plots(densities), decoder.table_plot(table, "The table")),
            ("The difference from the running table is stored, so the correction follows drift.",),
            {"method": self.method, "table_lsb": table.tolist(), "trim_lsb": trim.tolist()},
        )
