"""The electrical test of the pixels' converters, by code density."""

from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from sensorbench.core.analysis.adc import CodeDensity
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.families.hdr.description import Description
from sensorbench.core.families.hdr.program import converter_program
from sensorbench.core.model.results import Result, metrics_of
from sensorbench.core.procedures.code_density import LABELS, with_density
from sensorbench.core.procedures.procedure import (
    Measurement,
    Values,
)
from sensorbench.hw.errors import CancelledError, CheckError
from sensorbench.hw.families.hdr.pins import FINE_BITS, FINE_CODES
from sensorbench.hw.program.codes import from_gray

INPUTS_PER_CODE = 1.6  # The pixels' offsets and noise fill in between them.
OVERDRIVE = 0.04  # Of the range, at each end: more than the offsets.
NO_INPUT = (
    "The codes do not follow the input. The board must switch the die's reset voltage to the DAC "
    "while TEST and NS are high: probe that."
)


@dataclass(frozen=True)
class AdcTest(Measurement):
    chip: Description
    title = "Converter: INL and DNL"
    name = "measure adc"
    method = "An electrical test of the converter: the code density of a ramp."
    in_report = MappingProxyType({})

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return Budget(len(self._inputs_volts()), 0)

    def run(self, run: Run, values: Values) -> Result:
        note = "The mean of all pixels' converters, with the board's DAC as the reset voltage."
        result = Result(metrics=metrics_of(LABELS), warnings=(note,))
        try:
            with run.session(self.cost(run.bench, values)):
                run.stage("Ramp")
                words = [run.probe(converter_program(self.chip, v)) for v in self._inputs_volts()]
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
        """In equal, whole steps of the DAC."""
        chip, dac = self.chip, self.chip.dac
        beyond_volts = OVERDRIVE * FINE_CODES * chip.lsb_volts
        first = dac.code(max(chip.ramp_low_volts - beyond_volts, 0))
        last = dac.code(min(chip.ramp_high_volts + beyond_volts, dac.full_scale_volts))
        step = max(dac.code(chip.lsb_volts / INPUTS_PER_CODE), 1)
        return [float(volts) for volts in dac.volts(np.arange(first, last, step))]
