"""Finding the lamp's setting for full scale, and whether the pixels are full before that."""

import math

import numpy as np

from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.conditions import LampRange
from sensorbench.core.bench.run import Run
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.even_light import PROBE_FRAMES, PROBE_LIGHT
from sensorbench.hw.arrays import Bools

MOST_SCALE = 4.0
TRIES = 8
DIMMING = 8
NEAR = 0.9, 1.07  # A probe between these shares of what it should be leaves the lamp as it is.
LEAST_REACH = 0.5  # Of full scale.
TOP_LIGHT, TOP_FRAMES = 0.95, 3
SHORT_SHARE = 0.85  # Of the straight line's value. Under it, the response has stopped.
QUIET_SHARE = 0.5  # Of the variance at half the light. Noise only falls so where pixels are full.
_UNSTEADY = (
    "The frames do not follow the lamp. Check that the sensor looks at it, that it is steady, "
    "and that nothing sets the exposure by itself."
)


def find_reach(run: Run, dark: Stack) -> tuple[LampRange, Stack]:
    """Also returns a few frames from near the top."""
    chip = run.bench.chip
    if chip.is_logarithmic:  # Half the light does not give half the signal.
        scale = min(1.0, run.bench.light.top_level)
        return LampRange(chip.full_scale, scale), even_light.take_checked(
            run, TOP_LIGHT * scale / 2, TOP_FRAMES
        )
    room_lsb = run.bench.configuration.saturation - dark.brightest_lsb()
    full_lsb = chip.full_scale if room_lsb > NEAR[0] * chip.full_scale else max(room_lsb, 1)
    reach, probe, stopped = _aim(run, dark, full_lsb, 1.0)
    top = even_light.take_at(run, TOP_LIGHT * reach.lamp_scale, TOP_FRAMES)
    top_lsb = top.brightest_lsb(dark)
    is_short = top_lsb < SHORT_SHARE * TOP_LIGHT / PROBE_LIGHT * probe.brightest_lsb(dark)
    if not (stopped or even_light.saturated(top)) and (is_short or _is_full(top, probe)):
        stopped = top
        reach, probe, _ = _aim(run, dark, top_lsb, reach.lamp_scale * top_lsb / reach.full_lsb)
    if not stopped:
        return reach, top
    limit_lsb, end_lsb = 0, stopped.brightest_lsb()
    note = (
        f"The response stops rising near {end_lsb:.0f} LSB: the lamp gives no more, or the pixels "
        "are full. The calibration holds up to there."
    )
    if _is_full(stopped, probe):
        pixels = _brightest(stopped)
        slack_lsb = 3 * math.sqrt(np.median(stopped.variance[pixels]))
        limit_lsb = int(np.percentile(stopped.mean[pixels], 1) - slack_lsb)
        limit_lsb = max(limit_lsb, int(end_lsb - (1 - NEAR[0]) * reach.full_lsb))
        note = f"The pixels are full from {limit_lsb} LSB, so that was taken for full scale."
    return LampRange(reach.full_lsb, reach.lamp_scale, limit_lsb, note), top


def lamp_scale(run: Run, dark: Stack) -> float:
    """The setting for the converter's full scale, without a look at the top."""
    return _aim(run, dark, run.bench.chip.full_scale, 1.0)[0].lamp_scale


def _aim(
    run: Run, dark: Stack, full_lsb: float, scale: float
) -> tuple[LampRange, Stack, Stack | None]:
    """Until half the setting gives half of full scale. The last is a probe that had stopped."""
    most = min(MOST_SCALE, run.bench.light.top_level)
    while True:
        wanted_lsb, stopped, last = full_lsb, None, (math.nan, math.nan)
        for _ in range(TRIES):
            scale = min(scale, most)
            probe = even_light.take_at(run, PROBE_LIGHT * scale, PROBE_FRAMES)
            signal_lsb = max(probe.brightest_lsb(dark), 1e-3)
            if not stopped and _stands_still(last, (scale, signal_lsb), full_lsb):
                wanted_lsb, stopped = signal_lsb, probe
            ratio = signal_lsb / (PROBE_LIGHT * wanted_lsb)
            if even_light.saturated(probe) or (stopped and ratio > NEAR[0] / PROBE_LIGHT):
                scale, last = scale / DIMMING, (math.nan, math.nan)
            elif NEAR[0] < ratio < NEAR[1]:
                return LampRange(wanted_lsb, scale), probe, stopped
            elif ratio < 1 and scale == most:
                break
            else:
                scale, last = scale / ratio, (scale, signal_lsb)
        is_dim = ratio < 1 and scale == most
        share = signal_lsb / PROBE_LIGHT / full_lsb
        problem = _problem(run, dark, probe, share if is_dim else None)
        if not ((is_dim and share >= LEAST_REACH) or run.refuse("reach", problem)):
            scale = 1.0
            continue
        note = (
            f"The lamp reaches only {share:.0%} of full scale, and the calibration holds up to "
            f"there. {even_light.more_light(run.bench.chip)}"
        )
        return (
            LampRange(max(share * full_lsb, 1), min(scale, most), note=note * is_dim),
            probe,
            None,
        )


def _problem(run: Run, dark: Stack, probe: Stack, dim_share: float | None) -> str:
    if problem := even_light.saturated(probe) or even_light.uneven(dark, probe):
        return problem
    if dim_share is None:
        return _UNSTEADY
    return (
        f"The flat is too dim: the lamp reaches only {dim_share:.0%} of full scale. "
        f"{even_light.more_light(run.bench.chip)}"
    )


def _stands_still(before: tuple[float, float], now: tuple[float, float], full_lsb: float) -> bool:
    """Given two settings with their signals."""
    asked, given = (math.log(b / a) for a, b in zip(before, now, strict=True))
    return abs(asked) > 0.15 and given / asked < 0.25 and now[1] > 0.05 * full_lsb


def _brightest(stack: Stack) -> Bools:
    return max(stack.colours, key=lambda mask: float(np.median(stack.mean[mask])))


def _is_full(top: Stack, half_lit: Stack) -> bool:
    pixels = _brightest(half_lit)
    loud, quiet = (stack.unshared_variance(pixels) for stack in (half_lit, top))
    return bool(pixels.sum() >= 64 and quiet < QUIET_SHARE * loud - 0.25)
