"""The commands of common instruments, as bench-file keys. None has met its instrument."""

import logging
import re
from collections.abc import Mapping
from difflib import get_close_matches
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from sensorbench.hw.instruments.visa import is_serial

Use = Literal["lamp", "meter", "supply", "setting"]
Keys = Mapping[str, Any]

LAMP_VOLTS = 5.0  # Above an LED's, so that the current is what limits.
LEAST_AMPS = 0.001
_MAKERS = re.compile(
    "agilent|b&k|chroma|fluke|hameg|hewlett|instek|itech|keithley|keysight|korad|lambda|newport|"
    "owon|rigol|rohde|siglent|tektronix|tenma|thorlabs|thurlby|yokogawa",
    re.IGNORECASE,
)

log = logging.getLogger(__name__)


class Model(NamedTuple):
    maker: str
    names: tuple[str, ...]  # Those that take the same commands.
    checked_against: str
    keys: Mapping[Use, Keys]
    serial: Keys = MappingProxyType({})  # More keys on a serial port. Their commands come first.


def _bench_supply(link: Keys, least_amps: float = 0.0, **commands: str) -> dict[Use, Keys]:
    """A supply's keys, and from them those of a lamp on one of its channels."""
    select = commands.get("select", "INST:NSEL {channel}")
    lamp = {
        "on_open": [*filter(None, [select]), commands.get("switch_on", "OUTP ON")],
        "on_close": [commands.get("switch_off", "OUTP OFF")],
        "set_current": commands.get("set_limit", "CURR {amps}"),
        "read_current": commands.get("ask_limit", "CURR?"),
        "set_volts": commands.get("set_volts", "VOLT {volts}"),
        "volts": LAMP_VOLTS,
        "least_amps": least_amps,
    }
    only = {"channel": 1} if link["outputs"] == 1 else {}
    return {"supply": {**link, **commands}, "lamp": {**link, **lamp, **only}}


def _source_meter(
    amps_limit: str,
    volts_limit: str,
    sense: list[str],
    read_volts: str,
    read_amps: str,
    **more: Any,
) -> dict[Use, Keys]:
    as_volts = ["SOUR:FUNC VOLT", "SOUR:VOLT:RANG:AUTO ON", "SENS:CURR:RANG:AUTO ON", *sense]
    switch = {"switch_on": "OUTP ON", "switch_off": "OUTP OFF"}
    return {
        "supply": {
            "outputs": 1,
            "select": "",
            "on_open": ["OUTP OFF", *as_volts],
            "set_volts": "SOUR:VOLT {volts}",
            "ask_volts": "SOUR:VOLT?",
            "set_limit": amps_limit + " {amps}",
            "ask_limit": amps_limit + "?",
            "read_volts": read_volts,
            "read_amps": read_amps,
            **more,
        },
        "lamp": {
            "outputs": 1,
            "on_open": ["OUTP OFF", "SOUR:FUNC CURR", "SOUR:CURR:RANG:AUTO ON", "OUTP ON"],
            "on_close": ["OUTP OFF"],
            "set_current": "SOUR:CURR {amps}",
            "set_volts": volts_limit + " {volts}",
            "volts": LAMP_VOLTS,
        },
        "meter": {  # A photodiode, with no bias.
            "on_open": ["OUTP OFF", *as_volts, "SOUR:VOLT 0", f"{amps_limit} 0.01", "OUTP ON"],
            "on_close": ["OUTP OFF"],
            "read": read_amps,
            "field": more.get("amps_field"),
            "unit": "A",
        },
        "setting": {
            "on_open": [*as_volts, amps_limit + " {amps}"],
            "set": "SOUR:VOLT {value}",
            "ask": "SOUR:VOLT?",
            "read": read_volts,
            "unit": "V",
            "bias": True,
            "safe": 0,
            **switch,
        },
    }


def _meter(read: str, unit: str, *on_open: str, **more: str) -> dict[Use, Keys]:
    return {"meter": {"on_open": on_open, "read": read, "unit": unit, **more}}


_HP_SERIAL = {"stop_bits": 2, "on_open": ["SYST:REM"]}
_TTI = _bench_supply(
    {"outputs": 2, "shared_switch": False, "read_errors": ""},
    LEAST_AMPS,
    select="",
    set_volts="V{channel} {volts}",
    ask_volts="V{channel}?",
    set_limit="I{channel} {amps}",
    ask_limit="I{channel}?",
    read_volts="V{channel}O?",
    read_amps="I{channel}O?",
    switch_on="OP{channel} 1",
    switch_off="OP{channel} 0",
)

MODELS = (
    Model(
        "Keithley",
        ("2400", "2401", "2410"),
        "PyMeasure, QCoDeS",
        # Not MEAS?, which switches the output on and puts the current limit back to 105 uA.
        _source_meter(
            "SENS:CURR:PROT",
            "SENS:VOLT:PROT",
            ["SENS:RES:MODE MAN", "SENS:FUNC:ALL", "TRIG:COUN 1", "FORM:ELEM VOLT,CURR"],
            "READ?",
            "READ?",
            amps_field=2,
        ),
    ),
    Model(
        "Keithley",
        ("2450",),
        "PyMeasure, basil",
        _source_meter("SOUR:VOLT:ILIM", "SOUR:CURR:VLIM", [], "MEAS:VOLT?", "MEAS:CURR?"),
    ),
    Model(
        "Keysight",
        ("E3631A",),
        "PyMeasure",
        _bench_supply({"outputs": 3, "shared_switch": True}),
        _HP_SERIAL,
    ),
    Model("Keysight", ("E3632A",), "basil", _bench_supply({"outputs": 1}, select=""), _HP_SERIAL),
    Model(
        "Keysight",
        ("E36312A",),
        "PyMeasure",
        _bench_supply(
            {"outputs": 3, "shared_switch": False},
            select="",
            set_volts="VOLT {volts},(@{channel})",
            ask_volts="VOLT? (@{channel})",
            set_limit="CURR {amps},(@{channel})",
            ask_limit="CURR? (@{channel})",
            read_volts="MEAS:VOLT? (@{channel})",
            read_amps="MEAS:CURR? (@{channel})",
            switch_on="OUTP 1,(@{channel})",
            switch_off="OUTP 0,(@{channel})",
        ),
    ),
    Model("Rigol", ("DP832",), "QCoDeS", _bench_supply({"outputs": 3, "shared_switch": False})),
    # Its OUTP ON also brings on each channel that was left activated, so the others are looked at.
    Model("R&S", ("HMP4040",), "PyMeasure, basil", _bench_supply({"outputs": 4}, LEAST_AMPS)),
    Model(
        "Siglent",
        ("SPD3303X",),
        "PyMeasure (SPD series), a summary of its manual",
        _bench_supply(
            {"outputs": 2, "shared_switch": False, "pause_s": 0.1},
            select="",
            set_volts="CH{channel}:VOLT {volts}",
            ask_volts="CH{channel}:VOLT?",
            set_limit="CH{channel}:CURR {amps}",
            ask_limit="CH{channel}:CURR?",
            read_volts="MEAS:VOLT? CH{channel}",
            read_amps="MEAS:CURR? CH{channel}",
            switch_on="OUTP CH{channel},ON",
            switch_off="OUTP CH{channel},OFF",
        ),
    ),
    Model("TTi", ("QL355TP",), "basil", _TTI),
    Model("TTi", ("PL303QMD-P",), "PyMeasure", _TTI),
    Model(
        "Thorlabs",
        ("PM100D", "PM100USB"),
        "PyMeasure",
        _meter("MEAS:POW?", "W", set_wavelength="SENS:CORR:WAV {nm}"),
    ),
    Model(
        "Keysight",
        ("34401A", "34410A", "34461A"),
        "PyMeasure",
        _meter("MEAS:VOLT:DC? DEF,DEF", "V"),
        _HP_SERIAL,
    ),
    Model("Keithley", ("2000",), "PyMeasure", _meter("READ?", "V", "CONF:VOLT:DC")),
    Model("Keithley", ("DMM6500",), "PyMeasure", _meter("READ?", "V", 'SENS:FUNC "VOLT:DC"')),
    Model("Keithley", ("6485",), "InstrumentKit", _meter("READ?", "A", "*RST", "SYST:ZCH OFF")),
)


def models_for(use: Use) -> dict[str, Model]:
    """List the models that can serve so, by their full names."""
    return {f"{m.maker} {name}": m for m in MODELS if use in m.keys for name in m.names}


def find_model(use: Use, name: str) -> Model:
    """Find a model by its number. The maker's name, case and punctuation do not matter."""
    known = models_for(use)
    for model in known.values():
        if any(is_named(name, own, "$") for own in model.names):
            return model
    near = get_close_matches(name, known, len(known), 0)
    raise ValueError(
        f"there is no {use} model '{name}'. Give its commands instead, or choose from "
        + ", ".join(near)
    )


def wrong_model(name: str, identity: str) -> str:
    """Refuse a reply to *IDN? that is clearly another instrument's, and warn of an unknown one."""
    model = next(m for m in MODELS if any(is_named(name, own, "$") for own in m.names))
    if not identity or any(is_named(identity, own) for own in model.names):
        return ""
    if not _MAKERS.search(identity):
        log.warning(
            "'%s' does not look like a %s. Check the model and the address.", identity, name
        )
        return ""
    return (
        f"is no {name}: it says '{identity[:80]}'. Nothing was sent to it. Check the address and "
        'the model. If it does take the same commands, add identify = "".'
    )


def is_named(text: str, name: str, then: str = "") -> bool:
    """Whether a text holds a model's number, and not as the end of a longer one."""
    plain, wanted = (re.sub(r"[\s_-]", "", each.upper()) for each in (text, name))
    return bool(re.search(rf"(?<!\d){wanted}{then}", plain))


def with_model(use: Use, table: Keys) -> dict[str, Any]:
    """Add the keys of a table's model to it. Its own keys stand."""
    if not isinstance(name := table.get("model"), str) or not name:
        return dict(table)
    model = find_model(use, name)
    keys = {"kind": "scpi", **model.keys[use]}
    if is_serial(str(table.get("resource"))):
        commands = [*model.serial.get("on_open", ()), *keys.get("on_open", ())]
        keys |= {**model.serial, "on_open": commands}
    if re.search(r"VOLT|VLIM|APPL|'V\d", str(table.get("on_open")), re.IGNORECASE):
        keys.pop("volts", None)  # The table's own commands give the voltage.
    return keys | dict(table)
