"""All that a build needs to know of a board."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

PMOD_NUMBERS = 1, 2, 3, 4, 7, 8, 9, 10  # The others are power.


class Fabric(NamedTuple):
    """A family of FPGAs."""

    block_words: int  # Of 32 bits, in one block RAM.
    bridge_blocks: int  # What LiteX's side takes.
    logic_ram_words: int  # The extras may be so deep, and still be made of logic.
    pull_down: str
    no_pull: str


ECP5 = Fabric(512, 8, 16, "PULLMODE=DOWN", "PULLMODE=NONE")
XILINX_7 = Fabric(1024, 5, 128, "PULLDOWN=TRUE", "PULLDOWN=FALSE")


@dataclass(frozen=True)
class Target:
    title: str
    loader_name: str  # openFPGALoader's.
    fabric: Fabric
    block_rams: int
    platform: Callable[..., Any]  # LiteX's.
    pll: Callable[[], Any]
    crystal: tuple[str, int]  # The platform's name for it, and its frequency.
    system_hz: int
    die_hz: int  # What the controller is sure to reach.
    ethernet: Callable[[Any], Any]  # Makes the PHY for a system.
    link_bytes_per_s: int
    header: Mapping[str, str]  # The FPGA's ball for each free pin, in the order of use.
    baud: int = 0  # Of a serial bridge as well, if any.
    advice: str = ""  # What whoever wires it must know.


def pmod_pins(platform: Any, letters: str, name: str) -> dict[str, str]:
    table = platform.constraint_manager.connector_manager.connector_table
    return {
        f"{name.format(letter.upper())} {number}": ball
        for letter in letters
        for number, ball in zip(PMOD_NUMBERS, table[f"pmod{letter}"], strict=True)
        if ball not in ("-", None)
    }
