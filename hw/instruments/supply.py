"""The outputs that feed a die's rails, and those of a SCPI supply."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Annotated

from msgspec import Meta

from sensorbench.hw.errors import CheckError
from sensorbench.hw.instruments.commands import AMPS, Command, Role, split
from sensorbench.hw.instruments.light import Instrument
from sensorbench.hw.instruments.visa import Session, Text, VisaSettings

VOLTS, CHANNEL = "{volts}", "{channel}"
READ_BACK_SHARE = 0.02
COARSEST_VOLTS, COARSEST_AMPS = 0.01, 0.0005  # What a bench supply's rounding may add.
_NOT_ON_OPEN = Role.RESET, Role.RECALL, Role.SWITCH_ON, Role.APPLY, Role.CURRENT

ChannelName = Annotated[int, Meta(ge=0, le=999)] | Annotated[str, Meta(pattern=r"^\w{0,20}$")]


class Output(Instrument, ABC):
    is_real = True

    @abstractmethod
    def prepare(self, limit_amps: float) -> None:
        """Off, at 0 V and with this limit, all checked."""

    @abstractmethod
    def put(self, volts: float) -> None:
        """Set the voltage, check that it was taken, and only then switch on."""

    @abstractmethod
    def measure(self) -> tuple[float, float]:
        """Volts and amps."""

    @abstractmethod
    def zero(self) -> None:
        """To 0 V. Some supplies switch all their outputs as one, so the order rests on this."""

    @abstractmethod
    def switch_off(self) -> None: ...


class ScpiSupplySettings(VisaSettings, kw_only=True, tag="scpi"):
    channels: Annotated[dict[str, ChannelName], Meta(min_length=1)]  # By rail. "" for the only one.
    select: str = f"INST:NSEL {CHANNEL}"
    set_volts: Text = f"VOLT {VOLTS}"
    set_limit: Text = f"CURR {AMPS}"
    ask_volts: str = "VOLT?"
    ask_limit: str = "CURR?"
    switch_on: Text = "OUTP ON"
    switch_off: Text = "OUTP OFF"
    read_volts: Text = "MEAS:VOLT?"
    read_amps: Text = "MEAS:CURR?"

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, place in (("set_volts", VOLTS), ("set_limit", AMPS)):
            if place not in getattr(self, key):
                raise ValueError(f"{key} must hold {place}, where the value goes")
        for text in (text for message in self.on_open + self.on_close for text in split(message)):
            if Command(text).role in _NOT_ON_OPEN:
                raise ValueError(
                    f"'{text}' could switch an output or lift its limit, and the chip file's rails "
                    "decide those: leave it out"
                )
        names = [str(channel) for channel in self.channels.values()]
        if len(set(names)) < len(names) or ("" in names and len(names) > 1):
            raise ValueError("each rail needs a channel of its own")
        acts = self.set_volts, self.set_limit, self.read_volts, self.read_amps
        if len(names) > 1 and CHANNEL not in self.select and not all(CHANNEL in x for x in acts):
            raise ValueError(f"select, or else each command, must hold {CHANNEL}")


class ScpiOutput(Output):
    """The channel is chosen before each command, since the lamp or a hand may have changed it."""

    def __init__(self, session: Session, settings: ScpiSupplySettings, channel: str) -> None:
        self._session, self._settings, self._channel = session, settings, channel
        self._is_on = False

    def prepare(self, limit_amps: float) -> None:
        settings = self._settings
        self._send(*settings.on_open, self._set_volts(0), settings.switch_off)
        self._is_on = False
        self._send(settings.set_limit.replace(AMPS, f"{limit_amps:.9f}"))
        self._verify(settings.ask_volts, 0, COARSEST_VOLTS, "V")
        self._verify(settings.ask_limit, limit_amps, min(COARSEST_AMPS, limit_amps / 2), "A")

    def put(self, volts: float) -> None:
        self._send(self._set_volts(volts))
        self._verify(self._settings.ask_volts, volts, COARSEST_VOLTS, "V")
        if not self._is_on:
            self._send(self._settings.switch_on)
            self._is_on = True

    def measure(self) -> tuple[float, float]:
        def both() -> None:
            self._send()
            found[:] = map(self._number, (self._settings.read_volts, self._settings.read_amps))

        found: list[float] = []
        self._twice(both)
        return found[0], found[1]

    def zero(self) -> None:
        self._twice(lambda: self._send(self._set_volts(0)))

    def switch_off(self) -> None:
        self._is_on = False
        self._twice(lambda: self._send(self._settings.switch_off, *self._settings.on_close))

    def close(self) -> None:
        self._session.drop()

    def _twice(self, action: Callable[[], None]) -> None:
        """A connection may have died unnoticed, or the queue may hold somebody else's error."""
        try:
            action()
        except CheckError:
            action()

    def _set_volts(self, volts: float) -> str:
        return self._settings.set_volts.replace(VOLTS, f"{volts:.6f}")

    def _send(self, *commands: str) -> None:
        session, settings = self._session, self._settings
        if not session.is_open:
            session.begin(text for text in settings.on_open if Command(text).role is Role.REMOTE)
        select = [settings.select] if self._channel and settings.select else []
        session.send(*(text.replace(CHANNEL, self._channel) for text in (*select, *commands)))

    def _number(self, query: str) -> float:
        query = query.replace(CHANNEL, self._channel)
        return self._session.number(query, self._session.ask(query))

    def _verify(self, query: str, wanted: float, rounding: float, unit: str) -> None:
        if query:
            found = self._number(query)
            if abs(abs(found) - abs(wanted)) > READ_BACK_SHARE * abs(wanted) + rounding:
                raise CheckError(
                    f"The supply was set to {wanted:g} {unit} and reports {found:g} {unit}. "
                    "Check its range, and the commands in the bench file."
                )
