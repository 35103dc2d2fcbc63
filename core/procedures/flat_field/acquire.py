"""The series of flats that a flat field is solved from, and what it says of the light."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sensorbench.core.analysis.defects import without_hits
from sensorbench.core.analysis.fpn_curves import FpnCurve
from sensorbench.core.analysis.plots import LIGHT_AXIS, Plot, Series
from sensorbench.core.analysis.shading import Shading
from sensorbench.core.analysis.stacks import TOP_LIGHT, Stack
from sensorbench.core.analysis.uncertain import Estimate
from sensorbench.core.bench.conditions import BenchConditions, LampRange
from sensorbench.core.bench.run import Run
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check import ranging
from sensorbench.core.procedures.calibration import DEFECT_LIMITS
from sensorbench.core.procedures.even_light import PROBE_FRAMES, PROBE_LIGHT, Problem
from sensorbench.hw.arrays import Floats, median

DIM_SHARE = 0.6  # Of the level that was asked for.
DRIFT_SIGMAS = 5
CLEAR_SIGMAS = 2
SHADING = Parameter(
    "shading",
    "Shading",
    "The smooth part of the flat is the lamp's or the sensor's. Correct it if the sensor will be "
    "used in this very light path; leave it out if the bench's light is uneven.",
    options={"Correct it too": "keep", "It is the lamp's: leave it out": "ignore"},
)
FLAT_OPTIONS = SHADING, *DEFECT_LIMITS


@dataclass(frozen=True)
class Flats:
    conditions: BenchConditions
    dark: Stack
    lit: list[Stack]  # As in even light, if the shading is ignored.
    levels: list[float]
    shading: Shading
    ignores_shading: bool

    def evened(self, fresh: Sequence[Stack]) -> list[Stack]:
        """Stacks of the corrected chip, the dark among them, treated as the flats were."""
        if not self.ignores_shading:
            return list(fresh)
        dark_lsb = min(median(stack.mean) for stack in fresh)
        return [self.shading.taken_out(stack, dark_lsb) for stack in fresh]

    def fpn_after(self, fresh: FpnCurve) -> Estimate:
        """Estimate the remaining FPN.

        Removing shading also removes a little of the pixels' pattern.
        """
        lost_lsb = self.ignores_shading * self.shading.doubt * self._rms_signal_lsb
        fpn_lsb = math.hypot(fresh.rms_lsb, lost_lsb)
        doubt_lsb = lost_lsb**2 / max(fpn_lsb, 1e-9) / math.sqrt(2 * max(self.shading.terms, 1))
        return Estimate(fpn_lsb, math.hypot(fresh.sigma_lsb, doubt_lsb))

    def note(self, fpn_lsb: float) -> str:
        shading = self.shading
        found = f"{shading.percent:.1f} ± {shading.sigma_percent:.1f}% peak to peak"
        if self.ignores_shading:
            return (
                f"The smooth part of the flat, {found}, was taken for the lamp's and left out of "
                "the gains. The FPN is that in even light."
            )
        if shading.percent < CLEAR_SIGMAS * shading.sigma_percent or shading.percent < 0.1:
            return f"No shading stands out: {found}. The result holds for light as even as this."
        even_lsb = math.hypot(fpn_lsb, float(shading.field.std()) * self._rms_signal_lsb)
        return (
            f"The flat has a smooth part of {found}, which is now in the gains, so the result "
            "holds for this light. If that part is the lamp's, the FPN in even light is "
            f"{even_lsb:.1f} LSB: calibrate again with the shading ignored (--shading ignore)."
        )

    def record(self) -> dict[str, Any]:
        return {
            "shading": "ignore" if self.ignores_shading else "keep",
            "shading_percent": round(self.shading.percent, 3),
            "shading_sigma_percent": round(self.shading.sigma_percent, 3),
        }

    @property
    def _rms_signal_lsb(self) -> float:
        top_lsb = float((self.lit[-1].mean - self.dark.mean).mean()) / self.levels[-1] * TOP_LIGHT
        return top_lsb / math.sqrt(3)


def take_flats(run: Run, dark: Stack, levels: Sequence[float], frames: int, shading: str) -> Flats:
    """Take flats near these rising light levels. The bench check must have run."""
    chip, lit = run.bench.chip, _take_without_drift(run, dark, levels, frames)
    (dark, *lit), notes = without_hits([dark, *lit])
    notes += filter(None, [even_light.light_note(run.bench, dark, lit[len(lit) // 2])])
    run.conditions = replace(_conditions(run), notes=(*_conditions(run).notes, *notes))
    found = even_light.measured_shading(run, dark, lit)
    run.operator.show(found.plot())
    seen = [
        light_of(run, stack, level, even_light.signal(chip, dark, stack))
        for stack, level in zip(lit, levels, strict=True)
    ]
    if shading == "ignore":
        lit = [found.taken_out(stack, dark.mean) for stack in lit]
    return Flats(_conditions(run), dark, lit, seen, found, shading == "ignore")


def light_of(run: Run, stack: Stack, asked: float, by_frames: float) -> float:
    """A hand does not set a lamp exactly, so there the meter has the word, or else the frames."""
    if run.bench.light.programmable or not asked:
        return asked
    conditions = _conditions(run)
    metered = stack.light - conditions.dark.light
    by_frames *= run.bench.chip.full_scale / conditions.reach.full_lsb
    return max(metered if metered > 0 else by_frames, 1e-3)


def _conditions(run: Run) -> BenchConditions:
    assert run.conditions
    return run.conditions


def _take_without_drift(run: Run, dark: Stack, levels: Sequence[float], frames: int) -> list[Stack]:
    conditions = _conditions(run)

    def probe() -> Floats:
        level = PROBE_LIGHT * conditions.reach.lamp_scale
        return even_light.take_at(run, level, PROBE_FRAMES).frame_means

    if not conditions.half_lit:
        return _take_series(run, dark, levels, frames)
    while True:
        first, lit = probe(), _take_series(run, dark, levels, frames)
        problem = _drift(dark, first, probe(), conditions.half_lit.frame_means)
        if not problem or run.refuse(*problem):
            return lit


def _take_series(run: Run, dark: Stack, levels: Sequence[float], frames: int) -> list[Stack]:
    """The series starts again if a flat shows that the range ends earlier than was known."""
    stacks, lights, means_lsb = list[Stack](), [0.0], [dark.mean.mean()]
    for level in levels:
        if not (stack := _take_flat(run, dark, level, frames, stacks)):
            run.validator = run.validator.afresh()
            run.expect((len(stacks) + 2) * frames)
            return _take_series(run, dark, levels, frames)
        if not (stacks or run.bench.light.programmable):
            _use_range(run, ranging.with_headroom(run, dark, stack, _conditions(run).reach))
        stacks.append(stack)
        lights.append(light_of(run, stack, level, even_light.signal(run.bench.chip, dark, stack)))
        means_lsb.append(stack.mean.mean())
        taken = Series("mean", np.array(lights), np.array(means_lsb), "points")
        run.operator.show(Plot("Flats taken", LIGHT_AXIS, "Mean value (LSB)", (taken,)))
    return stacks


def _use_range(run: Run, reach: LampRange) -> None:
    if reach is not (conditions := _conditions(run)).reach:
        notes = [note for note in conditions.notes if note != conditions.reach.note]
        found = {"full_scale_lsb": reach.full_lsb, "full_scale_light": reach.lamp_scale}
        record = conditions.record and conditions.record | {
            k: round(x, 4) for k, x in found.items()
        }
        run.conditions = replace(conditions, reach=reach, notes=(*notes, reach.note), record=record)
        run.range_lsb = reach.full_lsb


def _take_flat(
    run: Run, dark: Stack, level: float, frames: int, dimmer: Sequence[Stack]
) -> Stack | None:
    """None if it has shown where the pixels are full, which changes what the levels mean."""
    conditions = _conditions(run)
    may_end = not (run.bench.light.programmable or conditions.reach.limit_lsb)

    def check(stack: Stack) -> Problem | None:
        reached = stack.brightest_lsb(dark) / conditions.reach.full_lsb
        is_dim = reached < DIM_SHARE * level - 0.02
        is_quiet = any(ranging.is_full(dark, stack, other) for other in dimmer)
        if may_end and (is_dim or is_quiet) and (end := ranging.find_end(run, dark, stack, level)):
            _use_range(run, end)
            return None
        if is_dim and not even_light.has_small_swing(run.bench, dark, stack, DIM_SHARE * level):
            return "reach", (
                f"The flat is too dim: the level is {max(reached, 0):.0%} where {level:.0%} is "
                f"needed. {even_light.more_light(run.bench.chip)}"
            )
        if (problem := even_light.unsaturated(stack)) or conditions.half_lit:
            return problem
        halves = np.array_split(stack.frame_means, 2)
        return even_light.unevenness(run, dark, stack) or _drift(
            dark, halves[0], halves[1], stack.frame_means
        )

    flat = even_light.take_checked(run, level * conditions.reach.lamp_scale, frames, check)
    if run.conditions is conditions and not conditions.reach.limit_lsb:
        _use_range(run, ranging.first_full(run, dark, flat, conditions.reach) or conditions.reach)
    return flat if run.conditions is conditions else None


def _drift(dark: Stack, first: Floats, last: Floats, in_a_row: Floats) -> Problem | None:
    """Between the means of two sets of frames, judged against the noise of successive ones."""
    signal_lsb = max(float(first.mean() - dark.frame_means.mean()), 1.0)
    change_lsb = float(last.mean() - first.mean())
    variance = float(np.mean(np.diff(in_a_row) ** 2)) / 2 * (1 / len(first) + 1 / len(last))
    if abs(change_lsb) <= even_light.DRIFT_MAX * signal_lsb + DRIFT_SIGMAS * math.sqrt(variance):
        return None
    return "drift", even_light.drifting(f"changed by {change_lsb / signal_lsb:+.1%}")
