"""The response that a timing will give, worked out from one that was measured."""

import numpy as np

from sensorbench.core.analysis.response import Response
from sensorbench.core.analysis.stacks import TOP_LIGHT
from sensorbench.core.families.timemode import timing as timings
from sensorbench.core.families.timemode.description import Description
from sensorbench.core.families.timemode.state import Setup
from sensorbench.hw.arrays import Floats

IDEAL_LEVELS = 200


def predicted_response(
    chip: Description, setup: Setup, measured: tuple[Setup, Response] | None
) -> Response:
    """A measured value tells how fast the mean pixel fell, and so which pulses it would count.

    With no measurement the pixel is taken to be ideal, and falls in proportion to the light.
    """
    if measured:
        light, then = measured[1].light, _won_at(chip, measured[0].timing)
        rates = np.interp(measured[1].value_lsb, _values(then), then)
    else:
        light = TOP_LIGHT * np.linspace(0, 1, IDEAL_LEVELS) ** 2
        rates = light * chip.top / chip.timing.time_mode_clocks
    now = _won_at(chip, setup.timing)
    return Response(light, np.interp(rates, now, _values(now)))


def _won_at(chip: Description, timing: timings.Timing) -> Floats:
    """For pulse 0 up, the least rate of fall, in swings for each clock, that counts it."""
    table, ramp = timings.intervals(chip, timing), timings.ramp_volts(chip, timing)
    times = np.cumsum([*table, *[timing.ramp_step_clocks] * len(ramp)])
    depths = [*np.ones(len(table)), *(chip.analog.reset_volts - ramp) / chip.analog.swing_volts]
    rates = (depths / times)[::-1]
    return np.concatenate([[min(0.0, 2 * rates[0] - rates[1])], rates])


def _values(won_at: Floats) -> Floats:
    """A value is 1 plus the count, and half the pixels have the pulse that is just won."""
    return np.arange(len(won_at)) + 0.5
