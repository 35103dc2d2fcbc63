"""A build from end to end, and its folder."""

import csv
import importlib
import ipaddress
import pkgutil
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path

from sensorbench.hw.errors import InputError
from sensorbench.hw.gateware import boards
from sensorbench.hw.gateware.bitstream import tools
from sensorbench.hw.gateware.bitstream.sizes import memory_sizes
from sensorbench.hw.gateware.bitstream.system import TOP, Design, write_sources
from sensorbench.hw.gateware.bitstream.wiring import shared_data, wires_for
from sensorbench.hw.gateware.target import Target
from sensorbench.hw.ports.contents import Contents
from sensorbench.hw.program.steps import TimingProgram
from sensorbench.hw.registers import Register

WIRING_FILE = "wiring.csv"


def find_target(name: str) -> Target:
    names = [module.name.replace("_", "-") for module in pkgutil.iter_modules(boards.__path__)]
    if name not in names:
        raise InputError(f"There is no board '{name}'. Choose from {', '.join(names)}.")
    target: Target = importlib.import_module(f"{boards.__name__}.{name.replace('-', '_')}").TARGET
    return target


def design_for(
    target: Target,
    program: TimingProgram,
    needs: Mapping[Register, int],
    ip_address: str,
    contents: Contents | None = None,
) -> Design:
    try:
        address = ipaddress.IPv4Address(ip_address)
    except ValueError:
        address = None
    if not address or address.is_multicast or address.packed[-1] in (0, 255):
        raise InputError(f"A board cannot be at '{ip_address}'. Give one such as 192.168.1.50.")
    sizes, wires = memory_sizes(needs, target), wires_for(program, needs, target, contents)
    return Design(target, program.clock_hz, sizes, wires, ip_address, shared_data(program))


def bitstream_path(target: Target, folder: Path) -> Path:
    """Name the bitstream after its board, so that it is not loaded into another."""
    return folder / f"{target.loader_name}.bit"


def build(
    design: Design, folder: Path, sources_only: bool, as_cell: Callable[[str], str] = str
) -> tools.Routed | None:
    """The folder never holds a bitstream that its wiring table is not true of."""
    if not sources_only:
        tools.check_installed(design.target)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        bitstream_path(design.target, folder).unlink(missing_ok=True)
        with (folder / WIRING_FILE).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(map(as_cell, row) for row in wiring_table(design))
    except OSError as error:
        raise InputError(f"Cannot build in {folder}: {error.strerror}. Choose another.") from None
    soc = write_sources(design, folder)
    if sources_only:
        return None
    routed = tools.make_bitstream(soc, design, folder / "gateware")
    shutil.move(folder / "gateware" / f"{TOP}.bit", bitstream_path(design.target, folder))
    return routed


def load(target: Target, folder: Path, flash: bool = False) -> Path:
    if not (path := bitstream_path(target, folder)).is_file():
        raise InputError(f"There is no {path}. Run 'sensorbench board build', or name its folder.")
    tools.load_bitstream(target, path, flash)
    return path


def wiring_table(design: Design) -> list[tuple[str, ...]]:
    rows = [
        (w.signal, w.direction, w.header, design.target.header[w.header], w.note)
        for w in design.wires
    ]
    return [("signal", "direction", "header pin", "FPGA ball", "note"), *rows]
