"""When the pulses of phase 1 come, and where the ramp is at each."""

from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from sensorbench.core.papers.timemode.description import (
    MAX_FRAME_CLOCKS,
    Positive,
    TimeModeDescription,
    Volts,
)
from sensorbench.hw.arrays import Floats, Ints
from sensorbench.hw.emulator.biases import BIASES
from sensorbench.hw.errors import InputError

MIN_INTERVAL_CLOCKS = 2  # One with the clock high and one with it low.


class Timing(msgspec.Struct, frozen=True):
    """Pulses are numbered down to 1. The last pulse of phase 1a is also the first ramp step."""

    time_mode_clocks: Annotated[int, Meta(ge=1, le=MAX_FRAME_CLOCKS)]
    ramp_steps: Positive
    ramp_step_clocks: Positive
    time_mode_only: bool = False
    last_time_pulse: Annotated[int, Meta(ge=0)] = 0  # 0: whichever joins the ramp.
    intervals: tuple[Positive, ...] | None = None  # Tuned; None for the ideal ones.
    ramp_volts: tuple[Volts, ...] | None = None  # Tuned, for phase 1b; None for even steps.
    emulated_biases: dict[str, float] = {}  # They too decide a pixel's response.

    @property
    def steps(self) -> int:
        return 1 if self.time_mode_only else self.ramp_steps

    @property
    def join_pulse(self) -> int:
        """The row of the ideal interval table at which phase 1a ends."""
        return 1 if self.time_mode_only else self.last_time_pulse or self.ramp_steps


def nominal_timing(chip: TimeModeDescription) -> Timing:
    nominal = chip.timing
    return Timing(nominal.time_mode_clocks, nominal.ramp_steps, nominal.ramp_step_clocks)


def ideal_intervals(time_mode_clocks: int, first_pulse: int, last_pulse: int) -> Ints:
    """Blanking first. Pulse n comes at time_mode_clocks / n, rounded half up as in the papers."""
    pulses = np.arange(first_pulse, last_pulse - 1, -1, dtype=np.int64)
    return np.diff((2 * time_mode_clocks + pulses) // (2 * pulses), prepend=0)


def intervals(chip: TimeModeDescription, timing: Timing) -> Ints:
    if timing.intervals is not None:
        return np.array(timing.intervals, dtype=np.int64)
    return ideal_intervals(timing.time_mode_clocks, chip.top, timing.join_pulse)


def ramp_volts(chip: TimeModeDescription, timing: Timing) -> Floats:
    """The level at each pulse of phase 1b."""
    if timing.ramp_volts is not None and not timing.time_mode_only:
        return np.array(timing.ramp_volts, dtype=np.float64)
    pulses = np.arange(timing.steps - 1, 0, -1)
    return chip.analog.reset_volts - pulses * chip.analog.swing_volts / timing.steps


def phase_1_pulses(chip: TimeModeDescription, timing: Timing) -> int:
    return chip.top - timing.join_pulse + timing.steps


def check(chip: TimeModeDescription, timing: Timing) -> None:
    if max(timing.steps, timing.join_pulse) >= chip.top:
        raise InputError(
            f"A {chip.bits}-bit counter leaves no room for so many ramp steps. "
            f"Use at most {chip.top - 1}."
        )
    for bias in BIASES:
        if not bias.low <= timing.emulated_biases.get(bias.key, bias.default) <= bias.high:
            raise InputError(f"{bias.key} is out of range. Give {bias.low:g} to {bias.high:g}.")
    table = intervals(chip, timing)
    for name, have, need in (
        ("intervals", len(table), chip.top - timing.join_pulse + 1),
        ("ramp_volts", len(ramp_volts(chip, timing)), timing.steps - 1),
    ):
        if have != need:
            raise InputError(
                f"There are {have} {name}, and this timing has room for {need}. "
                "Correct the list, or calibrate again."
            )
    if min(int(table.min()), timing.ramp_step_clocks) < MIN_INTERVAL_CLOCKS:
        raise InputError(
            f"Pulses would come less than {MIN_INTERVAL_CLOCKS} system clocks apart. "
            "Make the conversion longer."
        )


def changed(chip: TimeModeDescription, timing: Timing, **changes: Any) -> Timing:
    """The timing with other settings, its tuned tables stretched or cut to suit."""
    new = msgspec.structs.replace(timing, **changes)
    table, levels = timing.intervals, timing.ramp_volts
    if table is not None:
        times = np.cumsum(table) * (new.time_mode_clocks / timing.time_mode_clocks)
        further = np.arange(timing.join_pulse - 1, new.join_pulse - 1, -1)
        times = np.concatenate([times, times[-1] * timing.join_pulse / further])
        table = intervals_from_times(times[: chip.top - new.join_pulse + 1])
    if levels is not None and new.ramp_steps != timing.ramp_steps:
        known = [chip.analog.reference_volts, *levels, max([chip.analog.reset_volts, *levels])]
        at = np.arange(1, new.ramp_steps) * timing.ramp_steps / new.ramp_steps
        levels = tuple(np.interp(at, np.arange(len(known)), known).round(5).tolist())
    return msgspec.structs.replace(new, intervals=table, ramp_volts=levels)


def with_ramp(chip: TimeModeDescription, timing: Timing, volts: Floats) -> Timing:
    """Set the ramp, made to rise and to stay under the level that releases dark pixels."""
    levels = np.maximum.accumulate(volts.clip(0, chip.analog.release_volts))
    return msgspec.structs.replace(timing, ramp_volts=tuple(levels.round(5).tolist()))


def intervals_from_times(times_clocks: Floats) -> tuple[int, ...]:
    """Rounds the times and not the intervals, so that errors do not add up."""
    return tuple(np.diff(np.rint(times_clocks).astype(np.int64), prepend=0).tolist())


def join_warning(timing: Timing) -> str:
    if timing.join_pulse == timing.steps:
        return ""
    return (
        f"The two modes do not join: the ramp has {timing.steps} steps, and the second half of "
        f"time mode has {timing.join_pulse} pulses. The response bends at low light. "
        "Make the two equal."
    )
