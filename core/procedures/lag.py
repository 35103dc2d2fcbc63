"""Image lag: what the frames after a step of light keep of the one before."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from types import MappingProxyType

import numpy as np

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.source import Frame
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.results import Result, metrics_of
from sensorbench.core.procedure import (
    PROGRAMMABLE_LAMP,
    Measurement,
    Values,
    light_parameter,
)
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check.settling import MOST_LAG, watch_the_fall
from sensorbench.core.procedures.noise import LIGHT
from sensorbench.hw.arrays import Floats
from sensorbench.hw.errors import CancelledError, CheckError, InputError

LABELS = {
    "lag_percent": ("Lag, after a fall to the dark", "%"),
    "lag_sigma_percent": ("Uncertainty of the lag", "%"),
    "rising_lag_percent": ("Lag, after a rise", "%"),
    "rising_lag_sigma_percent": ("Its uncertainty", "%"),
    "step_lsb": ("Step", "LSB"),
}
CYCLES, MOST_CYCLES = 8, 64
SURE_SHARE, SURE_LAG = 0.025, 5e-5  # The uncertainty that is enough: of the lag, or of the step.
SHOWN_FRAMES, SETTLED_FRAMES, MOST_FRAMES = 6, 4, 100
MOST_OLD_FRAMES = 64
LEFT_SHARE = 2e-4  # Of the step. With no more than this left, the level has settled.
MOVED_SHARE, MOVED_SIGMAS = 0.05, 4
LEAST_STEP_SHARE = 0.01  # Of full scale.
RAGGED_SHARE = 0.05  # First frames that scatter by this much were lit for a part of their time.
NOTED_BEND, CLEAR_SIGMAS = 0.03, 5
RAGGED = "The steps fell within exposures, so this is what the second frame kept of the first."
UNBROKEN = (
    "The light was stepped while the sensor ran. The metric holds if the lamp switches between "
    "two exposures, and no frame is lost meanwhile."
)


class LagMeasurement(Measurement):
    title = "Image lag"
    name = "measure lag"
    method = "The share of the earlier signal that the first frame after a step of light still has."
    parameters = (light_parameter(LIGHT, "The step is between this and the dark."),)
    requires = (
        PROGRAMMABLE_LAMP._replace(
            reason="Lag needs a step of light from one frame to the next, and this lamp is manual. "
            "Connect a programmable one."
        ),
    )
    in_report = MappingProxyType({})
    depends_on_calibration = False

    def cost(self, bench: Workbench, values: Values) -> Budget:
        if values.light == 0:
            raise InputError("Lag needs a step of light. Give a level above 0.")
        return Budget(2 * CYCLES * (SHOWN_FRAMES + SETTLED_FRAMES) + 80, 2 * CYCLES + 9)

    def run(self, run: Run, values: Values) -> Result:
        try:
            with run.session(self.cost(run.bench, values)):
                run.stage("Lag")
                steps = _Steps(run, values.light)
                with closing(steps.frames):
                    falls, rises = steps.take()
                is_ragged = steps.is_unbroken and falls[:, 0].std() > RAGGED_SHARE
                kept = falls[:, 1] / falls[:, 0].mean() if is_ragged else falls[:, 0]
                bend = 1.0 if is_ragged else steps.bend(*_mean(kept))
        except CancelledError:
            return Result(metrics=metrics_of(LABELS), stopped="Cancelled.")
        run.settling = replace(run.settling, lag=steps.lag_before)
        notes = [RAGGED if is_ragged else UNBROKEN] * steps.is_unbroken
        if run.settling.tau_s:
            notes.append("The lamp is slow, and was given time to settle before each first frame.")
        if bend != 1:
            notes.append(
                f"By the meter, the response near the dark is {bend:.2f} times that over the step. "
                "The lag is corrected for that, and the plot is not."
            )
        rising = (None, None) if is_ragged else _mean(100 * rises[:, 0])
        found = (*_mean(100 * kept / bend), *rising, steps.step_lsb)
        figures = {key: x and round(x, 4) for key, x in zip(LABELS, found, strict=True)}
        numbers, left = np.arange(1.0, SHOWN_FRAMES + 1), 100 * np.mean([falls, rises], axis=1)
        table = {"frame": numbers, "falling_percent": left[0], "rising_percent": left[1]}
        series = Series("fall", numbers, left[0], "points"), Series("rise", numbers, left[1])
        plot = Plot("Lag", "Frame after the step", "Of the step (%)", series)
        return Result(
            metrics=metrics_of(LABELS, figures), table=table, plots=(plot,), warnings=tuple(notes)
        )


def _mean(values: Floats) -> tuple[float, float]:
    """Return the mean and its standard uncertainty."""
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))


class _Steps:
    """Our controller holds a chip still while the lamp changes. Any other sensor runs on."""

    def __init__(self, run: Run, level: float) -> None:
        self._run, self._level, controller = run, level, run.bench.controller
        self.is_unbroken = not controller or bool(controller.configuration.program.stale_frames)
        lit = even_light.take_at(run, level, SETTLED_FRAMES)
        if problem := even_light.saturated(lit):
            raise CheckError(problem)
        if controller:
            run.settling, dark = watch_the_fall(run, lit, SETTLED_FRAMES)
        else:
            dark = even_light.take_at(run, 0, SETTLED_FRAMES)
        lit = even_light.take_at(run, level, 2 * SETTLED_FRAMES)
        self.step_lsb = float(lit.frame_means[-1] - dark.frame_means[-1])
        if self.step_lsb < LEAST_STEP_SHARE * run.bench.chip.full_scale:
            raise CheckError(
                f"The light moves the image by only {self.step_lsb:.1f} LSB. "
                + even_light.more_light(run.bench.chip)
            )
        self.lag_before = run.settling.lag
        run.settling, run.validator = replace(run.settling, lag=0), run.validator.afresh()
        self._sigma_lsb = float(np.diff(lit.frame_means[SETTLED_FRAMES:]).std())
        self._good = run.good.reshape(run.bench.chip.shape) & ~lit.saturated.reshape(lit.shape)
        self.frames = run.continuous_frames()

    def take(self) -> tuple[Floats, Floats]:
        """Step the light down and up. Return the fraction of each step left in each later frame."""
        self._last_lsb = self._next_lsb()
        falls, rises = list[Floats](), list[Floats]()
        while len(falls) < MOST_CYCLES:
            falls += [self._step(0)]
            rises += [self._step(self._level)]
            if len(falls) % CYCLES == 0:
                lag, sigma = _mean(np.array(falls)[:, 0])
                if sigma <= max(SURE_SHARE * lag, SURE_LAG):
                    break
                self._run.expect(2 * CYCLES * (SHOWN_FRAMES + SETTLED_FRAMES))
        return np.array(falls), np.array(rises)

    def bend(self, lag: float, sigma: float) -> float:
        """The response to as little light as lag leaves, over that to the step. 1 if unknown."""
        run, meter = self._run, self._run.bench.meter
        if not (meter and meter.automatic and lag > CLEAR_SIGMAS * sigma):
            return 1.0
        run.settling = replace(run.settling, lag=min(lag, MOST_LAG))
        lit, dim, dark = (
            even_light.take_at(run, self._level * share, 2 * CYCLES) for share in (1, lag, 0)
        )
        if not 0.5 < (dim.light - dark.light) / (lit.light - dark.light or math.inf) / lag < 2:
            return 1.0
        (dim_lsb, doubt_lsb), (lit_lsb, _) = (
            _mean(stack.frame_means - dark.frame_means.mean()) for stack in (dim, lit)
        )
        bend = dim_lsb / (dim.light - dark.light) / lit_lsb * (lit.light - dark.light)
        is_clear = abs(bend - 1) > max(NOTED_BEND, CLEAR_SIGMAS * doubt_lsb / max(dim_lsb, 1e-9))
        return bend if is_clear and 0.5 < bend < 2 else 1.0

    def _step(self, level: float) -> Floats:
        before_lsb, step_lsb = self._last_lsb, self.step_lsb * (1 if level else -1)
        self._run.set_light(level)
        least = min(max(MOVED_SHARE, MOVED_SIGMAS * self._sigma_lsb / self.step_lsb), 0.5)
        for first_lsb in islice(iter(self._next_lsb, None), MOST_OLD_FRAMES):
            if (moved := (first_lsb - before_lsb) / step_lsb) > least or not self.is_unbroken:
                break
        else:
            raise CheckError(
                "The frames have stopped following the lamp. Check it, and the driver."
            )
        fading = math.log(LEFT_SHARE) / math.log(min(max(1 - moved, LEFT_SHARE), 0.99))
        count = min(max(math.ceil(fading), SHOWN_FRAMES), MOST_FRAMES) + SETTLED_FRAMES
        levels_lsb = np.array([first_lsb, *(self._next_lsb() for _ in range(count - 1))])
        self._last_lsb, final_lsb = float(levels_lsb[-1]), levels_lsb[-SETTLED_FRAMES:].mean()
        return np.asarray((levels_lsb[:SHOWN_FRAMES] - final_lsb) / (before_lsb - final_lsb))

    def _next_lsb(self) -> float:
        frames: Iterator[Frame] = self.frames if self.is_unbroken else self._run.frames(1)
        (frame,) = islice(frames, 1 if self.is_unbroken else None)
        return float(frame.corrected.mean(where=self._good, dtype=float))
