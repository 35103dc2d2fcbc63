"""Powering a die up and down, and changing it. The operator does what no instrument does."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sensorbench.core.analysis.wording import aligned, engineering, some_of
from sensorbench.core.bench.current_log import RailReading
from sensorbench.core.bench.operators import OperatorRequest
from sensorbench.core.bench.run import Run
from sensorbench.core.model.marks import POWER, Mark
from sensorbench.core.model.rails import Rail
from sensorbench.core.model.results import Metric, Result
from sensorbench.core.procedure import LIVE_SOURCE, Procedure, Values
from sensorbench.hw.errors import CancelledError, ChainError

RUNNING_FRAMES = 2
HEADINGS = "Rail", "Voltage", "Idle", "Running", "Expected", "Current is"
ADVICE = {
    "low": "Check its wiring and bond wires, unless the supply cannot resolve so little.",
    "high": "Look for a floating input, a wrong bias or a leak, and feel whether the die is warm.",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RailResult:
    rail: Rail
    volts: float
    idle_amps: float  # With the pins released.
    running_amps: float | None = None

    @property
    def amps(self) -> float:
        return self.idle_amps if self.running_amps is None else self.running_amps

    @property
    def verdict(self) -> str:
        return self.rail.judge(self.amps)

    @property
    def cells(self) -> tuple[str, ...]:
        currents = self.idle_amps, self.running_amps
        texts = ("-" if amps is None else engineering(amps, "A") for amps in currents)
        return self.rail.name, f"{self.volts:.2f} V", *texts, self.rail.expected_text, self.verdict


@dataclass(eq=False)
class PowerResult(Result):
    rails: tuple[RailResult, ...]

    def __post_init__(self) -> None:
        odd = (found for found in self.rails if found.verdict in ADVICE)
        texts = [f"The current of {f.rail.name} is {f.verdict}. {ADVICE[f.verdict]}" for f in odd]
        self.warnings = [*texts, *self.warnings]
        self.metrics = {
            f"{f.rail.name}_amps": Metric(f.amps, "A", label=f"Current of {f.rail.name}")
            for f in self.rails
        }

    def lines(self) -> list[str]:
        return [*aligned([HEADINGS, *(found.cells for found in self.rails)]), *self.warnings]

    def record(self) -> dict[str, Any]:
        return {"rails": self.results}

    def marks(self) -> dict[str, Mark]:
        if self.warnings:
            return {POWER: Mark("failed", " ".join(self.warnings), is_minor=True)}
        currents = [f"{found.rail.name} {engineering(found.amps, 'A')}" for found in self.rails]
        return {POWER: Mark("done", some_of(currents) or "On")}

    @property
    def results(self) -> dict[str, dict[str, float | str | None]]:
        return {
            found.rail.name: {
                "volts": found.volts,
                "idle_amps": found.idle_amps,
                "running_amps": found.running_amps,
                "verdict": found.verdict,
            }
            for found in self.rails
        }


class FirstPower(Procedure):
    name = "power"
    title = "Power the die up"
    method = (
        "The rails come up in order, and their currents are judged before and after the pins are "
        "driven."
    )
    requires = (LIVE_SOURCE,)
    depends_on_calibration = False

    def run(self, run: Run, values: Values) -> PowerResult:
        return power_up(run)


def power_up(run: Run) -> PowerResult:
    """The rails in order with the pins released, and then the pins. A failure ends with all off."""
    power = run.bench.power
    if power.is_on:
        power_down(run)
    try:
        power.prepare()
        if power.rails:
            run.bench.start_from_rest()
        for rail in power.rails:
            run.stage(f"Rail {rail.name}")
            if rail.name in power.outputs:
                power.bring_up(rail, run.check_cancel)
            else:
                _by_hand(run, rail)
        if not power.rails and run.bench.controller and not run.bench.emulator:
            _ask(run, "Switch the die's supplies on.")
        result = _drive(run, power.latest)
    except BaseException as error:
        left = power.down(at_once=True)
        if isinstance(error, CancelledError):
            raise CancelledError(f"Cancelled. {left or 'The die is off.'}") from None
        raise
    for found in result.rails:
        log.info("Rail %s: %s, idle %s, running %s; expected %s: %s.", *found.cells)
    return result


def power_down(run: Run) -> None:
    """The pins, and then the rails in reverse order."""
    run.bench.power.down(partial(_ask, run))


def change_die(run: Run, name: str = "") -> None:
    """Pins and rails down, the operator's swap, and a new record. The new die is left off."""
    bench = run.bench
    run.stage("Pins and rails down" if bench.controller else "Changing the die")
    try:
        power_down(run)
        if not bench.emulator:
            _swap(run)
    except CancelledError:
        raise CancelledError(f"Cancelled. {bench.power.off_because}") from None
    bench.begin_die(name)


def _swap(run: Run) -> None:
    if not run.bench.controller:
        run.bench.release()  # The driver's lamp goes off, and its biases back.
        _ask(run, "Switch the sensor off as its firmware needs, and put the next die in.")
        return
    board = run.bench.controller.board
    if not run.bench.power.rails:
        _ask(run, "Switch the die's supplies off.")
    run.with_reconnect(
        board.release_pins
    )  # The rails do not wait for a board that is away. This does.
    state = "released" if board.can_release else "driven low, since this board cannot release them"
    _ask(run, f"The pins are {state}. Ground yourself, take the die out and put the next one in.")


def ask_amps(run: Run, rail: Rail, phase: str = "on") -> RailReading:
    text = f"What does {rail.name} draw, in mA? Expected: {rail.expected_text}."
    milliamps = run.operator.ask_reading(OperatorRequest(text, ends_with="reading"))
    run.check_cancel()
    return run.bench.power.note(rail, rail.volts, milliamps / 1000, phase)


def _ask(run: Run, text: str) -> None:
    run.operator.ask(OperatorRequest(text, ends_with="done"), partial(_watch, run))
    run.check_cancel()
    log.info("Done by the operator: %s", text)


def _watch(run: Run) -> float:
    run.check_cancel()
    return math.nan


def _by_hand(run: Run, rail: Rail) -> None:
    limit = engineering(rail.limit_amps, "A")
    _ask(run, f"With its output off, set {rail.name} to {rail.volts:g} V and a limit of {limit}.")
    run.bench.power.count_up(rail)
    _ask(run, f"Switch {rail.name} on. If its supply goes into the limit, switch it off at once.")
    ask_amps(run, rail, "rising")
    run.bench.power.read()


def _drive(run: Run, idle: Mapping[str, RailReading]) -> PowerResult:
    """A latch-up is likeliest when the pins first move."""
    power, remarks = run.bench.power, list[str]()
    run.stage("Drive the pins")
    power.finish()
    results = [RailResult(rail, *idle[rail.name][2:]) for rail in power.rails]
    try:
        run.bench.catch_up()
        if results:
            run.skip(RUNNING_FRAMES)
    except ChainError as error:  # The self-test, which finds where, needs the power on.
        remarks.append(str(error))
    now = power.read()
    running = (
        replace(r, running_amps=now[n].amps) if (n := r.rail.name) in now else r for r in results
    )
    return PowerResult(tuple(running), warnings=remarks)
