"""The way from one setup to another, for settings that must not jump."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from sensorbench.core.model.parameters import S, Setting, Slew
from sensorbench.hw.errors import InputError

PAUSE_S, MOST_STEPS, LONGEST_S = 0.01, 10_000, 60.0


def checked_slew(step: float, pause_s: float, span: float, decimals: int, key: str) -> Slew:
    """Check a slew for a setting whose limits are `span` apart."""
    least = max(10.0**-decimals, span / MOST_STEPS)
    if not least * (1 - 1e-9) <= step < math.inf:
        raise InputError(
            f"{key} is finer than the setting can go. Give a step of {least:g} or more."
        )
    if not 0 <= pause_s * span / step <= LONGEST_S:
        raise InputError(
            f"{key} takes over {LONGEST_S:g} s from limit to limit. Give a larger step, "
            "a shorter pause or closer limits."
        )
    return Slew(step, pause_s)


def slew_steps(knobs: Iterable[Setting[S]], before: S, after: S) -> Iterator[tuple[S, float]]:
    """Setups that end with `after`, each with the pause that it needs. Settings move together."""
    moved = [(k, k.slew) for k in knobs if k.slew and k.get(before) != k.get(after)]
    steps = max((_steps(k, slew, k.get(after) - k.get(before)) for k, slew in moved), default=1)
    pause_s = max((slew.pause_s for _, slew in moved), default=0.0)
    for step in range(1, steps):
        setup = after
        for knob, _ in moved:
            start, stop = knob.get(before), knob.get(after)
            value = round(start + (stop - start) * step / steps, knob.decimals)
            setup = knob.apply(setup, sorted((start, value, stop))[1])
        yield setup, pause_s
    yield after, pause_s


def slew_start(
    old_knobs: Mapping[str, Setting[Any]], old: Any, knobs: Mapping[str, Setting[S]], new: S
) -> S:
    """Find the setup to slew from after a reload: the old values, within the new limits."""
    for key, knob in knobs.items():
        if knob.slew and (was := old_knobs.get(key)) and was.unit == knob.unit:
            value = min(max(round(was.get(old), knob.decimals), knob.low), knob.high)
            new = new if value == knob.get(new) else knob.apply(new, value)
    return new


def _steps(knob: Setting[S], slew: Slew, distance: float) -> int:
    """Count the steps in units of the last decimal, so that rounding makes none too large."""
    scale = 10**knob.decimals
    return max(math.ceil(round(abs(distance) * scale, 6) / math.floor(slew.step * scale + 1e-6)), 1)
