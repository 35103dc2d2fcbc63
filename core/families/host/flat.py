"""The flat-field calibration of a chip that is corrected on the host."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sensorbench.core.analysis.defects import listings
from sensorbench.core.analysis.fpn_curves import FpnCurve, before_and_after
from sensorbench.core.analysis.mosaic import NOTICED, UNNAMED
from sensorbench.core.analysis.stacks import Stack, good_pixels
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.families.host.fit import fit_flat
from sensorbench.core.families.host.setup import HostSetup
from sensorbench.core.model.results import Figure, StepResult
from sensorbench.core.procedures import even_light

LEVELS = (0.2, 0.35, 0.5, 0.65, 0.8)
HANDS_ON_LEVELS = (0.35, 0.7)
HOST_SIDE = "The correction is made on the host. Captures stay as the chip delivers them."


@dataclass(frozen=True)
class HostFlatCalibration:
    frames: int = 32  # At each level.
    dark_frames: int = 64

    @property
    def stages(self) -> tuple[str, ...]:
        return "Dark", "Flat levels", "Solve", "Verify"

    def budget(self, bench: Workbench) -> Budget:
        moves, probes = 2 * len(self._levels(bench)) + 1, 2 * bench.light.programmable
        frames = self.dark_frames + moves * self.frames + probes * even_light.PROBE_FRAMES
        return Budget(frames, 1 + moves + probes)

    def run(self, run: Run) -> StepResult:
        levels, before = self._levels(run.bench), run.setup
        run.stage("Dark")
        run.load(before.with_values(host_correction=False))
        dark = even_light.take_dark(run, self.dark_frames)
        run.stage("Flat levels")
        lit, scale = even_light.take_flats(run, dark, levels, self.frames)
        after = self._solve(run, before, dark, lit, scale)
        run.load(replace(after, measured_under=run.bench.configuration.digest))

        run.stage("Verify")
        back = [*levels[::-1], 0]
        fresh = [
            even_light.take_checked(run, x * scale, self.frames, even_light.saturated) for x in back
        ]
        good = good_pixels(run.bench.chip.pixels, run.bench.configuration.defects)
        raw, now = FpnCurve.of([dark, *lit], [0, *levels], good), FpnCurve.of(fresh, back, good)
        figure = Figure("fpn_lsb", "FPN, rms over the range", "LSB", raw.rms_lsb, now.rms_lsb)
        notes: tuple[str, ...] = (
            *listings(after.defects, run.bench.chip.site_name).values(),
            HOST_SIDE,
        )
        notes += (NOTICED,) * (after.mosaic == UNNAMED)
        details = {"defects": list(after.defects), **{k: list(v) for k, v in after.tables.items()}}
        return StepResult("flat", (figure,), before_and_after(raw, now), notes, details)

    def _levels(self, bench: Workbench) -> tuple[float, ...]:
        return LEVELS if bench.light.programmable else HANDS_ON_LEVELS

    def _solve(
        self, run: Run, before: HostSetup, dark: Stack, lit: list[Stack], lamp_scale: float
    ) -> HostSetup:
        run.stage("Solve")
        return self.fit(before, dark, lit, run.bench.chip.full_scale)

    def fit(
        self, before: HostSetup, dark: Stack, lit: Sequence[Stack], full_scale: int
    ) -> HostSetup:
        return fit_flat(before, dark, lit, full_scale)
