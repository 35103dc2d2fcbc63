"""Builds a simulated board in the working folder: UARTBone, our controller and a pixel row."""

from pathlib import Path
from types import SimpleNamespace

from litex.build.generic_platform import Pins, Subsignal
from litex.build.io import CRG
from litex.build.sim import SimPlatform
from litex.soc.cores import uart
from litex.soc.integration.soc_core import SoCMini
from migen import ClockSignal, Instance, Signal

from sensorbench.hw.gateware.litex_core import FOLDER, SOURCES, add_controller
from sensorbench.hw.simulator import build

HERE = Path(__file__).resolve().parent
# The bridge is told of a clock that the simulation can keep up with. The controller counts the
# same cycles as if they came at 100 MHz.
BRIDGE_HZ, BAUD = 8_000_000, 2_000_000
WIDTHS = {
    "lines": 13,
    "dac": 14,
    "address": 7,
    "data": 9,
    "chain_clock": 1,
    "chain_out": 1,
    "chain_in": 1,
}


def make_soc():
    serial = "serial", 0, Subsignal("tx", Pins(1)), Subsignal("rx", Pins(1))
    platform = SimPlatform("SIM", [("sys_clk", 0, Pins(1)), serial])
    soc = SoCMini(platform, BRIDGE_HZ)
    soc.crg = CRG(platform.request("sys_clk"))
    phy = uart.RS232PHY(platform.request("serial"), BRIDGE_HZ, BAUD)
    soc.uartbone = uart.UARTBone(phy, BRIDGE_HZ)
    soc.bus.add_master("uartbone", soc.uartbone.wishbone)
    pads = SimpleNamespace()
    for name, width in WIDTHS.items():  # Migen would put "<dictcomp>" into their names.
        setattr(pads, name, Signal(width, name=name))
    sizes = {"CHAIN_WORDS": 64, "RING_WORDS": 300, "CHAIN_HALF_PERIOD_CLOCKS": 5}
    add_controller(soc, pads, CLOCK_HZ=100_000_000, **sizes)
    soc.specials += Instance(
        "pixel_row",
        i_clk=ClockSignal(),
        i_lines=pads.lines,
        i_dac=pads.dac,
        i_address=pads.address,
        o_data=pads.data,
        i_chain_clock=pads.chain_clock,
        i_chain_in=pads.chain_out,
        o_chain_out=pads.chain_in,
    )
    return soc


def compile_board(soc, top, sources, flags):
    soc.finalize()
    soc.platform.get_verilog(soc.get_fragment(), name="board", regular_comb=False).write("board.v")
    tools, here = build._Tools(), Path.cwd()
    verilog = [path for path in sources if Path(path).suffix == ".v"]
    options = ["--cc", "-O3", "-Wno-fatal", "-Wno-COMBDLY", "--no-timing", f"-I{FOLDER}"]
    names = ["--top-module", top, "--prefix", "Vboard", "--Mdir", here]
    done = tools.verilate(here, *options, *names, "board.v", *SOURCES, *verilog)
    assert not done.returncode, done.stderr
    # Verilator's makefile would compile its runtime anew, and read its headers for every file.
    build._provide_base(tools, base := build._base_folder(tools, build._cache()))
    slow = sorted(here.glob("V*__Slow.cpp"))
    fast = [path for path in (*sorted(here.glob("V*.cpp")), *sources) if path not in slow + verilog]
    for name, level, parts in (("slow", "-O0", slow), ("fast", "-O1", fast)):
        build._gather(here / f"{name}.cpp", parts)
        tools.compile(here, level, *flags.split(), "-c", f"{name}.cpp")
    tools.compile(here, "slow.o", "fast.o", base / "runtime.o", "-pthread", "-o", "Vboard")


if __name__ == "__main__":
    defines = f"-DBRIDGE_HZ={BRIDGE_HZ} -DCLOCKS_PER_BIT={BRIDGE_HZ // BAUD}"
    compile_board(make_soc(), "board", [HERE / "pixel_row.v", HERE / "harness.cpp"], defines)
