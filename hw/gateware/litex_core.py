"""The controller as a part of any LiteX system."""

from pathlib import Path
from typing import Any

from litex.soc.integration.soc import SoCRegion
from litex.soc.interconnect import wishbone
from migen import ClockSignal, Instance, ResetSignal, Signal

from sensorbench.hw.links.urls import REGION
from sensorbench.hw.program.schedule import MAX_INPUTS
from sensorbench.hw.registers import DEFAULT_BASE, SPAN_WORDS

FOLDER = Path(__file__).resolve().parent
SOURCES = sorted(FOLDER.glob("*.v"))


def add_controller(soc: Any, pads: Any, base: int = DEFAULT_BASE, **parameters: int) -> None:
    """`pads` has lines, dac, address, data, chain_clock, chain_out and chain_in.

    It may have lines_enable, outputs_enable, inputs, and pixel_clock with line_valid and
    frame_valid. Their widths size the controller. `parameters` are the Verilog's, such as PINS.
    """
    bus = wishbone.Interface(data_width=32, address_width=32, addressing="word")
    parameters = {
        "CLOCK_HZ": int(soc.sys_clk_freq),
        "PINS": len(pads.lines),
        "DAC_BITS": len(pads.dac),
        "ADDRESS_LINES": len(pads.address),
        "DATA_LINES": len(pads.data),
        "INPUTS": len(getattr(pads, "inputs", ())),
        "CAN_RELEASE": int(hasattr(pads, "lines_enable")),
        "HAS_PORT": int(hasattr(pads, "pixel_clock")),
    } | parameters
    inputs = Signal(MAX_INPUTS)
    soc.comb += inputs.eq(getattr(pads, "inputs", 0))
    soc.specials += Instance(
        "sensorbench_controller",
        *(Instance.Parameter(k, Instance.PreformattedParam(v)) for k, v in parameters.items()),
        i_clk=ClockSignal(),
        i_rst=ResetSignal(),
        i_wb_cyc=bus.cyc,
        i_wb_stb=bus.stb,
        i_wb_we=bus.we,
        i_wb_adr=bus.adr[: SPAN_WORDS.bit_length() - 1],
        i_wb_dat_w=bus.dat_w,
        o_wb_dat_r=bus.dat_r,
        o_wb_ack=bus.ack,
        o_lines=pads.lines,
        o_dac=pads.dac,
        o_address=pads.address,
        i_data=pads.data,
        o_chain_clock=pads.chain_clock,
        o_chain_out=pads.chain_out,
        i_chain_in=pads.chain_in,
        o_lines_enable=getattr(pads, "lines_enable", Signal(len(pads.lines))),
        o_outputs_enable=getattr(pads, "outputs_enable", Signal()),
        i_inputs=inputs,
        i_pixel_clock=getattr(pads, "pixel_clock", 0),
        i_line_valid=getattr(pads, "line_valid", 0),
        i_frame_valid=getattr(pads, "frame_valid", 0),
    )
    soc.bus.add_slave(REGION, bus, SoCRegion(origin=base, size=4 * SPAN_WORDS, cached=False))
    soc.platform.add_verilog_include_path(str(FOLDER))
    for source in SOURCES:
        soc.platform.add_source(str(source))
