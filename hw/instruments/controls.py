"""A named setting of an instrument: an oven, a monochromator, a shutter or a bias."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from numbers import Real
from typing import Protocol

from sensorbench.hw import guard
from sensorbench.hw.errors import BenchError, BusyError, CheckError, InputError
from sensorbench.hw.instruments import replies
from sensorbench.hw.instruments.commands import AMPS, Command, Role, in_channels
from sensorbench.hw.instruments.light import wait_in_steps
from sensorbench.hw.instruments.pymeasure_session import PymeasureSession, assignment
from sensorbench.hw.instruments.setting_tables import VALUE, ScpiSettingTable, Sent, SettingTable
from sensorbench.hw.instruments.visa import VisaSession

ROUNDING_SHARE = 0.005  # Of the range: an instrument rounds what it is given.
SAG_SHARE = 0.1  # Of a bias, as for a rail.
_SWITCH_WORDS = {"ON": 1, "TRUE": 1, "OFF": 0, "FALSE": 0}

log = logging.getLogger(__name__)


class ControlsRack(Protocol):
    def admit(self, control: "Control") -> None: ...
    def close_controls(self) -> None: ...


class Control(ABC):
    """Drives one setting. Every value that is sent passes `_move`, which keeps the limits."""

    is_real = True  # Or else it is the emulator's, and nothing needs to be left safe.

    def __init__(self, table: SettingTable, session: VisaSession, rack: ControlsRack) -> None:
        self.table, self.session, self._rack = table, session, rack
        self.value: float | None = None  # What the instrument was given, or was found at.
        self.reading: float | None = None
        self.is_held = False  # It was set from here, and has not gone to rest since.
        self._found: float | None = None
        self._is_put_back = False  # It is held where it was found, so that a run waits for that.
        self._is_on = False
        self._ready_since: int | None = None  # The session's count of failures at the set-up.
        self._changed_s = -math.inf
        self._steady_s = -math.inf  # When it will have settled. Infinite while it is still far.

    @property
    def is_settled(self) -> bool:
        return self._steady_s == -math.inf

    @property
    def is_measured(self) -> bool:
        return bool(self.table.read)

    def put(self, value: float, waiting: Callable[[], None]) -> None:
        """Go to a value, and read it back. `waiting` is called between steps, and may raise."""
        table, (low, high) = self.table, self.table.limits
        if not (table.set and low <= value <= high):
            raise InputError(f"{table.name} cannot be {value:g}. Give {low:g} to {high:g}.")
        self.prepare(afresh=table.bias and not self.is_held)  # It may have been turned by hand.
        if self.is_real:
            self._rack.admit(self)
            guard.hold(self._rack.close_controls, first=True)
        self.is_held, self._is_put_back, self.reading = True, False, None
        self._changed_s = self._steady_s = math.inf  # It is not judged on the way.
        try:
            if table.bias:
                self._switch_on()  # At the safe value, which `prepare` has checked.
            self._move(value, lambda: wait_in_steps(table.step_s, waiting))
            self._verify()
            self._switch_on()
        except CheckError:
            self._ready_since = None  # What it is set to must be asked again.
            raise
        finally:
            self._changed_s = time.monotonic()
            self._steady_s = math.inf if table.tolerance else self._changed_s + self._settle_s

    def prepare(self, afresh: bool = False) -> None:
        """Set the instrument up, once and after each failure. A bias goes to its safe value."""
        table, session = self.table, self.session
        with session.turn:
            if self._ready_since == session.failures and not afresh:
                return
            if self.is_real:
                self._rack.admit(self)
            self._set_up()
            self._is_on = False  # It may have restarted.
            self.value = self.asked()
            self._found = self._found if self.is_held else self.value
            if table.bias:  # It may have been left on.
                with guard.undisturbed():
                    self._go_to_rest(at_once=False)
            self._ready_since = session.failures

    def asked(self) -> float | None:
        """Read back what the instrument is set to. None if it cannot tell, or is at no choice."""
        return self._number(self._query(self.table.ask)) if self.table.ask else None

    def measured(self) -> float | None:
        return self._number(self._query(self.table.read)) if self.is_measured else None

    def look(self) -> None:
        """Take a reading, and see whether it has settled. A bias that is wrong raises."""
        table = self.table
        was_held = self.is_held
        self.prepare()
        if was_held and not self.is_held:
            raise CheckError(f"The connection of {table.name} was lost.")
        if self._changed_s == math.inf or (table.bias and not self.is_held):
            return  # A query may switch a source meter on.
        self.reading = None
        if self.is_held:
            self._verify()  # It may have restarted, or been turned by hand.
        elif table.ask:
            self.value = self._found = self.asked()
        now_s, self.reading = time.monotonic(), self.measured()
        if table.bias and table.read and now_s >= self._changed_s + self._settle_s:
            self._judge()
        if self.is_settled:
            return
        if table.tolerance and self._error > table.tolerance:
            self._steady_s = math.inf
        elif table.tolerance:
            self._steady_s = min(self._steady_s, now_s + self._settle_s)
        if now_s >= self._steady_s:
            self._steady_s = -math.inf

    def text(self, value: float | None) -> str:
        if value is None:
            return "unknown"
        names = [*self.table.choices]
        return names[int(value)] if names else f"{value:.6g} {self.table.unit}".strip()

    @property
    def is_near(self) -> bool:
        """Whether it was within its tolerance at the last look, if it has one."""
        table = self.table
        return not (self.is_held and table.tolerance and self._error > table.tolerance)

    @property
    def is_chosen(self) -> bool:
        """Whether it is held at a value that was asked for."""
        return self.is_held and not self._is_put_back

    def let_go(self, waiting: Callable[[], None]) -> None:
        """Undo its first `put`: go to the safe value, or else to where it was found."""
        low, high = self.table.limits
        if self.table.safe is None and self._found is not None and low <= self._found <= high:
            self.put(self._found, waiting)
            self._is_put_back = True
        if self.table.safe is not None or self.table.switch_off:
            self.rest()

    def rest(self, at_once: bool = False) -> None:
        """Go to the safe value if there is one, and switch off, whatever fails on the way."""
        if not self.is_held:
            return
        with guard.undisturbed(), self.session.turn:
            if not self.session.is_failing:
                with suppress(CheckError):
                    self._go_to_rest(at_once)
                    return
            try:  # An instrument that no longer answers may still listen.
                self._go_to_rest(at_once, is_blind=True)
                self._set_up()
                self._go_to_rest(at_once)
            except (CheckError, BusyError) as error:
                self._ready_since = self.value = None
                log.error("%s may not be safe: set it by hand. %s", self.table.name, error)

    def close(self) -> None:
        self.rest()
        if self._ready_since == self.session.failures:
            with suppress(BenchError):
                self._send(*self.table.on_close)
        self._ready_since = None
        self.session.leave(self)

    def _go_to_rest(self, at_once: bool, is_blind: bool = False) -> None:
        table, pause_s = self.table, 0 if at_once else self.table.step_s
        try:
            if table.safe_value is not None:
                self._move(table.safe_value, lambda: guard.hurry.wait(pause_s), is_blind)
                if not is_blind:
                    self._verify()
        finally:
            self.is_held = self._is_on = False
            self.reading, self._changed_s, self._steady_s = None, -math.inf, -math.inf
            self._send(table.switch_off, is_blind=is_blind)

    def _switch_on(self) -> None:
        if not self._is_on:
            self._is_on = True
            self._send(self.table.switch_on)

    def _move(self, goal: float, pause: Callable[[], object], is_blind: bool = False) -> None:
        table, (low, high) = self.table, self.table.limits
        start = goal if self.value is None or not table.max_step else self.value
        steps = math.ceil(abs(goal - start) / (table.max_step or math.inf) - 1e-9)
        way = [start + math.copysign(n * (table.max_step or 0), goal - start) for n in range(steps)]
        for index, value in enumerate([*way[1:], goal]):
            if index:
                pause()
            self.value = value = min(max(round(value, table.places), low), high)
            if table.choices:
                self._write([*table.choices.values()][int(value)], is_blind)
            else:
                self._write(value if table.places else int(value), is_blind)

    @property
    def _settle_s(self) -> float:
        return self.table.settle_s or 0.0

    @property
    def _error(self) -> float:
        if self.reading is None or self.value is None:
            return math.inf
        return abs(self.reading - self.value)

    @property
    def _rounding(self) -> float:
        low, high = self.table.limits
        return 0 if self.table.choices else ROUNDING_SHARE * (high - low)

    def _verify(self) -> None:
        if not self.table.ask or self.value is None:
            return
        if (found := self.asked()) is None or abs(found - self.value) > self._rounding:
            wanted, self.value = self.value, found
            raise CheckError(
                f"{self.table.name} was set to {self.text(wanted)}, and the instrument reports "
                f"{self.text(found)}. Check its range, and set, ask and decimals in the bench file."
            )

    def _judge(self) -> None:
        table, (low, high) = self.table, self.table.limits
        slack = self._rounding + (0 if table.choices else SAG_SHARE * abs(self.value or 0))
        is_past = not low - self._rounding <= (self.reading or 0) <= high + self._rounding
        if is_past or self._error > max(slack, table.tolerance or 0):
            raise CheckError(
                f"{table.name} is at {self.text(self.reading)}, where {self.text(self.value)} was "
                "set. Look for a short or a current limit. If it is only slow, raise settle_s."
            )

    def _number(self, answer: object) -> float | None:
        if choices := self.table.choices:
            sent = [_plain(value) for value in choices.values()]
            return sent.index(_plain(answer)) if _plain(answer) in sent else None
        if not (isinstance(answer, Real) and abs(float(answer)) < replies.OVERLOAD):
            raise CheckError(
                f"The instrument of {self.table.name} gives '{str(answer)[:60]}', which is no "
                "reading. Check its range, and ask and read in the bench file."
            )
        return float(answer)

    def _set_up(self) -> None:
        self.session.begin(self)
        self._send(*self.table.on_open)

    @abstractmethod
    def _send(self, *texts: str, is_blind: bool = False) -> None:
        """Send the file's commands. Unless `is_blind`, one that is rejected raises."""

    @abstractmethod
    def _write(self, value: Sent, is_blind: bool) -> None: ...

    @abstractmethod
    def _query(self, text: str) -> object: ...


class ScpiControl(Control):
    table: ScpiSettingTable

    def _send(self, *texts: str, is_blind: bool = False) -> None:
        table, session = self.table, self.session
        # Another setting may have chosen another channel.
        selects = [c.text for c in in_channels(table.on_open) if c.role is Role.SELECT][-1:]
        with session.turn:
            for text in (*selects, *filter(None, texts)):
                if Command(text).role is not Role.REMOTE:
                    text = text.replace(AMPS, f"{table.limit_amps or 0:.9g}")
                    session.write(text) if is_blind else session.send(text)

    def _write(self, value: Sent, is_blind: bool) -> None:
        text = value if isinstance(value, str) else f"{value + 0:.12g}"
        self._send(self.table.set.replace(VALUE, text), is_blind=is_blind)

    def _query(self, text: str) -> object:
        table, session = self.table, self.session
        with session.turn:
            self._send()
            if table.choices:
                return session.ask(text)
            exponent, unit = replies.split_unit(table.unit)
            field = table.field if text == table.read else None
            found = session.read(text, unit if unit in replies.UNITS else "", field)
        return found.number / 10.0**exponent if unit and found.unit == unit else found.number


class PymeasureControl(Control):
    session: PymeasureSession

    def _send(self, *texts: str, is_blind: bool = False) -> None:
        for text in filter(None, texts):
            self.session.put(*assignment(text), is_blind)

    def _write(self, value: Sent, is_blind: bool) -> None:
        self.session.put(self.table.set, value, is_blind)

    def _query(self, text: str) -> object:
        return self.session.get(text)


def _plain(value: object) -> float | str:
    """One spelling for ON, true, 1 and +1.0E0."""
    text = str(value).strip("\"' ").upper()
    with suppress(ValueError):
        return float(_SWITCH_WORDS.get(text, text))
    return text
