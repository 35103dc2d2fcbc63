"""The published linearity recipe: Algorithm 1 on the intervals, and Luus-Jaakola on the ramp."""

from collections.abc import Callable

import msgspec
import numpy as np

from sensorbench.core.analysis.response import Response, smooth
from sensorbench.core.families.timemode import timing as timings
from sensorbench.core.families.timemode.description import Description
from sensorbench.core.families.timemode.steps.linearity_solve import counts, time_mode_part
from sensorbench.core.families.timemode.timing import Timing
from sensorbench.hw.arrays import Floats

# The paper gives 21 iterations and the two values. Where it changes over is assumed.
ETAS = (0.5,) * 10 + (0.2,) * 11
DNL_PIECES = 4

# The paper names the search and gives none of its settings.
RAMP_TRIALS = 240
RAMP_REACH_STEPS = 0.8
RAMP_SHRINK = 0.99
# Across two levels any closer, noise could move a dark pixel by two counts, and wrap it to white.
RAMP_LEAST_GAP_STEPS = 0.3


def algorithm_1(chip: Description, timing: Timing, response: Response, eta: float) -> Timing:
    """Stretch each interval by its share of the DNL, then restore their sum.

    As printed, it differentiates per sample, drops samples whose INL is 0, and gives NaN past
    the sweep. Here the DNL is per LSB, every sample counts, and the ends are held.
    """
    part = time_mode_part(timing, response)
    count = counts(part)
    between = (count[1:] + count[:-1]) / 2
    blanking, *table = timings.intervals(chip, timing)
    codes = np.arange(chip.top, timing.steps, -1) - 0.5
    # A difference over a short step of light is noisy, and counts for less.
    weights = np.diff(part.light) / np.sqrt(between)
    dnl_lsb = smooth(np.sqrt(between), part.dnl_lsb, weights, DNL_PIECES, np.sqrt(codes))
    stretched = np.array(table) * (1 + eta * dnl_lsb.clip(-0.9, 0.9))
    stretched *= sum(table) / stretched.sum()
    times = np.cumsum([blanking, *stretched])
    return msgspec.structs.replace(timing, intervals=timings.intervals_from_times(times))


def luus_jaakola(cost: Callable[[Floats], float], start: Floats, step: float) -> Floats:
    """Try random points around the best so far, and draw the region in after each miss."""
    rng = np.random.default_rng(0)
    gaps = RAMP_LEAST_GAP_STEPS * step * np.arange(len(start))
    best, lowest, reach = start, cost(start), RAMP_REACH_STEPS * step
    for _ in range(RAMP_TRIALS):
        trial = np.sort(best + rng.uniform(-reach, reach, len(best)))
        trial = np.maximum.accumulate(trial - gaps) + gaps
        if (found := cost(trial)) < lowest:
            best, lowest = trial, found
        else:
            reach *= RAMP_SHRINK
    return best
