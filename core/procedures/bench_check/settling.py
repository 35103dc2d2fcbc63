"""Telling a slow lamp from a lagging sensor, by a step down to the dark, where nothing flickers.

A lamp's tail fades with time, and a sensor's with frames.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.conditions import Settling
from sensorbench.core.bench.run import Run
from sensorbench.core.procedures import even_light

FIRST_WAIT_S, LONGEST_WAIT_S = 0.1, 6.4
MOST_LOOKS = 16
STILL_SHARE = 3e-4  # Of the step. A tail that falls by less from one look to the next has ended.
LEAST_TAIL, CLEAR_SIGMAS = 5e-4, 5
LEAST_STEP = 0.004  # Of full scale.
MOST_LAG = 0.9
CAUTION = 1.2
LEAST_LSB = 0.05
TAIL_SIGMAS, DARK_FRAMES = 6, 6
STILL_FALLING = (
    "The light is still fading over a minute after the lamp was switched off. "
    "Use a lamp that follows its current, such as an LED, or a shutter."
)


def take_settled(run: Run, level: float, frames: int) -> Stack:
    """Take a stack at a light level. Frames are spent on settling only after a tail was seen."""
    run.set_light(level)
    stack = even_light.take_metered(run, frames)
    can_look = run.bench.light.programmable and run.bench.source.is_live
    if can_look and not run.knows_settling and _has_tail(stack):
        validator, run.validator = run.validator, run.validator.afresh()
        validator.lights.pop()
        run.expect(frames + 2 * DARK_FRAMES)
        bright = even_light.take_at(run, max(level, even_light.PROBE_LIGHT), 2)
        run.settling, run.validator = watch_the_fall(run, bright, DARK_FRAMES)[0], validator
        run.wait(run.settling.wait_s(1, 0))
        return take_settled(run, level, frames)
    return stack


def learn_settling(run: Run, level: float = even_light.PROBE_LIGHT) -> None:
    """Time a programmable lamp, before anything is judged from a few frames. It is left off."""
    if run.bench.light.programmable and not run.knows_settling:
        validator, run.validator = run.validator, run.validator.afresh()
        bright = even_light.take_at(run, level, even_light.PROBE_FRAMES)
        run.settling, run.validator = watch_the_fall(run, bright, DARK_FRAMES)[0], validator


def settling_notes(settling: Settling) -> list[str]:
    wait_s = settling.wait_s(0, 1)
    texts = {
        f"The lamp is slow, so it was given up to {wait_s:.1f} s to settle.": settling.tau_s,
        f"Each frame keeps {settling.lag:.1%} of the one before, so the first frames after a step "
        "of light were skipped.": settling.lag,
    }
    return [text for text, applies in texts.items() if applies]


def _has_tail(stack: Stack) -> bool:
    """Whether the first frame is further from the last than the pixels' own noise explains."""
    shared, (rows, columns) = stack.shared[0], stack.shape
    own = max(float(stack.variance.mean()) - shared.frame, 0) / stack.pixels
    variance = own + shared.row / rows * (columns > 1) + shared.column / columns * (rows > 1)
    change_lsb = abs(float(stack.frame_means[0] - stack.frame_means[-1]))
    return change_lsb > TAIL_SIGMAS * math.sqrt(2 * variance) + 2 * LEAST_LSB


def watch_the_fall(run: Run, bright: Stack, dark_frames: int) -> tuple[Settling, Stack]:
    """The lamp must be on, as for `bright`. Also returns a dark that is clear of the tail."""
    bench, level, bright_lsb = run.bench, run.bench.light.level, float(bright.frame_means[-1])
    start_s, wait_s = run.bench_seconds, 0.0
    run.settling, run.knows_settling = Settling(), True
    run.set_light(0)
    times_s, values_lsb = list[float](), list[float]()
    while len(values_lsb) < 2 or _is_falling(bright_lsb, values_lsb):
        if len(values_lsb) == MOST_LOOKS:
            run.refuse("fading", STILL_FALLING)
            break
        run.wait(wait_s)
        values_lsb.append(float(run.take(1).frame_means[0]))
        times_s.append(run.bench_seconds - start_s)
        wait_s = min(max(2 * wait_s, FIRST_WAIT_S), LONGEST_WAIT_S)
    dark = run.take(dark_frames)
    dark_lsb, least_light = float(dark.frame_means.mean()), LEAST_LSB / bench.chip.full_scale
    step_lsb = max(bright_lsb, values_lsb[0]) - dark_lsb
    if step_lsb < LEAST_STEP * bench.chip.full_scale:
        return Settling(), dark
    clear_lsb = max(CLEAR_SIGMAS * float(dark.frame_means.std(ddof=1)), LEAST_TAIL * step_lsb)
    if values_lsb[0] - dark_lsb <= clear_lsb:
        return Settling(), dark

    # Given time, the lamp is out of it, and what the first dark frame still holds is lag.
    run.set_light(level)
    run.wait(times_s[-1])
    steady_lsb = float(run.take(max(len(times_s) // 3, 2)).frame_means[-1]) - dark_lsb
    run.set_light(0)
    run.wait(times_s[-1])
    kept_lsb = float(run.take(1).frame_means[0]) - dark_lsb
    lag = min(kept_lsb / max(steady_lsb, kept_lsb), MOST_LAG) if kept_lsb > clear_lsb else 0.0
    tail = [(value - dark_lsb) / step_lsb for value in values_lsb]
    return Settling(_tau_s(times_s, tail, lag, clear_lsb / step_lsb), lag, least_light), dark


def _is_falling(bright_lsb: float, values_lsb: Sequence[float]) -> bool:
    step_lsb = max(bright_lsb, values_lsb[0]) - values_lsb[-1]
    return values_lsb[-2] - values_lsb[-1] > max(STILL_SHARE * step_lsb, LEAST_LSB)


def _tau_s(times_s: Sequence[float], tail: Sequence[float], lag: float, clear: float) -> float:
    """Estimate the lamp's time constant from the step's tail, without lag.

    It errs on the long side.
    """
    points = [
        (time_s, own / (1 - lag))
        for time_s, (earlier, left) in zip(times_s, pairwise([1, *tail]), strict=True)
        if (own := left - lag * earlier) > clear + (CAUTION - 1) * lag * abs(earlier)
    ]
    if not points:
        return 0.0
    (first_s, first), (last_s, last) = points[0] if len(points) > 1 else (0, 1), points[-1]
    return CAUTION * (last_s - first_s) / float(np.clip(math.log(first / last), 0.5, None))
