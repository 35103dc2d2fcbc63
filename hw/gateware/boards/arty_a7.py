"""The Digilent Arty A7-35T. It needs Vivado. No physical board has been tried."""

from typing import Any

from liteeth.phy.mii import LiteEthPHYMII
from litex.soc.cores.clock import S7PLL
from litex_boards.platforms import digilent_arty
from migen import ClockDomain

from sensorbench.hw.gateware.target import XILINX_7, Target, pmod_pins

SHIELD = {f"IO{n}": f"ck_io{n}" for n in (*range(14), *range(26, 42))}
SHIELD |= {f"A{n}": f"ck_a{n}" for n in range(6)}


def _ethernet(soc: Any) -> Any:
    request = soc.platform.request
    soc.crg.clock_domains.cd_eth = reference = ClockDomain("eth")
    soc.crg.pll.create_clkout(reference, 25e6)
    soc.comb += request("eth_ref_clk").eq(reference.clk)
    return LiteEthPHYMII(request("eth_clocks"), request("eth"))


_BALLS = digilent_arty.Platform().constraint_manager.connector_manager.connector_table["ck_io"]

TARGET = Target(
    title="Digilent Arty A7",
    loader_name="arty_a7_35t",
    fabric=XILINX_7,
    block_rams=50,
    platform=digilent_arty.Platform,
    pll=lambda: S7PLL(speedgrade=-1),
    crystal=("clk100", 100_000_000),
    system_hz=50_000_000,
    die_hz=100_000_000,
    ethernet=_ethernet,
    link_bytes_per_s=12_500_000,
    baud=1_000_000,
    # JB and JC have no series resistors, so they come first, for the fastest signals.
    header=pmod_pins(digilent_arty.Platform(), "bcad", "J{}")
    | {label: _BALLS[name] for label, name in SHIELD.items()},
)
