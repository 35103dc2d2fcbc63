"""The linearity and ramp calibrations."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sensorbench.core.analysis.defects import find_defects
from sensorbench.core.analysis.plots import LIGHT_AXIS, Plot, Series
from sensorbench.core.analysis.response import Response
from sensorbench.core.analysis.stacks import TOP_LIGHT, good_pixels
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.families.timemode import timing as timings
from sensorbench.core.families.timemode.description import Description
from sensorbench.core.families.timemode.state import Setup
from sensorbench.core.families.timemode.steps import linearity_paper as paper
from sensorbench.core.families.timemode.steps import linearity_solve as solve
from sensorbench.core.families.timemode.timing import Timing
from sensorbench.core.model.results import Figure, StepResult
from sensorbench.core.procedures import even_light
from sensorbench.hw.arrays import Floats, Ints
from sensorbench.hw.errors import CheckError, InputError

DARK_FRAMES = 2
PREPARATION = Budget(DARK_FRAMES + 2 * even_light.PROBE_FRAMES, 3)
GOOD_ENOUGH_LSB = 0.15
SWEEP_TOP = TOP_LIGHT + 0.035  # A fit is weakest at its end, so that lies beyond the range.
LOW_LIGHT_JOINS = 4  # The ramp is judged up to this many times the light of the join.


@dataclass(frozen=True)
class _Plan:
    """The levels of a sweep, and the frames at each."""

    levels: Floats
    frames: Ints

    @classmethod
    def of(cls, bench: Workbench, top_light: float, time_levels: int) -> _Plan:
        steps = bench.calibration.setup.timing.steps
        join = min(steps / bench.chip.full_scale, top_light / 2)
        ramp_levels = 24 if steps > 1 else 1
        frames = 3 if bench.chip.pixels < 1024 else 1
        if bench.hands_on:
            ramp_levels, time_levels, frames = min(ramp_levels, 6), min(time_levels, 8), 8
        ramp = np.linspace(0, join, ramp_levels, endpoint=False)
        timed = np.linspace(join ** (2 / 3), top_light ** (2 / 3), time_levels) ** 1.5
        # Noise grows with the signal, so dim levels need fewer frames.
        levels = np.concatenate([ramp, timed])
        return cls(levels, np.ceil(frames * np.sqrt(levels.clip(0.05))).astype(int))

    def times(self, sweeps: int) -> Budget:
        return Budget(sweeps * int(self.frames.sum()), sweeps * len(self.levels))


class _Sweeper:
    """Measures the uncorrected array's mean response under one timing after another."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._setup: Setup = run.setup
        self.sweeps: list[Response] = []
        run.load(self._setup.uncorrected())
        dark = even_light.take_dark(run, DARK_FRAMES)
        self._scale = 1.0
        if run.bench.light.programmable:
            self._scale, middle = even_light.range_lamp(run, dark)
        else:
            middle = even_light.take_checked(
                run, 0.5, even_light.PROBE_FRAMES, even_light.saturated
            )
        defects = find_defects(dark, middle).keys() | self._setup.correction.defects.keys()
        self._good = good_pixels(run.bench.chip.pixels, defects)
        if run.bench.light.programmable:
            # A drooping lamp must be set higher for the sweep to reach the top of the range.
            run.set_light(SWEEP_TOP * self._scale)
            top_lsb = float(run.take(even_light.PROBE_FRAMES).mean[self._good].mean())
            self._scale *= np.clip(
                1.015 * SWEEP_TOP * run.bench.chip.full_scale / top_lsb, 0.9, 1.2
            )

    def measure(self, timing: Timing, plan: _Plan) -> Response:
        self._run.load(replace(self._setup, timing=timing).uncorrected())
        points = []
        for level, frames in zip(plan.levels.tolist(), plan.frames.tolist(), strict=True):
            stack = even_light.take_checked(
                self._run, level * self._scale, frames, even_light.saturated
            )
            points.append((self._run.ask_light(), stack.mean[self._good].mean()))
        light, value_lsb = np.array(sorted(points)).T
        if np.ptp(light) <= 0:
            raise CheckError(
                "The meter reads the same at every level. Check that it sees the lamp."
            )
        return Response(light, value_lsb)

    def sweep(self, timing: Timing, plan: _Plan) -> Response:
        """Measure, and show it with the sweeps before it."""
        self.sweeps.append(self.measure(timing, plan))
        for plot in self.plots():
            self._run.operator.show(plot)
        return self.sweeps[-1]

    def plots(self) -> tuple[Plot, ...]:
        names = ["before", *(f"iteration {n}" for n in range(1, len(self.sweeps)))]
        curves = [Series(n, s.light, s.inl_lsb) for n, s in zip(names, self.sweeps, strict=True)]
        worst = np.array([sweep.worst_inl_lsb for sweep in self.sweeps])
        progress = Series("largest INL", np.arange(len(worst)), worst, "points")
        return (
            Plot("INL of the array's mean", LIGHT_AXIS, "INL (LSB)", tuple(curves)),
            Plot("INL by iteration", "Iteration", "INL (LSB)", (progress,)),
        )

    def search_ramp(self, chip: Description, timing: Timing, plan: _Plan) -> Timing:
        """Luus-Jaakola with the chip in the loop, towards the line that time mode follows."""
        line = solve.time_mode_part(timing, self.sweeps[-1]).line

        def cost(volts: Floats) -> float:
            trial = self.measure(timings.with_ramp(chip, timing, volts), plan)
            return float(np.mean((trial.value_lsb - line(trial.light)) ** 2))

        step_volts = chip.analog.swing_volts / timing.steps
        best = paper.luus_jaakola(cost, timings.ramp_volts(chip, timing), step_volts)
        return timings.with_ramp(chip, timing, best)


@dataclass(frozen=True)
class LinearityCalibration:
    """Tunes the intervals and the ramp together or, as the step "ramp", the ramp alone."""

    chip: Description
    step: str
    method: str = "default"

    @property
    def stages(self) -> tuple[str, ...]:
        if self.method != "paper":
            return ("Prepare", "Sweep", "Solve and verify")
        iterate = ("Iterate",) if self.step == "linearity" else ()
        return ("Prepare", "Sweep", *iterate, "Search the ramp", "Verify the line")

    def budget(self, bench: Workbench) -> Budget:
        """Also refuses, before any bench time is spent, what cannot work."""
        timing = bench.calibration.setup.timing
        if problem := self._obstacle(bench, timing):
            raise InputError(problem)
        plan = self._plan(bench)
        if self.method != "paper":
            return PREPARATION + plan.times(3)
        trials = (paper.RAMP_TRIALS + 1) * (timing.steps > 1)
        iterations = len(paper.ETAS) if self.step == "linearity" else 1
        return PREPARATION + plan.times(1 + iterations) + self._ramp_plan(bench).times(trials)

    def run(self, run: Run) -> StepResult:
        before: Setup = run.setup
        run.stage("Prepare")
        sweeper = _Sweeper(run)
        run.stage("Sweep")
        sweeper.sweep(before.timing, self._plan(run.bench))
        tune = self._tune_as_published if self.method == "paper" else self._tune
        run.load(replace(before, timing=tune(run, sweeper, before.timing)))

        by_iteration = [round(sweep.worst_inl_lsb, 4) for sweep in sweeper.sweeps]
        key, label = "inl_lsb", "INL of the array's mean"
        if self.step == "ramp":
            key, label = "low_light_inl_lsb", "INL in low light"
        return StepResult(
            self.step,
            (Figure(key, label, "LSB", by_iteration[0], by_iteration[-1]),),
            sweeper.plots(),
            () if run.bench.meter else (even_light.LAMP_TRUSTED,),
            {
                "method": self.method,
                "light_from": "meter" if run.bench.meter else "lamp setting",
                "inl_by_iteration_lsb": by_iteration,
            },
        )

    def _tune(self, run: Run, sweeper: _Sweeper, timing: Timing) -> Timing:
        run.stage("Solve and verify")
        improve = solve.straightened if self.step == "linearity" else solve.ramp_straightened
        for _ in range(2):
            timing = improve(self.chip, timing, sweeper.sweeps[-1])
            if sweeper.sweep(timing, self._plan(run.bench)).worst_inl_lsb <= GOOD_ENOUGH_LSB:
                break
        return timing

    def _tune_as_published(self, run: Run, sweeper: _Sweeper, timing: Timing) -> Timing:
        plan, etas = self._plan(run.bench), paper.ETAS if self.step == "linearity" else ()
        for eta in etas[:-1]:
            run.stage("Iterate")
            timing = paper.algorithm_1(self.chip, timing, sweeper.sweeps[-1], eta)
            sweeper.sweep(timing, plan)
        run.stage("Search the ramp")
        if timing.steps > 1:
            timing = sweeper.search_ramp(self.chip, timing, self._ramp_plan(run.bench))
        run.stage("Verify the line")
        if etas:
            timing = paper.algorithm_1(self.chip, timing, sweeper.sweeps[-1], etas[-1])
        sweeper.sweep(timing, plan)
        return timing

    def _plan(self, bench: Workbench) -> _Plan:
        if self.step == "linearity":
            return _Plan.of(bench, SWEEP_TOP, 64)
        join = bench.calibration.setup.timing.steps / self.chip.top
        return _Plan.of(bench, min(LOW_LIGHT_JOINS * join, TOP_LIGHT), 24)

    def _ramp_plan(self, bench: Workbench) -> _Plan:
        """One frame for each step of the ramp."""
        steps = bench.calibration.setup.timing.steps
        levels = np.linspace(0, steps / self.chip.top, max(steps, 2))
        return _Plan(levels, np.ones(len(levels), dtype=int))

    def _obstacle(self, bench: Workbench, timing: Timing) -> str:
        if self.step == "ramp" and timing.steps == 1:
            return (
                "This timing has no ramp to tune. Give it more ramp steps, or calibrate linearity."
            )
        if not bench.knows_light:
            return even_light.NO_IRRADIANCE
        if bench.hands_on and self.method == "paper":
            return (
                "The published recipe sets the lamp thousands of times. "
                "Use the default method, or a lamp and a meter that need no hands."
            )
        return timings.join_warning(timing)
