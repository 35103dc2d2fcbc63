"""The time-mode chip's timing, as settings."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import msgspec

from sensorbench.core.model.parameters import Setting
from sensorbench.core.papers.timemode import timing as timings
from sensorbench.core.papers.timemode.description import TimeModeDescription
from sensorbench.core.papers.timemode.state import Setup
from sensorbench.hw.emulator.biases import BIASES, HELP, Bias, off_default


def timing_parameters(chip: TimeModeDescription) -> list[Setting[Setup]]:
    def put(key: str, clocks_per_unit: float = 0) -> Callable[[Setup, Any], Setup]:
        def change(setup: Setup, value: Any) -> Setup:
            value = round(value * clocks_per_unit) if clocks_per_unit else value
            return replace(setup, timing=timings.changed(chip, setup.timing, **{key: value}))

        return change

    def hybrid(setup: Setup) -> bool:
        return not setup.timing.time_mode_only

    per_ms, per_us = chip.clock_hz / 1e3, chip.clock_hz / 1e6
    return [
        Setting(
            "blanking_ms",
            "Blanking",
            "From reset to the first pulse. All of time mode scales with it, so it is the "
            "exposure: twice as long needs half the light.",
            get=lambda setup: setup.timing.time_mode_clocks / chip.top / per_ms,
            put=put("time_mode_clocks", chip.top * per_ms),
            low=0.001,
            high=1000,
            unit="ms",
            decimals=4,
        ),
        Setting(
            "ramp_steps",
            "Ramp steps",
            "Pulses converted in voltage mode. The frame is this many times shorter than in "
            "time mode alone.",
            get=lambda setup: setup.timing.ramp_steps,
            put=put("ramp_steps"),
            low=1,
            high=chip.top - 1,
            enabled=hybrid,
        ),
        Setting(
            "last_time_pulse",
            "Time mode ends at",
            "The number of the last pulse of phase 1a. On auto it equals the ramp steps, "
            "which joins the two modes.",
            get=lambda setup: setup.timing.last_time_pulse,
            put=put("last_time_pulse"),
            high=chip.top - 1,
            zero_means="auto",
            enabled=hybrid,
        ),
        Setting(
            "ramp_step_us",
            "Fast pulse period",
            "Between the pulses of phases 1b, 2 and 3. The comparator must settle in half of it.",
            get=lambda setup: setup.timing.ramp_step_clocks / per_us,
            put=put("ramp_step_clocks", per_us),
            low=0.01,
            high=10_000,
            unit="µs",
            decimals=2,
        ),
        Setting(
            "time_mode_only",
            "Time mode alone",
            "No voltage mode: wait for the darkest pixels to reach the reference.",
            get=lambda setup: setup.timing.time_mode_only,
            put=put("time_mode_only"),
        ),
        *map(_emulated, BIASES),
    ]


def _emulated(bias: Bias) -> Setting[Setup]:
    def get(setup: Setup) -> float:
        return setup.timing.emulated_biases.get(bias.key, bias.default)

    def put(setup: Setup, value: float) -> Setup:
        biases = off_default({**setup.timing.emulated_biases, bias.key: value})
        return replace(setup, timing=msgspec.structs.replace(setup.timing, emulated_biases=biases))

    return Setting(
        bias.key,
        bias.label,
        HELP,
        get=get,
        put=put,
        low=bias.low,
        high=bias.high,
        unit=bias.unit,
        decimals=3,
    )
