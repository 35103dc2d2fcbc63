"""A bench's instruments. Each has one owner here, however its address is spelled."""

import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from weakref import WeakSet

import msgspec

from sensorbench.hw import guard
from sensorbench.hw.errors import CheckError
from sensorbench.hw.instruments.addresses import address, has_serial_number
from sensorbench.hw.instruments.commands import Command, Role, channel_key, in_channels
from sensorbench.hw.instruments.controls import Control, PymeasureControl, ScpiControl
from sensorbench.hw.instruments.models import wrong_model
from sensorbench.hw.instruments.pymeasure_session import (
    PymeasureSession,
    PymeasureSettingTable,
    driver_class,
)
from sensorbench.hw.instruments.scpi import ScpiLamp, ScpiLampSettings, ScpiMeter, ScpiMeterSettings
from sensorbench.hw.instruments.setting_tables import SettingTable
from sensorbench.hw.instruments.supply import (
    CHANNEL,
    PROBE_VOLTS,
    Channel,
    ScpiOutput,
    ScpiSupplySettings,
    SettingError,
)
from sensorbench.hw.instruments.switches import Switch
from sensorbench.hw.instruments.visa import VisaSession, VisaSettings

log = logging.getLogger(__name__)

_in_use: "WeakSet[Rack]" = WeakSet()
_all_sessions: "WeakSet[VisaSession]" = WeakSet()
OWN_INSTRUMENT = "give it one of its own, or make it a bias of the chip file, under [biases]"


class Rack:
    """Owns the instruments, and makes all channels safe before any is switched on.

    It raises ValueError if the bench file shows that this cannot be done. What the file cannot
    show, such as one instrument on both USB and the network, is found with the outputs off.
    """

    def __init__(
        self,
        supplies: Sequence[ScpiSupplySettings],
        lamp: ScpiLampSettings | None = None,
        meter: ScpiMeterSettings | None = None,
        settings: Sequence[SettingTable] = (),
    ) -> None:
        self.prepare_rails: Callable[[], None] = lambda: None
        self.close_rails: Callable[[], None] = lambda: None
        self.sessions: list[VisaSession] = []
        self._supplies = {self._session("supply", entry): entry for entry in supplies}
        if len(self._supplies) < len(supplies):
            raise ValueError("two supplies have the same resource: make them one")
        self._switches = {s: _supply_switch(s, entry) for s, entry in self._supplies.items()}
        self._rails: list[ScpiOutput] = []
        self._twins: list[VisaSession] = []  # Supplies that are the lamp's source, or may be.
        self._lamp: ScpiLamp | None = None
        self._is_lamp_checked = False
        self._lamp_settings, self._meter_settings = lamp, meter
        if lamp:
            self._lamp_session = session = self._session("lamp", lamp)
            self._switches[session] = _lamp_switch(session, lamp, self._switches.get(session))
            if session in self._supplies:
                _check_lamp(lamp, self._supplies[session])
        if meter:
            self._meter_session = session = self._session("meter", meter)
            if session in self._switches:
                _check_meter(meter, self._named(session, all_rails=True))
        self.controls = [self._control(table) for table in settings]
        for control in self.controls:
            self._check_sharing(control)
        if settings:
            guard.arm()

    def admit(self, control: Control) -> None:
        """Take a setting's instrument, unless it turns out to feed a rail or the lamp."""
        session = control.session
        for other in [rack for rack in _in_use if rack is not self]:
            theirs = (c.session for c in other.controls if c.session.is_in_use)
            if any(_are_one(each.settings, session.settings) for each in theirs):
                log.warning("Another bench had the %s. It is switched off.", session.role)
                other._shut_down()
        self.take(session)
        session.begin(control)
        if has_serial_number(session.identity) and any(
            session.identity == source.identity for source in self._switches
        ):
            raise CheckError(
                f"{control.table.name} is on the instrument of a rail or the lamp, at another "
                f"address: {OWN_INSTRUMENT}."
            )

    def close_controls(self) -> None:
        """Leave the settings safe: first the biases, and the last of the file first."""
        with guard.undisturbed(), ExitStack() as steps:  # The last step runs first.
            steps.callback(guard.release, self.close_controls)
            for control in sorted(self.controls, key=lambda control: control.table.bias):
                steps.callback(control.close)

    def lamp(self) -> ScpiLamp:
        assert self._lamp_settings
        plan, session = self._lamp_settings.plan(), self._lamp_session
        if session in self._supplies and not plan.select:  # Or a rail's channel would be selected.
            plan = replace(plan, select=tuple(self._switches[session].selecting(plan.channel)))
        self._lamp = ScpiLamp(self._lamp_settings, plan, session, self)
        return self._lamp

    def meter(self) -> ScpiMeter:
        assert self._meter_settings
        return ScpiMeter(self._meter_settings, self._meter_session)

    def outputs(self, rails: Sequence[str]) -> dict[str, ScpiOutput]:
        """Make the outputs for those of the rails that a supply feeds."""
        self._rails = [
            ScpiOutput(rail, Channel(session, entry, str(entry.channels[rail])), self)
            for rail in rails
            for session, entry in self._supplies.items()
            if rail in entry.channels
        ]
        if self._rails:
            guard.arm()
        return {output.rail: output for output in self._rails}

    def secure(self, volts: dict[str, float]) -> None:
        """Make safe all else that a switch may reach. Every rail is prepared, and none is on."""
        self._tell_rails_apart(volts)
        lamp = self._lamp if self._find_twins() else None
        if lamp:
            lamp.arm(self._check_rails_apart_from_lamp)
            self._is_lamp_checked = True
        for session in dict.fromkeys(rail.channel.session for rail in self._rails):
            self._clear_others(session)
        if lamp:
            lamp.resume()

    def make_way_for_lamp(self) -> None:
        """Set the lamp's channel up at 0 A, and the rails that its commands might reach."""
        assert self._lamp
        self.take(self._lamp_session)
        self._lamp_session.begin(self._lamp)
        self._find_twins()
        rails = self._twin_rails()
        if any(rail.is_on for rail in rails) and not self._is_lamp_checked:
            raise CheckError(
                "The lamp's source did not answer at power-up, and it may be the die's supply. "
                "Power the die down and up again."
            )
        if not all(rail.is_prepared for rail in rails):
            self.prepare_rails()
        self._lamp.arm(self._check_rails_apart_from_lamp)

    def clear_for_lamp(self) -> None:
        """Make safe the unnamed channels that may come on with the lamp."""
        is_on = any(rail.is_on for rail in self._twin_rails())
        if not is_on or self._lamp_session not in self._supplies:
            self._clear_others(self._lamp_session)

    @property
    def lamp_switch_holds_rails(self) -> bool:
        """Whether to switch the lamp's output off could take a rail with it."""
        may_share = self._switches[self._lamp_session].is_shared is not False
        return may_share and any(rail.is_on for rail in self._twin_rails())

    def take(self, session: VisaSession) -> None:
        """Take an instrument from a bench that was left open, as when a notebook cell reruns."""
        ours = self._named(session)
        for other in [rack for rack in _in_use if rack is not self]:
            for theirs in other._switches:
                if theirs.is_in_use and _are_one(theirs.settings, session.settings):
                    both = [*ours, *other._named(theirs)]
                    if len(set(both)) < len(both) or not all(map(str.isdigit, both)):
                        log.warning("Another bench had the %s. It is switched off.", session.role)
                        other._shut_down()
        _in_use.add(self)

    def check(self, session: VisaSession) -> None:
        """Verify the rails before a switch goes on, in case the supply has restarted."""
        for rail in self._rails:
            if rail.channel.session is session:
                rail.verify()

    def went_on(self, session: VisaSession) -> None:
        is_lamps = self._lamp is not None and session in (self._lamp_session, *self._twins)
        self._switches[session].learn(matters=is_lamps and bool(self._twins))

    def went_off(self, session: VisaSession) -> None:
        if self._lamp and session in self._twins:
            self._lamp.switch_moved()

    def _shut_down(self) -> None:
        if self._lamp:
            self._lamp.close()
        self.close_controls()
        self.close_rails()

    def _session(self, role: str, settings: VisaSettings) -> VisaSession:
        """An instrument may take only one connection."""
        found = next((s for s in self.sessions if _are_one(s.settings, settings)), None)
        if not found:
            kind = PymeasureSession if _driver(settings) else VisaSession
            self.sessions.append(found := kind(role, settings))
            _all_sessions.add(found)
        if _driver(found.settings) is not _driver(settings):
            raise ValueError(f"the {role} has two drivers: give all its entries the same")
        found.needs(settings.on_open)
        if settings.model:
            found.checks.append(partial(wrong_model, settings.model))
        return found

    def _control(self, table: SettingTable) -> Control:
        role = f"instrument of {table.name}"
        if any(_are_one(source.settings, table) for source in self._switches):
            raise ValueError(f"the {role} also feeds a rail or the lamp: {OWN_INSTRUMENT}")
        kind = PymeasureControl if _driver(table) else ScpiControl
        return kind(table, self._session(role, table), self)

    def _check_sharing(self, control: Control) -> None:
        """No other entry of the same instrument may undo a setting."""
        own = control.table
        others: list[VisaSettings] = [
            c.table for c in self.controls if c.session is control.session and c is not control
        ]
        for other in others:
            if own.set and isinstance(other, SettingTable) and _target(other) == _target(own):
                raise ValueError(f"{own.name} and {other.name} set the same thing: keep one")
        if (meter := self._meter_settings) and self._meter_session is control.session:
            others.append(meter)
            if own.bias:
                _check_meter(meter, [""])
        for table in (own, *others) if others else ():
            if any(c.resets for c in in_channels([*table.on_open, *table.on_close])):
                raise ValueError(f"{own.name} shares its instrument, so leave the reset out")

    def _named(self, session: VisaSession, all_rails: bool = False) -> list[str]:
        """The channels that the files use."""
        names = [rail.channel.name for rail in self._rails if rail.channel.session is session]
        if all_rails and session in self._supplies:
            names = list(map(str, self._supplies[session].channels.values()))
        names = list(map(channel_key, names))
        if (lamp := self._lamp_settings) and (self._lamp or all_rails):
            if session is self._lamp_session:
                names = [lamp.plan().channel, *lamp.plan().feeds, *names]
            elif session in self._twins:
                names.append("")
        return names

    def _find_twins(self) -> bool:
        """Instruments that give different identities are not one."""
        if not self._lamp:
            return False
        self._twins = []
        for session in dict.fromkeys(rail.channel.session for rail in self._rails):
            if session is not self._lamp_session:
                try:
                    self._lamp_session.begin(self._lamp)
                    session.begin(next(r for r in self._rails if r.channel.session is session))
                except CheckError:  # What is switched off or away is not the one that answers.
                    continue
            if session.identity == self._lamp_session.identity:
                self._twins.append(session)
        return bool(self._twins)

    def _twin_rails(self) -> list[ScpiOutput]:
        return [rail for rail in self._rails if rail.channel.session in self._twins]

    def _tell_rails_apart(self, volts: dict[str, float]) -> None:
        """Each in turn gets a little voltage with its output off, and no other may show it."""
        rails = self._rails
        if len(rails) < 2:
            return
        for index, rail in enumerate(rails):
            with _refusing(f"The rail {rail.rail} follows another rail's channel"):
                rail.verify()
            if index < len(rails) - 1:
                full = volts[rail.rail]
                rail.set_volts(math.copysign(min(PROBE_VOLTS, abs(full)), full))
        for rail in rails[-2::-1]:
            rail.set_volts(0)

    def _check_rails_apart_from_lamp(self) -> None:
        for rail in self._twin_rails():
            with _refusing(f"The lamp's commands reach the channel of the rail {rail.rail}"):
                rail.verify()

    def _clear_others(self, session: VisaSession) -> None:
        named = self._named(session)
        self._switches[session].clear_others(named)


def session_in_use(settings: VisaSettings) -> VisaSession | None:
    """Find the connection that an open bench of this program has to an instrument."""
    open_ones = [session for session in _all_sessions if session.is_in_use]
    return next((s for s in open_ones if _are_one(s.settings, settings)), None)


def _driver(settings: VisaSettings) -> type | None:
    return driver_class(settings.driver) if isinstance(settings, PymeasureSettingTable) else None


def _target(table: SettingTable) -> tuple[str, ...]:
    selects = [c.channel for c in in_channels(table.on_open) if c.role is Role.SELECT]
    return *selects[-1:], table.set.upper()


@contextmanager
def _refusing(cause: str) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise CheckError(
            f"{cause}, or the supply has lost its settings. Give each a channel of its own in the "
            f"bench file, and switch the supply's tracking off. {str(error).partition('. ')[0]}."
        ) from None


def _are_one(first: VisaSettings, second: VisaSettings) -> bool:
    return first.resource == second.resource or address(first.resource) == address(second.resource)


def _supply_switch(session: VisaSession, entry: ScpiSupplySettings) -> Switch:
    """A switch command that names its channel acts on no other."""
    dialect = entry
    if not all(str(name).isdigit() for name in entry.channels.values()):
        if all(re.fullmatch(r"[A-Za-z]+\d+", str(name)) for name in entry.channels.values()):
            stem = str(next(iter(entry.channels.values()))).rstrip("0123456789")
            texts = msgspec.structs.asdict(entry).items()
            changed = {
                key: text.replace(CHANNEL, stem + CHANNEL)
                for key, text in texts
                if isinstance(text, str) and CHANNEL in text
            }
            dialect = msgspec.structs.replace(entry, **changed)
        else:
            dialect = _standard_dialect(entry, f"INST:NSEL {CHANNEL}")
    return Switch(session, dialect, CHANNEL not in entry.switch_on)


def _lamp_switch(session: VisaSession, lamp: ScpiLampSettings, supplys: Switch | None) -> Switch:
    plan = lamp.plan()
    commands = map(Command.of, plan.switch_on)
    may_share = any(not c.channel for c in commands if c.role is not Role.SELECT)
    if supplys:
        supplys.may_share |= may_share
        supplys.told(lamp.shared_switch)
        return supplys
    numbered = plan.select and re.fullmatch(r"(.*?)\d+", plan.select[0])
    select = f"{numbered[1] if numbered else 'INST:NSEL '}{CHANNEL}"
    return Switch(session, _standard_dialect(lamp, select), may_share)


def _standard_dialect(of: ScpiLampSettings | ScpiSupplySettings, select: str) -> ScpiSupplySettings:
    return ScpiSupplySettings(
        resource=of.resource,
        channels={"": ""},
        select=select,
        outputs=of.outputs,
        shared_switch=of.shared_switch,
        amps_field=of.amps_field,
    )


def _check_lamp(lamp: ScpiLampSettings, supply: ScpiSupplySettings) -> None:
    plan, taken = lamp.plan(), set(map(channel_key, supply.channels.values()))
    if plan.resets:
        raise ValueError("the lamp's reset would switch the die's rails off: leave it out")
    if not plan.channel or taken & {plan.channel, "", *plan.touches}:
        raise ValueError("the lamp shares its supply with the die, so it must name another channel")
    names = {*taken, plan.channel}
    is_clear = all(map(str.isdigit, names)) or supply.ask_limit
    if not is_clear:
        raise ValueError(
            "the lamp's channel cannot be told from the rails': number them all, or give ask_limit"
        )


def _check_meter(meter: ScpiMeterSettings, taken: Sequence[str]) -> None:
    texts = [*meter.on_open, *meter.on_close, meter.read, *filter(None, [meter.set_wavelength])]
    for command in in_channels(texts):
        sets = "?" not in command.text and command.header.startswith(("VOLT", "CURR", "FUNC"))
        acts = sets or command.role is Role.APPLY or command.header in ("OUTP", "OUT", "OP")
        if command.resets or (acts and "?" not in command.text and command.channel in ("", *taken)):
            raise ValueError(
                f"the meter's '{command.text}' would change an output of the same instrument: "
                "leave it out, or name another channel"
            )
