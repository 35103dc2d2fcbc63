"""The flat-field workflow: check the bench, take flats, solve, and verify on fresh frames."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from sensorbench.core.analysis.defects import IN_EVEN_LIGHT, DefectLimits
from sensorbench.core.analysis.fpn_curves import FpnCurve, before_and_after, fpn_plot
from sensorbench.core.analysis.noise import LABELS, non_uniformity
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.conditions import BenchConditions
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.calibration_results import StepResult
from sensorbench.core.model.results import Metric, metrics_of
from sensorbench.core.procedures.bench_check import check
from sensorbench.core.procedures.even_light import PROBE_FRAMES, stray_light
from sensorbench.core.procedures.flat_field.acquire import Flats, take_flats

S = TypeVar("S")


@dataclass(frozen=True)
class FlatFieldData(Generic[S]):
    """What a solver's result is judged from."""

    before: S
    flats: Flats
    solver_notes: list[str]
    fresh: Sequence[Stack]  # Taken with the new correction.
    raw_fpn: FpnCurve
    corrected_fpn: FpnCurve


@dataclass(frozen=True, kw_only=True)
class FlatFieldWorkflow(ABC, Generic[S]):
    """A subclass gives the light levels and the solver: for the host, or for codes on the chip."""

    dark_frames: int
    shading: str = "keep"
    defects: DefectLimits = IN_EVEN_LIGHT

    def budget(self, bench: Workbench) -> Budget:
        return self.flats_budget(bench) + self._verify_budget(bench)

    def flats_budget(self, bench: Workbench) -> Budget:
        levels, frames = self._schedule(bench)
        probes = 2 * bench.light.programmable
        frames = self.dark_frames + len(levels) * frames + probes * PROBE_FRAMES
        return Budget(frames, 1 + len(levels) + probes, needs_check=True, stacks=1 + len(levels))

    def _take_flats(self, run: Run, before: S) -> tuple[S, Flats]:
        """Take the dark and the flats. Also return the setup, adapted to what they showed."""
        run.load(self._without_flat(before))
        while True:
            conditions, dark = check.checked(run, self.dark_frames)
            before = self._adapt(run, before, conditions)
            run.stage("Flat levels")
            flats = take_flats(run, dark, *self._schedule(run.bench), self.shading)
            # So many frames may show a leak that the first few did not.
            leak = stray_light(run.bench, dark, flats.lit[len(flats.lit) // 2])
            if not leak or run.refuse("dark", leak):
                break
            run.conditions = None
        if flats.conditions.reach.limit_lsb != conditions.reach.limit_lsb:  # The flats found it.
            before = self._adapt(run, before, flats.conditions)
        return before, flats

    def run(self, run: Run) -> StepResult:
        before, flats = self._take_flats(run, run.setup)
        notes = self._solve_and_load(run, before, flats)
        raw = FpnCurve.of([flats.dark, *flats.lit], [0, *flats.levels], run.good)
        run.operator.show(fpn_plot({"uncorrected": raw}))
        own = _non_uniformity(run, flats)

        run.stage("Verify")
        fresh, levels = self._take_fresh(run, flats)
        corrected = FpnCurve.of(flats.evened(fresh), levels, run.good)
        result = self._judge(run, FlatFieldData(before, flats, notes, fresh, raw, corrected))
        plots = (*before_and_after(raw, corrected), flats.shading.plot())
        details = {**result.details, **flats.record()}
        return replace(result, plots=plots, details=details, uncorrected=own)

    def _adapt(self, _run: Run, before: S, _conditions: BenchConditions) -> S:
        """Change the setup for what the bench check found."""
        return before

    @abstractmethod
    def _without_flat(self, setup: S) -> S:
        """Switch off the flat field. A correction that comes before it stays on."""

    @abstractmethod
    def _schedule(self, bench: Workbench) -> tuple[Sequence[float], int]:
        """Return the light levels of the flats, and the frames at each."""

    @abstractmethod
    def _solve_and_load(self, run: Run, before: S, flats: Flats) -> list[str]:
        """Solve the correction and load it. Return any notes."""

    @abstractmethod
    def _verify_budget(self, bench: Workbench) -> Budget:
        """Estimate `_take_fresh`."""

    @abstractmethod
    def _take_fresh(self, run: Run, flats: Flats) -> tuple[Sequence[Stack], Sequence[float]]:
        """Take stacks of the corrected chip, with a dark. Return them and their light levels."""

    @abstractmethod
    def _judge(self, run: Run, data: FlatFieldData[S]) -> StepResult:
        """Give the metrics, notes and details. The workflow adds the plots and the shading."""


def _non_uniformity(run: Run, flats: Flats) -> dict[str, Metric]:
    """The die's own DSNU and PRNU, from the flat that is nearest to half scale."""
    _, lit = min(zip(flats.levels, flats.lit, strict=True), key=lambda own: abs(own[0] - 0.5))
    found = non_uniformity(lit, run.good, flats.conditions.reach.full_lsb, flats.dark)
    keys = ["dsnu_lsb"] if run.is_logarithmic else ["dsnu_lsb", "prnu_percent"]
    return metrics_of({key: LABELS[key] for key in keys if key in found}, found)
