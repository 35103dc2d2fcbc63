"""What went on inside one pixel, worked back from its value, its codes and the program."""

import numpy as np

from sensorbench.core.model.waveforms import Trace
from sensorbench.core.papers.timemode.codes import clock_stopping
from sensorbench.core.papers.timemode.codes.correction import Correction
from sensorbench.core.papers.timemode.description import TimeModeDescription
from sensorbench.core.papers.timemode.program import TIME_MODE, VOLTAGE_MODE
from sensorbench.hw.families.timemode import pins as timemode
from sensorbench.hw.program.steps import TimingProgram


def pixel_traces(
    chip: TimeModeDescription,
    correction: Correction,
    program: TimingProgram,
    pixel: int,
    value: int,
) -> list[Trace]:
    steps = program.steps
    mask = clock_stopping.stop_masks(
        correction.gain_codes[[pixel]],
        correction.offset_codes[[pixel]],
        chip.bits,
        correction.offset_bits,
    )[0]
    passing = (steps.lines >> timemode.FIRST_BUS_PIN & mask) == 0
    pulses = steps.rising(timemode.CLOCK_PIN)
    moves = np.zeros(len(steps), dtype=np.int64)
    moves[pulses] = np.where(steps.level(timemode.DOWN_PIN), -1, 1)[pulses] * passing[pulses]

    # The pixel tripped just before the pulse from which the rest adds up to its value.
    end = max(p.stop for p in program.phases if p.name in (TIME_MODE, VOLTAGE_MODE))
    starts = np.append(pulses[pulses < end], end + 1)
    outcomes = 1 + np.cumsum(moves[::-1])[::-1][starts]
    first = int(starts[np.abs(outcomes - value).argmin()])
    tripped = np.arange(len(steps)) >= first - 1

    # An ideal node: a straight fall that meets the ramp midway between that pulse and the last.
    edges = steps.edges_clocks
    time = np.maximum(edges[:-1] - edges[1], 0)
    ramp_volts = program.dac.volts(steps.dac_codes)
    reset_volts = chip.analog.reset_volts
    met_volts = (min(ramp_volts[first], reset_volts) + ramp_volts[max(first - 2, 0)]) / 2
    slope = max(reset_volts - met_volts, 0) / time[first - 1]
    sense_volts = np.maximum(reset_volts - slope * time, 0)
    return [
        Trace("sense_volts_modelled", "sense (modelled)", sense_volts, "V", True, of_pixel=True),
        Trace("clock_enable", "clock enable", tripped & passing, of_pixel=True),
        Trace("count", "count", np.cumsum(moves * tripped) % chip.top + 1, of_pixel=True),
    ]
