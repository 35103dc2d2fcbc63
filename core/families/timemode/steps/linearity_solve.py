"""The default linearity solver: find the light at which each pulse is won, and move it.

A pulse has one control, its time or its ramp level. A sweep gives the light at which the mean
pixel first counts each pulse, and so light as a function of the control. The new controls are
read off that function at evenly spaced lights.
"""

import msgspec
import numpy as np
from numpy.polynomial import Polynomial

from sensorbench.core.analysis.response import Response, smooth
from sensorbench.core.families.timemode import timing as timings
from sensorbench.core.families.timemode.description import Description
from sensorbench.core.families.timemode.timing import Timing
from sensorbench.hw.arrays import Floats
from sensorbench.hw.errors import CheckError

POINTS_PER_PIECE = 16
MIN_POINTS = 3


def counts(response: Response) -> Floats:
    """A value is 1 plus the count, and the count is half a pulse short on average."""
    return response.value_lsb - 0.5


def time_mode_part(timing: Timing, response: Response) -> Response:
    """Mismatch blurs the join, so a pulse on either side of it belongs to neither mode."""
    return _enough(response.where(counts(response) >= timing.steps + 1), "time mode")


def straightened(chip: Description, timing: Timing, response: Response) -> Timing:
    """Both modes on one line. The first and last pulse of time mode stay where they are."""
    pulses = np.arange(timing.steps, chip.top + 1, dtype=float)
    # The comparator's delay goes as the root of the light, so this axis makes the curve simple.
    part = time_mode_part(timing, response)
    won_at = _fit(np.sqrt(counts(part)), part.light, 1 / counts(part) ** 0.5, np.sqrt(pulses))
    line = Polynomial.fit(pulses[[0, -1]], won_at[[0, -1]], 1)
    rates = 1 / np.cumsum(timings.intervals(chip, timing))[::-1]
    times = 1 / _read_off(won_at, rates, line(pulses))
    table = timings.intervals_from_times(times[::-1])
    return _with_ramp_on(line, chip, msgspec.structs.replace(timing, intervals=table), response)


def ramp_straightened(chip: Description, timing: Timing, response: Response) -> Timing:
    """Voltage mode on the line that time mode follows just above the join."""
    part = time_mode_part(timing, response)
    return _with_ramp_on(Polynomial.fit(counts(part), part.light, 1), chip, timing, response)


def _with_ramp_on(
    line: Polynomial, chip: Description, timing: Timing, response: Response
) -> Timing:
    part = response.where(counts(response) <= timing.steps - 1)
    if len(part.light) < MIN_POINTS or np.ptp(part.value_lsb) < 1:
        return timing  # So short a ramp is all but hidden by the dark signal.
    pulses = np.arange(1, timing.steps, dtype=float)
    won_at = _fit(counts(part), part.light, np.ones(len(part.light)), pulses)
    volts = _read_off(won_at, timings.ramp_volts(chip, timing)[::-1], line(pulses))
    return timings.with_ramp(chip, timing, volts[::-1])


def _fit(x: Floats, light: Floats, weights: Floats, at: Floats) -> Floats:
    """A parabola, which is safe to follow past the sweep, and a spline for what it misses."""
    trend = Polynomial.fit(x, light, 2, w=weights)
    pieces = max(1, len(x) // POINTS_PER_PIECE)
    fitted = np.asarray(trend(at) + smooth(x, light - trend(x), weights, pieces, at))
    if not (np.diff(fitted) > 0).all():
        raise CheckError(
            "The response does not rise steadily with the light. Check that the lamp is steady "
            "and the chip not saturated, and undo large edits to the ramp and the intervals."
        )
    return fitted


def _read_off(x: Floats, y: Floats, at: Floats) -> Floats:
    from scipy.interpolate import make_interp_spline

    return np.asarray(make_interp_spline(x, y, k=1)(at))


def _enough(part: Response, mode: str) -> Response:
    if len(part.light) < MIN_POINTS:
        raise CheckError(
            f"The sweep has too few points in {mode}. Use fewer ramp steps, or more light."
        )
    return part
