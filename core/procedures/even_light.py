"""Taking dark and flat frames that can be trusted, with any lamp. The chip must be uncorrected."""

from collections.abc import Callable, Sequence

import numpy as np

from sensorbench.core.analysis.plots import LIGHT_AXIS, Plot, Series
from sensorbench.core.analysis.stacks import TOP_LIGHT, Stack, robust_sigma
from sensorbench.core.bench.operators import Request
from sensorbench.core.bench.run import Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.sensor import Sensor

DARK_MAX_LIGHT = 0.002  # On the meter.
SATURATED_MAX_SHARE = 0.2
UNEVEN_MAX_SPREAD = 0.1
DRIFT_MAX = 0.01
PROBE_LIGHT = 0.5
PROBE_FRAMES = 2
PROBE_TRIES = 4
MAX_LAMP_SCALE = 2.0

LAMP_TRUSTED = (
    "There is no light meter, so the lamp is being trusted. Any bend in it is taken for the chip's."
)
NO_IRRADIANCE = (
    "This needs to know the light, and this bench has a manual lamp and no meter. "
    "Connect a meter or a programmable lamp."
)
_UNSTEADY = "The light is drifting, or does not follow the lamp. Let the lamp warm up."


def take_checked(run: Run, level: float, frames: int, check: Callable[[Stack], str]) -> Stack:
    """Take a stack, again and again until `check` finds nothing for the operator to mend."""
    run.set_light(level)
    while problem := check(stack := run.take(frames)):
        run.look.lights.pop()  # What was wrong with it is being mended.
        band = None if run.bench.light.programmable else (level - 0.04, level + 0.04)
        run.ask(Request(problem, is_problem=True, band=band))
    return stack


def take_dark(run: Run, frames: int) -> Stack:
    return take_checked(run, 0, frames, lambda stack: leak(run.bench, stack))


def leak(bench: Workbench, dark: Stack) -> str:
    limit_lsb = bench.chip.dark_limit_lsb
    median_lsb = float(np.median(dark.mean))
    if bench.meter and dark.light > DARK_MAX_LIGHT:
        evidence = f"the meter reads {dark.light:.1%} of full scale"
    elif median_lsb > limit_lsb:
        evidence = f"the median pixel reads {median_lsb:.0f} LSB, not {limit_lsb:.0f} or less"
    else:
        return ""
    return (
        f"Light leaks into the dark frames: {evidence}. "
        "Cover the sensor, and switch off the room's lights."
    )


def take_flats(
    run: Run, dark: Stack, levels: Sequence[float], frames: int
) -> tuple[list[Stack], float]:
    """Flats at about these levels, and the factor by which the lamp had to be set higher."""
    if not run.bench.light.programmable:
        return _take_series(run, dark, levels, frames, 1.0), 1.0
    while True:
        scale, before = range_lamp(run, dark)
        flats = _take_series(run, dark, levels, frames, scale)
        run.set_light(PROBE_LIGHT * scale)
        after = run.take(PROBE_FRAMES)
        problem = _drifting(run, dark, float(before.mean.mean()), float(after.mean.mean()))
        if not problem:
            return flats, scale
        run.ask(Request(problem, is_problem=True))


def _take_series(
    run: Run, dark: Stack, levels: Sequence[float], frames: int, scale: float
) -> list[Stack]:
    stacks, means_lsb = [], [dark.mean.mean()]
    for level in levels:
        stacks.append(_take_flat(run, dark, level, frames, scale))
        means_lsb.append(stacks[-1].mean.mean())
        taken = Series("mean", np.array([0, *levels[: len(stacks)]]), np.array(means_lsb), "points")
        run.operator.show(Plot("Flats taken", LIGHT_AXIS, "Mean value (LSB)", (taken,)))
    return stacks


def _take_flat(run: Run, dark: Stack, level: float, frames: int, scale: float) -> Stack:
    def check(stack: Stack) -> str:
        first, last = (float(half.mean()) for half in np.array_split(stack.frame_means, 2))
        return (
            saturated(stack)
            or _too_dim(signal(run.bench.chip, dark, stack), level, tolerance=0.6)
            or uneven(dark, stack)
            or _drifting(run, dark, first, last)
        )

    return take_checked(run, level * scale, frames, check)


def range_lamp(run: Run, dark: Stack) -> tuple[float, Stack]:
    """Find the lamp setting that gives the chip's full scale, where that is not 1."""
    while True:
        scale = 1.0
        for _ in range(PROBE_TRIES):
            run.set_light(PROBE_LIGHT * scale)
            probe = run.take(PROBE_FRAMES)
            ratio = signal(run.bench.chip, dark, probe) / PROBE_LIGHT
            if 0.9 < ratio < 1.07 and not saturated(probe):
                return scale, probe
            wanted = scale / 8 if saturated(probe) else scale / max(ratio, 1e-3)
            if wanted > MAX_LAMP_SCALE:
                break
            scale = wanted
        problem = saturated(probe) or _too_dim(ratio * PROBE_LIGHT, PROBE_LIGHT, tolerance=0.9)
        run.ask(Request(problem or _UNSTEADY, is_problem=True))


def signal(chip: Sensor, dark: Stack, flat: Stack) -> float:
    return flat.brightest_lsb(dark) / chip.full_scale


def saturated(flat: Stack) -> str:
    share = max(float(flat.saturated[colour].mean()) for colour in flat.colours)
    if share <= SATURATED_MAX_SHARE:
        return ""
    return (
        f"The flat is saturated: {share:.0%} of the pixels are at the top of their range. "
        f"Dim the lamp or move it away, until the level is under {TOP_LIGHT:.0%}."
    )


def _too_dim(level: float, wanted: float, tolerance: float) -> str:
    if level >= tolerance * wanted - 0.02:
        return ""
    return (
        f"The flat is too dim: the level is {max(level, 0):.0%} where {wanted:.0%} is needed. "
        "Uncover the sensor, and turn the lamp up or bring it closer."
    )


def _drifting(run: Run, dark: Stack, first_lsb: float, last_lsb: float) -> str:
    signal_lsb = max(first_lsb - float(dark.mean.mean()), 1.0)
    change_lsb = last_lsb - first_lsb
    noise_lsb = run.bench.chip.full_scale / 100 / np.sqrt(run.bench.chip.pixels) + 0.5
    if abs(change_lsb) <= max(DRIFT_MAX * signal_lsb, noise_lsb):
        return ""
    return (
        f"The light is drifting: it changed by {change_lsb / signal_lsb:+.1%} during the flats. "
        "Let the lamp warm up, and keep daylight out."
    )


def uneven(dark: Stack, flat: Stack) -> str:
    response = flat.mean - dark.mean
    spread_lsb, level_lsb = max(
        ((robust_sigma(response[c]), float(np.median(response[c]))) for c in flat.colours),
        key=lambda pair: pair[0] - UNEVEN_MAX_SPREAD * pair[1],
    )
    if spread_lsb <= UNEVEN_MAX_SPREAD * level_lsb + 1.5:
        return ""
    return (
        f"The flat is uneven: pixels differ by {spread_lsb / max(level_lsb, 1):.0%}. "
        "Take the lens off or put a diffuser on. If the light is even, check the data lines."
    )
