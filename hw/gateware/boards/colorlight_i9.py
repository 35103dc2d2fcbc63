"""The Colorlight i9, revision 7.2, on its extension board. No physical board has been tried."""

from typing import Any

from liteeth.phy.ecp5rgmii import LiteEthPHYRGMII
from litex.soc.cores.clock import ECP5PLL
from litex_boards.platforms import colorlight_i5

from sensorbench.hw.gateware.target import ECP5, Target

TAKEN = "L2", "J17", "H18"  # By the LED, and by the programmer's serial port.
# These four also go to the programmer's SPI pins. Spare pins of P5 take their places in the order.
INSTEAD = {"H17": (7, "E17"), "H16": (24, "E16"), "G18": (9, "F16"), "F18": (22, "F17")}
# Each header has two of LiteX's PMODs. Its pins count along one row and back along the other.
HEADERS = {"P2": "cd", "P3": "ef", "P4": "gh", "P5": "ij", "P6": "kl"}
PMOD_PLACES = (25, 26, 27, 28, 6, 5, 4, 3), (16, 17, 18, 19, 15, 14, 13, 12)


def _platform() -> Any:
    return colorlight_i5.Platform(board="i9", revision="7.2")


def _ethernet(soc: Any) -> Any:
    request = soc.platform.request
    return LiteEthPHYRGMII(request("eth_clocks", 0), request("eth", 0), tx_delay=0)


def _header() -> dict[str, str]:
    table, pins = _platform().constraint_manager.connector_manager.connector_table, {}
    for header, letters in HEADERS.items():
        for letter, places in zip(letters, PMOD_PLACES, strict=True):
            for own_place, own_ball in zip(places, table[f"pmod{letter}"], strict=True):
                place, ball = INSTEAD.get(own_ball, (own_place, own_ball))
                if ball not in ("-", None, *TAKEN):
                    pins[f"{header} pin {place}"] = ball
    return pins


TARGET = Target(
    title="Colorlight i9",
    loader_name="colorlight-i9",
    fabric=ECP5,
    block_rams=108,
    platform=_platform,
    pll=ECP5PLL,
    crystal=("clk25", 25_000_000),
    system_hz=37_500_000,  # LiteEth manages about 45 MHz here, and gigabit needs 32.
    die_hz=50_000_000,
    ethernet=_ethernet,
    link_bytes_per_s=125_000_000,
    header=_header(),
    advice=(
        "On P2 to P6, pins 2, 11, 20 and 29 are ground, and one of pins 8 and 23 is 5 V. "
        "Ethernet is gigabit only, on the bare pairs ETH2 of P1, which need magnetics."
    ),
)
