"""The `[[supplies]]` of a bench file, and joining them to the chip's rails."""

from collections.abc import Sequence

import msgspec

from sensorbench.core.bench.controller import Controller
from sensorbench.core.bench.power import Power
from sensorbench.core.model.rails import Rail
from sensorbench.hw.emulator.stage import Stage
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments.scpi import ScpiLampSettings
from sensorbench.hw.instruments.supply import Output, ScpiOutput, ScpiSupplySettings
from sensorbench.hw.instruments.visa import Session


class ManualSupply(msgspec.Struct, forbid_unknown_fields=True, tag_field="kind", tag="manual"):
    rails: tuple[str, ...]


class Supplies:
    """Raises ValueError if they do not go together. It connects to none."""

    def __init__(self, entries: Sequence[ManualSupply | ScpiSupplySettings], lamp: object) -> None:
        self._scpi = [entry for entry in entries if isinstance(entry, ScpiSupplySettings)]
        each = (e.rails if isinstance(e, ManualSupply) else e.channels for e in entries)
        self._named = [name for names in each for name in names]
        if twice := [name for name in self._named if self._named.count(name) > 1]:
            raise ValueError(f"two supplies feed the rail {twice[0]}")
        # An instrument may take only one connection, so a lamp on it shares that.
        self._sessions = {entry.resource.upper(): Session("supply", entry) for entry in self._scpi}
        if len(self._sessions) < len(self._scpi):
            raise ValueError("two supplies have the same resource: make them one")
        self.lamp_session = None
        for entry in self._scpi:
            if (
                isinstance(lamp, ScpiLampSettings)
                and lamp.resource.upper() == entry.resource.upper()
            ):
                _check_sharing(lamp, entry)
                self.lamp_session = self._sessions[entry.resource.upper()]

    def power(
        self, rails: Sequence[Rail], controller: Controller, stage: Stage | None, stays_off: bool
    ) -> Power:
        """A rail that no supply names is the emulator's, or else the operator's.

        The die starts off if a supply names any. If not, it is taken to be on, as it was found.
        """
        named, known = set(self._named), [rail.name for rail in rails]
        if (strangers := named - set(known)) and set(known) - named:
            raise InputError(
                f"The bench file feeds a rail '{min(strangers)}', and the chip has "
                f"{', '.join(known)}. Correct the name."
            )
        emulated = stage.outputs({r.name: (r.volts, _draw(r)) for r in rails}) if stage else {}
        outputs: dict[str, Output] = {n: out for n, out in emulated.items() if n not in named}
        for entry in self._scpi:
            session = self._sessions[entry.resource.upper()]
            for name in entry.channels.keys() & known:
                outputs[name] = ScpiOutput(session, entry, str(entry.channels[name]))
        power = Power(rails, outputs, controller)
        if stays_off or named & set(known) or (stage and not stage.starts_on):
            power.start_off()
        else:
            power.start_emulated()
        return power


def _check_sharing(lamp: ScpiLampSettings, supply: ScpiSupplySettings) -> None:
    taken = {str(channel).upper().removeprefix("CH") for channel in supply.channels.values()}
    if (plan := lamp.plan()).resets:
        raise ValueError("the lamp's reset would switch the die's rails off: leave it out")
    if not plan.channel or taken & {plan.channel, ""}:
        raise ValueError("the lamp shares its supply with the die, so it must name another channel")


def _draw(rail: Rail) -> tuple[float, float]:
    """What an emulated die takes in the dark and in full light: well inside what is expected."""
    if not isinstance(expected := rail.expected_amps, tuple):
        usual_amps = expected or rail.limit_amps / 4
        return 0.8 * usual_amps, 0.85 * usual_amps
    middle_amps = sum(expected) / 2
    return min(1.3 * expected[0], middle_amps), max(0.8 * expected[1], middle_amps)
