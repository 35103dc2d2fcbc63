"""A description with its parameters as a whole timing program."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from sensorbench.core.families.described.expressions import POWERS, Amount, Scope
from sensorbench.core.families.described.keys import ClockTable, Description
from sensorbench.core.families.described.layout import Layout
from sensorbench.core.families.described.pinout import Pinout
from sensorbench.core.families.described.roles import may_wait
from sensorbench.core.families.described.sampling import Sampling
from sensorbench.core.families.described.sequence import NOTED_ROUNDING, Writer
from sensorbench.hw.errors import InputError
from sensorbench.hw.families.described.signals import Roles
from sensorbench.hw.program.schedule import MAX_CLOCK_PERIOD, FreeClock, Idle, Port, Schedule
from sensorbench.hw.program.score import Score
from sensorbench.hw.program.steps import MAX_STEP_CLOCKS, TimingProgram


@dataclass(frozen=True)
class Written:
    program: TimingProgram
    longest_ramp: int  # In steps.
    rounded: dict[str, str]
    keys: tuple[str, ...]  # Of the entry that made each row.
    setup_keys: tuple[str, ...]


@dataclass(frozen=True)
class Composer:
    chip: Description
    pinout: Pinout
    layout: Layout
    roles: Roles
    sampling: Sampling
    clock_hz: int

    def compose(self, scope: Scope, settings: Mapping[str, float]) -> Written:
        written = self._compose(scope, settings, exact=False)
        # A short program's ramps have every code rounded by itself, as stored digests expect.
        if written.longest_ramp and written.program.is_short:
            return self._compose(scope, settings, exact=True)
        return written

    def _compose(self, scope: Scope, settings: Mapping[str, float], exact: bool) -> Written:
        chip, pinout, rounded = self.chip, self.pinout, dict[str, str]()
        clocks = []
        for name, table in chip.clocks.items():
            clock, scope = self._free_clock(name, table, scope, rounded)
            clocks.append(clock)
        if (beat := math.lcm(*(clock.period for clock in clocks))) > MAX_STEP_CLOCKS:
            raise InputError(
                "clocks seldom fall in step. Make each period a multiple of the least."
            )
        first, writer = (Writer(chip, pinout, self.clock_hz, beat, exact) for _ in range(2))
        setup = first.write(chip.setup, "setup", scope)[0] if chip.setup else None
        writer.dac = first.dac
        frame, phases = writer.write(chip.sequence, "sequence", scope)
        self._check_reads(frame, setup)
        released = pinout.idle_released | pinout.idle_high & pinout.open_drain
        parks = chip.format_version > 1 or pinout.idle_high or released
        waits = chip.may_wait
        if waits is None:
            waits = may_wait(Schedule(frame, free_clocks=tuple(clocks)), self.roles)
        schedule = Schedule(
            frame,
            setup,
            tuple(clocks),
            Idle(pinout.idle_high, released) if parks else None,
            bool(chip.pixel_port) or not waits,
            self.sampling.delay_clocks(frame, scope, settings),
            self.layout.packing,
            self._port(),
            self.layout.window,
        )
        stale = int(schedule.continuous) if chip.discard_frames is None else chip.discard_frames
        lines = self.layout.lanes.lines
        program = TimingProgram(
            schedule, self.clock_hz, pinout.pins, pinout.dac, phases, lines, pinout.returns, stale
        )
        rounded |= first.rounded | writer.rounded
        return Written(program, writer.longest_ramp, rounded, writer.keys, first.keys)

    def _free_clock(
        self, name: str, table: ClockTable, scope: Scope, rounded: dict[str, str]
    ) -> tuple[FreeClock, Scope]:
        """From here on, its name stands for its period as the controller makes it."""
        key, clock_hz = f"clocks.{name}", self.clock_hz
        if table.period is not None and table.frequency is None:
            exact = scope.number(table.period, f"{key}.period", "time") * clock_hz
        elif table.frequency is not None and table.period is None:
            exact = clock_hz / max(
                scope.number(table.frequency, f"{key}.frequency", "frequency"), 1e-9
            )
        else:
            raise InputError(f"{key} needs a frequency or a period. Give one of them.")
        if not 2 <= (period := round(exact)) <= MAX_CLOCK_PERIOD:
            raise InputError(
                f"{key} has a period of {exact:.4g} clocks. "
                f"Give {clock_hz / MAX_CLOCK_PERIOD:.3g} Hz to {clock_hz / 2e6:g} MHz."
            )
        if name in scope.values:
            raise InputError(f"{key} has a name that is taken. Choose another.")
        if abs(period / exact - 1) > NOTED_ROUNDING:
            rounded[key] = f"{clock_hz / period / 1e6:.4g} MHz for {clock_hz / exact / 1e6:.4g}"
        scope = scope.with_names({name: Amount(period / clock_hz, POWERS["time"])})
        high, delay = (
            usual
            if given is None
            else round(scope.number(given, f"{key}.{part}", "time") * clock_hz)
            for part, given, usual in (("high", table.high, period // 2), ("delay", table.delay, 0))
        )
        if not 0 < high < period:
            raise InputError(f"{key}.high is {high} clocks. Give 1 to {period - 1}.")
        return FreeClock(table.pin, period, delay % period, (delay + high) % period), scope

    def _check_reads(self, frame: Score, setup: Score | None) -> None:
        if setup and setup.samples:
            raise InputError("setup reads samples, which only a frame can. Take `read` out.")
        if self.chip.pixel_port and frame.samples:
            raise InputError(
                "sequence reads samples, and [pixel_port] brings them. Take one of them out."
            )
        if not self.chip.pixel_port and frame.samples != self.layout.samples:
            raise InputError(
                f"sequence reads {frame.samples} samples, and {self.layout.expected()}."
            )

    def _port(self) -> Port | None:
        if not (port := self.chip.pixel_port):
            return None
        senses = port.edge == "falling", port.line_active == "low", port.frame_active == "low"
        return Port(self.layout.samples, *senses)
