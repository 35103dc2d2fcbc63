"""Which recorded stacks are darks, and which dark belongs to the flats, by their exposures."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.analysis.wording import format_time, some_of
from sensorbench.core.io.levels import JUMP_LSB, SAME_EXPOSURE
from sensorbench.core.procedures import even_light

BRIGHT_SHARE = 0.1  # Of the most signal. Of such stacks, the one that fills fastest is surely lit.
# Of that flat's signal per second. A stack that fills slower than the first is a dark. Up to the
# second it is one if it is as uneven as dark current is, and as a response to light is not.
DARK_RATE, UNEVEN_DARK_RATE = 0.02, 0.25
DARK_SPREAD = 0.1


def matched(exposures_s: Mapping[Stack, float], warnings: list[str]) -> list[Stack]:
    """Given stacks from dark to bright, return the dark to use and then the flats."""
    stacks, darks = list(exposures_s), _darks(exposures_s)
    flats = [stack for stack in stacks if stack not in darks]
    used = [flat for flat in flats if exposures_s[flat] >= 0 and not even_light.saturated(flat)]
    known = [dark for dark in darks if exposures_s[dark] >= 0]
    if not (used and known):
        return [*stacks[:1], *flats]

    def times(some: Iterable[Stack]) -> str:
        return some_of([*dict.fromkeys(map(format_time, sorted(exposures_s[s] for s in some)))])

    own = {flat: d for flat in used for d in known if _same(exposures_s[flat], exposures_s[d])}
    wanted_s = exposures_s[[*(own or used)][-1]]
    dark = min(known, key=lambda stack: abs(exposures_s[stack] - wanted_s))
    if spare := [stack for stack in known if stack is not dark and stack not in own.values()]:
        warnings.append(
            f"Left out as darks of another exposure: {sum(stack.frames for stack in spare)} frames "
            f"of {times(spare)}. The flats have {times(used)}."
        )
    if lacking := [flat for flat in used if flat not in own]:
        warnings.append(
            f"The darks have an exposure of {times([dark])}, and flats have {times(lacking)}. The "
            "dark current that differs goes into the correction, where it can add pattern. Record "
            "darks at the flats' exposure."
        )
    if any(other is not dark for other in own.values()):
        warnings.append(
            "Each flat was taken less the dark of its own exposure. The dark values are those of "
            f"{times([dark])}."
        )
    moved = {
        f: f.changed(mean=f.mean - d.mean + dark.mean) for f, d in own.items() if d is not dark
    }
    return [dark, *(moved.get(flat, flat) for flat in flats)]


def _same(first_s: float, second_s: float) -> bool:
    return math.isclose(first_s, second_s, rel_tol=SAME_EXPOSURE)


def _darks(exposures_s: Mapping[Stack, float]) -> list[Stack]:
    """The darkest stack, and the darkest of each other exposure if it holds no light."""
    stacks = list(exposures_s)
    darks = stacks[:1]
    signals = {stack: float(np.mean(stack.mean - stacks[0].mean)) for stack in stacks}
    least_lsb = max(BRIGHT_SHARE * max(signals.values(), default=0), JUMP_LSB)
    bright = [stack for stack in stacks if exposures_s[stack] > 0 and signals[stack] > least_lsb]
    if not bright:
        return darks
    flat = max(bright, key=lambda stack: signals[stack] / exposures_s[stack])

    def spread(stack: Stack) -> float:
        return stack.prnu_lsb(stacks[0], ~stack.saturated | stack.saturated.all()) / signals[stack]

    for place, stack in enumerate(stacks[1:], 1):
        if any(_same(exposures_s[stack], exposures_s[other]) for other in stacks[:place]):
            continue
        rate = signals[stack] / signals[flat] * exposures_s[flat]
        rate /= exposures_s[stack] or exposures_s[flat]
        if (
            signals[stack] <= JUMP_LSB
            or rate < DARK_RATE
            or (rate < UNEVEN_DARK_RATE and spread(stack) > DARK_SPREAD + spread(flat))
        ):
            darks.append(stack)
    return darks
