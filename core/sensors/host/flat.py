"""The flat-field calibration of a chip that is corrected on the host."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sensorbench.core.analysis.defects import IN_EVEN_LIGHT, DefectLimits, listings
from sensorbench.core.analysis.fpn_curves import FpnCurve, before_and_after
from sensorbench.core.analysis.mosaic import NOTICED, UNNAMED
from sensorbench.core.analysis.stacks import Stack, rms_over_range
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.calibration_results import MetricChange, StepResult
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check import check
from sensorbench.core.procedures.flat_field.acquire import Flats, light_of, take_flats
from sensorbench.core.sensors.host.fit import fit_flat
from sensorbench.core.sensors.host.setup import HostSetup

LEVELS = (0.2, 0.35, 0.5, 0.65, 0.8)
MANUAL_LEVELS = (0.35, 0.7)
HOST_SIDE = "The correction is made on the host. Captures stay as the chip delivers them."


@dataclass(frozen=True)
class HostFlatCalibration:
    frames: int = 32  # At each level.
    dark_frames: int = 64
    shading: str = "keep"
    defects: DefectLimits = IN_EVEN_LIGHT

    @property
    def stages(self) -> tuple[str, ...]:
        return check.STAGE, "Dark", "Flat levels", "Solve", "Verify"

    def budget(self, bench: Workbench) -> Budget:
        moves, probes = 2 * len(self._levels(bench)) + 1, 2 * bench.light.programmable
        frames = self.dark_frames + moves * self.frames + probes * even_light.PROBE_FRAMES
        return Budget(frames, 1 + moves + probes, needs_check=True)

    def run(self, run: Run) -> StepResult:
        levels, before, chip = self._levels(run.bench), run.setup, run.bench.chip
        run.load(before.with_values(host_correction=False))
        conditions, dark = check.checked(run, self.dark_frames)
        if limit_lsb := conditions.reach.limit_lsb:
            before = before.tuned(upper_limit=limit_lsb)
            run.load(before.with_values(host_correction=False))
        run.stage("Flat levels")
        flats = take_flats(run, dark, levels, self.frames, self.shading)
        after, notes = self._solve(run, before, flats)
        run.load(replace(after, measured_under=run.bench.configuration.digest))

        run.stage("Verify")
        asked, scale = [*levels[::-1], 0], conditions.reach.lamp_scale
        fresh = [even_light.take_checked(run, x * scale, self.frames) for x in asked]
        seen = [
            light_of(run, stack, level, even_light.signal(chip, fresh[-1], stack))
            for stack, level in zip(fresh, asked, strict=True)
        ]
        raw = FpnCurve.of([dark, *flats.lit], [0, *flats.levels], run.good)
        now = FpnCurve.of(flats.evened(fresh), seen, run.good)
        noise_lsb = math.hypot(rms_over_range(now.levels, now.noise_lsb), 0.1)
        goal = noise_lsb, f"one frame's noise of {noise_lsb:.2f} LSB"
        label, fpn = "FPN, rms over the range", flats.fpn_after(now)
        figure = MetricChange("fpn_lsb", label, "LSB", raw.rms_lsb, *fpn, raw.sigma_lsb, goal)
        notes += [
            *listings(after.defects, chip.site_name, chip.site_shape).values(),
            flats.note(fpn.value),
        ]
        notes += [HOST_SIDE, *[NOTICED] * (after.mosaic == UNNAMED)]
        details = {"defects": list(after.defects), **self._tables(run, after)}
        plots = (*before_and_after(raw, now), flats.shading.plot())
        return StepResult("flat", (figure,), plots, tuple(notes), details | flats.record())

    def _tables(self, _run: Run, setup: HostSetup) -> dict[str, list[float]]:
        """Give the tables that the flat field was measured under, for its result."""
        return {name: list(table) for name, table in setup.tables.items()}

    def _levels(self, bench: Workbench) -> tuple[float, ...]:
        return LEVELS if bench.light.programmable else MANUAL_LEVELS

    def _solve(self, run: Run, before: HostSetup, flats: Flats) -> tuple[HostSetup, list[str]]:
        """Solve the flat field, and return it with any notes."""
        run.stage("Solve")
        return self.fit(before, flats.dark, flats.lit, round(flats.conditions.reach.full_lsb)), []

    def fit(
        self, before: HostSetup, dark: Stack, lit: Sequence[Stack], full_scale: int
    ) -> HostSetup:
        return fit_flat(before, dark, lit, full_scale, self.defects)
