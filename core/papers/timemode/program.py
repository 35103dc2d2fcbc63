"""The time-mode chip's timing program."""

from dataclasses import dataclass

import numpy as np

from sensorbench.core.papers.timemode import timing as timings
from sensorbench.core.papers.timemode.codes.clock_stopping import bus_line
from sensorbench.core.papers.timemode.description import TimeModeDescription
from sensorbench.hw.families.timemode import pins as timemode
from sensorbench.hw.program.steps import ProgramBuilder, TimingProgram

TIME_MODE = "1a time mode"
VOLTAGE_MODE = "1b voltage mode"
PIXEL_OFFSET = "2 pixel offset"
GLOBAL_OFFSET = "3 global offset"
PHASE_KEYS = {
    "reset": ("timing.reset_clocks",),
    "blanking": ("blanking_ms",),
    TIME_MODE: ("blanking_ms", "last_time_pulse"),
    VOLTAGE_MODE: ("ramp_step_us", "ramp_steps"),
    PIXEL_OFFSET: ("ramp_step_us", "offset_bits"),
    GLOBAL_OFFSET: ("ramp_step_us", "dark_target"),
    "read-out": ("timing.read_clocks",),
}


@dataclass(frozen=True)
class _Pulse:
    phase: str
    wait_clocks: int  # From the rising edge before.
    ramp_volts: float
    lines: int


def build_program(
    chip: TimeModeDescription,
    timing: timings.Timing,
    pulses: int,
    offset_bits: int,
    global_offset: int,
) -> TimingProgram:
    """A frame in which only the last `pulses` of phase 1 are sent."""
    analog, step_clocks = chip.analog, timing.ramp_step_clocks
    train = _phase_1(chip, timing, pulses, offset_bits)
    train += [
        _Pulse(PIXEL_OFFSET, step_clocks, analog.release_volts, _bus(pulse))
        for pulse in range(1, 1 << offset_bits)
    ]
    down = (global_offset < 0) << timemode.DOWN_PIN
    train += [_Pulse(GLOBAL_OFFSET, step_clocks, analog.release_volts, down)] * abs(global_offset)

    builder = ProgramBuilder(chip.clock_hz, timemode.pin_names(chip.bits), analog.dac, chip.bits)
    builder.phase("reset")
    builder.step(chip.timing.reset_clocks, 1 << timemode.RESET_PIN, analog.reference_volts)
    builder.phase("blanking")
    # The bus and the ramp change with the falling edge, half a period before they matter.
    low_clocks = min(train[0].wait_clocks, train[1].wait_clocks) // 2
    builder.step(train[0].wait_clocks - low_clocks, 0, analog.reference_volts)
    phase = ""
    waits = [pulse.wait_clocks for pulse in train[1:]] + [step_clocks]
    for pulse, next_wait in zip(train, waits, strict=True):
        if pulse.phase != phase:
            builder.phase(phase := pulse.phase)
        builder.step(low_clocks, pulse.lines, pulse.ramp_volts)
        builder.step(next_wait // 2, pulse.lines | 1 << timemode.CLOCK_PIN, pulse.ramp_volts)
        low_clocks = next_wait - next_wait // 2
    builder.phase("read-out")
    builder.step(low_clocks, 0, analog.release_volts)
    read_clocks = chip.timing.read_clocks * chip.pixels
    builder.step(read_clocks, 1 << timemode.READ_PIN, analog.release_volts, reads=chip.pixels)
    return builder.build()


def _phase_1(
    chip: TimeModeDescription, timing: timings.Timing, pulses: int, offset_bits: int
) -> list[_Pulse]:
    table, ramp = timings.intervals(chip, timing), timings.ramp_volts(chip, timing)
    waits = np.concatenate([table, np.full(len(ramp), timing.ramp_step_clocks)])
    levels = np.concatenate([np.full(len(table), chip.analog.reference_volts), ramp])
    # Pulses left out at the start lengthen the blanking, so the others stay where they were.
    kept_waits = np.diff(np.cumsum(waits)[-pulses:], prepend=0)
    return [
        _Pulse(
            TIME_MODE if number >= timing.steps else VOLTAGE_MODE,
            wait,
            volts,
            _bus(number) if bus_line(number) >= offset_bits else 0,
        )
        for number, wait, volts in zip(
            range(pulses, 0, -1), kept_waits.tolist(), levels[-pulses:].tolist(), strict=True
        )
    ]


def _bus(pulse: int) -> int:
    return 1 << (timemode.FIRST_BUS_PIN + bus_line(pulse))
