"""Finding the lamp's setting for full scale, and whether the pixels are full before that."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.defects import find_defects
from sensorbench.core.analysis.stacks import Stack, good_pixels, robust_sigma
from sensorbench.core.bench.conditions import LampRange
from sensorbench.core.bench.run import Run
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.even_light import LEAST_SNR, PROBE_FRAMES, PROBE_LIGHT
from sensorbench.hw.arrays import median
from sensorbench.hw.errors import CheckError

MOST_SCALE = 4.0
TRIES = 10
DIMMING = 8
NEAR = 0.9, 1.07  # A probe between these shares of what it should be leaves the lamp as it is.
LEAST_REACH = 0.5  # Of full scale.
TOP_LIGHT, TOP_FRAMES = 0.95, 3
SHORT_SHARE = 0.85  # Of the straight line's value. Under it, the response has stopped.
QUIET_SHARE = 0.5  # Of a variance at half the light.
RISING_SHARE = 1.02  # Of the signal in half the light. With less, the end has been reached.
LEAST_END = 0.05  # Of full scale. A response that ends sooner must not be the lamp's limit.
BLANK_SHARE = 0.01  # Of full scale. A smaller spread is no scene, however dim the flat.
FULL_SIGMAS = 4
TOP_FLAT, CLEAR_FLAT = 0.8, 0.85  # The brightest flat, and with room for its noise.
# A pixel with this share of the usual variance is full, and chance does that to far fewer than so.
SILENT_SHARE, SILENT_PIXELS = 0.2, 0.002
_FULL = "The pixels are full from {} LSB, so that was taken for full scale."
_SMALL = (
    "The output spans only {:.0%} of its range, though the meter sees full light. The calibration "
    "holds up to there."
)
_UNSTEADY = (
    "The frames do not follow the lamp. Check that the sensor looks at it, that it is steady, "
    "and that nothing sets the exposure by itself."
)


class _Aim(NamedTuple):
    scale: float
    probe: Stack  # At half of that setting.
    is_hit: bool


def find_reach(run: Run, dark: Stack) -> tuple[LampRange, Stack]:
    """Also returns a few frames from near the top."""
    chip = run.bench.chip
    if chip.is_logarithmic:  # Half the light does not give half the signal.
        scale = min(1.0, run.bench.light.top_level)
        return LampRange(chip.full_scale, scale), even_light.take_checked(
            run, TOP_LIGHT * scale / 2, TOP_FRAMES
        )
    reach, probe = _reach(run, dark)
    top = even_light.take_at(run, TOP_LIGHT * reach.lamp_scale, TOP_FRAMES)
    if probe and not even_light.saturated(top):
        line_lsb = TOP_LIGHT / PROBE_LIGHT * probe.brightest_lsb(dark)
        if top.brightest_lsb(dark) < SHORT_SHARE * line_lsb or is_full(dark, top, probe):
            reach = find_end(run, dark, top, TOP_LIGHT * reach.lamp_scale) or reach
    return reach, top


def lamp_scale(run: Run, dark: Stack) -> float:
    """The setting for full scale, without a look at the top."""
    return _reach(run, dark)[0].lamp_scale


def room_lsb(run: Run, dark: Stack) -> float:
    """What is left of the converter's range above the dark."""
    full_lsb = run.bench.chip.full_scale
    left_lsb = run.bench.configuration.saturation - dark.brightest_lsb()
    return full_lsb if left_lsb > NEAR[0] * full_lsb else max(left_lsb, 1)


def find_end(run: Run, dark: Stack, lit: Stack, level: float) -> LampRange | None:
    """Measure the range, if the response ends short of the converter's top. Else None.

    `lit` was taken at this level. A manual lamp must have been turned up until nothing changed.
    """
    lamp, top = run.bench.light, lit
    while lamp.programmable and level < _most(run):
        higher = even_light.take_at(run, raised := min(2 * level, _most(run)), TOP_FRAMES)
        if even_light.saturated(higher):
            break
        rise = higher.brightest_lsb(dark) / max(top.brightest_lsb(dark), 1e-3)
        top, level = (higher, raised) if rise > 1 / RISING_SHARE else (top, level)
        if rise < RISING_SHARE:
            break
    end_lsb = top.brightest_lsb(dark)
    if even_light.saturated(top) or end_lsb < LEAST_SNR * even_light.noise_lsb(dark):
        return None
    if lamp.programmable:
        scale, half, is_hit = _aim(run, dark, end_lsb, level, has_ended=True)
        stops = is_hit and (scale < SHORT_SHARE * level or is_full(dark, top, half))
        is_credible = end_lsb > LEAST_END * run.bench.chip.full_scale or not _is_lit(top, half)
    else:
        before_lsb, run.range_lsb = run.range_lsb, end_lsb
        scale, half = 1.0, even_light.take_at(run, PROBE_LIGHT, top.frames)
        run.range_lsb = before_lsb
        stops, is_credible = half.brightest_lsb(dark) < TOP_FLAT * end_lsb, is_full(dark, top, half)
    if not (stops and is_credible):
        return None
    limit_lsb, top_lsb = 0, top.brightest_lsb()
    note = (
        f"The response stops rising near {top_lsb:.0f} LSB: the lamp gives no more, or the pixels "
        "are full. The calibration holds up to there."
    )
    if is_full(dark, top, half):
        pixels = top.brightest_colour()
        spread_lsb = math.sqrt(robust_sigma(top.mean[pixels]) ** 2 + np.mean(top.variance[pixels]))
        limit_lsb = int(top_lsb - min(FULL_SIGMAS * spread_lsb, end_lsb / 2))
        note = _FULL.format(limit_lsb)
    return LampRange(end_lsb, scale, limit_lsb, note)


def first_full(run: Run, dark: Stack, flat: Stack, reach: LampRange) -> LampRange | None:
    """Narrow the range if some pixels of a flat have lost their noise, as their wells are small."""
    pixels = flat.brightest_colour() & ~flat.saturated
    # A chip that knows its black also knows its top, and its noise may not be that of photons.
    if math.isfinite(run.bench.chip.dark_limit_lsb) or flat.frames < 16 or not pixels.any():
        return None
    signal, variance = (flat.mean - dark.mean)[pixels], flat.variance[pixels]
    usual, level_lsb = median(variance), median(signal)
    full = (variance * level_lsb < SILENT_SHARE * usual * signal) & (signal > level_lsb / 2)
    if SILENT_SHARE * usual < 0.5 or full.sum() < max(SILENT_PIXELS * len(full), 4):
        return None
    limit_lsb = int(flat.mean[pixels][full].min() - FULL_SIGMAS * even_light.noise_lsb(dark))
    share = max(limit_lsb - dark.brightest_lsb(), level_lsb / 2) / reach.full_lsb
    return replace(_narrowed(run, reach, share), limit_lsb=limit_lsb, note=_FULL.format(limit_lsb))


def with_headroom(run: Run, dark: Stack, lit: Stack, reach: LampRange) -> LampRange:
    """Narrow the range if the brightest flat would saturate sound pixels. `lit` is a dimmer one."""
    chip, level = run.bench.chip, lit.brightest_lsb(dark) / reach.full_lsb
    dark, lit = (stack.of_sites(chip.sites) for stack in (dark, lit))
    try:
        good = good_pixels(chip.sites, find_defects(dark, lit))
    except CheckError:
        return reach
    left_lsb = (reach.limit_lsb or run.bench.configuration.saturation) - dark.mean[good]
    fullest = float(np.max((lit.mean - dark.mean)[good] / np.maximum(left_lsb, 1)))
    if chip.is_logarithmic or not 0 < level < TOP_FLAT * fullest:
        return reach
    share = level / fullest / CLEAR_FLAT
    note = (
        f"The strongest pixels saturate first, so the calibration holds up to "
        f"{share * reach.full_lsb:.0f} LSB above the dark."
    )
    return replace(_narrowed(run, reach, share), note=f"{reach.note} {note}".strip())


def _narrowed(run: Run, reach: LampRange, share: float) -> LampRange:
    """A manual lamp has no setting to scale: its levels are shares of the range."""
    scale = reach.lamp_scale * (share if run.bench.light.programmable else 1)
    return replace(reach, full_lsb=share * reach.full_lsb, lamp_scale=scale)


def is_full(dark: Stack, top: Stack, half_lit: Stack) -> bool:
    """Shot noise and the response's pattern grow with the light, and fall only in full pixels."""
    count = int((pixels := half_lit.brightest_colour()).sum())
    loud, quiet = (stack.unshared_variance(pixels) for stack in (half_lit, top))
    wide, narrow = (float(np.var((stack.mean - dark.mean)[pixels])) for stack in (half_lit, top))
    by_chance = math.exp(-FULL_SIGMAS * 2 / math.sqrt(count))  # For the ratio of two variances.
    if narrow < min(QUIET_SHARE, by_chance) * wide - 0.1:
        return True
    return count >= 64 and quiet < QUIET_SHARE * loud - 0.1


def _is_lit(top: Stack, half_lit: Stack) -> bool:
    """Whether shot noise went on rising, so that the pixels were not what set the limit."""
    quiet, loud = (
        stack.unshared_variance(half_lit.brightest_colour()) for stack in (half_lit, top)
    )
    return loud > 1.2 * quiet


def _most(run: Run) -> float:
    return min(MOST_SCALE, run.bench.light.top_level)


def _reach(run: Run, dark: Stack) -> tuple[LampRange, Stack | None]:
    """Also returns the probe at half of the range, unless the range's end has been seen."""
    full_lsb = room_lsb(run, dark)
    while True:
        scale, probe, is_hit = _aim(run, dark, full_lsb, 1.0)
        if is_hit:
            return LampRange(full_lsb, scale), probe
        share = max(probe.brightest_lsb(dark), 1e-3) / PROBE_LIGHT / full_lsb
        is_dim = share < 1 and scale == _most(run)
        if not (is_dim and share >= LEAST_REACH):
            if found := find_end(run, dark, probe, PROBE_LIGHT * scale):
                return found, None
            if is_dim and even_light.has_small_swing(run.bench, dark, probe, PROBE_LIGHT):
                return LampRange(share * full_lsb, scale, note=_SMALL.format(share)), probe
            if not run.refuse("reach", _problem(run, dark, probe, share if is_dim else None)):
                continue
        note = (
            f"The lamp reaches only {share:.0%} of full scale, and the calibration holds up to "
            f"there. {even_light.more_light(run.bench.chip)}"
        )
        return LampRange(max(share * full_lsb, 1), scale, note=note * is_dim), probe


def _aim(run: Run, dark: Stack, full_lsb: float, scale: float, has_ended: bool = False) -> _Aim:
    """Until half the setting gives half of `full_lsb`, which may be where the response ends."""
    low, high, last = 0.0, math.inf, (math.nan, math.nan)
    for _ in range(TRIES):
        tried = min(scale, _most(run))
        probe = even_light.take_at(run, PROBE_LIGHT * tried, PROBE_FRAMES)
        ratio = max(probe.brightest_lsb(dark), 1e-3) / (PROBE_LIGHT * full_lsb)
        if even_light.saturated(probe) or (has_ended and ratio > NEAR[0] / PROBE_LIGHT):
            high, scale, last = tried, tried / DIMMING, (math.nan, math.nan)
        elif NEAR[0] < ratio < NEAR[1]:
            return _Aim(tried, probe, True)
        elif (ratio < 1 and tried == _most(run)) or (
            not has_ended and _stands_still(last, (tried, ratio))
        ):
            break
        else:
            low, high = (tried, high) if ratio < 1 else (low, tried)
            scale, last = tried / ratio, (tried, ratio)
        if not low < scale < high:  # A bent response overshoots.
            scale = math.sqrt(low * high)
    return _Aim(tried, probe, False)


def _problem(run: Run, dark: Stack, probe: Stack, dim_share: float | None) -> str:
    is_blank = np.std(probe.mean - dark.mean) < BLANK_SHARE * run.bench.chip.full_scale
    if problem := even_light.saturated(probe) or (
        "" if is_blank else even_light.uneven(dark, probe)
    ):
        return problem
    if dim_share is None:
        return _UNSTEADY
    return (
        f"The flat is too dim: the lamp reaches only {dim_share:.0%} of full scale. "
        f"{even_light.more_light(run.bench.chip)} Overrule this if the swing is meant to be small."
    )


def _stands_still(before: tuple[float, float], now: tuple[float, float]) -> bool:
    """Given two settings, each with its signal over the one that is wanted."""
    asked, given = (math.log(b / a) for a, b in zip(before, now, strict=True))
    return abs(asked) > 0.15 and given / asked < 0.25 and PROBE_LIGHT * now[1] > LEAST_END
