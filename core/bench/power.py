"""The die's rails: bringing them up and down in order, and watching them while they are on."""

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NoReturn

from sensorbench.core.analysis.wording import engineering
from sensorbench.core.bench.controller import Controller
from sensorbench.core.bench.current_log import CurrentLog, RailReading
from sensorbench.core.model.rails import Bias, Rail
from sensorbench.hw import guard
from sensorbench.hw.board.pins import Pins
from sensorbench.hw.errors import BenchError, BoardError, BusyError, CheckError, PowerError
from sensorbench.hw.instruments.controls import Control
from sensorbench.hw.instruments.light import wait_in_steps
from sensorbench.hw.instruments.supply import Output

ROUND_S = 1.0  # In which every rail is read once.
LONGEST_FALL_S = 0.5  # The wait for each rail on the way down.
IS_OFF = "The die is off. Power it up first: Power up in the window, or power_up() in a script."
SWITCHED_OFF = "The die was switched off. Power it up to go on."
NOT_DRIVEN = (
    "The die is no longer driven, but may still have power: the bench has none of its supplies. "
    "Use Power up to go on."
)
PINS_MAY_DRIVE = (
    "The board could not be told to release its pins, so they may still drive the die. "
    "Switch the board off now."
)
TRIP_ADVICE = {
    "rising": "With the power off, measure its resistance to ground: look for a solder bridge, a "
    "bent bond wire or a die that is the wrong way round.",
    "on": "That may be a latch-up: check that no pin is driven above its rail, and the order of "
    "the rails. If the die needs that much, raise limit_amps.",
    "bias": "Check its wiring, and that the instrument can give and measure so little. If the die "
    "needs more, raise its limit under [biases].",
}

log = logging.getLogger(__name__)


class Power:
    """The die's rails. One with no output is switched by hand. Only `ask_off` is thread-safe."""

    def __init__(
        self,
        rails: Sequence[Rail] = (),
        outputs: Mapping[str, Output] | None = None,
        controller: Controller | None = None,
        secure: Callable[[], None] = lambda: None,
    ) -> None:
        """`secure` makes safe whatever else the outputs' switches reach."""
        self.rails, self.outputs = tuple(rails), dict(outputs or {})
        self.off_because = ""  # Empty while the die is on, or taken to be.
        self.was_found_on = False  # No supply of ours feeds it, so it is taken to have power.
        self.tripped = ""  # The rail that did.
        self.left_on = ""  # What the operator was told to switch off, when it was closed.
        self.latest: Mapping[
            str, RailReading
        ] = {}  # Of the rails that are up. It is replaced whole.
        self.log = CurrentLog()
        self.controls: Sequence[Control] = ()  # The biases among the bench file's settings.
        self._controls_looked_s = -math.inf
        self._controller, self._secure = controller, secure
        self._going_down = threading.RLock()
        self._up: dict[Rail, float] = {}  # With the level that it was set to, in order.
        self._prepared: list[Output] = []
        self._off_wanted = False
        self._opened_s = self._looked_s = time.monotonic()
        self._turn = 0
        if controller:
            controller.put_biases = self.put_biases

    @property
    def is_on(self) -> bool:
        return not self.off_because

    @property
    def is_real(self) -> bool:
        return any(output.is_real for output in self.outputs.values())

    @property
    def is_metered(self) -> bool:
        return bool(self.rails) and len(self.outputs) == len(self.rails)

    @property
    def has_manual_rail_on(self) -> bool:
        """Whether a rail is up that the operator has switched on."""
        return any(rail.name not in self.outputs for rail in list(self._up))

    @property
    def watts(self) -> float | None:
        """The total power from the latest readings, if every rail has one."""
        readings = self.latest.values()
        is_whole = readings and len(readings) == len(self.rails)
        return sum(abs(reading.volts) * reading.amps for reading in readings) if is_whole else None

    def start_off(self) -> None:
        """Mark the die as off before anything is loaded, so that no pin drives it."""
        self._park(IS_OFF)

    def start_emulated(self) -> None:
        """An emulated die that needs no ceremony."""
        for rail in self.rails:
            if output := self.outputs.get(rail.name):
                output.prepare(rail.limit_amps)
                self._prepared.append(output)
                if isinstance(rail, Bias):
                    self._up[rail] = math.nan  # It is set with the first load.
                else:
                    output.put(rail.volts)
                    self._up[rail] = rail.volts

    def take_as_found(self) -> None:
        """Drive the pins of a die that was found on, and was kept waiting."""
        self.start_emulated()
        self.finish()

    def prepare(self) -> None:
        """Release the pins, and set every output off, to 0 V and to its limit."""
        self.tripped, self._off_wanted = "", False
        self._park(IS_OFF)
        self.rest_biases()
        for control in reversed(self.controls):  # They may have been left on.
            control.prepare(afresh=True)
        self.prepare_outputs()

    def prepare_outputs(self) -> None:
        if self.is_real:
            guard.hold(self.close)
        self._prepared = []
        for rail in reversed(self.rails):  # They may have been left on.
            if output := self.outputs.get(rail.name):
                self._prepared.insert(0, output)
                self._named(rail, output.prepare, rail.limit_amps)
        self._secure()

    def bring_up(self, rail: Rail, waiting: Callable[[], None]) -> None:
        """Raise a rail that has an output. Every rail that is up is read after each step."""
        if isinstance(rail, Bias):
            self._put_bias(rail, waiting)
            self.read()
            return
        output = self.outputs[rail.name]
        for step in range(1, rail.steps + 1):
            self._up[rail] = rail.volts * step / rail.steps
            self._named(rail, output.put, self._up[rail])
            self._looked_s = math.inf  # Charging its capacitors may take all that the limit allows.
            wait_in_steps(rail.settle_s * output.is_real, waiting)
            self._read(rail, "rising")
            self.read()

    def put_biases(self) -> None:
        """Bring the biases that are up to the chosen levels. A failure switches the die off."""
        for bias in [rail for rail in self._up if isinstance(rail, Bias)]:
            if self._up[bias] != self._level(bias):
                try:
                    self._put_bias(bias, lambda: None)
                except CheckError as error:  # Its level is now unknown.
                    self._trip(bias, "could not be set", str(error))

    def _level(self, bias: Bias) -> float:
        assert self._controller
        bias.check(level := self._controller.configuration.biases[bias.name])
        return level

    def _put_bias(self, bias: Bias, waiting: Callable[[], None]) -> None:
        output, level, before = self.outputs[bias.name], self._level(bias), self._up.get(bias)
        self._up[bias] = math.nan  # If this is broken off, the next load sets it again.
        if bias.is_current:
            output.hold_amps(level)
        if not bias.is_current or before is None or math.isnan(before):
            output.put(bias.volts if bias.is_current else level)
        self._up[bias], self._looked_s = level, math.inf
        try:
            wait_in_steps(bias.settle_s * output.is_real, waiting)
        finally:
            self._looked_s = time.monotonic()
        self._read(bias, "bias")

    def count_up(self, rail: Rail) -> None:
        """Count a manual rail as on, once the operator is asked to switch it on."""
        if rail not in self._up:
            up = self._up | {rail: rail.volts}
            self._up = {each: up[each] for each in self.rails if each in up}

    def finish(self) -> None:
        """Allow the pins to be driven, now that every rail is up."""
        self.off_because = ""
        if self._controller:
            self._controller.unpark()

    def read(self) -> dict[str, RailReading]:
        """Measure every rail that is up and has an output. A trip switches off, and raises."""
        self._look_at_controls()
        return {r.name: self._read(r, "on") for r in list(self._up) if r.name in self.outputs}

    def note(self, rail: Rail, volts: float, amps: float, phase: str = "on") -> RailReading:
        """Log a reading. On a trip, switch the die off and raise."""
        reading = RailReading(time.monotonic() - self._opened_s, rail.name, volts, abs(amps))
        self.log.readings.append(reading)
        self.latest = {**self.latest, rail.name: reading}
        if trouble := rail.trouble(self._up.get(rail, rail.volts), volts, amps):
            self._trip(rail, trouble, TRIP_ADVICE["bias" if isinstance(rail, Bias) else phase])
        return reading

    def look_at(self, control: Control) -> None:
        """Read a bias of the bench file. If it is wrong or silent, the die goes off."""
        was_held = control.is_held
        try:
            control.look()
        except CheckError as error:
            if not was_held:
                raise
            self.tripped = control.table.name
            done = "the power was switched off" if self.rails else "the biases were made safe"
            text = f"The bias {self.tripped} failed, so {done}. {error}"
            self.down(at_once=True, because=text) if self.rails else self.rest_biases(at_once=True)
            raise PowerError(self.off_because or text) from None

    def rest_biases(self, at_once: bool = False, tells: bool = False) -> None:
        """Take the bench file's biases to their safe values, the last first."""
        with guard.undisturbed():
            for control in [control for control in reversed(self.controls) if control.is_held]:
                control.rest(at_once)
                if tells:
                    log.warning("%s went to its safe value. Set it again.", control.table.name)

    def _look_at_controls(self) -> None:
        self._controls_looked_s = time.monotonic()
        for control in self.controls:
            if control.is_held:
                self.look_at(control)

    def ask_off(self) -> None:
        """Ask the running work to switch the die off at its next step, and to end."""
        self._off_wanted = True

    def watch(self) -> None:
        """Read one rail if that is due. Call it often."""
        if self._off_wanted:
            self.down(at_once=True)
            raise PowerError(self.off_because)
        if self.controls and time.monotonic() - self._controls_looked_s > ROUND_S:
            self._look_at_controls()
        if self._up and time.monotonic() - self._looked_s > ROUND_S / len(self._up):
            self._turn += 1
            if (rail := list(self._up)[self._turn % len(self._up)]).name in self.outputs:
                self._read(rail, "on")
            self._looked_s = time.monotonic()

    def require(self) -> None:
        if self.off_because:
            raise PowerError(self.off_because)

    def down(
        self,
        ask: Callable[[str], object] | None = None,
        at_once: bool = False,
        because: str = "",
    ) -> str:
        """Release the pins, and take the rails down in reverse order, whatever fails on the way.

        `ask` has the operator switch a rail off in its turn. Returns what is left to do by hand.
        """
        self._off_wanted = False
        for rail in self.rails * self.is_on:  # Those that were found on, too.
            self.count_up(rail)
        because = because or self.off_because or (SWITCHED_OFF if self.rails else NOT_DRIVEN)
        if not ask:
            with guard.undisturbed(), self._going_down:
                self._release_pins(because)
                return self._cut(at_once, because)
        try:
            with guard.undisturbed():
                self._release_pins(because)
                self.rest_biases(at_once)
            while mine := [rail for rail in self._up if rail.name not in self.outputs]:
                self._lower(list(self._up)[list(self._up).index(mine[-1]) + 1 :], at_once)
                ask(f"Switch the rail {mine[-1].name} off.")
                del self._up[mine[-1]]
        finally:
            left = self._cut(at_once, because)
        return left

    def close(self) -> None:
        with guard.undisturbed():
            if self._up or self._prepared:
                self.left_on = self.down()
            for output in self.outputs.values():
                output.close()

    def _release_pins(self, because: str) -> None:
        """Release the pins. If the board is away, wait for its watchdog, unless a rail tripped."""
        if not self._controller:
            self.off_because = because
            return
        board = self._controller.board
        try:
            with board.access.link.hurried(bool(self.tripped) or guard.hurry.is_set()):
                self._park(because)
        except BoardError:
            if self._up and not self._await_watchdog(board.loader.pins):
                log.warning(PINS_MAY_DRIVE)
                self.off_because = f"{because} {PINS_MAY_DRIVE}"

    def _await_watchdog(self, pins: Pins) -> bool:
        """Wait for the watchdog while watching the rails. Returns whether it has acted."""
        if (left_s := pins.left_driving_s()) and (self.tripped or math.isinf(left_s)):
            return False
        if left_s:
            log.warning("The board is away. The rails wait %.0f s for its watchdog.", left_s)
        while left_s := pins.left_driving_s():
            if guard.hurry.wait(min(left_s, ROUND_S)):
                return False
            for rail, set_volts in self._up.items():
                try:
                    output = self.outputs.get(rail.name)
                    if output and rail.trouble(set_volts, *output.measure()):
                        return False
                except CheckError:
                    return False
        return True

    def _park(self, because: str) -> None:
        self.off_because = because
        if self._controller:
            self._controller.park(because)

    def _named(self, rail: Rail, action: Callable[[float], None], value: float) -> None:
        try:
            action(value)
        except CheckError as error:
            raise CheckError(f"The rail {rail.name} was not brought up. {error}") from None

    def _read(self, rail: Rail, phase: str) -> RailReading:
        try:
            volts, amps = self.outputs[rail.name].measure()
        except CheckError as error:
            self._trip(rail, "cannot be watched", str(error))
        self._looked_s = time.monotonic()
        return self.note(rail, volts, amps, phase)

    def _trip(self, rail: Rail, trouble: str, advice: str) -> NoReturn:
        last = ", ".join(f"{r.rail} {engineering(r.amps, 'A')}" for r in self.latest.values())
        self.tripped = rail.name
        kind = "bias" if isinstance(rail, Bias) else "rail"
        text = f"The {kind} {rail.name} {trouble}, so the power was switched off. {advice}"
        self.down(at_once=True, because=text)
        log.info("The last currents were: %s.", last or "none")
        raise PowerError(self.off_because)

    def _lower(self, rails: Sequence[Rail], at_once: bool) -> None:
        for rail in reversed(rails):
            output = self.outputs[rail.name]
            del self._up[rail]
            try:
                output.zero()
            except BenchError:
                with suppress(BenchError):
                    output.switch_off()
            if output.is_real and not at_once:
                guard.hurry.wait(min(rail.settle_s, LONGEST_FALL_S))

    def _cut(self, at_once: bool, because: str) -> str:
        with guard.undisturbed(), self._going_down:
            self.off_because = self.off_because or because
            was_up, unsure = bool(self._up), ""
            self.rest_biases(at_once)
            self._lower([rail for rail in self._up if rail.name in self.outputs], at_once)
            names = {output: name for name, output in self.outputs.items()}
            by_hand = {rail.name for rail in self._up}
            for output in reversed(self._prepared):
                try:
                    output.switch_off()
                except BusyError:  # It never was ours.
                    pass
                except BenchError as error:
                    by_hand, unsure = by_hand | {names[output]}, f" {error}"
            self._up, self._prepared, self.latest = {}, [], {}
            guard.release(self.close)
            if not by_hand:
                if was_up and self.is_real:
                    log.info("The die's rails are off.")
                return ""
            order = ", then ".join(rail.name for rail in self.rails[::-1] if rail.name in by_hand)
            log.error("%s", left := f"Switch off by hand now: {order}.{unsure}")
            self.off_because = f"{left} {self.off_because}"
            return left
