"""The flat-field calibration of a chip that is corrected on the host."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sensorbench.core.analysis.defects import listings, without_padding
from sensorbench.core.analysis.mosaic import NOTICED, UNNAMED
from sensorbench.core.analysis.shrinking import noise_notes
from sensorbench.core.analysis.stacks import Stack, good_pixels, rms_over_range
from sensorbench.core.bench.conditions import BenchConditions
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.calibration_results import MetricChange, StepResult
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check import check
from sensorbench.core.procedures.flat_field.acquire import Flats, light_of
from sensorbench.core.procedures.flat_field.workflow import FlatFieldData, FlatFieldWorkflow
from sensorbench.core.sensors.host.fit import fit_flat
from sensorbench.core.sensors.host.setup import HostSetup

LEVELS = (0.2, 0.35, 0.5, 0.65, 0.8)
MANUAL_LEVELS = (0.35, 0.7)
HOST_SIDE = "The correction is made on the host. Captures stay as the chip delivers them."


@dataclass(frozen=True, kw_only=True)
class HostFlatCalibration(FlatFieldWorkflow[HostSetup]):
    frames: int = 32  # At each level.
    dark_frames: int = 64

    @property
    def stages(self) -> tuple[str, ...]:
        return check.STAGE, "Dark", "Flat levels", "Solve", "Verify"

    def _without_flat(self, setup: HostSetup) -> HostSetup:
        return setup.with_values(host_correction=False)

    def _schedule(self, bench: Workbench) -> tuple[Sequence[float], int]:
        return LEVELS if bench.light.programmable else MANUAL_LEVELS, self.frames

    def _adapt(self, run: Run, before: HostSetup, conditions: BenchConditions) -> HostSetup:
        if limit_lsb := conditions.reach.limit_lsb:
            before = before.tuned(upper_limit=limit_lsb)
            run.load(self._without_flat(before))
        return before

    def _solve_and_load(self, run: Run, before: HostSetup, flats: Flats) -> list[str]:
        after, notes = self._solve(run, before, flats)
        run.load(replace(after, measured_under=run.bench.configuration.digest))
        return notes

    def _verify_budget(self, bench: Workbench) -> Budget:
        moves = len(self._schedule(bench)[0]) + 1
        return Budget(moves * self.frames, moves, stacks=moves)

    def _take_fresh(self, run: Run, flats: Flats) -> tuple[Sequence[Stack], Sequence[float]]:
        levels, frames = self._schedule(run.bench)
        asked, scale = [*levels[::-1], 0], flats.conditions.reach.lamp_scale
        fresh = [even_light.take_checked(run, level * scale, frames) for level in asked]
        return fresh, [
            light_of(run, stack, level, even_light.signal(run.bench.chip, fresh[-1], stack))
            for stack, level in zip(fresh, asked, strict=True)
        ]

    def _judge(self, run: Run, data: FlatFieldData[HostSetup]) -> StepResult:
        raw, now, after, chip = data.raw_fpn, data.corrected_fpn, run.setup, run.bench.chip
        noise_lsb = math.hypot(rms_over_range(now.levels, now.noise_lsb), 0.1)
        goal = noise_lsb, f"one frame's noise of {noise_lsb:.2f} LSB"
        label, fpn = "FPN, rms over the range", data.flats.fpn_after(now)
        figure = MetricChange("fpn_lsb", label, "LSB", raw.rms_lsb, *fpn, raw.sigma_lsb, goal)
        defects = listings(after.defects, chip.site_name, chip.site_shape).values()
        notes = [*data.solver_notes, *defects, data.flats.note(fpn.value), HOST_SIDE]
        if after.mosaic == UNNAMED:
            notes.append(NOTICED)
        details = {"defects": list(after.defects), **self._tables(run, after)}
        return StepResult("flat", (figure,), (), tuple(notes), details)

    def _tables(self, _run: Run, setup: HostSetup) -> dict[str, list[float]]:
        """Give the tables that the flat field was measured under, for its result."""
        return {name: list(table) for name, table in setup.tables.items()}

    def _solve(self, run: Run, before: HostSetup, flats: Flats) -> tuple[HostSetup, list[str]]:
        """Solve the flat field, and return it with any notes."""
        run.stage("Solve")
        dark, *lit = without_padding(run.validator.data_path.padding, flats.dark, *flats.lit)
        after = self.fit(before, dark, lit, round(flats.conditions.reach.full_lsb))
        good = good_pixels(len(after.gain_codes), after.defects)
        return after, noise_notes(dark, lit, good)

    def fit(
        self, before: HostSetup, dark: Stack, lit: Sequence[Stack], full_scale: int
    ) -> HostSetup:
        return fit_flat(before, dark, lit, full_scale, self.defects)
