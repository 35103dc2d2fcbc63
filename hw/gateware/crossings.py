"""What passes between LiteX's clock and the die's: the bus, and the stream's datagrams."""

from types import SimpleNamespace
from typing import Any

from litex.soc.interconnect import stream, wishbone
from litex.soc.interconnect.packet import PacketFIFO
from migen import Cat, If, Module, Mux, Signal
from migen.genlib.cdc import MultiReg

from sensorbench.hw.registers import PACKET_WORDS

DATAGRAM = stream.EndpointDescription([("word", 32)], [("host", 48)])
CROSSING_WORDS = 16


def word_bus() -> Any:
    return wishbone.Interface(data_width=32, address_width=32, addressing="word")


def cross_bus(soc: Any, near: Any, domain: str) -> Any:
    """The same bus in another domain. Only two toggles cross; the words wait beside them."""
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
