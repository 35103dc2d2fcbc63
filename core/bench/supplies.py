"""The `[[supplies]]` of a bench file, and joining them to the chip's rails."""

import logging
from collections.abc import Sequence
from functools import partial

import msgspec

from sensorbench.core.bench.controller import Controller
from sensorbench.core.bench.power import Power
from sensorbench.core.model.rails import Rail
from sensorbench.hw.emulator.controls import EmulatorControls
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments.rack import Rack
from sensorbench.hw.instruments.supply import Output, ScpiSupplySettings

log = logging.getLogger(__name__)


class ManualSupply(msgspec.Struct, forbid_unknown_fields=True, tag_field="kind", tag="manual"):
    rails: tuple[str, ...]


def fed_rails(supplies: Sequence[ManualSupply | ScpiSupplySettings]) -> list[str]:
    each = (e.rails if isinstance(e, ManualSupply) else e.channels for e in supplies)
    return [name for names in each for name in names]


def joined(
    rails: Sequence[Rail],
    fed: Sequence[str],
    rack: Rack,
    controller: Controller,
    stage: EmulatorControls | None,
    stays_off: bool,
) -> Power:
    """A rail that no supply feeds is the emulator's, or else the operator's.

    The die starts off if a supply feeds any. If not, it is taken to be on, as it was found.
    """
    known = [rail.name for rail in rails]
    if (strangers := set(fed) - set(known)) and set(known) - set(fed):
        raise InputError(
            f"The bench file feeds a rail '{min(strangers)}', and the chip has "
            f"{', '.join(known)}. Correct the name."
        )
    if fed and not rails:
        cause = f"The bench file feeds {', '.join(fed)}, and the chip file names no rails"
        if controller.board.access.link.is_wired:
            raise InputError(
                f"{cause}, so the pins would drive a die that has no power. Add [[rails]] to the "
                "chip file, or take [[supplies]] out of the bench file and power the die by hand."
            )
        log.warning("%s, so its supplies are not used.", cause)
    emulated = stage.outputs({r.name: (r.volts, _draw(r)) for r in rails}) if stage else {}
    outputs: dict[str, Output] = {n: out for n, out in emulated.items() if n not in fed}
    secure = partial(rack.secure, {rail.name: rail.volts for rail in rails})
    power = Power(rails, outputs | rack.outputs(known), controller, secure)
    rack.prepare_rails, rack.close_rails = power.prepare_outputs, power.close
    if stays_off or set(fed) & set(known) or (stage and not stage.starts_on):
        power.start_off()
    else:
        power.start_emulated()
    return power


def _draw(rail: Rail) -> tuple[float, float]:
    """Choose an emulated die's current in the dark and in full light, within what is expected."""
    if not isinstance(expected := rail.expected_amps, tuple):
        usual_amps = expected or rail.limit_amps / 4
        return 0.8 * usual_amps, 0.85 * usual_amps
    middle_amps = sum(expected) / 2
    return min(1.3 * expected[0], middle_amps), max(0.8 * expected[1], middle_amps)
