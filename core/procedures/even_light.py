"""Taking dark and flat frames that can be trusted, with any lamp. The chip must be uncorrected."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sensorbench.core.analysis.defects import survey_defects
from sensorbench.core.analysis.evenness import is_mismatch, light_in_dark
from sensorbench.core.analysis.shading import Shading, measure_shading
from sensorbench.core.analysis.stacks import TOP_LIGHT, Stack, good_pixels, robust_sigma
from sensorbench.core.analysis.validation.data_path import INVERTED
from sensorbench.core.bench.operators import HIGH_DARK
from sensorbench.core.bench.run import Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.chip import Chip
from sensorbench.core.model.sensor import Sensor
from sensorbench.hw.arrays import median

DARK_MAX_LIGHT = 0.002  # On the meter. More is noted.
METER_OFFSET_MAX = 0.01  # More is light, unless the pixels say otherwise.
# Of a flat's signal: light in the dark that is a leak, and that must be ruled out.
LEAK_SHARE, DOUBTFUL_LEAK_SHARE = 0.02, 0.1
LEAK_LEVELS, LEAK_FRAMES = 6, 6
LEAST_SNR = 10  # Over the dark's noise, for a signal that is a small share of full scale.
SATURATED_MAX_SHARE = 0.2
UNEVEN_MAX_SPREAD = 0.1  # A wider one must pass the test for mismatch.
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
COVER = "Cover the sensor, and switch off the room's lights."

log = logging.getLogger(__name__)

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
    return stack.changed(light=float(before + after) / 2, light_sigma=sigma)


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
        return ("dark", text) if (text := find_leak(run, stack)) else None

    return take_checked(run, 0, frames, check)


def find_leak(run: Run, dark: Stack) -> str:
    """Like `stray_light`, but takes the flat if the dark needs one. The lamp is left off."""
    bench, median_lsb = run.bench, median(dark.mean)
    is_tested = abs(median_lsb - run.pedestal_lsb) < METER_OFFSET_MAX * bench.chip.full_scale
    if (problem := stray_light(bench, dark)) or is_tested or _meter_is_dark(bench, dark):
        return problem
    flat = flat_for_dark(run, dark)
    if flat and stray_light(bench, dark, flat):  # It may have been lag, which is over by now.
        problem = stray_light(bench, run.take(dark.frames), flat)
    if flat and not problem:
        run.pedestal_lsb = median_lsb
        if note := light_note(bench, dark, flat):
            log.warning("%s", note)
    return problem


def flat_for_dark(run: Run, dark: Stack) -> Stack | None:
    """Take a flat that tells light from a pedestal, if the dark is high. The lamp is left off."""
    if not _is_high(run.bench, dark):
        return None
    count = LEAK_LEVELS if run.bench.light.programmable else 2
    run.expect(count * LEAK_FRAMES)
    validator, run.validator, range_lsb = run.validator, run.validator.afresh(), run.range_lsb
    flats = []
    for halvings in range(count):
        flats.append(take_at(run, PROBE_LIGHT / 2**halvings, LEAK_FRAMES))
        # A hand that could not reach the level is asked for half of what it did reach.
        run.range_lsb = max(flats[0].brightest_lsb(dark), 1) / PROBE_LIGHT
    run.validator, run.range_lsb = validator, range_lsb
    run.set_light(0)
    # Pixels begin to fill where the noise is greatest, so the next dimmer flat is clear of that.
    noise = [0 if saturated(flat) else median(flat.variance) for flat in flats]
    return flats[min(int(np.argmax(np.array(noise) >= 0.9 * max(noise))) + 1, count - 1)]


def leak(bench: Workbench, dark: Stack, flat: Stack | None = None) -> str:
    """Say what is wrong with a dark stack, such as a light leak. Empty if nothing is."""
    return stray_light(bench, dark, flat) or _pedestal(bench, dark, flat)


def stray_light(bench: Workbench, dark: Stack, flat: Stack | None = None) -> str:
    """Where the chip does not say where black is, only a meter or a flat can show a leak."""
    limit_lsb, median_lsb = bench.chip.dark_limit_lsb, median(dark.mean)
    metered_lsb = dark.light * bench.chip.full_scale if bench.meter else 0
    if METER_OFFSET_MAX * bench.chip.full_scale < metered_lsb < 2 * median_lsb:
        evidence = f"the meter reads {dark.light:.1%} of full scale"
    elif _meter_is_dark(bench, dark):
        return ""
    elif median_lsb > limit_lsb:
        evidence = f"the median pixel reads {median_lsb:.0f} LSB, not {limit_lsb:.0f} or less"
    elif not (flat and _is_high(bench, dark)):
        return ""
    elif flat.brightest_lsb(dark) < -LEAST_SNR * noise_lsb(dark):
        return INVERTED
    elif flat.brightest_lsb(dark) <= noise_lsb(dark):
        return (
            f"The dark reads {median_lsb:.0f} LSB, and the lamp adds nothing. Light leaks in and "
            f"fills the pixels, or they do not respond to light. {COVER} Then check the lamp."
        )
    elif light_lsb := _sure_light_lsb(dark, flat):
        evidence = f"they carry the flat's pattern, as from {light_lsb:.0f} LSB of light or more"
    else:
        return ""
    return f"Light leaks into the dark frames: {evidence}. {COVER}"


def light_note(bench: Workbench, dark: Stack, flat: Stack | None) -> str:
    """Warn of light in a dark that is not refused, or that the frames cannot rule it out."""
    if math.isfinite(bench.chip.dark_limit_lsb) or bench.chip.is_logarithmic:
        return ""
    if flat and (light_lsb := _sure_light_lsb(dark, flat)):
        return (
            f"The dark frames carry the flat's pattern, as if {light_lsb:.0f} LSB or more were "
            f"light that leaks in, or dark current. {COVER}"
        )
    if not _is_high(bench, dark) or _meter_is_dark(bench, dark):
        return ""
    if flat and light_in_dark(dark, flat)[1] < DOUBTFUL_LEAK_SHARE * flat.brightest_lsb(dark):
        return ""
    return (
        f"The dark reads {median(dark.mean):.0f} LSB, which was taken for a pedestal. These "
        "frames cannot rule out that light leaks in: check that the sensor is covered."
    )


def _sure_light_lsb(dark: Stack, flat: Stack) -> float:
    least_lsb = light_in_dark(dark, flat)[0]
    return least_lsb * (least_lsb > max(LEAK_SHARE * flat.brightest_lsb(dark), 1))


def _is_high(bench: Workbench, dark: Stack) -> bool:
    """Whether a live dark is high enough to test, on a chip that does not say where black is."""
    chip = bench.chip
    can_test = bench.source.is_live and math.isinf(chip.dark_limit_lsb) and not chip.is_logarithmic
    return can_test and median(dark.mean) > HIGH_DARK * chip.full_scale


def _is_watched(bench: Workbench) -> bool:
    return bool(bench.meter and bench.meter.automatic and bench.meter.sees_light)


def _meter_is_dark(bench: Workbench, dark: Stack) -> bool:
    """Whether a meter watches, and can account for little of the dark."""
    metered_lsb = dark.light * bench.chip.full_scale
    return _is_watched(bench) and metered_lsb < median(dark.mean) / 4


def _pedestal(bench: Workbench, dark: Stack, flat: Stack | None = None) -> str:
    """A dark that is higher than the chip should give, though the meter sees no light."""
    limit_lsb, median_lsb = bench.chip.dark_limit_lsb, median(dark.mean)
    if not _meter_is_dark(bench, dark):
        return ""
    if median_lsb > limit_lsb:
        return (
            f"The dark reads {median_lsb:.0f} LSB, not {limit_lsb:.0f} or less, though the meter "
            "sees no such light. It is a pedestal or dark current, which costs range: check the "
            "biases, and cool the die."
        )
    if flat and _is_high(bench, dark) and (light_lsb := _sure_light_lsb(dark, flat)):
        return (
            f"The dark holds {light_lsb:.0f} LSB of signal or more, though the meter sees no such "
            "light. It is dark current, or light that misses the meter: cool and cover the die."
        )
    return ""


def dark_notes(bench: Workbench, dark: Stack) -> tuple[str, ...]:
    offset = (
        f"The meter reads {dark.light:.2%} of full scale in the dark, which was taken for its "
        "offset. If that is light, it is in the dark values."
    )
    is_offset = bench.meter and abs(dark.light) > DARK_MAX_LIGHT
    return tuple(filter(None, [_pedestal(bench, dark), offset if is_offset else ""]))


def has_small_swing(bench: Workbench, dark: Stack, lit: Stack, level: float) -> bool:
    """Whether a weak flat is the chip's doing: a meter sees this light, and the signal is clear.

    A chip that says where its black is has a known swing too.
    """
    is_lit = _is_watched(bench) and lit.light - dark.light >= level
    is_clear = lit.brightest_lsb(dark) >= LEAST_SNR * noise_lsb(dark)
    return is_lit and is_clear and math.isinf(bench.chip.dark_limit_lsb)


def noise_lsb(stack: Stack) -> float:
    """A pixel's temporal noise, which rounding gives a floor."""
    return math.sqrt(float(stack.variance.mean()) + 1 / 12)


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
    for colour, pixels in enumerate(flat.colours):
        spread_lsb, level_lsb = robust_sigma(response[pixels]), median(response[pixels])
        if spread_lsb > UNEVEN_MAX_SPREAD * level_lsb + 1.5 and not is_mismatch(dark, flat, colour):
            return (
                f"The flat is uneven: pixels differ by {spread_lsb / max(level_lsb, 1):.0%}. "
                "Take the lens off or put a diffuser on. If the light is even, check the data "
                "lines; if those are sound, the die's mismatch is that large."
            )
    return ""
