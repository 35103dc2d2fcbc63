"""Dark, gain and exposure-ratio correction, and the range without the transfers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sensorbench.core.analysis.defects import find_defects
from sensorbench.core.analysis.stacks import Stack, good_pixels
from sensorbench.core.analysis.sweeps import dynamic_range_db
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.families.hdr.decoder import RATIOS, SCALES
from sensorbench.core.families.hdr.knobs import LAST, MULTIPLE
from sensorbench.core.families.host.flat import HostFlatCalibration
from sensorbench.core.families.host.setup import HostSetup
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.light_sweeps import LightSweep
from sensorbench.core.procedures.measurements import Measurement, Sweep
from sensorbench.hw.arrays import Bools
from sensorbench.hw.errors import CancelledError, CheckError
from sensorbench.hw.families.hdr.pins import TRANSFERS

RATIO_FRAMES = 16
RATIO_LIGHT = 0.65  # Of what fills the ramp at the longer of two exposures.
RATIO_MAX_ERROR = 0.25


@dataclass(frozen=True)
class HdrCalibration(HostFlatCalibration):
    """Each ratio comes from two exposures of one light, so neither lamp nor meter is trusted."""

    threshold_lsb: float = 0  # The swing at which a pixel stops transferring.

    @property
    def stages(self) -> tuple[str, ...]:
        return "Dark", "Flat levels", "Exposure ratios", "Solve", "Verify"

    def budget(self, bench: Workbench) -> Budget:
        return super().budget(bench) + Budget(RATIO_FRAMES * (2 * TRANSFERS - 1), TRANSFERS)

    def _solve(
        self, run: Run, before: HostSetup, dark: Stack, lit: list[Stack], lamp_scale: float
    ) -> HostSetup:
        run.stage("Exposure ratios")
        plain, ratios = run.setup, [1.0]
        good = good_pixels(len(dark.mean), find_defects(dark, lit[len(lit) // 2]))
        # An offset of the node grows with the scale, and the photodiode's dark current does not.
        run.set_light(0)
        node_lsb = _single_exposure(run, plain, 0, good) / SCALES[0]
        darks_lsb = dark.mean[good].mean() + node_lsb * (SCALES - 1)
        for m in range(TRANSFERS - 1, 0, -1):
            run.set_light(RATIO_LIGHT / 2**m * lamp_scale)
            longer, shorter = (
                _single_exposure(run, plain, k, good) - darks_lsb[k] for k in (m, m - 1)
            )
            if not shorter > 0 or abs(longer / shorter - 1) > RATIO_MAX_ERROR:
                raise CheckError(
                    f"Transfers {m - 1} and {m} disagree on the light by far. "
                    "Check that it is steady and as dim as was asked for."
                )
            ratios.insert(0, round(float(ratios[0] * longer / shorter), 5))
        run.load(plain)
        solved = super()._solve(run, before, dark, lit, lamp_scale)
        return replace(solved, tables={RATIOS: tuple(ratios)})

    def fit(
        self, before: HostSetup, dark: Stack, lit: Sequence[Stack], full_scale: int
    ) -> HostSetup:
        """The fit takes the dark off once, but a flat holds it as often as its scale says."""
        lit = [replace(s, mean=s.mean - dark.mean * (self._scale(s) - 1)) for s in lit]
        return super().fit(before, dark, lit, full_scale)

    def _scale(self, flat: Stack) -> int:
        """Of the first transfer after which the median pixel is past the threshold."""
        return int(SCALES[np.median(flat.mean) / SCALES >= self.threshold_lsb].max(initial=1))


def _single_exposure(run: Run, setup: HostSetup, m: int, good: Bools) -> float:
    run.load(setup.with_values(**{MULTIPLE.key: False, LAST.key: m}))
    stack = run.take(RATIO_FRAMES)
    return math.nan if even_light.saturated(stack) else float(stack.mean[good].mean())


@dataclass(frozen=True)
class SnrSweep(LightSweep):
    """It adds a dark stack with a single transfer."""

    def run(self, run: Run, sweep: Sweep) -> Measurement:
        bench, result = run.bench, super().run(run, sweep)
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
        key, label = "single_transfer_range_db", ("Dynamic range with the transfers off", "dB")
        return replace(
            result, figures={**result.figures, key: single_db}, labels={**result.labels, key: label}
        )
