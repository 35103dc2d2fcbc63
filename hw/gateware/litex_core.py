"""The controller as a part of any LiteX system."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

from litex.soc.integration.soc import SoCRegion
from litex.soc.interconnect import stream, wishbone
from litex.soc.interconnect.packet import PacketFIFO
from litex.soc.interconnect.stream import Endpoint
from migen import Cat, ClockSignal, If, Instance, Module, Mux, ResetSignal, Signal
from migen.genlib.cdc import MultiReg

from sensorbench.hw.links.urls import REGION
from sensorbench.hw.program.schedule import MAX_INPUTS
from sensorbench.hw.registers import DEFAULT_BASE, PACKET_WORDS, SPAN_WORDS

DATAGRAM = stream.EndpointDescription([("word", 32)], [("host", 48)])
CROSSING_WORDS = 16
FOLDER = Path(__file__).resolve().parent
SOURCES = sorted(FOLDER.glob("*.v"))


def word_bus() -> Any:
    return wishbone.Interface(data_width=32, address_width=32, addressing="word")


def cross_bus(soc: Any, near: Any, domain: str) -> Any:
    """Carry a bus into another clock domain. Only two toggles cross; the words wait."""
    far, part = word_bus(), Module()
    asked, was_asked, answered, was_answered, busy = map(Signal, [1] * 5)
    reply = Signal(32)
    part.specials += MultiReg(asked, was_asked, domain), MultiReg(answered, was_answered)
    part.sync += [
        near.ack.eq(0),
        If(
            near.cyc & near.stb & ~busy & ~near.ack,
            Cat(busy, asked).eq(Cat(1, ~asked)),
            Cat(far.adr, far.we, far.dat_w).eq(Cat(near.adr, near.we, near.dat_w)),
        ),
        If(busy & (was_answered == asked), busy.eq(0), near.ack.eq(1), near.dat_r.eq(reply)),
    ]
    part.comb += far.cyc.eq(was_asked != answered), far.stb.eq(far.cyc)
    in_domain = getattr(part.sync, domain)
    in_domain += If(far.ack, answered.eq(was_asked), reply.eq(far.dat_r))
    soc.submodules += part
    return far


def cross_datagrams(soc: Any, number: int, domain: str) -> SimpleNamespace:
    """A UDP port of the system's Etherbone, as `requests` and `packets` in another domain."""
    port = soc.ethcore_etherbone.udp.crossbar.get_port(number, dw=32)
    inward = stream.ClockDomainCrossing(DATAGRAM, "sys", domain, CROSSING_WORDS)
    outward = stream.ClockDomainCrossing(DATAGRAM, domain, "sys", CROSSING_WORDS)
    # A packet is whole before it starts, since Ethernet cannot wait for a slow die's clock.
    whole = PacketFIFO(DATAGRAM, 2 * PACKET_WORDS, param_depth=2, buffered=True)
    soc.submodules += inward, outward, whole
    handshake = {"valid", "ready", "last"}
    soc.comb += [
        port.source.connect(inward.sink, keep=handshake),
        inward.sink.word.eq(port.source.data),
        inward.sink.host.eq(Cat(port.source.src_port, port.source.ip_address)),
        inward.source.ready.eq(1),
        # The FIFO would note the end of a packet for every clock that it is kept waiting.
        outward.source.connect(whole.sink, omit={"valid"}),
        whole.sink.valid.eq(outward.source.valid & whole.sink.ready),
        whole.source.connect(port.sink, keep=handshake),
        port.sink.data.eq(whole.source.word),
        port.sink.last_be.eq(whole.source.last << 3),
        port.sink.src_port.eq(number),
        port.sink.length.eq(4 * PACKET_WORDS),
    ]
    # LiteEth looks at the address until a packet's last word is well on its way.
    host = Signal(48)
    soc.sync += If(whole.source.valid, host.eq(whole.source.host))
    soc.comb += Cat(port.sink.dst_port, port.sink.ip_address).eq(
        Mux(whole.source.valid, whole.source.host, host)
    )
    return SimpleNamespace(requests=inward.source, packets=outward.sink)


def add_controller(
    soc: Any, pads: Any, base: int = DEFAULT_BASE, *, domain: str = "sys", **parameters: int | str
) -> None:
    """docs/reference/board.md lists the `pads`, whose widths size the controller.

    `parameters` are the Verilog's, such as RING_WORDS. A `domain` of its own needs CLOCK_HZ, and
    STREAM_PORT needs an Etherbone bridge whose `data_width` is 32.
    """
    parameters = {
        "CLOCK_HZ": int(soc.sys_clk_freq),
        "PINS": len(pads.lines),
        "DAC_BITS": len(pads.dac),
        "ADDRESS_LINES": len(pads.address),
        "DATA_LINES": len(pads.data),
        "INPUTS": len(getattr(pads, "inputs", ())),
        "CAN_RELEASE": int(hasattr(pads, "lines_enable")),
        "HAS_PORT": int(hasattr(pads, "pixel_clock")),
        "READS_BACK": int(hasattr(pads, "lines_in")),
    } | parameters
    system_bus = word_bus()
    bus = system_bus if domain == "sys" else cross_bus(soc, system_bus, domain)
    udp = SimpleNamespace(requests=Endpoint(DATAGRAM), packets=Endpoint(DATAGRAM))
    if port := parameters.get("STREAM_PORT"):
        udp = cross_datagrams(soc, int(port), domain)

    def optional(name: str, width: int) -> Any:
        """Migen gives a signal that has no name a bare number, which is no Verilog."""
        return getattr(pads, name, Signal(width, name=name))

    inputs = Signal(MAX_INPUTS)
    soc.comb += inputs.eq(getattr(pads, "inputs", 0))
    soc.specials += Instance(
        "sensorbench_controller",
        *(
            Instance.Parameter(name, v if isinstance(v, str) else Instance.PreformattedParam(v))
            for name, v in parameters.items()
        ),
        i_clk=ClockSignal(domain),
        i_rst=ResetSignal(domain),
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
        o_lines_enable=optional("lines_enable", len(pads.lines)),
        o_outputs_enable=optional("outputs_enable", 1),
        i_lines_in=optional("lines_in", len(pads.lines)),
        i_inputs=inputs,
        i_pixel_clock=getattr(pads, "pixel_clock", 0),
        i_line_valid=getattr(pads, "line_valid", 0),
        i_frame_valid=getattr(pads, "frame_valid", 0),
        i_request_valid=udp.requests.valid,
        i_request_last=udp.requests.last,
        i_request_word=udp.requests.word,
        i_request_host=udp.requests.host,
        o_packet_valid=udp.packets.valid,
        i_packet_ready=udp.packets.ready,
        o_packet_last=udp.packets.last,
        o_packet_word=udp.packets.word,
        o_packet_host=udp.packets.host,
    )
    region = SoCRegion(origin=base, size=4 * SPAN_WORDS, cached=False)
    soc.bus.add_slave(REGION, system_bus, region)
    soc.platform.add_verilog_include_path(str(FOLDER))
    for source in SOURCES:
        soc.platform.add_source(str(source))
