"""Which of the chip's signals goes to which pin of the board's headers."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from sensorbench.hw.errors import InputError
from sensorbench.hw.gateware.target import Target
from sensorbench.hw.ports.contents import Contents
from sensorbench.hw.program.steps import TimingProgram
from sensorbench.hw.registers import Register

PORT_PADS = "pixel_clock", "line_valid", "frame_valid"
INPUT_PADS = "data", "inputs", "chain_in", *PORT_PADS


class Wire(NamedTuple):
    signal: str
    pad: str  # The controller's.
    bit: int
    header: str = ""
    note: str = ""
    is_pulled_up: bool = False  # From outside, which the pad's own pull-down would fight.

    @property
    def direction(self) -> str:
        return "from the die" if self.pad in INPUT_PADS else "to the die"


def wires_for(
    program: TimingProgram, needs: Mapping[Register, int], target: Target, contents: Contents | None
) -> list[Wire]:
    """Assign header pins. The same signals always get the same pins."""
    wanted = [_noted(wire, program, contents) for wire in _signals(program, needs)]
    if len(wanted) > len(target.header):
        raise InputError(
            f"This chip has {len(wanted)} signals, and the {target.title} has "
            f"{len(target.header)} free pins. Choose another board, or a narrower DAC or bus."
        )
    return [wire._replace(header=at) for wire, at in zip(wanted, target.header, strict=False)]


def shared_data(program: TimingProgram) -> range:
    """The pins on which the data comes back, if it shares a bus."""
    pins = program.pins.get(program.returns.data, range(0))
    return pins if isinstance(pins, range) else range(pins, pins + 1)


def _noted(wire: Wire, program: TimingProgram, contents: Contents | None) -> Wire:
    lines, released = program.schedule.idle or (0, 0)
    open_drain = lines & released | (contents.open_drain if contents else 0)
    if wire.pad == "lines" and open_drain >> wire.bit & 1:
        return wire._replace(note="open drain: pull it up to the die's rail", is_pulled_up=True)
    replies = (port.reply for port in contents.ports.values()) if contents else ()
    for reply in filter(None, replies):
        if (wire.pad, wire.bit) == ("data", reply.line):
            if not isinstance(pin := program.pins.get(reply.name), int):
                return wire._replace(note=f"the die's {reply.name}")
            note = f"tie it to {reply.name}, which it reads back"
            return wire._replace(note=note, is_pulled_up=bool(open_drain >> pin & 1))
    return wire


def _signals(program: TimingProgram, needs: Mapping[Register, int]) -> Iterator[Wire]:
    def bus(name: str, pad: str, bits: range) -> Iterator[Wire]:
        return (Wire(f"{name}[{k}]", pad, bit) for k, bit in enumerate(bits))

    returns = program.returns
    if program.dac.bits:
        yield from bus("DAC", "dac", range(program.dac.bits))
        yield Wire("DAC clock", "dac_clock", 0)
    yield from (Wire(name, pad, 0) for name, pad in zip(returns.port, PORT_PADS, strict=False))
    if not shared_data(program):
        yield from bus(returns.data, "data", range(needs[Register.DATA_LINES]))
    for name, pin in program.pins.items():
        yield from bus(name, "lines", pin) if isinstance(pin, range) else [Wire(name, "lines", pin)]
    yield from (Wire(name, "inputs", number) for name, number in returns.inputs.items())
    if needs[Register.CHAIN_CAPACITY]:
        yield Wire("chain clock", "chain_clock", 0)
        yield Wire("chain input", "chain_out", 0)
        yield Wire("chain output", "chain_in", 0)
    yield from bus("address", "address", range(needs[Register.ADDRESS_LINES]))
