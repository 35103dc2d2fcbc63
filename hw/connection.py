"""From a device URL to a register bus and its instruments."""

from collections.abc import Callable
from dataclasses import dataclass

from sensorbench.hw.emulator.options import EmulatorOptions, parse_options
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments import Lamp, Meter
from sensorbench.hw.registers import RegisterBus


@dataclass(frozen=True)
class Connection:
    url: str
    bus: RegisterBus
    lamp: Lamp
    meter: Meter | None
    emulator: Rig | None
    die: str  # The die's name, where the device knows it.


def connect(url: str, make_rig: Callable[[EmulatorOptions], Rig]) -> Connection:
    address, _, query = url.strip().partition("?")
    if address.lower().rstrip("/") != "emu:":
        raise InputError(
            f"The device '{url}' cannot be opened: only the emulator is supported. "
            "Use emu://, with options as in emu://?seed=1."
        )
    options = parse_options(query)
    rig = make_rig(options)
    return Connection(url, rig.bus, rig.lamp, rig.meter, rig, f"emulated die {options.seed}")
