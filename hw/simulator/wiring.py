"""Which port of the design goes to which pad of the controller, by name."""

import logging
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from sensorbench.hw.arrays import Words
from sensorbench.hw.errors import InputError
from sensorbench.hw.program.steps import TimingProgram
from sensorbench.hw.simulator.build import VerilogPort

# In the order that harness.cpp has them.
Role = IntEnum(
    "Role",
    "CLOCK PINS DAC ADDRESS LIGHT CHAIN_CLOCK CHAIN_IN "
    "DATA INPUT PIXEL_CLOCK LINE_VALID FRAME_VALID CHAIN_OUT TAP",
    start=0,
)
KINDS = ("in", "out", "inout", "real")

log = logging.getLogger(__name__)


def wiring(ports: Sequence[VerilogPort], program: TimingProgram) -> Words:
    """The request for the harness."""
    pads, returns = _pads(program), program.returns
    names = {name.lower(): name for name in pads} | {name: name for name in pads}
    nanovolts = min(round(program.dac.volts(np.ones(1, int))[0] * 1e9), 2**32 - 1)
    words = [program.clock_hz, nanovolts]
    for shared, line in {returns.data: 0, **returns.replies}.items():
        if shared in program.pins:
            words += [line, Role.TAP, 0, pads[shared][1], min(pads[shared][2], 16)]
    wired, loose = set(), []
    # A reply goes last, in case the data bus is wide enough to cover its line.
    for index, port in sorted(enumerate(ports), key=lambda pair: pair[1].name in returns.replies):
        if (name := names.get(port.name) or names.get(port.name.lower())) is None:
            if port.kind == "in":
                loose.append(port.name)
            continue
        role, first, bits = pads[name]
        _check(port, role, bits)
        wired.add(name)
        words += [index, role, KINDS.index(port.kind), first, min(bits, port.bits)]
    awaited = (name for name, pin in returns.inputs.items() if pin in program.schedule.waits_on)
    if lacking := [name for name in (*returns.port, *awaited) if name not in wired]:
        raise InputError(f"The design has no output {lacking[0]}. Add it, or rename it so.")
    if loose:
        log.warning(
            "Nothing drives %s of the design. The signals are %s.",
            ", ".join(loose),
            ", ".join(pads),
        )
    if returns.data not in wired:
        log.warning("The design has no port %s, so its frames are blank.", returns.data)
    return np.array(words, dtype=np.uint32)


def _pads(program: TimingProgram) -> dict[str, tuple[Role, int, int]]:
    """List each pad's role, first line and width by name. The chip's names come first."""
    returns = program.returns
    pads = {
        "clk": (Role.CLOCK, 0, 1),
        "dac": (Role.DAC, 0, 16),
        "address": (Role.ADDRESS, 0, 24),
        "light": (Role.LIGHT, 0, 16),
        "chain_clock": (Role.CHAIN_CLOCK, 0, 1),
        "chain_in": (Role.CHAIN_IN, 0, 1),
        "chain_out": (Role.CHAIN_OUT, 0, 1),
        returns.data: (Role.DATA, 0, 16),
    }
    pads |= {name: (Role.DATA, line, 1) for name, line in returns.replies.items()}
    pads |= {name: (Role.INPUT, pin, 1) for name, pin in returns.inputs.items()}
    pads |= {name: (Role(Role.PIXEL_CLOCK + k), 0, 1) for k, name in enumerate(returns.port)}
    for name, pin in program.pins.items():
        pads[name] = (
            (Role.PINS, pin.start, len(pin)) if isinstance(pin, range) else (Role.PINS, pin, 1)
        )
    return pads


def _check(port: VerilogPort, role: Role, bits: int) -> None:
    if role >= Role.DATA and port.kind in ("in", "real"):
        raise InputError(
            f"The controller listens to {port.name}, which is no output of bits in the design. "
            "Make it one; an analogue output needs a model of its ADC."
        )
    if role < Role.DATA and role != Role.PINS and port.kind == "out":
        raise InputError(
            f"{port.name} has two drivers: the controller, and an output of the design. "
            "Make it an input, or rename it."
        )
    if role == Role.PINS and port.kind != "real" and port.bits != bits:
        log.warning("%s has %d bits in the design, and %d in the chip.", port.name, port.bits, bits)
