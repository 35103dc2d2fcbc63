"""A time-mode setup's tables, for CSV."""

from dataclasses import replace

import msgspec
import numpy as np

from sensorbench.core.io.limits import check_range
from sensorbench.core.model.tables import SetupTable
from sensorbench.core.papers.timemode import timing as timings
from sensorbench.core.papers.timemode.description import TimeModeDescription
from sensorbench.core.papers.timemode.state import Setup
from sensorbench.hw.arrays import Floats, Ints, Numbers
from sensorbench.hw.program.steps import MAX_STEP_CLOCKS


def setup_tables(chip: TimeModeDescription) -> dict[str, SetupTable[Setup]]:
    def intervals(setup: Setup) -> tuple[Numbers, Numbers]:
        table = timings.intervals(chip, setup.timing)
        return chip.top - np.arange(len(table)), table

    def with_intervals(setup: Setup, clocks: Ints) -> Setup:
        check_range(
            "interval_clocks", clocks.tolist(), timings.MIN_INTERVAL_CLOCKS, MAX_STEP_CLOCKS
        )
        return replace(
            setup, timing=msgspec.structs.replace(setup.timing, intervals=tuple(clocks.tolist()))
        )

    def ramp(setup: Setup) -> tuple[Numbers, Numbers]:
        volts = timings.ramp_volts(chip, setup.timing)
        return 2 + np.arange(len(volts)), volts.round(5)

    def with_ramp(setup: Setup, volts: Floats) -> Setup:
        if (falls := np.diff([0, *volts, chip.analog.release_volts]) < 0).any():
            raise ValueError(
                f"at step {min(falls.argmax() + 2, len(volts) + 1)}, level_volts must rise, from 0 "
                f"to {chip.analog.release_volts:g} V at most"
            )
        return replace(setup, timing=timings.with_ramp(chip, setup.timing, volts))

    def codes(setup: Setup) -> tuple[Numbers, Numbers, Numbers]:
        return np.arange(chip.pixels), setup.correction.gain_codes, setup.correction.offset_codes

    def with_codes(setup: Setup, gains: Ints, offsets: Ints) -> Setup:
        why = f" with {setup.correction.offset_bits} offset bits. Set the table's own split first"
        check_range("gain_code", gains.tolist(), *setup.correction.gain_range, why)
        check_range("offset_code", offsets.tolist(), *setup.correction.offset_range, why)
        return setup.with_correction(gain_codes=gains, offset_codes=offsets)

    return {
        "coefficients": SetupTable(
            "Coefficients", {"pixel": int, "gain_code": int, "offset_code": int}, codes, with_codes
        ),
        "intervals": SetupTable(
            "Intervals", {"pulse": int, "interval_clocks": int}, intervals, with_intervals
        ),
        "ramp": SetupTable("Ramp levels", {"step": int, "level_volts": float}, ramp, with_ramp),
    }
