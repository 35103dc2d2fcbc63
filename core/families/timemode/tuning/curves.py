"""The ramp and the interval table as curves to drag."""

from dataclasses import replace
from functools import partial

import msgspec
import numpy as np

from sensorbench.core.families.timemode import timing as timings
from sensorbench.core.families.timemode.description import Description
from sensorbench.core.families.timemode.state import Setup
from sensorbench.core.families.timemode.tuning.preview import predicted_response
from sensorbench.core.model.tuner import Curve
from sensorbench.hw.arrays import Floats, Ints

INTERVAL_HANDLES = 12
LOW_LIGHT_JOINS = 4
INTERVAL_LIMITS_PERCENT = (-80.0, 400.0)


def _with_timing(setup: Setup, **tables: object) -> Setup:
    return replace(setup, timing=msgspec.structs.replace(setup.timing, **tables))


def ramp_curve(chip: Description) -> Curve[Setup]:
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


def interval_curve(chip: Description) -> Curve[Setup]:
    """Each interval against its ideal length. The blanking has a knob of its own."""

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
