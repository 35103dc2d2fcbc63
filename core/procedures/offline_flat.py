"""A flat field solved from recorded dark and flat frames, with no chip at hand."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sensorbench.core.analysis.stacks import Stack, summarise
from sensorbench.core.bench.operators import Operator
from sensorbench.core.files.clips import Clip
from sensorbench.core.files.writing import timestamp
from sensorbench.core.model.calibration import Calibration, parse_calibration
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.calibration import CalibratedChip
from sensorbench.hw.errors import CheckError, InputError

LEAST_FRAMES = 2
MAX_LEVELS = 500
JUMP_SHARE, JUMP_LSB = 0.02, 1.0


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
    chip: CalibratedChip[Any], clips: Sequence[Clip], options: Mapping[str, Any], operator: Operator
) -> Calibration:
    """The darkest level is the dark. The result has not been checked on fresh frames."""
    chip.procedures(["flat"], options)  # Refuses bad options before any frame is read.
    start = _recorded_under(chip, clips)
    saturation = min(
        chip.configure(s).saturation for s in (start.setup, chip.uncorrected(start.setup))
    )
    stacks: list[Stack] = []
    for clip in clips:
        for run in steady_runs(clip, operator):
            operator.tick("Averaging", run.start, clip.count)
            stacks.append(summarise(map(clip.frame, run), saturation))
    stacks.sort(key=lambda stack: stack.mean.mean())
    lit = [
        s
        for s in stacks[1:]
        if not even_light.saturated(s) and even_light.signal(chip, stacks[0], s) > 0.01
    ]
    if (
        not lit
        or even_light.signal(chip, stacks[0], lit[-1]) < 0.2
        or np.median(stacks[0].mean) > chip.dark_limit_lsb
    ):
        raise CheckError(
            "The frames do not hold both a dark and a flat between 20% and saturation. "
            f"Record at least {LEAST_FRAMES} frames of each."
        )
    if problem := even_light.uneven(stacks[0], lit[-1]):
        raise CheckError(problem)
    setup = chip.fit_flat(start.setup, stacks[0], lit, options)
    result = {"offline": True, "levels": len(lit), "defects": len(chip.configure(setup).defects)}
    return replace(
        start,
        setup=setup,
        date=timestamp(),
        die=str(clips[0].facts.get("die", "")),
        emulated=any(clip.facts.get("emulated", False) for clip in clips),
        results={**start.results, "flat": result},
    )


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
