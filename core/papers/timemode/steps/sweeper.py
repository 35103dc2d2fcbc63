"""Sweeps of light over the uncorrected array, under one timing after another."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sensorbench.core.analysis.defects import survey_defects
from sensorbench.core.analysis.plots import LIGHT_AXIS, Plot, Series
from sensorbench.core.analysis.response import Response, ResponsePoint
from sensorbench.core.analysis.stacks import TOP_LIGHT, Stack, good_pixels
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.papers.timemode.state import Setup
from sensorbench.core.papers.timemode.timing import Timing
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check.check import checked
from sensorbench.core.procedures.even_light import BLIND_METER
from sensorbench.core.procedures.flat_field.acquire import Flats
from sensorbench.hw.arrays import Floats, Ints
from sensorbench.hw.errors import CheckError

DARK_FRAMES = 2
PREPARATION = Budget(DARK_FRAMES + even_light.PROBE_FRAMES, 2, needs_check=True)
SWEEP_TOP = TOP_LIGHT + 0.035  # A fit is weakest at its end, so that lies beyond the range.
CLEAR_SHARE = 0.985  # Of saturation. A pixel that gets nearer would bend the mean.
LEAST_STEP_SHARE = 0.25  # Of the step that was asked for. After less, the light is the same.
FOOT_LEVELS = 8
DIM_LEVELS = 12
FRAMES = 3  # At the top of a sweep.
RESTLESS_FRAMES = 2  # At each visit. More visits average a restless lamp better than more frames.


@dataclass(frozen=True)
class LinearityPlan:
    """The levels of a sweep, the frames at each, and how often it goes over them."""

    levels: Floats
    frames: Ints
    passes: int = 1

    @classmethod
    def of(
        cls, bench: Workbench, top_light: float, time_levels: int, frames: int = FRAMES
    ) -> LinearityPlan:
        steps = bench.calibration.setup.timing.steps
        join = min(steps / bench.chip.full_scale, top_light / 2)
        ramp_levels = 24 if steps > 1 else 1
        frames = frames if bench.chip.pixels < 1024 else 1
        if bench.is_manual:
            ramp_levels, time_levels, frames = min(ramp_levels, 6), min(time_levels, 8), 8
        ramp = np.linspace(0, join, ramp_levels, endpoint=False)
        timed = np.linspace(join ** (2 / 3), top_light ** (2 / 3), time_levels) ** 1.5
        # Noise grows with the signal, so dim levels need fewer frames.
        levels = np.concatenate([ramp, timed])
        return cls(levels, np.ceil(frames * np.sqrt(levels.clip(0.05))).astype(int))

    @classmethod
    def below_the_flats(cls, bench: Workbench) -> LinearityPlan:
        """Plan single frames of voltage mode, from the dark up."""
        steps = bench.calibration.setup.timing.steps
        join, count = min(steps / bench.chip.full_scale, TOP_LIGHT / 2), min(steps, DIM_LEVELS)
        return cls(np.linspace(0, join, count, endpoint=False), np.ones(count, dtype=int))

    @property
    def budget(self) -> Budget:
        visits = self.passes * len(self.levels)
        return Budget(self.passes * int(self.frames.sum()), visits, readings=visits)

    def times(self, sweeps: int) -> Budget:
        return replace(self, passes=sweeps * self.passes).budget

    def averaged(self, passes: int, every: int = 1) -> LinearityPlan:
        """Adapt the plan to a noisy bench: more passes, perhaps at fewer levels."""
        levels = self.levels[::-every][::-1]
        return LinearityPlan(levels, np.full(len(levels), RESTLESS_FRAMES), passes)

    def for_a_noisy_dark(self) -> LinearityPlan:
        """Move frames to the ramp's foot, where its fit is weakest."""
        frames, at = self.frames.copy(), np.arange(len(self.levels))[::-1]
        dropped = (at % 4 == 2) & (at < 4 * 2 * FOOT_LEVELS)
        frames[:FOOT_LEVELS] += frames[dropped].sum() // FOOT_LEVELS
        return LinearityPlan(self.levels[~dropped], frames[~dropped], self.passes)

    def visits(self) -> list[tuple[float, int]]:
        """Up and down in turn, so that a drift does not pass for a bend."""
        one = list(zip(self.levels.tolist(), self.frames.tolist(), strict=True))
        return [visit for n in range(self.passes) for visit in one[:: (-1) ** n]]


class Sweeper:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._setup: Setup = run.setup
        self.sweeps: list[Response] = []
        self.lamp_note = ""
        bench = run.bench
        run.load(self._setup.uncorrected())
        self.conditions, dark = checked(run, DARK_FRAMES)
        self._scale, programmable = self.conditions.reach.lamp_scale, bench.light.programmable
        level = SWEEP_TOP if programmable else even_light.PROBE_LIGHT
        lit = even_light.take_checked(run, level * self._scale, even_light.PROBE_FRAMES)
        if lit.light <= dark.light:
            raise CheckError(BLIND_METER)
        half_lit = self.conditions.half_lit or lit
        defects = survey_defects({}, dark, [half_lit], bench.chip.full_scale).keys()
        good = good_pixels(bench.chip.pixels, defects | self._setup.correction.defects.keys())
        # A drooping lamp must be set higher for the sweep to reach the top of the range.
        wanted_lsb = 1.015 * SWEEP_TOP * self.conditions.reach.full_lsb
        if programmable:
            self._scale *= np.clip(wanted_lsb / lit.mean[good].mean(), 0.9, 1.2)
        at_top_lsb = half_lit.mean * wanted_lsb / half_lit.mean[good].mean()
        clear = good & (at_top_lsb < CLEAR_SHARE * bench.configuration.saturation)
        self._good = clear if clear.any() else good

    def measure(self, timing: Timing, plan: LinearityPlan) -> Response:
        response = self._response(self._stacks(timing, plan)).binned(len(plan.levels))
        self.lamp_note = self.lamp_note or _coarse_lamp(plan.levels, response.light)
        return response

    def sweep(self, timing: Timing, plan: LinearityPlan) -> Response:
        """Measure, and show it with the sweeps before it."""
        return self._show(self.measure(timing, plan))

    def sweep_by_flats(self, timing: Timing, take_flats: Callable[[Run], Flats]) -> Response:
        """Sweep the ramp alone, and leave time mode to a flat field's series."""
        dim = list(self._stacks(timing, LinearityPlan.below_the_flats(self._run.bench)))
        flats = take_flats(self._run)
        return self._show(self._response([*flats.evened(dim), *flats.lit]))

    def _stacks(self, timing: Timing, plan: LinearityPlan) -> Iterator[Stack]:
        run = self._run
        run.load(replace(self._setup, timing=timing).uncorrected())
        for level, frames in plan.visits():
            stack = even_light.take_checked(run, level * self._scale, frames)
            if run.bench.meter and not run.bench.meter.automatic:
                stack = stack.changed(light=run.ask_light(), light_sigma=0.0)
            yield stack

    def _response(self, stacks: Iterable[Stack]) -> Response:
        points = [ResponsePoint.of(stack, self._good) for stack in stacks]
        response = Response.through(points, int(self._good.sum()))
        if np.ptp(response.light) <= 0:
            raise CheckError(BLIND_METER)
        return response

    def _show(self, response: Response) -> Response:
        self.sweeps.append(response)
        for plot in self.plots():
            self._run.operator.show(plot)
        return response

    def plots(self) -> tuple[Plot, ...]:
        names = ["before", *(f"iteration {n}" for n in range(1, len(self.sweeps)))]
        curves = [Series(n, s.light, s.inl_lsb) for n, s in zip(names, self.sweeps, strict=True)]
        worst = np.array([sweep.inl.value for sweep in self.sweeps])
        progress = Series("largest INL", np.arange(len(worst)), worst, "points")
        return (
            Plot("INL of the array's mean", LIGHT_AXIS, "INL (LSB)", tuple(curves)),
            Plot("INL by iteration", "Iteration", "INL (LSB)", (progress,)),
        )


def _coarse_lamp(asked: Floats, metered: Floats) -> str:
    steps = np.diff(metered) / np.ptp(metered) > LEAST_STEP_SHARE * np.diff(asked) / np.ptp(asked)
    if (given := 1 + int(steps.sum())) >= len(asked) / 2:
        return ""
    return (
        f"The lamp gave only {given} different levels where {len(asked)} were asked, so the "
        "response between them was neither tuned nor verified. Give it finer steps: a lower range "
        "of its source, or more current with the lamp further away."
    )
