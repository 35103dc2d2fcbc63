"""Builds in the working folder what `board build` makes of fast.toml for the Colorlight i9.

Only the PLL and the PHY's double-rate pads are left out. The die is wired as the table says, and
gives a number that depends on the address and on the count of its resets.
"""

from dataclasses import replace
from pathlib import Path

from build_board import HERE, compile_board
from liteeth.core import arp
from liteeth.phy.gmii import LiteEthPHYGMIIRX, LiteEthPHYGMIITX
from litex.build.generic_platform import Pins, Subsignal
from litex.build.sim import SimPlatform
from migen import ClockDomain, ClockDomainsRenamer, If, Module, Signal

from sensorbench.core.sensors.building import needs_of
from sensorbench.core.sensors.catalog import load_chip
from sensorbench.hw.gateware.bitstream import build, system
from sensorbench.hw.gateware.boards.colorlight_i9 import TARGET

TIMER_SPEEDUP = 500  # The ARP cache is cleared every 2 ms.
INPUTS = "clk25", "sys_clk", "die_clk", "eth_clk", "power_on"
GMII = {"rx_dv": 1, "rx_data": 8, "tx_en": 1, "tx_data": 8}
TOP = """
module top (
    input wire sys_clk, die_clk, eth_clk, power_on, eth_rx_dv, input wire [7:0] eth_rx_data,
    output wire eth_tx_en, output wire [7:0] eth_tx_data
);
    tri0        reset;
    tri0 [17:0] address;
    reg  [15:0] resets = 0;
    wire [15:0] data = address[15:0] * 16'd40503 + address[17:16] + resets;

    always @(posedge reset) resets <= resets + 1;

    board fpga (%s);
endmodule
"""


class Platform(SimPlatform):
    def __init__(self):
        gmii = [Subsignal(name, Pins(width)) for name, width in GMII.items()]
        super().__init__("SIM", [("eth", 0, *gmii), *((name, 0, Pins(1)) for name in INPUTS)])
        self.power_on = self.request("power_on")

    def add_false_path_constraints(self, *_):
        pass


class Clocks(Module):
    """In the PLL's place."""

    def __init__(self, platform):
        self.platform = platform

    def register_clkin(self, *_):
        pass

    def create_clkout(self, domain, *_, **__):
        clock = self.platform.request(f"{domain.name}_clk")
        self.comb += domain.clk.eq(clock), domain.rst.eq(self.platform.power_on)


class Phy(Module):
    dw, model = 8, True

    def __init__(self, soc):
        pads, clock = soc.platform.request("eth"), soc.platform.request("eth_clk")
        self.clock_domains.cd_eth_rx = ClockDomain("eth_rx")
        self.clock_domains.cd_eth_tx = ClockDomain("eth_tx")
        for domain in (self.cd_eth_rx, self.cd_eth_tx):
            self.comb += domain.clk.eq(clock), domain.rst.eq(soc.platform.power_on)
        self.submodules.tx = ClockDomainsRenamer("eth_tx")(LiteEthPHYGMIITX(pads))
        self.submodules.rx = ClockDomainsRenamer("eth_rx")(LiteEthPHYGMIIRX(pads))
        self.sink, self.source = self.tx.sink, self.rx.source


class RestlessTimer(Module):
    """LiteEth's starts afresh with each packet. This one runs out in the midst of a stream too."""

    def __init__(self, clocks):
        self.wait, self.done = Signal(), Signal()
        left = Signal(32, reset=int(clocks / TIMER_SPEEDUP))
        self.comb += self.done.eq(left == 0)
        self.sync += If(~self.done, left.eq(left - 1)).Elif(self.wait, left.eq(left.reset))


def main():
    chip, platform, usual = load_chip(HERE / "fast.toml"), Platform(), arp.WaitTimer
    arp.WaitTimer = lambda n: (RestlessTimer if n == TARGET.system_hz else usual)(n)
    target = replace(TARGET, platform=lambda: platform, pll=lambda: Clocks(platform), ethernet=Phy)
    program = chip.configure(chip.default_setup).program
    design = build.design_for(target, program, needs_of(chip), "127.0.0.2")
    own = ["sys_clk", "die_clk", "eth_clk", "power_on", *(f"eth_{name}" for name in GMII)]
    ports = [f".{name}({name})" for name in own]
    ports += [f".die_{wire.pad}_{wire.bit}({wire.signal})" for wire in design.wires]
    Path("top.v").write_text(TOP % ", ".join(ports))
    flags = f"-DSYSTEM_MHZ={TARGET.system_hz / 1e6}"
    compile_board(system.make_soc(design), "top", ["top.v", HERE / "gigabit.cpp"], flags)


if __name__ == "__main__":
    main()
