"""The linearity and ramp calibrations."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sensorbench.core.analysis.fpn_curves import FpnCurve
from sensorbench.core.analysis.stacks import TOP_LIGHT, good_pixels
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.families.timemode import timing as timings
from sensorbench.core.families.timemode.description import Description
from sensorbench.core.families.timemode.state import Setup
from sensorbench.core.families.timemode.steps import linearity_paper as paper
from sensorbench.core.families.timemode.steps import linearity_solve as solve
from sensorbench.core.families.timemode.steps import verify
from sensorbench.core.families.timemode.steps.sweeper import PREPARATION, SWEEP_TOP, Plan, Sweeper
from sensorbench.core.families.timemode.timing import Timing
from sensorbench.core.model.calibration_results import Figure, StepResult
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check import check
from sensorbench.core.procedures.procedure import KNOWN_LIGHT
from sensorbench.hw.arrays import Floats
from sensorbench.hw.errors import InputError

GOOD_ENOUGH_LSB = 0.15  # A second round is for an INL that is clearly above this.
RESTLESS_ENOUGH_LSB = 0.45  # There it costs many more frames, and noise can pass for a bend.
NOISY_DARK_LSB = 0.5
LAGGING_PASSES = 2  # Each then costs the frames that are skipped, too.
LOW_LIGHT_JOINS = 4  # The ramp is judged up to this many times the light of the join.
CORRECTED_TOP = 0.8  # Short of where a die with a flat field may clip.


@dataclass(frozen=True)
class LinearityCalibration:
    """Tunes the intervals and the ramp together or, as the step "ramp", the ramp alone."""

    chip: Description
    step: str
    method: str = "default"
    is_last: bool = True  # Of the run's steps, so that it must verify the codes that are in force.

    @property
    def stages(self) -> tuple[str, ...]:
        if self.method != "paper":
            return (check.STAGE, "Dark", "Sweep", "Solve and verify")
        iterate = ("Iterate",) if self.step == "linearity" else ()
        return (check.STAGE, "Dark", "Sweep", *iterate, "Search the ramp", "Verify the line")

    def budget(self, bench: Workbench) -> Budget:
        """Also refuses, before any bench time is spent, what cannot work."""
        timing = bench.calibration.setup.timing
        if problem := self._obstacle(bench, timing):
            raise InputError(problem)
        plan = self._plan(bench)
        ends = PREPARATION + verify.budget(bench) if self._verifies_codes(bench) else PREPARATION
        if self.method != "paper":
            return ends + plan.times(3)
        trials = (paper.RAMP_TRIALS + 1) * (timing.steps > 1)
        iterations = len(paper.ETAS) if self.step == "linearity" else 1
        return ends + plan.times(1 + iterations) + self._ramp_plan(bench).times(trials)

    def run(self, run: Run) -> StepResult:
        before: Setup = run.setup
        sweeper = Sweeper(run)
        tune = self._tune_as_published if self.method == "paper" else self._tune
        run.load(replace(before, timing=tune(run, sweeper, before.timing)))

        key, label, goal = "inl_lsb", verify.INL_LABEL, verify.goal(self.chip.bits)
        if self.step == "ramp":
            key, label = "low_light_inl_lsb", "INL in low light"
        was, now = sweeper.sweeps[0].inl, sweeper.sweeps[-1].inl
        figures = {key: Figure(key, label, "LSB", was.value, *now, was.sigma, goal)}
        if self._verifies_codes(run.bench):
            for figure in self._under_the_codes(run, sweeper):
                figures[figure.key] = figures.get(figure.key, figure).ending_as(figure)
        note = sweeper.lamp_note if run.bench.meter else even_light.LAMP_TRUSTED
        return StepResult(
            self.step,
            tuple(figures.values()),
            sweeper.plots(),
            (note,) if note else (),
            {
                "method": self.method,
                "light_from": "meter" if run.bench.meter else "lamp setting",
                "inl_by_iteration_lsb": [round(sweep.inl.value, 4) for sweep in sweeper.sweeps],
            },
        )

    def _verifies_codes(self, bench: Workbench) -> bool:
        return self.is_last and not (bench.hands_on or bench.calibration.setup.active.is_neutral)

    def _under_the_codes(self, run: Run, sweeper: Sweeper) -> list[Figure]:
        """New timing changes what the pixels' codes were made for."""
        first, last = sweeper.sweeps[0].inl, sweeper.sweeps[-1].inl
        if last.value > first.value + first.sigma + last.sigma:
            return []
        stacks, levels = verify.take_fresh(run, sweeper.conditions, CORRECTED_TOP, 1)
        good = good_pixels(self.chip.pixels, run.setup.correction.defects)
        curve, goal = FpnCurve.of(stacks, levels, good), verify.goal(self.chip.bits)
        found = {
            "inl_lsb": (
                verify.INL_LABEL,
                verify.corrected_response(run.setup, stacks, self.chip.bits).inl,
            ),
            "fpn_lsb": (verify.FPN_LABEL, (curve.rms_lsb, curve.sigma_lsb)),
        }
        known = run.bench.calibration.results.get("flat", {})
        return [
            Figure(key, label, "LSB", known.get(key, now[0]), *now, goal=goal, price=math.inf)
            for key, (label, now) in found.items()
        ]

    def _tune(self, run: Run, sweeper: Sweeper, timing: Timing) -> Timing:
        solving = checking = self._plan(run.bench)
        enough_lsb = GOOD_ENOUGH_LSB
        if (passes := verify.passes(sweeper.conditions)) > 1 and not run.bench.hands_on:
            planned, enough_lsb = solving.times(3).frames, RESTLESS_ENOUGH_LSB
            passes = min(passes, LAGGING_PASSES) if run.settling.lag else passes
            solving, checking = solving.averaged(passes), solving.averaged(2, every=2)
            if sweeper.conditions.common_lsb > NOISY_DARK_LSB:
                solving = solving.for_a_noisy_dark()
            run.expect((solving.budget + checking.budget).frames - planned)
        run.stage("Sweep")
        response = sweeper.sweep(timing, solving)
        run.stage("Solve and verify")
        improve = solve.straightened if self.step == "linearity" else solve.ramp_straightened
        timing = improve(self.chip, timing, response)
        inl_lsb, sigma_lsb = (response := sweeper.sweep(timing, checking)).inl
        if inl_lsb - 3 * sigma_lsb > enough_lsb:
            response = response if solving is checking else sweeper.measure(timing, solving)
            timing = improve(self.chip, timing, response)
            sweeper.sweep(timing, checking)
        return timing

    def _search_ramp(self, sweeper: Sweeper, timing: Timing, plan: Plan) -> Timing:
        """Luus-Jaakola with the chip in the loop, towards the line that time mode follows."""
        chip, line = self.chip, solve.time_mode_part(timing, sweeper.sweeps[-1]).line

        def cost(volts: Floats) -> float:
            trial = sweeper.measure(timings.with_ramp(chip, timing, volts), plan)
            return float(np.mean((trial.value_lsb - line(trial.light)) ** 2))

        step_volts = chip.analog.swing_volts / timing.steps
        best = paper.luus_jaakola(cost, timings.ramp_volts(chip, timing), step_volts)
        return timings.with_ramp(chip, timing, best)

    def _tune_as_published(self, run: Run, sweeper: Sweeper, timing: Timing) -> Timing:
        plan, etas = self._plan(run.bench), paper.ETAS if self.step == "linearity" else ()
        run.stage("Sweep")
        sweeper.sweep(timing, plan)
        for eta in etas[:-1]:
            run.stage("Iterate")
            timing = paper.algorithm_1(self.chip, timing, sweeper.sweeps[-1], eta)
            sweeper.sweep(timing, plan)
        run.stage("Search the ramp")
        if timing.steps > 1:
            timing = self._search_ramp(sweeper, timing, self._ramp_plan(run.bench))
        run.stage("Verify the line")
        if etas:
            timing = paper.algorithm_1(self.chip, timing, sweeper.sweeps[-1], etas[-1])
        sweeper.sweep(timing, plan)
        return timing

    def _plan(self, bench: Workbench) -> Plan:
        if self.step == "linearity":
            return Plan.of(bench, SWEEP_TOP, 64)
        join = bench.calibration.setup.timing.steps / self.chip.top
        return Plan.of(bench, min(LOW_LIGHT_JOINS * join, TOP_LIGHT), 24)

    def _ramp_plan(self, bench: Workbench) -> Plan:
        """One frame for each step of the ramp."""
        steps = bench.calibration.setup.timing.steps
        levels = np.linspace(0, steps / self.chip.top, max(steps, 2))
        return Plan(levels, np.ones(len(levels), dtype=int))

    def _obstacle(self, bench: Workbench, timing: Timing) -> str:
        if self.step == "ramp" and timing.steps == 1:
            return (
                "This timing has no ramp to tune. Give it more ramp steps, or calibrate linearity."
            )
        if not bench.knows_light:
            return KNOWN_LIGHT.reason
        if bench.hands_on and self.method == "paper":
            return (
                "The published recipe sets the lamp thousands of times. "
                "Use the default method, or a lamp and a meter that need no hands."
            )
        return timings.join_warning(timing)
