"""A lamp on a programmable current source, and a light meter, both through VISA."""

import logging
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Annotated, Protocol

from msgspec import Meta

from sensorbench.hw import guard
from sensorbench.hw.errors import BusyError, CheckError, InputError
from sensorbench.hw.instruments import replies
from sensorbench.hw.instruments.commands import AMPS, Command, CommandOrder, Role, in_channels, plan
from sensorbench.hw.instruments.light import Lamp, Meter
from sensorbench.hw.instruments.supply import CHANNEL, VOLTS, ChannelName, SourceSettings
from sensorbench.hw.instruments.visa import (
    SOURCE_METER_FIELDS,
    Position,
    Text,
    VisaSession,
    VisaSettings,
    about,
)

READ_BACK_SHARE = 0.02  # Of the limit: a source rounds what it is given.
COARSEST_STEP_AMPS = 0.002  # Of a bench supply's setting.
LEAST_AMPS_TRIED = 0.0, 0.001, 0.002  # Some supplies cannot be set to 0.
MOST_LIGHT = 20  # In full scales. A reading beyond it is in a smaller unit than the file's.
NM = "{nm}"
MOST_FULL_SCALE = {"A": 0.1, "W": 0.5, "V": 50.0}  # A larger one must have a prefix.

Amps = Annotated[float, Meta(gt=0, le=100)]
FullScale = Annotated[float, about("Full-scale reading", "What it reads at light 1.")]
DarkReading = Annotated[float, about("Dark reading", "What it reads at light 0.")]
Unit = Annotated[str, about("Unit", "Of the dark and the full-scale reading.")]

log = logging.getLogger(__name__)


class ScpiLampSettings(SourceSettings, kw_only=True, tag="scpi"):
    channel: Annotated[ChannelName | None, about("Channel", "Of the lamp.")] = None
    full_scale_amps: Annotated[Amps, about("Full-scale current", "The current for light 1.")]
    limit_amps: Annotated[Amps, about("Current limit", "More is never sent.")]
    volts: Annotated[
        Annotated[float, Meta(gt=0, le=1000)] | None,
        about("Voltage limit", "Above the lamp's own voltage, so that the current is what limits."),
    ] = None
    safe_amps: Annotated[float, about("Safe current", "After a cancel or an error.", ge=0)] = 0.0
    least_amps: Annotated[
        float, about("Least current", "For less, the output is switched off.", ge=0, le=0.1)
    ] = 0.0
    settle_s: Annotated[float, about("Settling time", "After each change.", ge=0, le=600)] = 0.2
    set_current: Annotated[Text, about("Set current", "With {amps}.")]
    read_current: Annotated[str, about("Ask current", "Reads the current back.")] = ""
    set_volts: Annotated[Text, about("Set voltage", "With {volts}.")] = f"VOLT {VOLTS}"

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, place in (("set_current", AMPS), ("set_volts", VOLTS)):
            if place not in getattr(self, key):
                raise ValueError(f"{key} must hold {place}, where the value goes")
        if max(self.safe_amps, self.least_amps) > self.limit_amps:
            raise ValueError("safe_amps and least_amps must not be above limit_amps")
        texts = self.set_current, self.read_current, self.set_volts, *self.on_open, *self.on_close
        has_place = any(CHANNEL in text for text in texts)
        if has_place and self.channel in (None, ""):
            raise ValueError("the lamp's channel is missing: give it, as in channel = 1")
        if self.channel is not None and not has_place and self.outputs != 1:
            raise ValueError(f"channel has no effect, since no command holds {CHANNEL}")
        self.check_channel(self.channel)
        self.plan()

    def filled(self, text: str) -> str:
        return text.replace(CHANNEL, str(self.channel))

    def plan(self) -> CommandOrder:
        opening, closing = ([*map(self.filled, texts)] for texts in (self.on_open, self.on_close))
        order = plan(self.filled(self.set_current), opening, closing)
        if not self.volts:
            return order
        voltage = self.filled(self.set_volts).replace(VOLTS, f"{self.volts:g}")
        return replace(order, set_up=(*order.set_up, *order.select, voltage))


class ScpiMeterSettings(VisaSettings, kw_only=True, tag="scpi"):
    full_scale_reading: FullScale
    dark_reading: DarkReading = 0.0
    unit: Unit = ""
    read: Annotated[Text, about("Query", "Asks for one reading.")]
    field: Annotated[Position | None, about("Field", "Which value is the light, from 1.")] = None
    set_wavelength: Annotated[
        str | None, about("Set wavelength", "With {nm}. For measure responsivity.")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.set_wavelength and NM not in self.set_wavelength:
            raise ValueError(f"set_wavelength must hold {NM}, where the value goes")
        check_span(self.dark_reading, self.full_scale_reading)


def check_span(dark_reading: float, full_scale_reading: float) -> None:
    if not 0 < abs(full_scale_reading - dark_reading) < math.inf:
        raise ValueError("full_scale_reading must be a number other than dark_reading")


class LampsRack(Protocol):
    @property
    def lamp_switch_holds_rails(self) -> bool: ...
    def make_way_for_lamp(self) -> None: ...
    def clear_for_lamp(self) -> None: ...
    def went_on(self, session: VisaSession) -> None: ...


class ScpiLamp(Lamp):
    """Light is taken to go with the current. A meter puts that right where it matters."""

    def __init__(
        self, settings: ScpiLampSettings, order: CommandOrder, session: VisaSession, rack: LampsRack
    ) -> None:
        self._settings, self._plan = settings, order
        self._session, self._rack = session, rack
        self.settle_s = settings.settle_s
        self.safe_level = settings.safe_amps / settings.full_scale_amps
        self.top_level = settings.limit_amps / settings.full_scale_amps
        self._level = 0.0
        self._in_use = self._is_lit = False
        self._on_since: int | None = None  # The session's count of failures, while it is surely on.
        self._owed: tuple[str, ...] = ()  # Commands that wait for the rails to go down.
        self._ask_setting, self._read_current = "", settings.filled(settings.read_current)
        self._least_amps = settings.least_amps
        guard.arm()

    @property
    def level(self) -> float:
        return self._level

    def make_safe(self, level: float) -> None:
        if self._is_lit:  # Or else this would switch it on.
            super().make_safe(level)

    def close(self) -> None:
        self._shut_down(())

    def arm(self, check_others: Callable[[], None]) -> None:
        """Set the channel up with the least current, which is read back. Nothing goes on."""
        session, order = self._session, self._plan
        session.begin(self)
        # Until the lamp's channel is chosen, shutting down would act on another.
        session.send(*(t for t in order.first if Command(t).role is not Role.REMOTE), *order.select)
        guard.hold(self.close, first=True)
        self._in_use, self._on_since, self._owed = True, None, ()
        # The output may have been left on. The source may refuse this until it is set up.
        session.try_send(self._command(0))
        check_others()
        session.send(*order.select, *order.set_up, *order.select)
        answers = session.try_read(order.ask_setting, "A") is not None
        self._ask_setting = order.ask_setting if answers else ""
        self._least_amps = self._least_amps or self._find_least_amps()
        # `read_current` may measure, which tells nothing while the output is off.
        self._put(0, *dict.fromkeys((self._ask_setting, self._read_current)))
        if self._least_amps and not self._is_lit and self._can_switch_off:
            session.send(*order.select, *order.switch_off)
        check_others()
        if not (session.has_queue or answers or self._read_current):
            log.warning(
                "The lamp's source tells neither its errors nor its current, so nothing checks "
                "that it obeys. Give read_current or read_errors in the bench file."
            )

    def _find_least_amps(self) -> float:
        """A supply that cannot be set to 0 rejects that, or takes its least current instead."""
        session, most_amps = self._session, self._settings.limit_amps / 2
        for amps in (amps for amps in LEAST_AMPS_TRIED if amps <= most_amps):
            if not session.try_send(self._command(amps)):
                found = round(session.try_read(self._ask_setting, "A") or 0, 4)
                return found if found in LEAST_AMPS_TRIED and amps < found <= most_amps else amps
        return 0.0

    def _warn_of_no_voltage(self) -> None:
        texts = " ".join([*self._settings.on_open, self._settings.set_current]).upper()
        if self._settings.volts or re.search("VOLT|APPL|FUNC", texts) or not self._ask_setting:
            return
        if self._session.try_read(re.sub("(?i)CURR(ENT)?", "VOLT", self._ask_setting), "V") == 0:
            log.warning(
                "The lamp's source is set to 0 V, so the lamp may stay dark. Give it a voltage "
                "above the lamp's own in the bench file, as in volts = 5."
            )

    def _warn_of_no_output(self) -> None:
        is_plain = self._ask_setting and not (self._plan.switch_on or self._plan.channel)
        if is_plain and self._session.try_read("OUTP?", "") == 0:
            log.warning(
                "The output of the lamp's source is off, so the lamp stays dark. Give the command "
                'that switches it on in the bench file, as in on_open = ["OUTP ON"].'
            )

    @property
    def _can_switch_off(self) -> bool:
        return bool(self._plan.switch_off) and not self._rack.lamp_switch_holds_rails

    def _go_dark(self) -> None:
        """The source's least current still gives light, so its output goes off."""
        if not self._can_switch_off:
            raise CheckError(
                f"The lamp's source gives at least {self._least_amps:g} A, and its output cannot "
                "be switched off alone. Give OUTP ON in on_open, and shared_switch = false if "
                "each channel has its own switch."
            )
        self._session.send(*self._plan.select, *self._plan.switch_off)
        self._is_lit, self._on_since = False, None
        self._put(0, self._read_current or self._ask_setting)  # Its reply shows that it has heard.

    def resume(self) -> None:
        """Give a lamp that was lit its current back, after `arm`."""
        if self._is_lit:
            self._put(self._level * self._settings.full_scale_amps, self._ask_setting)

    def switch_moved(self) -> None:
        """A rail was switched off, and the lamp's output may have gone with it."""
        self._on_since = None
        if self._owed and not self._rack.lamp_switch_holds_rails:
            owed, self._owed = self._owed, ()
            self._send_last(*owed)

    def _shut_down(self, more: tuple[str, ...]) -> None:
        with guard.undisturbed():
            if not self._in_use:
                self._session.leave(self)
                return
            self._in_use, self._is_lit, self._on_since = False, False, None
            self._level = min(self._level, self.safe_level)
            amps = self._level * self._settings.full_scale_amps
            offs = (
                *(self._plan.switch_off if amps < self._least_amps else more),
                *self._plan.closing,
            )
            if self._rack.lamp_switch_holds_rails:
                self._owed, offs = offs, ()
            self._send_last(self._command(amps), *offs)
            guard.release(self.close)

    def _send_last(self, *commands: str) -> None:
        """Every command is sent, whatever became of the one before."""
        session, problems = self._session, list[str]()
        # A connection may have died unnoticed. A source that no longer answers may still listen.
        for is_blind in (session.is_failing, True):
            try:
                with session.turn:
                    for command in self._plan.select:
                        session.write(command) if is_blind else session.send(command)
                    for command in commands:
                        session.write(command)
                    problems = [f"It reports {error}." for error in session.errors()]
                    if not session.has_queue and self._ask_setting:
                        session.ask(self._ask_setting)
                break
            except (CheckError, BusyError) as error:
                problems = [str(error)]
        session.leave(self)
        if problems:
            log.error("The lamp may still be on: switch it off by hand. %s", problems[0])

    def _command(self, amps: float) -> str:
        text = self._settings.filled(self._settings.set_current)
        return text.replace(AMPS, f"{max(amps, self._least_amps):.9f}")

    def _drive(self, level: float) -> None:
        settings, session = self._settings, self._session
        amps = round(level * settings.full_scale_amps, 9)
        if amps > settings.limit_amps:
            raise InputError(
                f"A level of {level:.3g} needs {amps:.4g} A, over the lamp's limit of "
                f"{settings.limit_amps:g} A. Ask for less, or bring the lamp closer and lower "
                "full_scale_amps."
            )
        try:
            if self._on_since != session.failures:
                self._is_lit = False
                self._rack.make_way_for_lamp()
            if amps < self._least_amps:
                self._level = level
                self._go_dark()
                return
            if self._on_since != session.failures:
                self._warn_of_no_voltage()
                self._warn_of_no_output()
                self._rack.clear_for_lamp()
                session.send(*self._plan.select, *self._plan.switch_on)
                self._is_lit, self._on_since = True, session.failures
                self._rack.went_on(session)
            self._level = level
            self._put(amps, self._read_current or self._ask_setting)
        except CheckError:
            self._shut_down(self._plan.switch_off)
            raise

    def _put(self, amps: float, *queries: str) -> None:
        settings, session, amps = self._settings, self._session, max(amps, self._least_amps)
        with session.turn:
            session.send(*self._plan.select, self._command(amps))
        for query in filter(None, queries):
            slack_amps, field = READ_BACK_SHARE * settings.limit_amps, settings.amps_field
            if query != self._read_current or settings.model:
                slack_amps = max(slack_amps, min(COARSEST_STEP_AMPS, settings.limit_amps / 2))
            if query != self._read_current:
                field = None
            if abs((found := session.read(query, "A", field).number) - amps) > slack_amps:
                raise CheckError(
                    f"The lamp was set to {amps:g} A and reports {found:g} A. "
                    "Check the source's range, and the commands in the bench file."
                )


class ScpiMeter(Meter):
    def __init__(self, settings: ScpiMeterSettings, session: VisaSession) -> None:
        self._settings, self._session = settings, session
        self._set_up_since: int | None = None
        self._unit = ""
        self._exponent: int | None = None  # Of the file's unit, where the replies must tell it.
        self._tuning: list[str] = []  # It follows each set-up, which a failure brings too.
        self.unit, self.span = settings.unit, settings.full_scale_reading - settings.dark_reading

    def read(self) -> float:
        settings, session = self._settings, self._session
        if self._set_up_since != session.failures:
            self._set_up()
        with session.turn:
            selects = (c.text for c in in_channels(settings.on_open) if c.role is Role.SELECT)
            session.send(*list(selects)[-1:])
            answer = session.ask(settings.read)
        with session.understanding(settings.read, answer):
            fields = replies.fields(answer, settings.field is not None)
            if (field := settings.field or self._find_field(fields)) > len(fields):
                raise ValueError(f"too short for field = {field}: it gives {len(fields)}")
            reading = self._in_files_unit(replies.value(fields[field - 1], settings.read))
        return (reading - settings.dark_reading) / self.span

    @contextmanager
    def at_wavelength(self, wavelength_nm: float | None) -> Iterator[str]:
        if (command := self._settings.set_wavelength) == "":
            yield ""
        elif not (command and wavelength_nm):
            yield (
                "The meter was not told the wavelength, and its calibration may depend on that. "
                'Give the wavelength, and set_wavelength in the bench file: "" if it needs none.'
            )
        else:
            self._tuning = [command.replace(NM, f"{wavelength_nm:g}")]
            try:
                if self._set_up_since == self._session.failures:
                    self._session.send(*self._tuning)
                yield ""
            finally:
                self._tuning, header = [], Command(command).header
                usual = [c.text for c in in_channels(self._settings.on_open) if c.header == header]
                if self._set_up_since == self._session.failures:
                    with suppress(CheckError):
                        self._session.send(*usual)

    def close(self) -> None:
        if self._set_up_since == self._session.failures:
            with suppress(CheckError):
                for command in self._settings.on_close:
                    self._session.write(command)
        self._set_up_since = None
        self._session.leave(self)

    def _set_up(self) -> None:
        commands = *self._settings.on_open, *self._tuning
        try:
            self._session.begin(self)
            self._set_up_since = self._session.failures
            self._session.send(*(t for t in commands if Command(t).role is not Role.REMOTE))
        except CheckError:
            self.close()
            raise

    def _in_files_unit(self, value: replies.Value) -> float:
        settings = self._settings
        exponent, unit = replies.split_unit(settings.unit)
        self._unit = unit or self._unit or value.unit
        if value.unit not in ("", self._unit):
            raise ValueError(f"not in {self._unit}")
        if not (value.unit or value.exponent):
            return value.number
        full_scale = abs(settings.full_scale_reading)
        if not settings.unit and full_scale >= MOST_FULL_SCALE.get(value.unit, math.inf):
            least = abs(value.number) / (MOST_LIGHT * full_scale)
            if self._exponent is None:
                fitting = 3 * math.ceil(math.log10(least) / 3) if least else value.exponent
                self._exponent = max(value.exponent, fitting)
            if least > 10.0 ** (exponent := self._exponent):
                raise ValueError("far over full_scale_reading: give its unit, as unit = 'mA'")
        return value.number / 10.0**exponent

    def _find_field(self, fields: list[str]) -> int:
        """A source meter gives its voltage first, though a photodiode's light is in the current."""
        settings = self._settings
        first = replies.value_or_none(fields[0], settings.read)
        if len(fields) == 1 or not first or first.unit:
            return 1
        names = self._session.field_names(settings.read, len(fields))
        if {"VOLT", "CURR"} <= set(names):
            asked = " ".join([settings.read, *settings.on_open]).upper()
            in_volts = re.search(r"(MEAS|CONF)\w*:VOLT|SOUR\w*:FUNC\S* CURR", asked)
            return 1 + names.index("VOLT" if in_volts else "CURR")
        if not names and len(fields) >= SOURCE_METER_FIELDS:
            raise ValueError(
                f"{len(fields)} values: say which is the light, as in field = 2 for a source "
                "meter's current"
            )
        return 1
