"""What a bench file's commands do to a supply, and the order in which they are safe to send."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

AMPS = "{amps}"

_OPTIONAL_NODES = {"SOUR", "LEV", "IMM", "AMPL", "STAT"}
_RESETS = {"*RST", "*CLS", "SYST:PRES", "RST", "RESET()"}
_SELECTS = {"INST", "INST:SEL", "INST:NSEL", "CHAN", "CHAN:SEL", "SEL", "ADR", "ADDR", "SLOT"}
_SWITCH = re.compile(r"(\w+:)?(OUTP?|OP)(:(GEN|MAST|ALL|SEL|CHAN|ENAB))?|.*\.OUTPUT")
_ON = re.compile(r"(?<![\w@.])(ON|1)(?=\s*(,?\s*\(@.*\))?$)|(?<=^OUT)1$|(?<=_)ON$", re.IGNORECASE)
_NAMED = re.compile(r"\(@(\w+)\)|\bCH(\d)\b|\b([PN]\d+V)\b|^:?(?:SOUR|OUTP|OP|ISET|I)[A-Z]*(\d)\b")
_KEYSIGHT_CHANNELS = {"P6V": "1", "P25V": "2", "N25V": "3"}


def channel_key(name: object) -> str:
    """A channel's number, where its spelling tells that. Or else its name, in capitals."""
    text = str(name).upper().strip("\"'(@) ")
    numbered = re.fullmatch(r"(?:[A-Z]*)(\d+)", text)
    return str(int(numbered[1])) if numbered else _KEYSIGHT_CHANNELS.get(text, text)


class Role(Enum):
    REMOTE = auto()
    RESET = auto()
    RECALL = auto()
    SELECT = auto()
    APPLY = auto()  # Voltage and current at once. It selects the channel that it names.
    CURRENT = auto()
    SWITCH_ON = auto()
    KNOWN = auto()
    UNKNOWN = auto()


@dataclass(frozen=True)
class Command:
    text: str
    channel: str = ""  # That it names, or else that is selected. Empty if the file does not say.
    select: str = ""  # The command that chose that channel, if another did.

    @classmethod
    def of(cls, text: str) -> "Command":
        plain, upper = cls(text), text.upper()
        if named := _NAMED.search(upper):
            return cls(text, channel_key("".join(named.groups(""))))
        if plain.role is Role.SELECT:
            return cls(text, channel_key(upper.split()[-1]))
        return plain

    @property
    def header(self) -> str:
        """The header in short form, without channel numbers and optional nodes."""
        words = re.split(r"[\s=]", self.text.upper())[0].strip(":").split(":")
        short = [_short(word.rstrip("0123456789")) for word in words]
        return ":".join(word for word in short if word not in _OPTIONAL_NODES)

    @property
    def role(self) -> Role:
        header = self.header
        if _SWITCH.fullmatch(header):
            return Role.SWITCH_ON if _ON.search(self.text) else Role.KNOWN
        for role, headers in (
            (Role.REMOTE, {"SYST:REM", "SYST:RWL"}),
            (Role.RESET, _RESETS),
            (Role.RECALL, {"*RCL"}),
            (Role.SELECT, _SELECTS),
            (Role.APPLY, {"APPL"}),
            (Role.CURRENT, {"CURR"}),
        ):
            if header in headers:
                return role
        is_known = header.startswith(("VOLT", "CURR", "FUNC", "SENS", "SYST", "DISP", "*"))
        return Role.KNOWN if is_known or "?" in self.text else Role.UNKNOWN

    @property
    def resets(self) -> bool:
        return self.role in (Role.RESET, Role.RECALL) and self.header != "*CLS"

    def without_current(self) -> "Command":
        """Set the current of an APPLy command, which follows the voltage, to 0."""
        parts = self.text.split(",")
        has_current = len(parts) > 1 + bool(Command.of(self.text).channel)
        return replace(self, text=",".join([*parts[:-1], "0"])) if has_current else self


@dataclass(frozen=True)
class CommandOrder:
    """The lamp's current goes to 0 after `first`, and again, checked, before `switch_on`."""

    first: tuple[str, ...]
    select: tuple[str, ...]  # Sent before each current, since anyone may have changed the channel.
    set_up: tuple[str, ...]
    switch_on: tuple[str, ...]
    switch_off: tuple[str, ...]
    closing: tuple[str, ...]
    ask_setting: str  # The query for what `set_current` has set, where that can be told.
    channel: str  # Empty if the file does not say.
    resets: bool
    touches: frozenset[str]  # Other channels that its commands act on.
    feeds: frozenset[str]  # Those of them whose current it sets.


def plan(set_current: str, on_open: Sequence[str], on_close: Sequence[str]) -> CommandOrder:
    """Commands that come before any channel is chosen are taken to be for the lamp's."""
    *before, setter = in_channels([set_current], stop_at=AMPS)
    opening, closing = in_channels(on_open), in_channels(on_close)
    if any(command.role is Role.RECALL for command in (*opening, *closing)):
        raise ValueError("*RCL can switch the output on at any current: give the settings instead")
    channel, chooser = _lamp_channel(setter, [*opening, *before])

    def is_lamps(command: Command) -> bool:
        return command.channel in ("", channel)

    def made_safe(commands: Iterable[Command]) -> list[Command]:
        """The lamp's current is ours alone to set."""
        ours = {setter.header, "CURR"} if setter.role is Role.APPLY else {setter.header}
        return [
            c.without_current() if is_lamps(c) and c.role is Role.APPLY else c
            for c in commands
            if not is_lamps(c) or c.role is Role.APPLY or c.header not in ours
        ]

    select = (chooser.text,) if chooser and chooser.role is Role.SELECT else ()
    opening = made_safe(opening)
    first = [c.text for role in (Role.REMOTE, Role.RESET) for c in opening if c.role is role]
    if chooser and not select:
        first.append(chooser.without_current().text)
    rest = [c for c in opening if c.role not in (Role.REMOTE, Role.RESET, Role.SELECT)]
    # If nothing is known to switch on, the last command that could is taken to.
    switches = [c for c in rest if c.role is Role.SWITCH_ON]
    switches = switches or [c for c in rest if c.role is Role.UNKNOWN][-1:]
    limited = {c.channel for c in rest if c.role in (Role.CURRENT, Role.APPLY)}
    for switch in switches:
        if not is_lamps(switch) and switch.channel not in limited:
            raise ValueError(
                f"on_open switches channel {switch.channel} on at whatever current it was left "
                f"at, and the lamp is on channel {channel}: set that current, or choose one channel"
            )
    offs = [
        replace(c, text=_ON.sub(lambda on: "0" if on[0] == "1" else "OFF", c.text))
        for c in switches
        if is_lamps(c) and c.role is Role.SWITCH_ON
    ]
    closing = [c for c in made_safe(closing) if c.role is not Role.SELECT]
    return CommandOrder(
        tuple(first),
        select,
        _with_selects([c for c in rest if c not in switches], select),
        _with_selects(switches, select),
        _with_selects(offs, select),
        _with_selects([c for c in closing if c.role is not Role.SWITCH_ON], select),
        re.sub(r"\s+\{amps\}\w*\s*,?", "? ", setter.text).strip() * (setter.role is Role.CURRENT),
        channel,
        any(c.resets for c in (*opening, *closing)),
        frozenset(c.channel for c in (*rest, *closing) if not is_lamps(c)),
        frozenset(limited - {"", channel}),
    )


def _lamp_channel(setter: Command, commands: Sequence[Command]) -> tuple[str, Command | None]:
    """The channel that `set_current` acts on, and the command that selects it."""
    choosers = [c for c in commands if c.channel and c.role in (Role.SELECT, Role.APPLY)]
    channel = setter.channel or next((c.channel for c in reversed(choosers)), "")
    own = [c for c in choosers if c.channel == channel]
    if selects := [c for c in own if c.role is Role.SELECT]:
        return channel, selects[-1]
    if channel:
        return channel, None if setter.channel else own[-1]
    for command in commands:
        if command.role is Role.SWITCH_ON and command.channel:
            is_only = command.channel == "1" and "CH1" not in command.text.upper()
            return command.channel, None if is_only else Command(f"INST:NSEL {command.channel}")
    return "", None


def _with_selects(commands: Sequence[Command], lamps: tuple[str, ...]) -> tuple[str, ...]:
    """Each in its own channel. The lamp's is selected at the start."""
    texts: list[str] = []
    selected = lamps
    for command in commands:
        if (wanted := (command.select,) if command.select else lamps) != selected:
            texts += wanted
        texts.append(command.text)
        selected = () if command.role is Role.APPLY and command.channel else wanted
    return tuple(texts)


def in_channels(messages: Iterable[str], stop_at: str = "") -> list[Command]:
    found, chosen = [], Command("")
    for text in (text for message in messages for text in split(message)):
        command = Command.of(text)
        if command.role is Role.SELECT:
            chosen = command
        elif not command.channel:
            command = Command(text, chosen.channel, chosen.text)
        found.append(command)
        if stop_at and stop_at in text:
            break
    return found


def split(message: str) -> list[str]:
    """Split a message at semicolons. A header that is not at the root follows the last."""
    texts, path = [], ""
    for part in filter(None, map(str.strip, re.findall(r"""(?:"[^"]*"|[^;\n])+""", message))):
        at_root = part.upper().startswith((":", "*", "OUTP", "INST", "SOUR", "SYST", "APPL"))
        texts.append(part if at_root or "INST" in path.upper() else path + part)
        if not part.startswith("*"):
            path = "".join(texts[-1].split()[0].rpartition(":")[:2])
    return texts


def _short(word: str) -> str:
    """SCPI keeps four letters, or three if the fourth is a vowel."""
    if not word.isalpha() or len(word) <= 4:
        return word
    return word[: 3 if word[3] in "AEIOU" else 4]
