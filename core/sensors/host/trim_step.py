"""`calibrate trim`: measure what the chip's trim codes do, solve for them, load and verify."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.analysis.trimming import Reading, Survey, find_codes, survey_codes
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.calibration_results import StepResult
from sensorbench.core.model.parameters import Step
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check import ranging
from sensorbench.core.procedures.bench_check.settling import learn_settling, settling_notes
from sensorbench.core.sensors.host.on_chip import OnChipPart
from sensorbench.core.sensors.host.setup import HostSetup
from sensorbench.core.sensors.host.trim_codes import TrimCodes
from sensorbench.core.sensors.host.trim_meter import DarkAndLit, TrimMeter
from sensorbench.core.sensors.host.trim_result import Solved, code_plot, trim_result
from sensorbench.hw.arrays import Ints
from sensorbench.hw.errors import CheckError
from sensorbench.hw.ports.trims import GAIN

LEAST_FRAMES, MOST_FRAMES, VERIFY_FRAMES = 4, 64, 32
NOISE_STEPS = 0.2  # Frames are averaged until a site's noise is this share of one code.
MOST_ROUNDS = 4
SETTLED_SHARE = 0.9  # Of the gain codes. If so many move by 1 at most, the trims have settled.
USUAL_TRIES = 4

STEP = Step(
    "trim",
    "On-chip trim",
    "Removes the fixed pattern with the chip's own trims. The bench measures what a code does, "
    "finds the code of each site, loads the codes and checks them on fresh frames.",
    (),
    (),  # Each trim adds its own.
    is_optional=True,
)


def trim_part(trims: Sequence[TrimCodes]) -> OnChipPart:
    trims = sorted(trims, key=lambda trim: trim.kind == GAIN)
    tables = {trim.name: trim.table() for trim in trims}
    keys = ("gain_spread_percent" if t.kind == GAIN else "offset_spread_lsb" for t in trims)
    step = replace(STEP, metrics=tuple(keys))
    return OnChipPart(trims, step, TrimCalibration(trims), tables, [t.pixel_map() for t in trims])


@dataclass(frozen=True)
class TrimCalibration:
    trims: Sequence[TrimCodes]  # The offset first, since it lifts a dark that is cut off.

    stages = "Measure", "Try the codes", "Verify"

    def budget(self, _bench: Workbench) -> Budget:
        has_gain, rounds = self.trims[-1].kind == GAIN, len(self.trims)
        surveys = rounds * (len(self.trims) + has_gain) + rounds - 1
        searches = rounds * len(self.trims) + rounds - 1
        frames = LEAST_FRAMES * 11 * surveys + 2 * LEAST_FRAMES * USUAL_TRIES * searches
        frames += 2 * VERIFY_FRAMES * (1 + has_gain)
        return Budget(frames, 1 + has_gain * (2 * MOST_ROUNDS + 3), needs_check=True)

    def run(self, run: Run) -> StepResult:
        before: HostSetup = run.setup
        run.stage(self.stages[0])
        run.load(run.bench.chip.uncorrected(before))
        bench = _TrimBench(run, self.trims)

        run.stage(self.stages[1])
        solved = {meter: bench.solve(meter) for meter in bench.meters}
        if len(bench.meters) > 1:  # Each may move what the other has set.
            offset, gain = bench.meters
            for turn in range(1, MOST_ROUNDS + 1):
                solved[offset] = bench.solve(offset)
                if turn == MOST_ROUNDS or (turn > 1 and solved[gain].is_settled):
                    break
                solved[gain] = bench.solve(gain)

        run.stage(self.stages[2])
        run.validator = run.validator.afresh()  # Changing codes would pass for an unsteady lamp.
        fresh, after = bench.look(), before
        for trim in self.trims:
            after = trim.put(after, trim.get(run.setup))
        run.load(after)
        result = trim_result(STEP.name, solved, bench.first, fresh)
        return replace(result, notes=(*result.notes, *settling_notes(run.settling)))


class _TrimBench:
    """Takes frames under trial codes, and moves the lamp as seldom as it can."""

    def __init__(self, run: Run, trims: Sequence[TrimCodes]) -> None:
        self._run, self._light = run, 0.0
        learn_settling(run)
        dark, lit = even_light.take_dark(run, VERIFY_FRAMES), None
        self._lit_level = even_light.PROBE_LIGHT * (trims[-1].kind == GAIN)
        if self._lit_level:
            if run.bench.light.programmable:
                self._lit_level *= ranging.lamp_scale(run, dark)
            lit = even_light.take_checked(run, self._lit_level, VERIFY_FRAMES)
            self._light = self._lit_level
        self.first = dark, lit
        usable = run.validator.usable(np.ones(len(dark.mean), dtype=bool))
        self.meters = [TrimMeter(trim, dark, lit, usable) for trim in trims]

    def look(self) -> DarkAndLit:
        dark = self._take(0, VERIFY_FRAMES)
        return dark, self._take(self._lit_level, VERIFY_FRAMES) if self._lit_level else None

    def solve(self, meter: TrimMeter) -> Solved:
        trim, run = meter.trim, self._run
        held = trim.get(run.setup)
        start, tried = held[meter.seen], survey_codes(trim.top)

        def take(codes: Ints | int, level: float, frames: int) -> Stack:
            whole = held.copy()
            whole[meter.seen] = codes
            run.load(trim.put(run.setup, whole))
            return self._take(level, frames)

        darks = [take(code, 0, LEAST_FRAMES) for code in tried.tolist()]
        survey, level, least = _survey(tried, [*map(meter.read, darks)]), 0.0, -math.inf
        dark, miss = survey, np.zeros(len(start))
        if meter.is_gain:
            # A gain moves the dark too. That is known by now, so the lamp can stay on.
            level = self._lit_level
            miss = meter.read(take(start, 0, VERIFY_FRAMES)).values - dark.at(start)
            lit = _survey(tried, [meter.read(take(c, level, LEAST_FRAMES)) for c in tried.tolist()])
            survey = Survey(tried, lit.values - dark.values, math.hypot(lit.sigma, dark.sigma))
        else:
            least = meter.floor_lsb(darks)
        if survey.responds.mean() < 0.5:
            raise CheckError(
                f"The {trim.kind} trim's codes change nothing in most {trim.per}s. Check how the "
                "codes are loaded, and that the frames are neither black nor saturated."
            )
        run.operator.show(code_plot(meter, survey))
        wanted = LEAST_FRAMES * (survey.sigma / (NOISE_STEPS * survey.step)) ** 2
        frames = min(max(math.ceil(wanted), LEAST_FRAMES), MOST_FRAMES)

        def read(codes: Ints) -> Reading:
            run.expect(frames - 2 * LEAST_FRAMES)
            reading = meter.read(take(codes, level, frames))
            under = dark.at(codes) + miss if meter.is_gain else 0
            return reading._replace(values=reading.values - under)

        # A lamp that is set by hand does not come back to the same light.
        usual = survey.at(start) if meter.is_gain else meter.level(*self.first).values
        target = survey.target(float(np.median(usual)), least)
        codes, is_short = find_codes(survey, target, start, read)
        (whole := held.copy())[meter.seen] = codes
        run.load(trim.put(run.setup, whole))
        return Solved(survey, is_short, bool(np.mean(np.abs(codes - start) <= 1) >= SETTLED_SHARE))

    def _take(self, level: float, frames: int) -> Stack:
        if level != self._light:
            self._run.set_light(level)
            self._light = level
        self._run.skip(1)  # It may have been read while the codes changed.
        return self._run.take(frames)


def _survey(codes: Ints, readings: Sequence[Reading]) -> Survey:
    sigma = max(reading.sigma for reading in readings)
    return Survey(codes, np.array([reading.values for reading in readings]), sigma)
