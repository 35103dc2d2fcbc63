"""A description's clocks that run free."""

from contextlib import suppress

from sensorbench.core.sensors.chip_file.expressions import POWERS, Amount, NameScope
from sensorbench.core.sensors.chip_file.keys import ClockTable, Description
from sensorbench.core.sensors.chip_file.sequence import NOTED_ROUNDING
from sensorbench.hw.errors import InputError
from sensorbench.hw.program.schedule import MAX_CLOCK_PERIOD, FreeClock


def free_clock(
    name: str, table: ClockTable, scope: NameScope, clock_hz: int, rounded: dict[str, str]
) -> tuple[FreeClock, NameScope]:
    """Make a free clock, and define its name in the scope as its actual period."""
    key = f"clocks.{name}"
    if table.period is not None and table.frequency is None:
        exact = scope.number(table.period, f"{key}.period", "time") * clock_hz
    elif table.frequency is not None and table.period is None:
        exact = clock_hz / max(scope.number(table.frequency, f"{key}.frequency", "frequency"), 1e-9)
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
        usual if given is None else round(scope.number(given, f"{key}.{part}", "time") * clock_hz)
        for part, given, usual in (("high", table.high, period // 2), ("delay", table.delay, 0))
    )
    if not 0 < high < period:
        raise InputError(f"{key}.high is {high} clocks. Give 1 to {period - 1}.")
    return FreeClock(table.pin, period, delay % period, (delay + high) % period), scope


def with_fixed_clocks(chip: Description, fixed: NameScope, clock_hz: int) -> NameScope:
    """Add to the scope the clocks that no setting changes."""
    for name, table in chip.clocks.items():
        with suppress(InputError):  # A true mistake shows when the program is composed.
            fixed = free_clock(name, table, fixed, clock_hz, {})[1]
    return fixed
