"""The Colorlight i9, revision 7.2, on its extension board. No physical board has been tried."""

from typing import Any

from liteeth.phy.ecp5rgmii import LiteEthPHYRGMII
from litex.soc.cores.clock import ECP5PLL
from litex_boards.platforms import colorlight_i5

from sensorbench.hw.gateware.target import ECP5, Target, pmod_pins

TAKEN = "L2", "J17", "H18"  # By the LED, and by the programmer's serial port.


def _platform() -> Any:
    return colorlight_i5.Platform(board="i9", revision="7.2")


def _ethernet(soc: Any) -> Any:
    request = soc.platform.request
    return LiteEthPHYRGMII(request("eth_clocks", 0), request("eth", 0), tx_delay=0)


_PINS = pmod_pins(_platform(), "cdefghijkl")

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
    header={label: ball for label, ball in _PINS.items() if ball not in TAKEN},
)
