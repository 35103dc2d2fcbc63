"""The board's end of LiteX's bridges, in front of the emulated controller."""

import numpy as np

from sensorbench.hw.arrays import Words
from sensorbench.hw.emulator.controller import BUS_WORDS, EmulatedController
from sensorbench.hw.links import etherbone, uartbone
from sensorbench.hw.registers import DEFAULT_BASE

UNMAPPED = 0xFFFF_FFFF


class SystemBus:
    """The controller at its usual address, and nothing anywhere else."""

    def __init__(self, controller: EmulatedController) -> None:
        self._controller = controller

    def read(self, word: int, count: int) -> Words:
        words = np.full(count, UNMAPPED, dtype=np.uint32)
        if 0 <= (address := word - DEFAULT_BASE // 4) < BUS_WORDS:
            found = self._controller.read(address, count)
            words[: len(found)] = found
        return words

    def write(self, word: int, words: Words) -> None:
        if 0 <= (address := word - DEFAULT_BASE // 4) < BUS_WORDS:
            self._controller.write(address, words)


def answer_packet(bus: SystemBus, packet: bytes, with_tag: bool = True) -> bytes:
    """Answer an Etherbone packet. Empty where a board would say nothing."""
    if packet.startswith(etherbone.PROBE):
        return etherbone.PROBE_ANSWER
    if not (record := etherbone.parse(packet)):
        return b""
    if len(record.data):
        bus.write(record.write_address // 4, record.data)
    if not (places := (record.read_addresses >> 2).tolist()):
        return b""
    if places == list(range(places[0], places[0] + len(places))):
        data = bus.read(places[0], len(places))
    else:
        data = np.concatenate([bus.read(place, 1) for place in places])
    return etherbone.write_packet(record.tag * with_tag, data)


class EtherboneStream:
    """Packets in a TCP stream, answered as litex_server does: with a tag of 0, and no probes."""

    def __init__(self, bus: SystemBus) -> None:
        self._bus = bus
        self._pending = b""

    def feed(self, data: bytes) -> bytes:
        self._pending += data
        replies = b""
        while (start := self._pending.find(etherbone.HEADER)) >= 0:
            self._pending = self._pending[start:]
            if len(self._pending) < (size := etherbone.packet_bytes(self._pending)):
                return replies
            replies += answer_packet(self._bus, self._pending[:size], with_tag=False)
            self._pending = self._pending[size:]
        self._pending = self._pending[-len(etherbone.HEADER) :]
        return replies


class UartBridge:
    """Like the real one, it forgets a command that is not whole 100 ms after its first byte."""

    def __init__(self, bus: SystemBus) -> None:
        self._bus = bus
        self._pending = b""
        self._first_byte_s = 0.0

    def feed(self, data: bytes, now_s: float) -> bytes:
        if not self._pending or now_s - self._first_byte_s > uartbone.BRIDGE_RESET_S:
            self._pending, self._first_byte_s = b"", now_s
        self._pending += data
        replies = b""
        while len(self._pending) >= uartbone.REQUEST.size:
            command, count, word = uartbone.REQUEST.unpack_from(self._pending)
            writing = command in (uartbone.WRITE, uartbone.WRITE_FIXED)
            if len(self._pending) < (size := uartbone.REQUEST.size + 4 * count * writing):
                break
            words = np.frombuffer(self._pending[uartbone.REQUEST.size : size], ">u4")
            replies += self._obey(command, word, count, words.astype(np.uint32))
            self._pending, self._first_byte_s = self._pending[size:], now_s
        return replies

    def _obey(self, command: int, word: int, count: int, words: Words) -> bytes:
        found = []
        if command == uartbone.WRITE:
            self._bus.write(word, words)
        elif command == uartbone.WRITE_FIXED:
            for single in words.reshape(-1, 1):
                self._bus.write(word, single)
        elif command == uartbone.READ:
            found = [self._bus.read(word, count)]
        elif command == uartbone.READ_FIXED:
            found = [self._bus.read(word, 1) for _ in range(count)]
        return b"".join(part.astype(">u4").tobytes() for part in found)
