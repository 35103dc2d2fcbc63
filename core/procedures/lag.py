"""Image lag: what the frames after a step of light keep of the one before."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import islice
from types import MappingProxyType

import numpy as np

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.analysis.uncertain import Estimate
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.source import Frame
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.results import Result, metrics_of
from sensorbench.core.procedure import (
    REGION,
    Measurement,
    Requirement,
    Values,
    light_parameter,
)
from sensorbench.core.procedures import even_light, signal_axis
from sensorbench.core.procedures.bench_check.settling import MOST_LAG, watch_the_fall
from sensorbench.core.procedures.full_well import FULL, is_filled
from sensorbench.core.procedures.noise import LIGHT
from sensorbench.core.procedures.signal_axis import ExposureAxis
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
LEAST_STEP_SIGMAS = 5  # Of a pixel's noise in the dark.
LIKE_SHARE = 0.15  # A bent response moves a lag by less.
PAUSE_S, PAUSED_CYCLES = 0.05, 3
RAGGED_SHARE = 0.05  # First frames that scatter by this much were lit for a part of their time.
NOTED_BEND, CLEAR_SIGMAS = 0.03, 5
RAGGED = "The steps fell within exposures, so this is what the second frame kept of the first."
MAY_BE_LAMP = (
    "A slow lamp leaves the same tail, so this is an upper bound. To tell them apart, give the "
    "driver an exposure setting."
)
BY_EXPOSURE = "The exposure was stepped. The metric holds if the sensor changes it between frames."
UNBROKEN = (
    "The light was stepped while the sensor ran. The metric holds if the lamp switches between "
    "two exposures, and no frame is lost meanwhile."
)


class LagMeasurement(Measurement):
    title = "Image lag"
    name = "measure lag"
    method = (
        "The share of the earlier signal that the first frame after a step of light still has. On "
        "a driver, a step of exposure tells that from a slow lamp, or stands in for the lamp."
    )
    labels = LABELS
    parameters = (light_parameter(LIGHT, "The step is between this and the dark."), REGION)
    requires = (
        Requirement(
            "a programmable lamp, or a driver with an exposure setting",
            lambda bench: bench.light.programmable or _can_step_exposure(bench),
            "Lag needs a step of light from one frame to the next, and this lamp is manual. "
            "Connect a programmable one.",
        ),
    )
    in_report = MappingProxyType({})
    depends_on_calibration = False

    def cost(self, bench: Workbench, values: Values) -> Budget:
        if values.light == 0:
            raise InputError("Lag needs a step of light. Give a level above 0.")
        moves = 2 * CYCLES + 9 if bench.light.programmable else 1
        return Budget(2 * CYCLES * (SHOWN_FRAMES + SETTLED_FRAMES) + 80, moves)

    def run(self, run: Run, values: Values) -> Result:
        if run.is_logarithmic:
            why = "The pixels are logarithmic, so a share of the step is no share of the charge."
            return Result(metrics=metrics_of(LABELS, reasons=dict.fromkeys(LABELS, why)))
        try:
            with signal_axis.restoring(run, self.cost(run.bench, values)):
                run.stage("Lag")
                found = _measure(run, values.light)
        except CancelledError:
            return Result(metrics=metrics_of(LABELS), stopped="Cancelled.")
        numbers = (*np.multiply(100, found.lag), *found.rising, found.step_lsb)
        figures = {key: x and round(float(x), 4) for key, x in zip(LABELS, numbers, strict=True)}
        frames, (falls, rises) = np.arange(1.0, SHOWN_FRAMES + 1), 100 * found.left
        table = {"frame": frames, "falling_percent": falls, "rising_percent": rises}
        series = Series("fall", frames, falls, "points"), Series("rise", frames, rises)
        plot = Plot("Lag", "Frame after the step", "Of the step (%)", series)
        return Result(
            metrics=metrics_of(LABELS, figures), table=table, plots=(plot,), warnings=found.notes
        )


@dataclass
class _Lag:
    lag: Estimate  # As a share.
    rising: tuple[float | None, float | None]  # In percent, with its sigma.
    step_lsb: float
    left: Floats  # Of a fall and of a rise, in each frame after it.
    notes: list[str]

    def is_like(self, other: "_Lag") -> bool:
        sigma = math.hypot(self.lag.sigma, other.lag.sigma)
        return not Estimate(self.lag.value - other.lag.value, sigma).is_clear(
            LIKE_SHARE * abs(self.lag.value) + LEFT_SHARE
        )


def _can_step_exposure(bench: Workbench) -> bool:
    """Our controller leaves out the first frames of a new program, so it cannot."""
    return bench.source.is_live and not bench.controller and signal_axis.steps_exposure(bench)


def _measure(run: Run, level: float) -> _Lag:
    if not run.bench.light.programmable:
        axis, span = signal_axis.range_exposure(run, None, None)
        return _by_exposure(run, axis, span.full / 2)
    by_light = _by_light(run, level)
    if run.bench.controller or not by_light.lag.is_clear(LEFT_SHARE):
        return by_light
    if not _can_step_exposure(run.bench):
        by_light.notes.append(MAY_BE_LAMP)
        return by_light
    run.stage("Lag, by a step of exposure")
    run.expect(2 * CYCLES * (SHOWN_FRAMES + SETTLED_FRAMES))
    signal_axis.set_steady_light(run, level)
    by_exposure = _by_exposure(run, axis := ExposureAxis(run), axis.start_s)
    if by_light.is_like(by_exposure) or by_exposure.lag.value > by_light.lag.value:
        return by_light
    # Lag falls by the frame, and a lamp by the second.
    axis.go(axis.start_s / 4)
    first, second = (f"{100 * found.lag.value:.2f}%" for found in (by_light, by_exposure))
    with suppress(CheckError):
        if by_light.is_like(_by_light(run, level, PAUSE_S)):
            by_light.notes.append(
                f"A step of exposure leaves only {second}. The tail of the light does not change "
                "with the frame time, so it was taken for the sensor's."
            )
            return by_light
    by_exposure.notes[:0] = [
        f"The lamp is slow: after a step of light, the first frame keeps {first}, and that changes "
        "with the frame time. So the lag is from a step of exposure."
    ]
    return by_exposure


def _by_light(run: Run, level: float, pause_s: float = 0) -> _Lag:
    lit = even_light.take_at(run, level, SETTLED_FRAMES)
    if problem := even_light.saturated(lit):
        raise CheckError(problem)
    if run.bench.controller:
        run.settling, dark = watch_the_fall(run, lit, SETTLED_FRAMES)
    else:
        dark = even_light.take_at(run, 0, SETTLED_FRAMES)
    lit = even_light.take_at(run, level, 2 * SETTLED_FRAMES)
    if not run.bench.controller and is_filled(run, lit, level, dark):
        raise CheckError(FULL)
    if run.bench.light.level != level:
        signal_axis.set_steady_light(run, level)
    settling, run.settling = run.settling, replace(run.settling, lag=0)
    steps = _Steps(run, lambda is_up: run.set_light(level * is_up), dark, lit, pause_s)
    found = steps.measure()
    found.notes += [UNBROKEN] if steps.is_unbroken and not found.notes else []
    if found.rising[0] is not None and (bend := _bend(run, level, *found.lag)) != 1:
        found.lag = Estimate(*np.divide(found.lag, bend))
        found.notes.append(
            f"By the meter, the response near the dark is {bend:.2f} times that over the step. "
            "The lag is corrected for that, and the plot is not."
        )
    run.settling = settling
    if settling.tau_s:
        found.notes.append(
            "The lamp is slow, and was given time to settle before each first frame."
        )
    return found


def _by_exposure(run: Run, axis: ExposureAxis, long_s: float) -> _Lag:
    setups, stacks = [axis.setup_for(seconds) for seconds in (axis.least, long_s)], []
    for setup in setups:
        run.load(setup)
        run.validator = run.validator.afresh()
        stacks.append(run.take(2 * SETTLED_FRAMES))
    found = _Steps(run, lambda is_up: run.load(setups[is_up]), stacks[0], stacks[1]).measure()
    found.notes += [BY_EXPOSURE] if found.lag.is_clear(LEFT_SHARE) else []
    return found


def _bend(run: Run, level: float, lag: float, sigma: float) -> float:
    """The response to as little light as lag leaves, over that to the step. 1 if unknown."""
    meter = run.bench.meter
    if not (meter and meter.automatic and lag > CLEAR_SIGMAS * sigma):
        return 1.0
    run.settling = replace(run.settling, lag=min(lag, MOST_LAG))
    lit, dim, dark = (even_light.take_at(run, level * share, 2 * CYCLES) for share in (1, lag, 0))
    if not 0.5 < (dim.light - dark.light) / (lit.light - dark.light or math.inf) / lag < 2:
        return 1.0
    (dim_lsb, doubt_lsb), (lit_lsb, _) = (
        _mean(stack.frame_means - dark.frame_means.mean()) for stack in (dim, lit)
    )
    bend = dim_lsb / (dim.light - dark.light) / lit_lsb * (lit.light - dark.light)
    is_clear = abs(bend - 1) > max(NOTED_BEND, CLEAR_SIGMAS * doubt_lsb / max(dim_lsb, 1e-9))
    return bend if is_clear and 0.5 < bend < 2 else 1.0


def _mean(values: Floats) -> Estimate:
    return Estimate(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)))


def _first(tails: Floats) -> Estimate:
    """The mean of the first frames. So few may agree by chance, so the later ones' noise counts."""
    found = _mean(tails[:, 0])
    later = math.sqrt(tails[:, 1:].var(axis=0, ddof=1).mean() / len(tails))
    return Estimate(found.value, max(found.sigma, later))


class _Steps:
    """Our controller holds a chip still while the lamp changes. Any other sensor runs on."""

    def __init__(
        self, run: Run, move: Callable[[bool], None], dark: Stack, lit: Stack, pause_s: float = 0
    ) -> None:
        """`move` steps the signal up, or down. It is up now."""
        self._run, self._move, self._pause_s, controller = run, move, pause_s, run.bench.controller
        self.is_unbroken = not controller or bool(controller.configuration.program.stale_frames)
        self._step_lsb = float(lit.frame_means[-1] - dark.frame_means[-1])
        if self._step_lsb < LEAST_STEP_SIGMAS * math.sqrt(dark.variance.mean() + 1 / 12):
            raise CheckError(
                f"The light moves the image by only {self._step_lsb:.1f} LSB. "
                + even_light.more_light(run.bench.chip)
            )
        run.validator = run.validator.afresh()
        self._sigma_lsb = float(np.diff(lit.frame_means[-SETTLED_FRAMES:]).std())
        self._good = run.good.reshape(run.bench.chip.shape) & ~lit.saturated.reshape(lit.shape)
        self._frames = run.continuous_frames()

    def measure(self) -> _Lag:
        with closing(self._frames):
            falls, rises = self._take()
        left = np.mean([falls, rises], axis=1)
        if self.is_unbroken and falls[:, 0].std() > RAGGED_SHARE:
            kept = _mean(falls[:, 1] / falls[:, 0].mean())
            return _Lag(kept, (None, None), self._step_lsb, left, [RAGGED])
        return _Lag(_first(falls), _first(100 * rises), self._step_lsb, left, [])

    def _take(self) -> tuple[Floats, Floats]:
        """Step down and up. Return the fraction of each step that is left in each later frame."""
        self._last_lsb = self._next_lsb()
        falls, rises = list[Floats](), list[Floats]()
        while len(falls) < (PAUSED_CYCLES if self._pause_s else MOST_CYCLES):
            falls += [self._step(is_up=False)]
            rises += [self._step(is_up=True)]
            if len(falls) % CYCLES == 0:
                lag, sigma = _mean(np.array(falls)[:, 0])
                if sigma <= max(SURE_SHARE * lag, SURE_LAG):
                    break
                self._run.expect(2 * CYCLES * (SHOWN_FRAMES + SETTLED_FRAMES))
        return np.array(falls), np.array(rises)

    def _step(self, is_up: bool) -> Floats:
        before_lsb, step_lsb = self._last_lsb, self._step_lsb * (1 if is_up else -1)
        self._move(is_up)
        self._run.wait(self._pause_s)
        least = min(max(MOVED_SHARE, MOVED_SIGMAS * self._sigma_lsb / self._step_lsb), 0.5)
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
        frames: Iterator[Frame] = self._frames if self.is_unbroken else self._run.frames(1)
        (frame,) = islice(frames, 1 if self.is_unbroken else None)
        return float(frame.corrected.mean(where=self._good, dtype=float))
