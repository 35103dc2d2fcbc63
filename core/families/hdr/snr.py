"""The sweep of noise, with the range that is left without the transfers."""

import math
from dataclasses import replace

from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.core.analysis.sweeps import dynamic_range_db
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.families.hdr.knobs import MULTIPLE
from sensorbench.core.model.results import Metric, Result
from sensorbench.core.procedures.light_sweeps import LightSweep
from sensorbench.core.procedures.procedure import (
    Values,
)
from sensorbench.hw.errors import CancelledError


class SnrSweep(LightSweep):
    """It adds a dark stack with a single transfer."""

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
