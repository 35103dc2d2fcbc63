"""FPN and INL of the corrected chip on fresh frames, and how much averaging a bench needs."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sensorbench.core.analysis.response import Response
from sensorbench.core.analysis.stacks import TOP_LIGHT, Stack, good_pixels
from sensorbench.core.bench.conditions import BenchConditions
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.papers.timemode.codes.patterns import Patterns
from sensorbench.core.papers.timemode.state import Setup
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.flat_field.acquire import light_of

LEVELS, FRAMES = 35, 3
MANUAL_LEVELS, HANDS_ON_FRAMES = (0.8, 0.4, 0.0), 6
MOST_PASSES = 3
MARGIN_LSB = 2
PASSES_FROM_LSB = 0.2, 0.5, 1.0  # Of a frame's mean. Each adds a pass over the levels.
GOOD_LSB = 0.6  # Of a 9-bit chip. More bits do not widen the ranges that the codes share.
FPN_LABEL, INL_LABEL = "FPN, rms over the range", "INL of the array's mean"


def goal(bits: int) -> tuple[float, str]:
    good_lsb = GOOD_LSB * max(1, 2.0 ** (bits - 9))
    return good_lsb, f"{good_lsb:g} LSB"


def passes(conditions: BenchConditions) -> int:
    return 1 + int(np.searchsorted(PASSES_FROM_LSB, conditions.restless_lsb))


def budget(bench: Workbench) -> Budget:
    if bench.light.programmable:
        return Budget(LEVELS * FRAMES, LEVELS)
    return Budget(len(MANUAL_LEVELS) * HANDS_ON_FRAMES, len(MANUAL_LEVELS))


def clipping_light(setup: Setup, saturation: int, top_u: float) -> float:
    """The strongest pixel brings saturation down for all. `top_u` is the fit's at TOP_LIGHT."""
    assert setup.flat
    slopes = setup.flat.fit.slopes
    weakest = slopes[good_pixels(len(slopes), setup.correction.defects)].min()
    return float(TOP_LIGHT * (saturation - setup.dark_target - MARGIN_LSB) / (weakest * top_u))


def take_fresh(
    run: Run, conditions: BenchConditions, top_light: float, reads: float
) -> tuple[list[Stack], list[float]]:
    """Take stacks from `top_light` down. The chip `reads` this share of its raw values."""
    if not run.bench.light.programmable:
        # The level meter shows what the corrected chip reads.
        levels = [level * top_light / TOP_LIGHT for level in MANUAL_LEVELS]
        stacks = [even_light.take_checked(run, x * reads, HANDS_ON_FRAMES) for x in levels]
        shown = [even_light.signal(run.bench.chip, stacks[-1], s) / reads for s in stacks]
        return stacks, [light_of(run, *each) for each in zip(stacks, levels, shown, strict=True)]
    count = min(passes(conditions), MOST_PASSES)
    run.expect((count - 1) * LEVELS * FRAMES)
    every = np.linspace(top_light, 0, count * LEVELS)
    levels = [x for n in range(count) for x in every[n::count][:: (-1) ** n].tolist()]
    scale = conditions.reach.lamp_scale
    return [even_light.take_checked(run, x * scale, FRAMES) for x in levels], levels


def corrected_response(setup: Setup, stacks: Sequence[Stack], bits: int) -> Response:
    """Build the response, allowing for the ripple that the codes give the mean."""
    good = good_pixels(len(stacks[0].mean), setup.correction.defects)
    response = Response.of(stacks, good)
    rms_lsb = math.hypot(response.ripple_lsb, ripple_lsb(setup, bits))
    return replace(response, ripple_lsb=rms_lsb, is_ripple_predicted=bool(setup.flat))


def ripple_lsb(setup: Setup, bits: int) -> float:
    """The rms that stopped pulses add to the array's mean, as the flat fit predicts it."""
    if not setup.flat:
        return 0.0
    patterns = Patterns(setup.flat.fit, bits)
    mean_lsb = patterns.sample(setup.active).mean(axis=0)
    return float(np.std(mean_lsb - np.polyval(np.polyfit(patterns.u, mean_lsb, 1), patterns.u)))
