"""A flat field solved from recorded dark and flat frames, with no chip at hand."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sensorbench.core.analysis.defects import without_hits, without_padding
from sensorbench.core.analysis.mosaic import NOTICED, UNNAMED
from sensorbench.core.analysis.shrinking import noise_fpn_lsb, noise_notes
from sensorbench.core.analysis.stacks import (
    TOP_LIGHT,
    Stack,
    checksum,
    good_pixels,
    robust_sigma,
)
from sensorbench.core.analysis.validation.lights import LightLevel
from sensorbench.core.analysis.validation.validator import FrameValidator
from sensorbench.core.analysis.wording import counted
from sensorbench.core.bench.computer import FLAT_PIXEL_BYTES, check_fits
from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.clips import Clip
from sensorbench.core.io.levels import LEAST_FRAMES, Level, LevelSurvey
from sensorbench.core.io.writing import timestamp
from sensorbench.core.model.calibration import Calibration, parse_calibration
from sensorbench.core.model.sensor import Sensor
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.calibration import CalibratedChip
from sensorbench.core.procedures.flat_field.offline_darks import matched
from sensorbench.core.procedures.flat_field.offline_levels import levels_of
from sensorbench.hw.arrays import Numbers, median
from sensorbench.hw.errors import CheckError, InputError

LEAST_SIGNAL, LEAST_FLAT = 0.01, 0.2  # Of full scale, for any flat and for the brightest.
LEAST_FLAT_UNKNOWN = 0.03  # Where full scale is only what the frames suggest.
FLAT_SIGMAS = 30  # Of the dark's noise. A flat so far above it will do, on any scale.
DOUBTFUL_DARK = 0.25
CLIPPED_SHARE = 0.25  # Of a dimmer level's variance. Noise only falls so where pixels are full.
FULL_SIGMAS = 5
LEAST_PEAK = 16
ROWS_AS_FRAMES = "If the rows of each file are the frames of a line sensor, give --axes tx."


def solve_flat(
    chip: CalibratedChip[Any], survey: LevelSurvey, options: Mapping[str, Any], operator: Operator
) -> Calibration:
    """The darkest level is the dark, unless another dark has the flats' exposure.

    Of a descriptor, the stacks are used and the pairs are not. The result has not been checked on
    fresh frames.
    """
    chip.procedures(["flat"], options)  # Refuses bad options before the frames are averaged.
    clips = list(dict.fromkeys(clip for clip, _ in survey.frames))
    start = _recorded_under(chip, clips)
    _check_range(chip, survey)
    saturation = min(
        chip.configure(s).saturation for s in (start.setup, chip.uncorrected(start.setup))
    )
    validator = FrameValidator()
    exposures_s, steady = _averages(chip, survey, validator, saturation, operator)
    if fault := validator.data_path.word_fault():  # It would pass for defects.
        raise CheckError(fault)
    validator.is_lossy = any(clip.lossy for clip in clips)
    warnings, setup = [warning for clip in clips for warning in clip.warnings], start.setup
    is_singles = all(len(frames) == 1 for clip in clips for frames, _ in clip.files)
    stacks = matched(exposures_s, warnings)
    if (limit_lsb := _full_at(steady, saturation)) and (
        limited := chip.with_upper_limit(setup, limit_lsb)
    ) is not setup:
        stacks, setup = [_with_limit(stack, limit_lsb) for stack in stacks], limited
        warnings.append(f"The pixels are full from {limit_lsb} LSB, which is now the upper limit.")
    try:
        dark, lit = _dark_and_flats(chip, stacks, warnings)
        (dark, *lit), hits = without_hits([dark, *lit])
        dark, *lit = without_padding(validator.data_path.padding, dark, *lit)
        warnings += hits
        setup = chip.fit_flat(setup, dark, lit, options)
    except CheckError as error:
        hint = [ROWS_AS_FRAMES] if is_singles and not stacks else []
        raise CheckError(" ".join([str(error), *hint, *warnings, *validator.notes()])) from None
    solved = chip.configure(setup)
    result: dict[str, Any] = {"offline": True, "levels": len(lit), "defects": len(solved.defects)}
    if solved.correct:  # On the host, where each site has a dark value and a gain.
        good = good_pixels(chip.pixels, solved.defects)[: chip.sites]
        warnings += noise_notes(dark, lit, good)
        left_lsb = noise_fpn_lsb(dark, lit, good, TOP_LIGHT * solved.saturation)
        result["predicted_fpn_lsb"] = round(left_lsb, 4)
    validator.find_broken(dark, lit[len(lit) // 2], solved.mosaic or lit[-1].mosaic)
    warnings += [*validator.notes(), *chip.warnings(setup)]
    if broken := validator.broken_note():
        warnings.append(f"{broken} The flat field marks {counted(len(solved.defects), 'defect')}.")
    if solved.mosaic == UNNAMED:
        warnings.append(NOTICED)
    return replace(
        start,
        setup=setup,
        date=timestamp(),
        die=str(clips[0].facts.get("die", "")),
        emulated=any(clip.facts.get("emulated", False) for clip in clips),
        results={**start.results, "flat": result | {"warnings": warnings} | validator.record()},
    )


def _check_range(chip: Sensor, survey: LevelSurvey) -> None:
    path = survey.frames[0][0].path
    if survey.peak >= 1 << chip.bits:
        raise InputError(
            f"{path} holds values up to {survey.peak:g}, more than the {chip.bits} bits of "
            f"{chip.name}. If they are aligned left, shift them down, or use --chip any."
        )
    if survey.used_bits < 0 and survey.peak < LEAST_PEAK:
        raise InputError(
            f"{path} holds fractions up to {survey.peak:g}, as if scaled. Save the sensor's counts."
        )


def _averages(
    chip: Sensor,
    survey: LevelSurvey,
    validator: FrameValidator,
    saturation: int,
    operator: Operator,
) -> tuple[dict[Stack, float], list[Stack]]:
    """The stacks to solve from with their exposures, and those that show where pixels are full."""
    levels, spare = levels_of(survey, validator)
    check_fits("The flat field", chip.shape, FLAT_PIXEL_BYTES, len(levels) + len(spare))
    stacks: dict[LightLevel, Stack] = {}
    for level in [*levels, *spare]:
        light = LightLevel(is_dark=not stacks)
        stack = _average(level, validator, light, saturation, chip.mosaic, operator)
        if stack and stack.frames >= LEAST_FRAMES:
            stacks[light] = stack
    exposures_s = {a: b.exposure_s for a, b in zip(validator.lights, levels, strict=False)}
    validator.drop_unusable_levels()
    stacks = {light: stack for light, stack in stacks.items() if light in validator.lights}
    unsteady = validator.unsteady
    own = {
        stack.steadied(next(iter(stacks.values()))) if light in unsteady else stack: seconds
        for light, seconds in exposures_s.items()
        if (stack := stacks.get(light))
    }
    return own, [stack for light, stack in stacks.items() if light not in unsteady]


def _average(
    level: Level,
    validator: FrameValidator,
    light: LightLevel,
    saturation: int,
    mosaic: str,
    operator: Operator,
) -> Stack | None:
    checksums: list[int] = []

    def read() -> Iterator[tuple[tuple[Clip, int], Numbers]]:
        for number, (clip, index) in enumerate(level.frames):
            operator.tick("Averaging", number, len(level.frames))
            yield (clip, index), clip.frame(index)

    def kept() -> Iterator[Numbers]:
        for _, frame in validator.good_frames(
            light, read(), lambda place: place[0].name_of(place[1])
        ):
            checksums.append(checksum(frame))
            yield frame

    stack = validator.summarise(kept(), saturation, None, mosaic)
    return stack and stack.changed(checksums=tuple(checksums))


def _full_at(stacks: Sequence[Stack], saturation: int) -> int | None:
    """The value at which the first pixels stop, if that is short of the converter's top."""
    noisiest = 0.0
    for stack in sorted(stacks, key=Stack.brightest_lsb):
        colour = stack.brightest_colour()
        variance = median(stack.variance[colour])
        if variance < CLIPPED_SHARE * noisiest - 1:
            spread_lsb = math.sqrt(robust_sigma(stack.mean[colour]) ** 2 + variance)
            limit_lsb = int(median(stack.mean[colour]) - FULL_SIGMAS * spread_lsb)
            return limit_lsb if 0 < limit_lsb < saturation else None
        noisiest = max(noisiest, variance)
    return None


def _with_limit(stack: Stack, limit_lsb: int) -> Stack:
    reaches = stack.mean + 2 * np.sqrt(stack.variance.clip(0)) >= limit_lsb
    return stack.changed(saturated=stack.saturated | reaches)


def _dark_and_flats(
    chip: Sensor, stacks: Sequence[Stack], warnings: list[str]
) -> tuple[Stack, list[Stack]]:
    is_known = math.isfinite(chip.dark_limit_lsb)
    least, dimmest = LEAST_FLAT, LEAST_SIGNAL
    if stacks and not is_known:  # The sensor's swing may be a small part of full scale.
        noise = even_light.noise_lsb(stacks[0]) / chip.full_scale
        least, dimmest = (
            min(LEAST_FLAT_UNKNOWN, FLAT_SIGMAS * noise),
            min(dimmest, FLAT_SIGMAS * noise / 3),
        )
    lit = [
        stack
        for stack in stacks[1:]
        if not even_light.saturated(stack) and even_light.signal(chip, stacks[0], stack) > dimmest
    ]
    if not stacks or np.median(stacks[0].mean) > chip.dark_limit_lsb:
        lacking = "no dark"
    elif len(stacks) == 1:
        lacking = "one level of light only"
    elif not lit:
        lacking = "no flat that is neither saturated nor as dim as the dark"
    elif (reached := even_light.signal(chip, stacks[0], lit[-1])) < least:
        lacking = f"no unsaturated flat above {reached:.0%} of full scale"
    else:
        lacking = ""
    if lacking:
        raise CheckError(
            f"The frames hold {lacking}. They need both a dark and a flat between {least:.0%} and "
            f"saturation. Record at least {LEAST_FRAMES} frames of each."
        )
    if problem := even_light.uneven(stacks[0], lit[-1]):
        raise CheckError(problem)
    if (dark_lsb := median(stacks[0].mean)) > DOUBTFUL_DARK * chip.full_scale:
        warnings.append(
            f"The darkest frames read {dark_lsb:.0f} LSB, and were taken for the dark. If they "
            "were lit, the correction holds only from that light up."
        )
    return stacks[0], lit


def _recorded_under(chip: CalibratedChip[Any], clips: Sequence[Clip]) -> Calibration:
    found, digests = None, set()
    if len(dies := {clip.facts.get("die") or None for clip in clips} - {None}) > 1:
        raise InputError(f"These recordings are of {len(dies)} different dies. Give those of one.")
    for clip in clips:
        if clip.shape != chip.shape:
            raise InputError(
                f"{clip.path} has frames of the shape {clip.shape}, and {chip.name} has "
                f"{chip.shape}. Choose the chip that made them."
            )
        if clip.facts.get("host_corrected"):
            raise InputError(f"{clip.path} was recorded with correction on. Record it without.")
        if chip.takes_calibration_of(str(clip.facts.get("chip"))):
            continue
        for state in [] if clip.states is None else np.unique(clip.states).tolist():
            calibration = parse_calibration(clip.calibration_text(state), clip.path, chip)
            now, plain = (
                chip.configure(s) for s in (calibration.setup, chip.uncorrected(calibration.setup))
            )
            found = found or calibration
            digests.add(now.digest)
            if len(digests) > 1 or not now.drives_like(plain):
                raise InputError(
                    f"{clip.path} was recorded with correction on, or under changing timing. "
                    "Record again with it off."
                )
    return found or Calibration(chip, chip.default_setup)
