"""Noise and fixed pattern in one light."""

from typing import Any

import numpy as np

from sensorbench.core.analysis.evenness import uniformity_warnings
from sensorbench.core.analysis.logarithmic import LOGARITHMIC
from sensorbench.core.analysis.noise import LABELS, noise_figures, residual
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.results import Result, metrics_of
from sensorbench.core.procedure import (
    REGION,
    Measurement,
    Values,
    frames_parameter,
    light_parameter,
)
from sensorbench.core.procedures.bench_check.settling import settling_notes, take_settled
from sensorbench.core.procedures.even_light import saturated
from sensorbench.core.procedures.full_well import FULL, is_filled
from sensorbench.hw.arrays import Bools
from sensorbench.hw.errors import CancelledError

FRAMES, DARK_FRAMES = 64, 32
LIGHT = 0.5
STILL = "All frames are the very same, so there is no noise. Check that the camera has not frozen."


class NoiseMeasurement(Measurement):
    """A programmable lamp also gives a dark, for DSNU and PRNU."""

    title = "Noise and FPN in one light"
    name = "measure noise"
    method = (
        "Temporal noise is the rms of each pixel's sigma over the frames. FPN is the spatial "
        "sigma of the pixels' means, less the temporal noise left in them."
    )
    labels = LABELS
    parameters = (
        light_parameter(LIGHT, "A manual lamp is taken as it is."),
        frames_parameter(FRAMES),
        REGION,
    )

    def defaults(self, bench: Workbench) -> dict[str, Any]:
        return super().defaults(bench) | ({} if bench.light.programmable else {"light": None})

    def cost(self, bench: Workbench, values: Values) -> Budget:
        darkens = bench.light.programmable and values.light != 0
        return Budget(values.frames + DARK_FRAMES * darkens, 1 + darkens, stacks=1 + darkens)

    def run(self, run: Run, values: Values) -> Result:
        bench, limits = run.bench, run.bench.configuration
        level, frames = values.light, values.frames
        is_full = False
        try:
            with run.session(self.cost(bench, values)):
                run.stage("Noise")
                stack = run.take(frames) if level is None else take_settled(run, level, frames)
                dark = stack if level == 0 else None
                if level and bench.light.programmable:
                    dark = take_settled(run, 0, DARK_FRAMES)
                    is_open = stack.variance.any() and not saturated(stack)
                    is_full = bool(is_open) and is_filled(run, stack, level, dark)
        except CancelledError:
            return Result(metrics=metrics_of(LABELS), stopped="Cancelled.")
        broken = run.name_broken(dark, stack) if dark else []
        good = run.good
        found = noise_figures(stack, good, limits.saturation, dark)
        reason, notes = uniformity_warnings(stack, good, limits.saturation, is_dark=level == 0)
        reason = FULL if is_full else reason
        if level != 0 and not (reason or stack.variance.any()):
            notes += (STILL,)
        notes = (*((reason,) if reason else notes), *broken, *settling_notes(run.settling))
        if limits.correct:
            notes += ("The metrics are after the host-side correction.",)
        row = {"light": stack.light} | found
        return Result(
            metrics=metrics_of(
                LABELS,
                {key: value and round(value, 4) for key, value in found.items()},
                {key: LOGARITHMIC for key in LABELS if "prnu" in key and run.is_logarithmic},
            ),
            table={key: np.array([value], dtype=float) for key, value in row.items()},
            plots=_profiles(stack, good),
            warnings=notes,
        )


def _profiles(stack: Stack, good: Bools) -> tuple[Plot, ...]:
    away = np.ma.array(residual(stack.mean.reshape(stack.shape), good, stack.mosaic), mask=~good)
    means = {"Column": away.mean(axis=0).filled(np.nan), "Row": away.mean(axis=1).filled(np.nan)}
    return tuple(
        Plot(f"{name} means", name, "From the mean (LSB)", (Series("mean", np.arange(len(y)), y),))
        for name, y in means.items()
        if len(y) > 1
    )
