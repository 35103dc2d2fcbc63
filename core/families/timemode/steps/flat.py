"""The flat-field calibration."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sensorbench.core.analysis.defects import listing, listings, survey_defects
from sensorbench.core.analysis.fpn_curves import FpnCurve, before_and_after, fpn_plot
from sensorbench.core.analysis.stacks import TOP_LIGHT, Stack, good_pixels
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.families.timemode.codes.flat_fit import FlatFit, fit_flats
from sensorbench.core.families.timemode.codes.patterns import Patterns
from sensorbench.core.families.timemode.codes.recipe import PAPER_FLAT_LIGHT, out_of_reach
from sensorbench.core.families.timemode.description import Description
from sensorbench.core.families.timemode.state import FlatField, Setup, timing_digest
from sensorbench.core.model.results import Figure, StepResult
from sensorbench.core.procedures import even_light

DARK_FRAMES = 6
VERIFY_FRAMES = 6
VERIFY_MARGIN_LSB = 2


@dataclass(frozen=True)
class _Schedule:
    levels: Sequence[float]
    frames: int
    verify_levels: Sequence[float]


@dataclass(frozen=True)
class FlatCalibration:
    chip: Description
    method: str = "default"
    offset_bits: int | None = None

    stages = ("Dark", "Flat levels", "Solve", "Load", "Verify")

    def budget(self, bench: Workbench) -> Budget:
        plan = self._schedule(bench)
        probes = 2 * bench.light.programmable
        frames = DARK_FRAMES + len(plan.levels) * plan.frames + probes * even_light.PROBE_FRAMES
        verifies = len(plan.verify_levels)
        return Budget(frames + verifies * VERIFY_FRAMES, 1 + len(plan.levels) + probes + verifies)

    def run(self, run: Run) -> StepResult:
        plan = self._schedule(run.bench)
        before: Setup = run.setup
        run.stage("Dark")
        run.load(before.uncorrected())
        dark = even_light.take_dark(run, DARK_FRAMES)
        run.stage("Flat levels")
        lit, lamp_scale = even_light.take_flats(run, dark, plan.levels, plan.frames)

        run.stage("Solve")
        after = self.fit(before, dark, lit, run.check_cancel)
        assert after.flat
        fit, good = after.flat.fit, good_pixels(self.chip.pixels, after.correction.defects)

        raw = FpnCurve.of([dark, *lit], [0, *plan.levels], good)
        run.operator.show(fpn_plot({"uncorrected": raw}))

        run.stage("Load")
        run.load(after)
        run.stage("Verify")
        # On a die with a wide spread, the strongest pixel brings saturation down for all.
        brightest = even_light.signal(run.bench.chip, dark, lit[-1]) / plan.levels[-1]
        room_lsb = run.bench.configuration.saturation - after.dark_target - VERIFY_MARGIN_LSB
        headroom = room_lsb / (fit.slopes[good].min() * brightest)
        levels = np.array(plan.verify_levels) * min(1.0, 0.98 * headroom)
        fresh = [
            even_light.take_checked(run, level * lamp_scale, VERIFY_FRAMES, even_light.saturated)
            for level in levels.tolist()
        ]
        return self._result(before, after, fit, raw, FpnCurve.of(fresh, levels.tolist(), good))

    def fit(
        self,
        before: Setup,
        dark: Stack,
        lit: Sequence[Stack],
        tick: Callable[[], None] = lambda: None,
    ) -> Setup:
        defects = survey_defects(before.correction.defects, dark, lit, self.chip.top)
        fit = fit_flats(dark, lit, good_pixels(self.chip.pixels, defects), self.chip.top)
        return Setup(
            before.timing,
            replace(before.correction, defects=defects),
            FlatField(fit, self.method, timing_digest(self.chip, before.timing)),
            dark_target=before.dark_target,
        ).solved(self.offset_bits, tick)

    def _schedule(self, bench: Workbench) -> _Schedule:
        """Many short stacks beat a few long ones, since each level rounds differently."""
        manual = not bench.light.programmable
        verify = [0.8, 0.4, 0] if manual else np.linspace(TOP_LIGHT, 0, 14).tolist()
        if self.method == "paper":
            return _Schedule([PAPER_FLAT_LIGHT], 64, verify)
        if manual:
            return _Schedule([0.08, 0.2, 0.4, 0.6, 0.8], 16, verify)
        return _Schedule((TOP_LIGHT * np.linspace(0.07, 1, 36) ** 1.3).tolist(), 3, verify)

    def _result(
        self, before: Setup, after: Setup, fit: FlatFit, raw: FpnCurve, fresh: FpnCurve
    ) -> StepResult:
        correction = after.correction
        patterns = Patterns(fit, self.chip.bits)
        predicted_lsb = patterns.rms_fpn_lsb(correction)
        figures = [Figure("fpn_lsb", "FPN, rms over the range", "LSB", raw.rms_lsb, fresh.rms_lsb)]
        if not before.active.is_neutral:
            old = patterns.rms_fpn_lsb(replace(before.active, defects=correction.defects))
            label = "Predicted FPN, earlier codes and new"
            figures.append(Figure("predicted_fpn_lsb", label, "LSB", old, predicted_lsb))
        short_of_gain, short_of_offset = out_of_reach(fit, correction)
        gain_bits = self.chip.bits - correction.offset_bits
        notes = [f"Bus split: {gain_bits} gain bits and {correction.offset_bits} offset bits."]
        notes += listings(correction.defects).values()
        for what, beyond in (("gain", short_of_gain), ("offset", short_of_offset)):
            if len(beyond):
                notes.append(
                    listing(f"Beyond the {what} range, corrected in part", beyond.tolist())
                )
        details = {
            "method": self.method,
            "offset_bits": correction.offset_bits,
            "defects": list(correction.defects),
            "out_of_reach": np.union1d(short_of_gain, short_of_offset).tolist(),
            "predicted_fpn_lsb": round(predicted_lsb, 4),
        }
        return StepResult(
            "flat", tuple(figures), before_and_after(raw, fresh), tuple(notes), details
        )
