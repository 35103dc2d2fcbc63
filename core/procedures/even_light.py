"""Taking dark and flat frames that can be trusted, with any lamp. The chip must be uncorrected."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sensorbench.core.analysis.defects import survey_defects
from sensorbench.core.analysis.shading import Shading, measure_shading
from sensorbench.core.analysis.stacks import TOP_LIGHT, Stack, good_pixels, robust_sigma
from sensorbench.core.bench.run import Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.chip import Chip
from sensorbench.core.model.sensor import Sensor

DARK_MAX_LIGHT = 0.002  # On the meter. More is noted.
METER_OFFSET_MAX = 0.01  # More is light, unless the pixels say otherwise.
SATURATED_MAX_SHARE = 0.2
UNEVEN_MAX_SPREAD = 0.1
SHADING_MAX_PERCENT = 50
DRIFT_MAX = 0.02
CRESTING_FLICKER = 0.02
PROBE_LIGHT = 0.5
PROBE_FRAMES = 2
MAX_LAMP_SCALE = 2.0
EXPOSURE_WORDS = "expos", "integ", "shutter", "blanking", "lines_per_s"

LAMP_TRUSTED = (
    "There is no light meter, so the lamp is being trusted. Any bend in it is taken for the chip's."
)
CRESTS = (
    "The light flickers by {:.0%} from frame to frame, and its crests saturate the flat. "
    "Feed the lamp with direct current, and switch any dimmer off."
)
BLIND_METER = "The meter reads the same at every level. Check that it sees the lamp."

Problem = tuple[str, str]  # Its kind, which the operator overrules as a whole, and what to say.


def take_at(run: Run, level: float, frames: int) -> Stack:
    run.set_light(min(level, run.bench.light.top_level))
    return run.take(frames)


def take_metered(run: Run, frames: int) -> Stack:
    """Take a stack between two meter readings. Their difference is the light's uncertainty."""
    reads = run.conditions.meter_reads if run.conditions else 1
    before = np.mean([run.read_light() for _ in range(reads)])
    stack = run.take(frames)
    after = np.mean([stack.light, *(run.read_light() for _ in range(reads - 1))])
    sigma = float(np.nan_to_num(abs(after - before) / 2))
    return replace(stack, light=float(before + after) / 2, light_sigma=sigma)


def unsaturated(stack: Stack) -> Problem | None:
    return ("saturated", text) if (text := saturated(stack)) else None


def take_checked(
    run: Run, level: float, frames: int, check: Callable[[Stack], Problem | None] = unsaturated
) -> Stack:
    """Take a stack, again and again until `check` finds nothing, or the operator overrules it."""
    run.set_light(min(level, run.bench.light.top_level))
    band = None if run.bench.light.programmable else run.band(level)
    while problem := check(stack := take_metered(run, frames)):
        kind, text = problem
        if kind == "saturated" and run.conditions and run.conditions.flicker > CRESTING_FLICKER:
            text = CRESTS.format(run.conditions.flicker)
        if run.refuse(kind, text, band):
            break
        run.validator.lights.pop()  # What was wrong with it is being fixed.
    return stack


def take_dark(run: Run, frames: int) -> Stack:
    def check(stack: Stack) -> Problem | None:
        return ("dark", text) if (text := stray_light(run.bench, stack)) else None

    return take_checked(run, 0, frames, check)


def leak(bench: Workbench, dark: Stack) -> str:
    """Say what is wrong with a dark stack, such as a light leak. Empty if nothing is."""
    return stray_light(bench, dark) or _pedestal(bench, dark)


def stray_light(bench: Workbench, dark: Stack) -> str:
    limit_lsb, median_lsb = bench.chip.dark_limit_lsb, float(np.median(dark.mean))
    metered_lsb = dark.light * bench.chip.full_scale if bench.meter else 0
    if METER_OFFSET_MAX * bench.chip.full_scale < metered_lsb < 2 * median_lsb:
        evidence = f"the meter reads {dark.light:.1%} of full scale"
    elif median_lsb > limit_lsb and not _pedestal(bench, dark):
        evidence = f"the median pixel reads {median_lsb:.0f} LSB, not {limit_lsb:.0f} or less"
    else:
        return ""
    return (
        f"Light leaks into the dark frames: {evidence}. "
        "Cover the sensor, and switch off the room's lights."
    )


def _pedestal(bench: Workbench, dark: Stack) -> str:
    """A high dark, of which the meter can account for little."""
    limit_lsb, median_lsb = bench.chip.dark_limit_lsb, float(np.median(dark.mean))
    is_watched = bench.meter and bench.meter.automatic and bench.meter.sees_light
    is_dark = dark.light * bench.chip.full_scale < median_lsb / 4
    if not (is_watched and is_dark and median_lsb > limit_lsb):
        return ""
    return (
        f"The dark reads {median_lsb:.0f} LSB, not {limit_lsb:.0f} or less, though the meter sees "
        "no such light. It is a pedestal or dark current, which costs range: check the biases, "
        "and cool the die."
    )


def dark_notes(bench: Workbench, dark: Stack) -> tuple[str, ...]:
    offset = (
        f"The meter reads {dark.light:.2%} of full scale in the dark, which was taken for its "
        "offset. If that is light, it is in the dark values."
    )
    is_offset = bench.meter and abs(dark.light) > DARK_MAX_LIGHT
    return tuple(filter(None, [_pedestal(bench, dark), offset if is_offset else ""]))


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


def more_light(chip: Chip[Any]) -> str:
    keys = [k for k in chip.parameters if any(word in k.lower() for word in EXPOSURE_WORDS)]
    longer = f"lengthen the exposure with the setting {keys[0]}" if keys else "expose for longer"
    return f"Uncover the sensor, turn the lamp up or bring it closer, or {longer}."


def drifting(change: str) -> str:
    return (
        f"The light is drifting: it {change} during the flats. "
        "Let the lamp warm up, and keep daylight out."
    )


def measured_shading(run: Run, dark: Stack, lit: Sequence[Stack]) -> Shading:
    chip = run.bench.chip
    dark, *lit = (stack.of_sites(chip.sites) for stack in (dark, *lit))
    good = good_pixels(chip.sites, survey_defects({}, dark, lit, chip.full_scale))
    return measure_shading(dark, lit, good & run.good[: chip.sites])


def unevenness(run: Run, dark: Stack, flat: Stack) -> Problem | None:
    """Smooth shading is measured and reported, so only a great deal of it is refused."""
    shading = measured_shading(run, dark, [flat])
    text = uneven(dark, shading.taken_out(flat, dark.mean))
    if not text and shading.percent > SHADING_MAX_PERCENT:
        text = (
            f"The flat is uneven: it falls by {shading.percent:.0f}% across the array. "
            "Take the lens off, or put a diffuser on."
        )
    return ("uneven", text) if text else None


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
        "Take the lens off or put a diffuser on. If the light is even, check the data lines; "
        "if those are sound, the die's mismatch is that large."
    )
