"""One supply's output switch, which may also act on channels that no file names."""

import logging
import re
from collections.abc import Sequence

from sensorbench.hw.errors import CheckError
from sensorbench.hw.instruments.supply import (
    CHANNEL,
    COARSEST_VOLTS,
    Channel,
    ScpiSupplySettings,
)
from sensorbench.hw.instruments.visa import VisaSession

USUAL_OUTPUTS = 3
WITH_FOUR_OUTPUTS = re.compile(r"HMP4040|GP[DP]-?43\d\d|NGP8\d4", re.IGNORECASE)
LIVE_SHARE = 0.5  # A live channel is at its voltage or at its current limit.
ASK_SELECTED, ASK_SWITCH = "INST:NSEL?", "OUTP?"

log = logging.getLogger(__name__)


class Switch:
    """`dialect` has the commands that reach a channel by its number."""

    def __init__(self, session: VisaSession, dialect: ScpiSupplySettings, may_share: bool) -> None:
        self._session, self._dialect = session, dialect
        self.may_share = may_share  # Some switch command of the files names no channel.
        self._known = False if dialect.outputs == 1 else dialect.shared_switch
        self._channels: list[Channel] = []
        self._zeroed: dict[str, float] = {}
        self._home: Channel | None = None

    @property
    def is_shared(self) -> bool | None:
        """Whether one switch serves all outputs. None until that is known."""
        return self._known if self._known is not None or self.may_share else False

    def told(self, is_shared: bool | None) -> None:
        self._known = self._known if is_shared is None else is_shared or bool(self._known)

    def selecting(self, channel: str) -> list[str]:
        return Channel(self._session, self._dialect, channel).selecting()

    def clear_others(self, named: Sequence[str]) -> None:
        """Set to 0 V each channel that is not named and not live, as it might come on too.

        If a name is no number, a channel with a current of 0 is taken for it.
        The first is selected again afterwards. If none has a name, it is the one selected now.
        """
        if self.is_shared is False:
            return
        session, dialect = self._session, self._dialect
        self._home = Channel(session, dialect, named[0]) if named[0].isdigit() else None
        if not any(named):
            answers = session.identity or session.has_queue
            if (selected := session.try_read(ASK_SELECTED) if answers else None) is None:
                return  # It has one output.
            self._home = Channel(session, dialect, f"{selected:.0f}")
            named = [self._home.name, *[""] * (len(named) - 1)]
        numbers = [int(name) for name in named if name.isdigit()]
        usual = 4 if WITH_FOUR_OUTPUTS.search(session.identity) else USUAL_OUTPUTS
        self._channels = []
        for number in range(1, 1 + (dialect.outputs or max([usual, *numbers]))):
            channel = Channel(session, dialect, str(number))
            if number in numbers:
                self._channels.append(channel)
            elif not any(map(session.try_send, channel.selecting())):
                self._channels.append(channel)
                self._clear(channel, may_be_named=len(numbers) < len(named))
        self._go_home()

    def learn(self, matters: bool) -> None:
        """See what came on with the first output, and restore the channels that did not."""
        if self.is_shared is None and self._channels and (matters or self._zeroed):
            states = {channel.name: self._is_on(channel) for channel in self._channels}
            if False in states.values() and all(states.get(c) is False for c in self._zeroed):
                self._known = False
            elif None not in states.values():
                self._known = True
        for name, volts in self._zeroed.items():
            channel = Channel(self._session, self._dialect, name)
            if self.is_shared is False:
                channel.send(channel.volts_command(volts))
            else:
                log.warning(
                    "Channel %s of the %s was left at %g V, and its output switch %s shared. "
                    "It is now at 0 V.",
                    *(channel.name, self._session.role, volts),
                    "is" if self.is_shared else "may be",
                )
        self._zeroed = {}
        self._go_home()

    def _clear(self, channel: Channel, may_be_named: bool) -> None:
        dialect = self._dialect
        ask_volts, ask_limit = dialect.ask_volts or "VOLT?", dialect.ask_limit or "CURR?"
        if (volts := channel.try_read(ask_volts, "V")) is None:
            if self.is_shared:
                raise self._refusal(channel, "does not tell its voltage")
            log.warning(
                "Channel %s of the %s cannot be checked. If one switch serves all its outputs, set "
                "the unused ones to 0 V. If not, give shared_switch = false in the bench file.",
                *(channel.name, self._session.role),
            )
            return
        if not volts:
            return
        limit_amps = channel.try_read(ask_limit, "A")
        if may_be_named and limit_amps == 0:
            return
        if (now_volts := channel.try_read(dialect.read_volts, "V")) is None:
            if (is_live := self._is_on(channel)) is None:
                raise self._refusal(channel, f"is set to {volts:g} V, and may be in use")
        elif not (is_live := abs(now_volts) >= LIVE_SHARE * abs(volts)) and limit_amps:
            now_amps = channel.try_read(dialect.read_amps, "A") or 0
            is_live = abs(now_amps) >= LIVE_SHARE * limit_amps
        if not is_live:
            self._zeroed[channel.name] = volts
            try:
                channel.send(channel.volts_command(0))
                channel.verify(ask_volts, 0, COARSEST_VOLTS, "V")
            except CheckError:
                raise self._refusal(channel, f"stays at {volts:g} V") from None

    def _is_on(self, channel: Channel) -> bool | None:
        channel.send()
        is_selected = CHANNEL in self._dialect.select
        answer = self._session.try_ask(ASK_SWITCH).upper() if is_selected else ""
        return {"0": False, "OFF": False, "1": True, "ON": True}.get(answer.lstrip("+"))

    def _go_home(self) -> None:
        if self._home:
            self._home.send()

    def _refusal(self, channel: Channel, trouble: str) -> CheckError:
        self._go_home()
        return CheckError(
            f"Channel {channel.name} of the {self._session.role} {trouble}, and could come on with "
            "the others. Nothing was switched on. Set it to 0 V by hand, or if each output has its "
            "own switch, give shared_switch = false in the bench file."
        )
