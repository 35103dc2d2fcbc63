"""A timing program as traces to draw or export."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sensorbench.core.analysis.wording import format_time
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers
from sensorbench.hw.program.schedule import FreeClock
from sensorbench.hw.program.steps import TimingProgram

DAC_NAME = "ramp_volts"


@dataclass(frozen=True, eq=False)
class Trace:
    """One signal, with its value at the start of each step of the program, or of some."""

    name: str  # In exported files.
    label: str
    values: Numbers  # Booleans for a digital line.
    unit: str = ""
    sloped: bool = False  # It moves between steps instead of holding its value.
    of_pixel: bool = False  # Worked out for a pixel, not a pin.
    released: Bools | None = None  # Where the controller does not drive it.
    clock: FreeClock | None = None  # It runs free, and has edges inside the steps.

    @property
    def is_digital(self) -> bool:
        return bool(self.values.dtype == bool)

    @property
    def is_bus(self) -> bool:
        return self.values.dtype.kind in "iu" and not (self.unit or self.of_pixel)

    @property
    def levels(self) -> Floats:
        """Equal where it shows the same."""
        values = self.values.astype(float)
        return values if self.released is None else np.where(self.released, -1, values)

    def text_at(self, step: int) -> str:
        value = self.values[step]
        if self.released is not None and self.released[step]:
            return "Z"
        return f"{value:.3f} {self.unit}" if self.values.dtype.kind == "f" else str(int(value))

    def word_at(self, step: int) -> str:
        """Give the value as `text_at` does, in a form for a sentence."""
        text = self.text_at(step)
        return {"0": "low", "1": "high"}.get(text, text) if self.is_digital else text

    def part(self, steps: Sequence[int] | Ints) -> "Trace":
        released = None if self.released is None else self.released[steps]
        return replace(self, values=self.values[steps], released=released)


def program_traces(program: TimingProgram, places: Ints) -> list[Trace]:
    """The pins and the DAC in these of a frame's steps."""
    played, traces = program.frame.at(places), []
    clocks, steps = {clock.pin: clock for clock in program.schedule.free_clocks}, played.steps
    for name, pin in program.pins.items():
        first = pin.start if isinstance(pin, range) else pin
        values: Numbers = steps.bus(pin) if isinstance(pin, range) else steps.level(pin)
        if clock := clocks.get(first):
            values = clock.level(played.starts_clocks)
        released = np.asarray(played.released >> first & 1, dtype=bool)
        traces.append(Trace(name, name, values, released=released, clock=clock))
    if (dac := program.dac).bits:
        traces.append(Trace(DAC_NAME, dac.name, dac.volts(steps.dac_codes), "V"))
    return traces


def program_notes(program: TimingProgram) -> list[str]:
    """List the facts of a program that its steps do not show."""
    schedule, names = program.schedule, {pin: name for name, pin in program.pins.items()}
    notes = [
        f"{names[clock.pin]} runs free, with a period of "
        f"{format_time(clock.period / program.clock_hz)}."
        for clock in schedule.free_clocks
    ]
    if setup := program.setup:
        notes.append(f"Each run starts with a set-up of {format_time(setup.frame_s)}.")
    if schedule.waits_on:
        notes.append("A wait is counted as its shortest.")
    if schedule.continuous:
        notes.append("The chip never waits for the host: frames that cannot be taken are skipped.")
    return notes
