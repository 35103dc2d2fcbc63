"""What the panel lists: each field by name, or each register in hex."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from sensorbench.core import InputError
from sensorbench.core.bench.sensor_registers import FieldState
from sensorbench.core.model.fields import with_register
from sensorbench.core.model.parameters import Setting
from sensorbench.core.model.sequenced import Configuration, SequencedChip
from sensorbench.hw.ports.fields import Place, hex_text

Change = Callable[[Any, int], Any]  # A setup with another code.


class Row(NamedTuple):
    cells: tuple[str, str, str, str]
    about: str
    is_changed: bool
    differs: bool
    knob: Setting[Any] | None
    with_code: Change | None


def field_rows(states: Sequence[FieldState], has_ports: bool) -> Iterator[Row]:
    for state in states:
        field, knob = state.field, state.field.knob
        about = f"{field.layout.port} " * has_ports + field.place_text
        if is_written := field.layout.is_written:
            about += f", default {knob.text_of(field.default)}"
            if not knob.names:
                about += f", {knob.text_of(knob.low)} to {knob.text_of(knob.high)}"
        yield Row(
            (field.name, state.text, state.hex(state.asked), state.hex(state.read)),
            f"{field.name}: {about}. {field.help}".strip(),
            state.is_changed,
            state.differs,
            knob if is_written else None,
            field.with_code if is_written else None,
        )


def register_rows(
    chip: SequencedChip[Any],
    configuration: Configuration,
    states: Sequence[FieldState],
    read_back: Mapping[Place, int],
) -> Iterator[Row]:
    contents = configuration.contents
    assert contents
    owners: dict[Place, list[FieldState]] = {place: [] for place in contents.registers}
    for state in states:
        for place in state.field.layout.places:
            owners.setdefault(place, []).append(state)
    for place, own in sorted(owners.items()):
        name = f"{place.port} " * (len(contents.ports) > 1) + f"0x{place.address:02X}"
        names = ", ".join(state.field.name for state in own) or "preset"
        asked, read = (
            hex_text(values[place], contents.ports[place.port].value_bits)
            if place in values
            else "–"
            for values in (contents.registers, read_back)
        )
        yield Row(
            (name, names, asked, read),
            f"{name}: {names}.",
            any(state.is_changed for state in own),
            any(state.differs for state in own) if own else read not in (asked, "–"),
            None,
            partial(_with_register, chip, place) if place in contents.registers else None,
        )


def _with_register(chip: SequencedChip[Any], place: Place, setup: Any, value: int) -> Any:
    contents = chip.configure(setup).contents
    return with_register(chip.fields, setup, contents.registers if contents else {}, place, value)


def from_hex(text: str) -> int:
    try:
        return int(text, 16)
    except ValueError:
        raise InputError(f"'{text}' is not hexadecimal. Write it as in 2A or 0x2A.") from None
