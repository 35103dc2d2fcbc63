"""The HDR pixel's own measurements: its converters by code density, and its dynamic range."""

import math
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np

from sensorbench.core.analysis.adc import CodeDensity
from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.core.analysis.sweeps import dynamic_range_db
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.results import Metric, Result, metrics_of
from sensorbench.core.papers.hdr.description import HdrDescription
from sensorbench.core.papers.hdr.knobs import MULTIPLE
from sensorbench.core.papers.hdr.program import converter_programs
from sensorbench.core.procedure import (
    Measurement,
    Values,
)
from sensorbench.core.procedures.code_density import LABELS, with_density
from sensorbench.core.procedures.light_sweeps import LightSweep
from sensorbench.hw.errors import CancelledError, CheckError
from sensorbench.hw.families.hdr.pins import FINE_BITS, FINE_CODES
from sensorbench.hw.program.codes import from_gray

INPUTS_PER_CODE = 1.6  # The pixels' offsets and noise fill in between them.
OVERDRIVE = 0.04  # Of the range, at each end: more than the offsets.
NO_INPUT = (
    "The codes do not follow the input. The board must switch the die's reset voltage to the DAC "
    "while TEST and NS are high: probe that."
)


class SnrSweep(LightSweep):
    """The SNR sweep, with one more dark stack that has a single transfer."""

    def run(self, run: Run, values: Values) -> Result:
        bench, result = run.bench, super().run(run, values)
        before, single_db = bench.calibration, None
        try:
            if not result.stopped:
                with run.session(Budget(run.frames_used + self.frames, 1)):
                    run.load(run.setup.with_values(**{MULTIPLE.key: False}))
                    run.set_light(0)
                    dark, limits = run.take(self.frames), bench.configuration
                    good = good_pixels(bench.chip.pixels, limits.defects)
                    noise_lsb = math.sqrt(dark.variance[good].mean())
                    single_db = round(
                        dynamic_range_db(limits.saturation - dark.mean[good].mean(), noise_lsb), 4
                    )
                    bench.restore(before)
        except CancelledError:
            result = replace(result, stopped="Cancelled.")
        single = Metric(single_db, "dB", label="Dynamic range with the transfers off")
        return replace(result, metrics={**result.metrics, "single_transfer_range_db": single})


@dataclass(frozen=True)
class HdrAdcTest(Measurement):
    chip: HdrDescription
    title = "Converter: INL and DNL"
    name = "measure adc"
    method = "An electrical test of the converter: the code density of a ramp."
    labels = LABELS
    in_report = MappingProxyType({})

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return Budget(len(self._inputs_volts()), 0)

    def run(self, run: Run, values: Values) -> Result:
        note = "The mean of all pixels' converters, with the board's DAC as the reset voltage."
        result = Result(metrics=metrics_of(LABELS), warnings=(note,))
        try:
            with run.session(self.cost(run.bench, values)):
                run.stage("Ramp")
                words = [*map(run.probe, converter_programs(self.chip, self._inputs_volts()))]
        except CancelledError:
            return Result(metrics=metrics_of(LABELS), stopped="Cancelled.")
        codes = from_gray(np.array(words), FINE_BITS).astype(np.int16).T
        follows = run.good & (codes[:, -1] - codes[:, 0] > FINE_CODES // 2)
        if follows.mean() < 0.5:
            raise CheckError(NO_INPUT)
        return with_density(
            result, CodeDensity.of(codes[follows].ravel().astype(np.float32)), "all pixels"
        )

    def _inputs_volts(self) -> list[float]:
        """Choose the input voltages, in equal whole steps of the DAC."""
        chip, dac = self.chip, self.chip.dac
        beyond_volts = OVERDRIVE * FINE_CODES * chip.lsb_volts
        first = dac.code(max(chip.ramp_low_volts - beyond_volts, 0))
        last = dac.code(min(chip.ramp_high_volts + beyond_volts, dac.full_scale_volts))
        step = max(dac.code(chip.lsb_volts / INPUTS_PER_CODE), 1)
        return [float(volts) for volts in dac.volts(np.arange(first, last, step))]
