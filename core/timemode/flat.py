"""The flat-field calibration."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sensorbench.core import flats
from sensorbench.core.defects import find_defects, listing, listings
from sensorbench.core.procedure import Budget, Run
from sensorbench.core.results import LIGHT_AXIS, Figure, Plot, Series, StepResult
from sensorbench.core.stacks import TOP_LIGHT, Stack, good_pixels, rms_over_range
from sensorbench.core.timemode.description import Description
from sensorbench.core.timemode.flat_codes import PAPER_FLAT_LIGHT, out_of_reach
from sensorbench.core.timemode.flat_fit import FlatFit, fit_flats
from sensorbench.core.timemode.patterns import Patterns
from sensorbench.core.timemode.state import FlatField, Setup, timing_digest
from sensorbench.hw.arrays import Bools, Floats

if TYPE_CHECKING:
    from sensorbench.core.bench import Bench

DARK_FRAMES = 6
VERIFY_FRAMES = 6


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

    def budget(self, bench: Bench) -> Budget:
        plan = self._schedule(bench)
        probes = 2 * bench.light.programmable
        frames = DARK_FRAMES + len(plan.levels) * plan.frames + probes * flats.PROBE_FRAMES
        verifies = len(plan.verify_levels)
        return Budget(frames + verifies * VERIFY_FRAMES, 1 + len(plan.levels) + probes + verifies)

    def run(self, run: Run) -> StepResult:
        plan = self._schedule(run.bench)
        before: Setup = run.setup
        run.stage("Dark")
        run.load(before.uncorrected())
        dark = flats.take_dark(run, DARK_FRAMES)
        run.stage("Flat levels")
        lit, lamp_scale = flats.take_flats(run, dark, plan.levels, plan.frames)

        run.stage("Solve")
        middle = lit[int(np.abs(np.array(plan.levels) - 0.5).argmin())]
        marked = {p: kind for p, kind in before.correction.defects.items() if kind == "marked"}
        defects = dict(sorted((marked | find_defects(dark, middle)).items()))
        good = good_pixels(self.chip.pixels, defects)
        fit = fit_flats(dark, lit, good, self.chip.top)
        after = Setup(
            before.timing,
            replace(before.correction, defects=defects),
            FlatField(fit, self.method, timing_digest(self.chip, before.timing)),
            dark_target=before.dark_target,
        ).solved(self.offset_bits, run.check_cancel)

        raw = _FpnCurve.of([dark, *lit], [0, *plan.levels], good)
        run.operator.show(_fpn_plot({"uncorrected": raw}))

        run.stage("Load")
        run.load(after)
        run.stage("Verify")
        # On a die with a wide spread, the strongest pixel brings saturation down for all.
        headroom = (run.bench.configuration.saturation - after.dark_target) / fit.slopes[good].min()
        levels = np.array(plan.verify_levels) * min(1.0, 0.98 * headroom)
        fresh = [
            flats.take_checked(run, level * lamp_scale, VERIFY_FRAMES, flats.saturated)
            for level in levels.tolist()
        ]
        return self._result(before, after, fit, raw, _FpnCurve.of(fresh, levels.tolist(), good))

    def _schedule(self, bench: Bench) -> _Schedule:
        """Many short stacks beat a few long ones, since each level rounds differently."""
        manual = not bench.light.programmable
        verify = [0.8, 0.4, 0] if manual else np.linspace(TOP_LIGHT, 0, 14).tolist()
        if self.method == "paper":
            return _Schedule([PAPER_FLAT_LIGHT], 64, verify)
        if manual:
            return _Schedule([0.08, 0.2, 0.4, 0.6, 0.8], 16, verify)
        return _Schedule((TOP_LIGHT * np.linspace(0.07, 1, 36) ** 1.3).tolist(), 3, verify)

    def _result(
        self, before: Setup, after: Setup, fit: FlatFit, raw: _FpnCurve, fresh: _FpnCurve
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
        return StepResult("flat", tuple(figures), _plots(raw, fresh), tuple(notes), details)


@dataclass(frozen=True)
class _FpnCurve:
    levels: Floats
    fpn_lsb: Floats
    means: Sequence[Floats]

    @classmethod
    def of(cls, stacks: Sequence[Stack], levels: Sequence[float], good: Bools) -> _FpnCurve:
        fpn_lsb = np.array([stack.fpn_lsb(good) for stack in stacks])
        return cls(np.array(levels), fpn_lsb, [stack.mean[good] for stack in stacks])

    @property
    def rms_lsb(self) -> float:
        """Over dark to TOP_LIGHT. If the levels stop short, FPN is taken to grow in proportion."""
        last = self.levels.argmax()
        at_top = self.fpn_lsb[last] * TOP_LIGHT / self.levels[last]
        return rms_over_range([*self.levels, TOP_LIGHT], [*self.fpn_lsb, at_top])

    def histogram(self, name: str, level: float) -> Series:
        values = self.means[int(np.abs(self.levels - level).argmin())]
        edges = np.arange(np.floor(values.min()) - 0.5, np.ceil(values.max()) + 1)
        return Series(name, edges, np.histogram(values, edges)[0], "histogram")


def _fpn_plot(curves: Mapping[str, _FpnCurve]) -> Plot:
    series = tuple(Series(name, c.levels, c.fpn_lsb, "points") for name, c in curves.items())
    return Plot("FPN against light", LIGHT_AXIS, "FPN (LSB)", series)


def _plots(raw: _FpnCurve, fresh: _FpnCurve) -> tuple[Plot, ...]:
    curves = {"uncorrected": raw, "corrected": fresh}
    bright = raw.levels[raw.levels > 0.35]
    shared = bright[np.abs(bright[:, None] - fresh.levels).min(axis=1).argmin()]
    histograms = (
        Plot(
            title, "Value (LSB)", "Pixels", tuple(c.histogram(n, level) for n, c in curves.items())
        )
        for title, level in (("In the dark", 0.0), ("In the light", shared))
    )
    return (_fpn_plot(curves), *histograms)
