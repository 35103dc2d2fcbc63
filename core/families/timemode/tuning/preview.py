"""The response that a timing will give, worked out from one that was measured."""

from statistics import NormalDist

import numpy as np

from sensorbench.core.analysis.response import Response
from sensorbench.core.analysis.stacks import TOP_LIGHT
from sensorbench.core.families.timemode import timing as timings
from sensorbench.core.families.timemode.description import Description
from sensorbench.core.families.timemode.state import Setup
from sensorbench.core.model.tuner import Baseline
from sensorbench.hw.arrays import Floats

IDEAL_LEVELS = 200
QUANTILES = 15  # So many pixels stand for the array.


def predicted_response(
    chip: Description, setup: Setup, measured: Baseline[Setup] | None
) -> Response:
    """A measured value tells how fast the pixels fell, and so which pulses they would count.

    With no measurement the pixels are taken to be ideal, and fall in proportion to the light.
    """
    if not measured:
        light = TOP_LIGHT * np.linspace(0, 1, IDEAL_LEVELS) ** 2
        rates = light * chip.top / chip.timing.time_mode_clocks
        return Response(light, _mean_value(chip, setup.timing, rates, np.zeros(1)))
    then, offsets = measured.setup.timing, _offsets(chip, measured)
    grid = np.unique([_won_at(chip, then, offset) for offset in offsets])
    rates = np.interp(measured.response.value_lsb, _mean_value(chip, then, grid, offsets), grid)
    return Response(measured.response.light, _mean_value(chip, setup.timing, rates, offsets))


def _offsets(chip: Description, measured: Baseline[Setup]) -> Floats:
    """The pixels' thresholds differ, in swings. Halfway up the ramp, their values show how much."""
    volts = timings.ramp_volts(chip, measured.setup.timing)
    step = np.ptp(volts) / max(len(volts) - 1, 1) / chip.analog.swing_volts if len(volts) else 0
    spread_lsb = np.interp(len(volts) / 2, measured.response.value_lsb, measured.spread_lsb)
    shares = (np.arange(QUANTILES) + 0.5) / QUANTILES
    return np.asarray(step * spread_lsb * np.array([NormalDist().inv_cdf(p) for p in shares]))


def _mean_value(
    chip: Description, timing: timings.Timing, rates: Floats, offsets: Floats
) -> Floats:
    """A value is 1 plus the count, and half the pixels have the pulse that is just won."""
    tables = [_won_at(chip, timing, offset) for offset in offsets]
    values = [np.interp(rates, won_at, np.arange(len(won_at)) + 0.5) for won_at in tables]
    return np.asarray(np.mean(values, axis=0))


def _won_at(chip: Description, timing: timings.Timing, offset: float) -> Floats:
    """For pulse 0 up, the least rate of fall, in swings for each clock, that counts it."""
    table, ramp = timings.intervals(chip, timing), timings.ramp_volts(chip, timing)
    times = np.cumsum([*table, *[timing.ramp_step_clocks] * len(ramp)])
    depths = [*np.ones(len(table)), *(chip.analog.reset_volts - ramp) / chip.analog.swing_volts]
    rates = np.maximum.accumulate(((np.array(depths) + offset) / times)[::-1])
    return np.concatenate([[2 * rates[0] - rates[1]], rates])
