"""From a description's sequence to a timing program. Every complaint names its key."""

import math
from collections.abc import Sequence

from sensorbench.core.families.described.description import Description, Entry, Value
from sensorbench.core.families.described.parameters import Scope
from sensorbench.hw.errors import InputError
from sensorbench.hw.program.steps import MAX_STEP_CLOCKS, ProgramBuilder, TimingProgram

MAX_STEPS = 1 << 15
MAX_DEPTH = 4


def build_program(chip: Description, scope: Scope) -> TimingProgram:
    return _Player(chip, scope).program()


def longest_ramp(entries: Sequence[Entry], scope: Scope) -> int:
    """In steps. 0 if there is none."""
    own = (int(scope.number(e.repeat or 1, "repeat", "count")) for e in entries if e.ramp)
    return max([0, *own, *(longest_ramp(entry.steps, scope) for entry in entries)])


class _Player:
    def __init__(self, chip: Description, scope: Scope) -> None:
        self._chip, self._scope = chip, scope
        self._pins, self._dac = chip.pin_map(), chip.make_dac()
        self._builder = ProgramBuilder(chip.clock_hz, self._pins, self._dac, chip.bits)
        self._limits = chip.dac_limits_volts()
        self._volts: float | None = None

    def program(self) -> TimingProgram:
        chip = self._chip
        steps, reads = self._size(chip.sequence, "sequence", 1)
        if steps > MAX_STEPS:
            raise InputError(
                f"sequence makes {steps} steps, over the limit of {MAX_STEPS}. Use fewer repeats."
            )
        if reads != chip.rows * chip.columns:
            raise InputError(
                f"sequence reads {reads} samples, and rows times columns is "
                f'{chip.rows * chip.columns}. Make them equal, as with read = "pixels".'
            )
        for index, entry in enumerate(chip.sequence):
            if entry.name or not index:
                self._builder.phase(entry.name or "start")
            self._play(entry, f"sequence[{index}]", 0)
        return self._builder.build()

    def _size(self, entries: Sequence[Entry], key: str, depth: int) -> tuple[int, int]:
        """Steps and samples, worked out before anything is unrolled."""
        if depth > MAX_DEPTH:
            raise InputError(f"{key} lies more than {MAX_DEPTH} blocks deep. Flatten it.")
        steps = reads = 0
        for index, entry in enumerate(entries):
            own = f"{key}[{index}]"
            if (entry.time is None) != bool(entry.steps) or (
                entry.steps and entry.read is not None
            ):
                raise InputError(
                    f"{own} must be a step, with time, or a block, with steps. Give one of them."
                )
            inner = 1, self._count(entry.read, f"{own}.read", 0)
            if entry.steps:
                inner = self._size(entry.steps, f"{own}.steps", depth + 1)
            repeats = self._count(entry.repeat, f"{own}.repeat", 1)
            steps, reads = steps + repeats * inner[0], reads + repeats * inner[1]
        return steps, reads

    def _play(self, entry: Entry, key: str, outer_lines: int) -> None:
        repeats, lines = self._count(entry.repeat, f"{key}.repeat", 1), outer_lines
        for name in entry.high:
            lines |= self._on(name, -1, f"{key}.high")
        for name, given in entry.set.items():
            lines |= self._on(name, self._count(given, f"{key}.set.{name}", 0, 0), f"{key}.set")
        ends = [self._level(given, f"{key}.ramp") for given in entry.ramp or ()]
        level = None if entry.dac is None else self._level(entry.dac, f"{key}.dac")
        for turn in range(repeats):
            self._volts = self._volts if level is None else level
            if ends:
                self._volts = ends[0] + (ends[1] - ends[0]) * (turn + 1) / repeats
            now = lines
            if entry.count_on:
                now |= self._on(entry.count_on, turn, f"{key}.count_on")
            if entry.gray_count_on:
                now |= self._on(entry.gray_count_on, turn ^ turn >> 1, f"{key}.gray_count_on")
            for index, inner in enumerate(entry.steps):
                self._play(inner, f"{key}.steps[{index}]", now)
            if entry.time is not None:
                self._step(entry.time, self._count(entry.read, f"{key}.read", 0), now, key)

    def _step(self, time: Value, reads: int, lines: int, key: str) -> None:
        clock_hz = self._chip.clock_hz
        exact = self._scope.number(time, f"{key}.time", "time") * clock_hz
        if not 0.5 < exact <= MAX_STEP_CLOCKS / max(reads, 1):
            raise InputError(
                f"{key}.time is {exact:g} clocks. Give {1e9 / clock_hz:g} ns to "
                f"{MAX_STEP_CLOCKS / clock_hz / max(reads, 1):.4g} s."
            )
        # Rounding to a code of the DAC must not cross a limit either.
        per_volt = ((1 << self._dac.bits) - 1) / self._dac.full_scale_volts
        low, high = (
            math.ceil(self._limits[0] * per_volt - 1e-9),
            math.floor(self._limits[1] * per_volt + 1e-9),
        )
        code = min(max(round((self._volts or 0) * per_volt), low), high)
        volts = min(code / per_volt, self._dac.full_scale_volts)
        self._builder.step(round(exact) * max(reads, 1), lines, volts, reads)

    def _count(self, given: Value | None, key: str, otherwise: int, least: int = 1) -> int:
        if given is None:
            return otherwise
        if (count := int(self._scope.number(given, key, "count"))) < least:
            raise InputError(f"{key} is {count}. Give {least} or more.")
        return count

    def _level(self, given: Value, key: str) -> float:
        volts, (low, high) = self._scope.number(given, key, "voltage"), self._limits
        if not low - 1e-9 <= volts <= high + 1e-9:
            raise InputError(
                f"{key} is {volts:g} V, outside the limits of {low:g} to {high:g} V. "
                "Change it, or dac.min and dac.max."
            )
        return volts

    def _on(self, name: str, value: int, key: str) -> int:
        """The lines that put a value on a signal or a bus. -1 is all of them."""
        if (pin := self._pins.get(name)) is None:
            raise InputError(
                f"{key} names '{name}', which is not in [pins]. Use {', '.join(self._pins)}."
            )
        bus = pin if isinstance(pin, range) else range(pin, pin + 1)
        if value >= 1 << len(bus):
            raise InputError(
                f"{key} puts {value} on '{name}', which has {len(bus)} pins. Give it more pins."
            )
        return value % (1 << len(bus)) << bus.start
