"""An example system for the Digilent Arty A7, reached over its USB port or its Ethernet port.

No physical board has been tried. docs/board.md has the wiring.
"""

import argparse
from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any

from liteeth.phy.mii import LiteEthPHYMII
from litex.build.generic_platform import IOStandard, Pins, Subsignal
from litex.build.io import DDROutput
from litex.soc.cores.clock import S7PLL
from litex.soc.integration.builder import Builder
from litex.soc.integration.soc_core import SoCMini
from litex_boards.platforms import digilent_arty
from migen import ClockDomain, ClockSignal, Module, Signal
from migen.fhdl.specials import Tristate

from sensorbench.hw.gateware.litex_core import add_controller

BAUD = 1_000_000
ETHERBONE_BURST_WORDS = 256


def _pmod(letter: str, pins: Iterable[int] = range(8)) -> list[str]:
    return [f"pmod{letter}:{pin}" for pin in pins]


def _header(pins: Iterable[int]) -> list[str]:
    return [f"ck_io:ck_io{pin}" for pin in pins]


# From bit 0 up. JB and JC have no series resistors, so they take the fastest signals.
WIRING = {
    "dac": _pmod("b") + _pmod("c", range(6)),
    "dac_clock": _pmod("c", [6]),
    "lines": _header(range(26, 42)),
    "address": _header(range(14)),
    "data": _pmod("a") + _pmod("d", range(5)),
    "chain_clock": _pmod("d", [5]),
    "chain_out": _pmod("d", [6]),
    "chain_in": _pmod("d", [7]),
    "pixel_clock": _pmod("c", [7]),
    "line_valid": ["ck_io:ck_a0"],
    "frame_valid": ["ck_io:ck_a1"],
    "inputs": ["ck_io:ck_a2", "ck_io:ck_a3"],
}


def _clocking(platform: Any, clock_hz: int) -> Any:
    crg = Module()
    crg.clock_domains.cd_sys = ClockDomain("sys")
    crg.clock_domains.cd_eth = ClockDomain("eth")
    crg.submodules.pll = pll = S7PLL(speedgrade=-1)
    crg.comb += pll.reset.eq(~platform.request("cpu_reset"))
    pll.register_clkin(platform.request("clk100"), 100e6)
    pll.create_clkout(crg.cd_sys, clock_hz, margin=0)
    pll.create_clkout(crg.cd_eth, 25e6)
    crg.comb += platform.request("eth_ref_clk").eq(crg.cd_eth.clk)
    return crg


def _with_tristates(soc: Any, pads: Any) -> SimpleNamespace:
    lines, enable = Signal(len(pads.lines)), Signal(len(pads.lines))
    for pin in range(len(lines)):
        soc.specials += Tristate(pads.lines[pin], lines[pin], enable[pin])
    plain = {name: getattr(pads, name) for name in WIRING} | {"outputs_enable": Signal()}
    for name in ("dac", "address", "chain_clock", "chain_out"):
        plain[name] = Signal(len(getattr(pads, name)))
        soc.specials += Tristate(getattr(pads, name), plain[name], plain["outputs_enable"])
    return SimpleNamespace(**plain | {"lines": lines, "lines_enable": enable})


def make_soc(variant: str, clock_hz: int, ip_address: str | None) -> Any:
    platform = digilent_arty.Platform(variant=variant)
    signals = (Subsignal(name, Pins(" ".join(pins))) for name, pins in WIRING.items())
    platform.add_extension([("sensor", 0, *signals, IOStandard("LVCMOS33"))])
    soc = SoCMini(platform, clock_hz)
    soc.crg = _clocking(platform, clock_hz)
    soc.add_uartbone(baudrate=BAUD)
    if ip_address:
        soc.ethphy = LiteEthPHYMII(platform.request("eth_clocks"), platform.request("eth"))
        soc.add_etherbone(phy=soc.ethphy, ip_address=ip_address, buffer_depth=ETHERBONE_BURST_WORDS)
    pads = platform.request("sensor")
    add_controller(soc, _with_tristates(soc, pads))
    # JC10 is no clock pin, which is tolerable at the speeds that a Pmod carries.
    platform.add_period_constraint(pads.pixel_clock, 1e9 / clock_hz)
    platform.add_false_path_constraints(soc.crg.cd_sys.clk, pads.pixel_clock)
    platform.add_platform_command(
        "set_property CLOCK_DEDICATED_ROUTE FALSE [get_nets {clock}_IBUF]", clock=pads.pixel_clock
    )
    # It rises in the middle of each system clock, when the DAC's code is steady.
    soc.specials += DDROutput(0, 1, pads.dac_clock, ClockSignal())
    return soc


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variant", default="a7-35", choices=("a7-35", "a7-100"))
    parser.add_argument("--clock-hz", type=int, default=100_000_000, help="as the chip's clock_hz")
    parser.add_argument("--ip", metavar="ADDRESS", help="also answer Etherbone at this address")
    parser.add_argument("--folder", default="build/arty", help="for the sources and csr.csv")
    parser.add_argument("--build", action="store_true", help="run Vivado")
    parser.add_argument("--load", action="store_true", help="load the bitstream with OpenOCD")
    args = parser.parse_args(argv)
    soc = make_soc(args.variant, args.clock_hz, args.ip)
    builder = Builder(
        soc, output_dir=args.folder, csr_csv=f"{args.folder}/csr.csv", compile_software=False
    )
    builder.build(run=args.build)
    if args.load:
        soc.platform.create_programmer().load_bitstream(builder.get_bitstream_filename(mode="sram"))


if __name__ == "__main__":
    main()
