"""A lamp on a programmable current source, and a light meter, both through VISA."""

import atexit
import logging
import math
import re
from contextlib import suppress
from typing import Annotated

from msgspec import Meta

from sensorbench.hw.errors import CheckError, InputError
from sensorbench.hw.instruments import signals
from sensorbench.hw.instruments.commands import AMPS, Command, Plan, Role, plan
from sensorbench.hw.instruments.light import Lamp, Meter
from sensorbench.hw.instruments.visa import NUMBER, Session, Text, VisaSettings

READ_BACK_SHARE = 0.02  # Of the limit: a source rounds what it is given.
COARSEST_STEP_AMPS = 0.002  # Of a bench supply's setting.
SOURCE_METER_FIELDS = 5  # Voltage, current, resistance, time and status.

Amps = Annotated[float, Meta(gt=0, le=100)]

log = logging.getLogger(__name__)


class ScpiLampSettings(VisaSettings, kw_only=True, tag="scpi"):
    set_current: Text
    read_current: str = ""
    full_scale_amps: Amps
    limit_amps: Amps
    safe_amps: Annotated[float, Meta(ge=0)] = 0.0
    settle_s: Annotated[float, Meta(ge=0, le=600)] = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        if AMPS not in self.set_current:
            raise ValueError(f"set_current must hold {AMPS}, where the current goes")
        if self.safe_amps > self.limit_amps:
            raise ValueError("safe_amps must not be above limit_amps")
        self.plan()

    def plan(self) -> Plan:
        return plan(self.set_current, self.on_open, self.on_close)


class ScpiMeterSettings(VisaSettings, kw_only=True, tag="scpi"):
    read: Text
    full_scale_reading: float
    dark_reading: float = 0.0
    field: Annotated[int, Meta(ge=1, le=100)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_span(self.dark_reading, self.full_scale_reading)


def check_span(dark_reading: float, full_scale_reading: float) -> None:
    if not 0 < abs(full_scale_reading - dark_reading) < math.inf:
        raise ValueError("full_scale_reading must be a number other than dark_reading")


class ScpiLamp(Lamp):
    """Light is taken to go with the current. A meter puts that right where it matters."""

    def __init__(self, settings: ScpiLampSettings, session: Session | None = None) -> None:
        """`session` is that of a supply which also feeds the die."""
        self._settings, self._plan = settings, settings.plan()
        self.settle_s = settings.settle_s
        self.safe_level = settings.safe_amps / settings.full_scale_amps
        self.top_level = settings.limit_amps / settings.full_scale_amps
        self._level = 0.0
        self._in_use = self._is_on = False
        self._ask_setting = ""
        self._session = session or Session("lamp", settings)
        signals.exit_in_good_order()

    @property
    def level(self) -> float:
        return self._level

    def make_safe(self, level: float) -> None:
        if self._is_on:  # Or else this would switch it on.
            super().make_safe(level)

    def close(self) -> None:
        self._shut_down(())

    def _shut_down(self, more: tuple[str, ...]) -> None:
        """Every command is sent, whatever became of the one before."""
        if not self._in_use:
            return
        with signals.undisturbed():
            self._in_use = self._is_on = False
            atexit.unregister(self.close)
            self._level = min(self._level, self.safe_level)
            session, order = self._session, self._plan
            safe = self._command(self._level * self._settings.full_scale_amps)
            # A connection may have died unnoticed, so it is worth a second go on a new one.
            for _ in range(2):
                try:
                    problems = self._try_all(safe, *more, *order.closing)
                    break
                except CheckError as error:
                    problems = [str(error)]
            session.drop()
            if problems:
                log.error("The lamp may still be on: switch it off by hand. %s", problems[0])

    def _try_all(self, *commands: str) -> list[str]:
        """Returns what the source objects to. No answer is awaited until all are sent."""
        self._session.send(*self._plan.select)
        for command in commands:
            self._session.write(command)
        return [f"It reports {error}." for error in self._session.errors()]

    def _command(self, amps: float) -> str:
        return self._settings.set_current.replace(AMPS, f"{amps:.9f}")

    def _drive(self, level: float) -> None:
        settings = self._settings
        amps = round(level * settings.full_scale_amps, 9)
        if amps > settings.limit_amps:
            raise InputError(
                f"A level of {level:.3g} needs {amps:.4g} A, over the lamp's limit of "
                f"{settings.limit_amps:g} A. Ask for less, or bring the lamp closer and lower "
                "full_scale_amps."
            )
        try:
            if not (self._is_on and self._session.is_open):
                self._switch_on()
            self._level = level
            self._put(amps, settings.read_current or self._ask_setting)
        except CheckError:
            self._shut_down(self._plan.switch_off)
            raise

    def _switch_on(self) -> None:
        session, order, settings = self._session, self._plan, self._settings
        remote = [text for text in order.first if Command(text).role is Role.REMOTE]
        session.begin(remote)
        # Until the lamp's channel is chosen, shutting down would act on another.
        session.send(*order.first[len(remote) :], *order.select)
        if not self._in_use:
            self._in_use = True
            atexit.register(self.close)  # For a script that never closes its bench.
        # The output may have been left on. The source may refuse this until it is set up.
        session.write(self._command(0))
        session.errors()
        session.send(*order.set_up, *order.select)
        answers = order.ask_setting and NUMBER.match(session.try_ask(order.ask_setting))
        self._ask_setting = order.ask_setting if answers else ""
        # `read_current` may measure, which tells nothing while the output is off.
        self._put(0, *dict.fromkeys((self._ask_setting, settings.read_current)))
        if not (session.has_queue or answers or settings.read_current):
            log.warning(
                "The lamp's source tells neither its errors nor its current, so nothing checks "
                "that it obeys. Give read_current or read_errors in the bench file."
            )
        session.send(*order.switch_on)
        self._is_on = True

    def _put(self, amps: float, *queries: str) -> None:
        settings, session = self._settings, self._session
        session.send(*self._plan.select, self._command(amps))
        for query in filter(None, queries):
            slack_amps = READ_BACK_SHARE * settings.limit_amps
            if query != settings.read_current:
                slack_amps = max(slack_amps, min(COARSEST_STEP_AMPS, settings.limit_amps / 2))
            if abs((found := session.number(query, session.ask(query))) - amps) > slack_amps:
                raise CheckError(
                    f"The lamp was set to {amps:g} A and reports {found:g} A. "
                    "Check the source's range, and the commands in the bench file."
                )


class ScpiMeter(Meter):
    def __init__(self, settings: ScpiMeterSettings) -> None:
        self._settings = settings
        self._session = Session("meter", settings)
        self._field = settings.field

    def read(self) -> float:
        settings = self._settings
        if not self._session.is_open:
            self._set_up()
        fields = self._session.ask(settings.read).split(",")
        self._field = self._field or self._find_field(fields)
        if self._field > len(fields):
            raise CheckError(
                f"The meter answers '{settings.read}' with no value number {self._field}: it gives "
                f"{len(fields)}. Correct field in the bench file."
            )
        reading = self._session.number(settings.read, fields[self._field - 1])
        span = settings.full_scale_reading - settings.dark_reading
        return (reading - settings.dark_reading) / span

    def close(self) -> None:
        if self._session.is_open:
            with suppress(CheckError):
                for command in self._settings.on_close:
                    self._session.write(command)
            self._session.drop()

    def _set_up(self) -> None:
        commands = self._settings.on_open
        remote = [text for text in commands if Command(text).role is Role.REMOTE]
        try:
            self._session.begin(remote)
            self._session.send(*(text for text in commands if text not in remote))
        except CheckError:
            self.close()
            raise

    def _find_field(self, fields: list[str]) -> int:
        """A source meter gives its voltage first, though a photodiode's light is in the current."""
        settings = self._settings
        if len(fields) == 1 or not NUMBER.fullmatch(fields[0]):
            return 1
        names = [name.strip()[:4] for name in self._session.try_ask("FORM:ELEM?").split(",")]
        if len(names) == len(fields) and {"VOLT", "CURR"} <= set(names):
            asked = " ".join([settings.read, *settings.on_open]).upper()
            in_volts = re.search(r"(MEAS|CONF)\w*:VOLT|SOUR\w*:FUNC\S* CURR", asked)
            return 1 + names.index("VOLT" if in_volts else "CURR")
        if len(names) != len(fields) and len(fields) >= SOURCE_METER_FIELDS:
            raise CheckError(
                f"The meter answers '{settings.read}' with {len(fields)} values. Say which is the "
                "light in the bench file, as in field = 2 for a source meter's current."
            )
        return 1
