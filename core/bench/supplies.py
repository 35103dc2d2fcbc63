"""The `[[supplies]]` of a bench file, and joining them to the chip's rails."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Annotated

import msgspec

from sensorbench.core.bench.controller import Controller
from sensorbench.core.bench.power import Power
from sensorbench.core.model.rails import Bias, Rail
from sensorbench.hw.emulator.controls import EmulatorControls, Load
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments.rack import Rack
from sensorbench.hw.instruments.supply import Output, ScpiOutput, ScpiSupplySettings
from sensorbench.hw.instruments.visa import about

log = logging.getLogger(__name__)


class ManualSupply(msgspec.Struct, forbid_unknown_fields=True, tag_field="kind", tag="manual"):
    rails: Annotated[tuple[str, ...], about("Rails", "Those that you switch by hand.")]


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
    emulated = stage.outputs({r.name: _load(r) for r in rails}) if stage else {}
    outputs: dict[str, Output] = {n: out for n, out in emulated.items() if n not in fed}
    outputs |= rack.outputs(known)
    rails = [rail for rail in rails if _has_source(rail, outputs.get(rail.name), stage, fed)]
    secure = partial(rack.secure, {rail.name: rail.volts for rail in rails})
    power = Power(rails, outputs, controller, secure)
    rack.prepare_rails, rack.close_rails = power.prepare_outputs, power.close
    power.was_found_on = not (set(fed) & set(known) or (stage and not stage.starts_on))
    if stays_off or not power.was_found_on:
        power.start_off()
    else:
        power.start_emulated()
    return power


def _has_source(
    rail: Rail, output: Output | None, stage: EmulatorControls | None, fed: Sequence[str]
) -> bool:
    """A bias needs an output that reads back, or else its limits would hold for nothing."""
    if not isinstance(rail, Bias):
        return True
    if isinstance(output, ScpiOutput):
        if not (output.channel.settings.ask_volts and output.channel.settings.ask_limit):
            raise InputError(
                f"The supply of the bias {rail.name} is taken on trust. Give it ask_volts and "
                "ask_limit in the bench file."
            )
    elif not output and (not stage or rail.name in fed):
        raise InputError(
            f"No instrument gives the bias {rail.name}. Name its channel in a SCPI supply of the "
            "bench file. For one that you set by hand, use [[rails]] in place of [biases]."
        )
    elif not output:
        log.warning("This model has no supply, so the bias %s does nothing.", rail.name)
    return output is not None


def _load(rail: Rail) -> Load:
    """Choose an emulated die's current in the dark and in full light, within what is expected."""
    if isinstance(rail, Bias) and rail.is_current:  # It would take more than is ever let flow.
        return Load(rail.volts, 2 * rail.limit_amps, 2 * rail.limit_amps)
    if isinstance(expected := rail.expected_amps, tuple):
        (least, most), middle_amps = expected, sum(expected) / 2
        return Load(rail.volts, min(1.3 * least, middle_amps), max(0.8 * most, middle_amps))
    if expected:  # No die trips, however near the limit is.
        most_off = min(0.02, (rail.trip_amps / expected - 1) / 2)
        return Load(rail.volts, 0.992 * expected, expected, most_off)
    return Load(rail.volts, 0.8 * rail.limit_amps / 4, 0.85 * rail.limit_amps / 4)
