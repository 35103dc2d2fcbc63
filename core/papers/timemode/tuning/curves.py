"""The ramp and the interval table as curves to drag."""

from dataclasses import replace
from functools import partial
from statistics import NormalDist

import msgspec
import numpy as np

from sensorbench.core.analysis.response import Response
from sensorbench.core.analysis.stacks import TOP_LIGHT
from sensorbench.core.model.tuner import Baseline, Curve
from sensorbench.core.papers.timemode import timing as timings
from sensorbench.core.papers.timemode.description import TimeModeDescription
from sensorbench.core.papers.timemode.state import Setup
from sensorbench.hw.arrays import Floats, Ints

IDEAL_LEVELS = 200
QUANTILES = 15  # So many pixels stand for the array.
INTERVAL_HANDLES = 12
LOW_LIGHT_JOINS = 4
INTERVAL_LIMITS_PERCENT = (-80.0, 400.0)


def predicted_response(
    chip: TimeModeDescription, setup: Setup, measured: Baseline[Setup] | None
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


def _offsets(chip: TimeModeDescription, measured: Baseline[Setup]) -> Floats:
    """The pixels' thresholds differ, in swings. Halfway up the ramp, their values show how much."""
    volts = timings.ramp_volts(chip, measured.setup.timing)
    step = np.ptp(volts) / max(len(volts) - 1, 1) / chip.analog.swing_volts if len(volts) else 0
    spread_lsb = np.interp(len(volts) / 2, measured.response.value_lsb, measured.spread_lsb)
    shares = (np.arange(QUANTILES) + 0.5) / QUANTILES
    return np.asarray(step * spread_lsb * np.array([NormalDist().inv_cdf(p) for p in shares]))


def _mean_value(
    chip: TimeModeDescription, timing: timings.Timing, rates: Floats, offsets: Floats
) -> Floats:
    """A value is 1 plus the count, and half the pixels have the pulse that is just won."""
    tables = [_won_at(chip, timing, offset) for offset in offsets]
    values = [np.interp(rates, won_at, np.arange(len(won_at)) + 0.5) for won_at in tables]
    return np.asarray(np.mean(values, axis=0))


def _won_at(chip: TimeModeDescription, timing: timings.Timing, offset: float) -> Floats:
    """Find for each pulse the least rate of fall, in swings per clock, that counts it."""
    table, ramp = timings.intervals(chip, timing), timings.ramp_volts(chip, timing)
    times = np.cumsum([*table, *[timing.ramp_step_clocks] * len(ramp)])
    depths = [*np.ones(len(table)), *(chip.analog.reset_volts - ramp) / chip.analog.swing_volts]
    rates = np.maximum.accumulate(((np.array(depths) + offset) / times)[::-1])
    return np.concatenate([[2 * rates[0] - rates[1]], rates])


def _with_timing(setup: Setup, **tables: object) -> Setup:
    return replace(setup, timing=msgspec.structs.replace(setup.timing, **tables))


def ramp_curve(chip: TimeModeDescription) -> Curve[Setup]:
    def line(setup: Setup) -> tuple[Floats, Floats]:
        volts = timings.ramp_volts(chip, setup.timing)
        return np.arange(2.0, len(volts) + 2), volts

    def move(setup: Setup, handle: int, to_volts: float) -> Setup:
        """Levels in the way are pushed along, so that the ramp never falls."""
        volts = timings.ramp_volts(chip, setup.timing)
        if handle >= len(volts):
            return setup
        volts[: handle + 1] = np.minimum(volts[: handle + 1], to_volts)
        volts[handle] = to_volts
        return replace(setup, timing=timings.with_ramp(chip, setup.timing, volts))

    return Curve(
        "Ramp",
        "Ramp step (the first is the reference)",
        "Level (V)",
        line,
        lambda setup: np.arange(setup.timing.steps - 1),
        move,
        lambda setup: _with_timing(setup, ramp_volts=None),
        least_margin=0.05,
        parameter_keys=("ramp_steps", "last_time_pulse"),
        response=partial(predicted_response, chip),
        top_light=LOW_LIGHT_JOINS * chip.timing.ramp_steps / chip.top,
    )


def interval_curve(chip: TimeModeDescription) -> Curve[Setup]:
    """Each interval against its ideal length. The blanking has a setting of its own."""

    def ideal(setup: Setup) -> Ints:
        timing = setup.timing
        return timings.ideal_intervals(timing.time_mode_clocks, chip.top, timing.join_pulse)[:0:-1]

    def line(setup: Setup) -> tuple[Floats, Floats]:
        percent = 100 * (timings.intervals(chip, setup.timing)[:0:-1] / ideal(setup) - 1)
        return np.arange(float(setup.timing.join_pulse), chip.top), percent

    def handles(setup: Setup) -> Ints:
        first = setup.timing.join_pulse
        pulses = np.rint(np.geomspace(first, chip.top - 1, INTERVAL_HANDLES))
        return np.unique(pulses.astype(np.int64)) - first

    def move(setup: Setup, handle: int, to_percent: float) -> Setup:
        """The change fades out towards the handles on either side."""
        percent, places = line(setup)[1], handles(setup)
        if handle >= len(places):
            return setup
        share = np.interp(np.arange(len(percent)), places, np.arange(len(places)) == handle)
        percent += share * (to_percent - percent[places[handle]])
        table = ideal(setup) * (1 + percent.clip(*INTERVAL_LIMITS_PERCENT) / 100)
        times = np.cumsum([timings.intervals(chip, setup.timing)[0], *table[::-1]])
        return _with_timing(setup, intervals=timings.intervals_from_times(times))

    return Curve(
        "Intervals",
        "Pulse number",
        "Against ideal (%)",
        line,
        handles,
        move,
        lambda setup: _with_timing(setup, intervals=None),
        least_margin=10,
        parameter_keys=("blanking_ms",),
        log_x=True,
        response=partial(predicted_response, chip),
    )
