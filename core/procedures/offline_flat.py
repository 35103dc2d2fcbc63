"""A flat field solved from recorded dark and flat frames, with no chip at hand."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sensorbench.core.analysis.mosaic import NOTICED, UNNAMED
from sensorbench.core.analysis.stacks import Stack, checksum, summarise
from sensorbench.core.bench.operators import Operator
from sensorbench.core.files.clips import Clip
from sensorbench.core.files.levels import (
    JUMP_LSB,
    JUMP_SHARE,
    LEAST_FRAMES,
    MAX_LEVELS,
    Level,
    Survey,
)
from sensorbench.core.files.writing import timestamp
from sensorbench.core.model.calibration import Calibration, parse_calibration
from sensorbench.core.model.sensor import Sensor
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.calibration import CalibratedChip
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import CheckError, InputError

LEAST_SIGNAL, LEAST_FLAT = 0.01, 0.2  # Of full scale, for any flat and for the brightest.
LEAST_FLAT_UNKNOWN = 0.03  # Where full scale is only what the frames suggest.
DOUBTFUL_DARK = 0.25
CLIPPED_SHARE = 0.25  # Of a dimmer level's variance. Noise only falls so where pixels are full.
LEAST_PEAK = 16


def steady_runs(clip: Clip, operator: Operator) -> list[range]:
    """The stretches of frames in one light: by the recorded light, or else by the frames' means."""
    if clip.light is not None and np.isfinite(clip.light).all():
        jumps = np.abs(np.diff(clip.light)) > 0.002 * np.abs(clip.light[1:])
    else:
        means = np.empty(clip.count)
        for index in range(clip.count):
            operator.tick("Finding the levels", index, clip.count)
            means[index] = clip.frame(index).mean()
        jumps = np.abs(np.diff(means)) > JUMP_SHARE * np.abs(means[1:] - means.min()) + JUMP_LSB
    bounds = [0, *(np.flatnonzero(jumps) + 1).tolist(), clip.count]
    runs = [run for run in map(range, bounds, bounds[1:]) if len(run) >= LEAST_FRAMES]
    if len(runs) > MAX_LEVELS:
        raise InputError(f"{clip.path} has over {MAX_LEVELS} levels of light. Record steady ones.")
    return runs


def solve_flat(
    chip: CalibratedChip[Any], survey: Survey, options: Mapping[str, Any], operator: Operator
) -> Calibration:
    """The darkest level is the dark. Of a descriptor, the stacks are used and the pairs are not.

    The result has not been checked on fresh frames.
    """
    chip.procedures(["flat"], options)  # Refuses bad options before the frames are averaged.
    clips = list(dict.fromkeys(clip for clip, _ in survey.frames))
    start = _recorded_under(chip, clips)
    _check_range(chip, survey)
    saturation = min(
        chip.configure(s).saturation for s in (start.setup, chip.uncorrected(start.setup))
    )
    levels, spare = _levels(survey)
    stacks = [_average(level, saturation, chip.mosaic, operator) for level in levels]
    others = [_average(level, saturation, chip.mosaic, operator) for level in spare]
    warnings, setup = [warning for clip in clips for warning in clip.warnings], start.setup
    if (limit_lsb := _full_at([*stacks, *others], saturation)) and (
        limited := chip.with_upper_limit(setup, limit_lsb)
    ) is not setup:
        stacks, setup = [_with_limit(stack, limit_lsb) for stack in stacks], limited
        warnings.append(f"The pixels are full from {limit_lsb} LSB, which is now the upper limit.")
    dark, lit = _dark_and_flats(chip, stacks, warnings)
    setup = chip.fit_flat(setup, dark, lit, options)
    solved = chip.configure(setup)
    warnings += [NOTICED] * (solved.mosaic == UNNAMED)
    result = {"offline": True, "levels": len(lit), "defects": len(solved.defects)}
    return replace(
        start,
        setup=setup,
        date=timestamp(),
        die=str(clips[0].facts.get("die", "")),
        emulated=any(clip.facts.get("emulated", False) for clip in clips),
        results={**start.results, "flat": result | {"warnings": warnings}},
    )


def _check_range(chip: Sensor, survey: Survey) -> None:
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


def _levels(survey: Survey) -> tuple[list[Level], list[Level]]:
    """Those to solve from, dark first, and some that only show where the pixels are full."""
    clip = survey.frames[0][0]
    if len(survey.frames) == clip.count and clip.points:
        points = [
            (Level([(clip, i) for i in frames], float(survey.means_lsb[frames].mean())), point)
            for frames, point in clip.points
        ]
        points.sort(key=lambda entry: entry[0].mean_lsb)
        stacks = [(level, point) for level, point in points if len(level.frames) > LEAST_FRAMES]
        if len({bool(point.photons) for _, point in stacks}) == 2:
            return [level for level, _ in stacks], [points[-1][0]]
    levels = [level for level in survey.levels() if len(level.frames) >= LEAST_FRAMES]
    if len(levels) > MAX_LEVELS:
        raise InputError(f"{clip.path} has over {MAX_LEVELS} levels of light. Record steady ones.")
    return levels, []


def _average(level: Level, saturation: int, mosaic: str, operator: Operator) -> Stack:
    checksums: list[int] = []

    def frames() -> Iterator[Numbers]:
        for clip, index in level.frames:
            operator.tick("Averaging", len(checksums), len(level.frames))
            checksums.append(checksum(frame := clip.frame(index)))
            yield frame

    stack = summarise(frames(), saturation, mosaic=mosaic)
    return replace(stack, checksums=tuple(checksums))


def _full_at(stacks: Sequence[Stack], saturation: int) -> int | None:
    """The value at which the first pixels stop, if that is short of the converter's top."""
    noisiest = 0.0
    for stack in sorted(stacks, key=Stack.brightest_lsb):
        colour = max(stack.colours, key=lambda mask: float(np.median(stack.mean[mask])))
        variance = float(np.median(stack.variance[colour]))
        if variance < CLIPPED_SHARE * noisiest - 1:
            limit_lsb = int(np.percentile(stack.mean[colour], 1) - 3 * math.sqrt(variance))
            return limit_lsb if 0 < limit_lsb < saturation else None
        noisiest = max(noisiest, variance)
    return None


def _with_limit(stack: Stack, limit_lsb: int) -> Stack:
    reaches = stack.mean + 2 * np.sqrt(stack.variance) >= limit_lsb
    return replace(stack, saturated=stack.saturated | reaches)


def _dark_and_flats(
    chip: Sensor, stacks: Sequence[Stack], warnings: list[str]
) -> tuple[Stack, list[Stack]]:
    is_known = math.isfinite(chip.dark_limit_lsb)
    least = LEAST_FLAT if is_known else LEAST_FLAT_UNKNOWN
    lit = [
        stack
        for stack in stacks[1:]
        if not even_light.saturated(stack)
        and even_light.signal(chip, stacks[0], stack) > LEAST_SIGNAL
    ]
    if (
        not lit
        or even_light.signal(chip, stacks[0], lit[-1]) < least
        or np.median(stacks[0].mean) > chip.dark_limit_lsb
    ):
        raise CheckError(
            f"The frames do not hold both a dark and a flat between {least:.0%} and saturation. "
            f"Record at least {LEAST_FRAMES} frames of each."
        )
    if problem := even_light.uneven(stacks[0], lit[-1]):
        raise CheckError(problem)
    if (dark_lsb := float(np.median(stacks[0].mean))) > DOUBTFUL_DARK * chip.full_scale:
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
        if chip.takes_calibration_of(str(clip.facts.get("chip"))):
            if clip.facts.get("host_corrected"):
                raise InputError(f"{clip.path} was recorded with correction on. Record it without.")
            continue
        for state in [] if clip.states is None else np.unique(clip.states).tolist():
            calibration = parse_calibration(clip.calibration_text(state), clip.path, chip)
            now, plain = (
                chip.configure(s) for s in (calibration.setup, chip.uncorrected(calibration.setup))
            )
            found = found or calibration
            digests.add(now.digest)
            if clip.facts["host_corrected"] or len(digests) > 1 or not now.drives_like(plain):
                raise InputError(
                    f"{clip.path} was recorded with correction on, or under changing timing. "
                    "Record again with it off."
                )
    return found or Calibration(chip, chip.default_setup)
