"""Noise and fixed pattern in one light."""

import numpy as np

from sensorbench.core.analysis.evenness import doubts
from sensorbench.core.analysis.noise import LABELS, noise_figures, residual
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.procedures.bench_check.settling import settling_notes, take_settled
from sensorbench.core.procedures.measurements import Kind, Measurement, Sweep
from sensorbench.hw.arrays import Bools
from sensorbench.hw.errors import CancelledError

FRAMES, DARK_FRAMES = 64, 32
LIGHT = 0.5


class NoiseMeasurement(Kind):
    """A programmable lamp also gives a dark, for DSNU and PRNU."""

    title = "Noise and FPN in one light"
    takes_light = True

    def budget(self, bench: Workbench, sweep: Sweep) -> Budget:
        darkens = bench.light.programmable and sweep.light != 0
        return Budget((sweep.frames or FRAMES) + DARK_FRAMES * darkens, 1 + darkens)

    def run(self, run: Run, sweep: Sweep) -> Measurement:
        bench, limits = run.bench, run.bench.configuration
        level = LIGHT if sweep.light is None and bench.light.programmable else sweep.light
        try:
            with run.session(self.budget(bench, sweep)):
                run.stage("Noise")
                frames = sweep.frames or FRAMES
                stack = run.take(frames) if level is None else take_settled(run, level, frames)
                dark = stack if level == 0 else None
                if level and bench.light.programmable:
                    dark = take_settled(run, 0, DARK_FRAMES)
        except CancelledError:
            return Measurement({}, dict.fromkeys(LABELS), LABELS, stopped="Cancelled.")
        broken = run.name_broken(dark, stack) if dark else []
        good = run.good
        found = noise_figures(stack, good, limits.saturation, dark)
        reason, notes = doubts(stack, good, limits.saturation, is_dark=level == 0)
        notes = (*((reason,) if reason else notes), *broken, *settling_notes(run.settling))
        if limits.correct:
            notes += ("The figures are after the host-side correction.",)
        row = {"light": stack.light} | found
        return Measurement(
            {key: np.array([value], dtype=float) for key, value in row.items()},
            {key: value and round(value, 4) for key, value in found.items()},
            LABELS,
            _profiles(stack, good),
            notes,
        )


def _profiles(stack: Stack, good: Bools) -> tuple[Plot, ...]:
    away = np.ma.array(residual(stack.mean.reshape(stack.shape), good, stack.mosaic), mask=~good)
    means = {"Column": away.mean(axis=0).filled(np.nan), "Row": away.mean(axis=1).filled(np.nan)}
    return tuple(
        Plot(f"{name} means", name, "From the mean (LSB)", (Series("mean", np.arange(len(y)), y),))
        for name, y in means.items()
        if len(y) > 1
    )
