"""A cable to the simulated gigabit board: loopback datagrams, wrapped in Ethernet frames."""

import socket
import struct
import subprocess
import threading
import zlib
from contextlib import ExitStack
from select import select
from typing import NamedTuple

BOARD_IP, HOST_IP = "127.0.0.2", "127.0.0.1"
BOARD_MAC, HOST_MAC = bytes.fromhex("10e2d5000000"), bytes.fromhex("020000000001")
BUS_PORT, STREAM_PORT = 1234, 1235  # Inside the simulation.
PREAMBLE, GAP_CLOCKS = b"\x55" * 7 + b"\xd5", 12
HOST_DELAY_CLOCKS = 12_500  # 100 us, beside what the host really takes.


class Sent(NamedTuple):
    clock: int
    clocks: int  # With its preamble and gap.
    host_port: int
    payload: bytes


class Cable(ExitStack):
    """It powers the board up, and keeps what that streams. `drops` chooses packets to lose."""

    def __init__(self, program, die_mhz=50):
        super().__init__()
        self.streamed, self.arp_clocks, self.damaged = [], [], 0
        self.drops = lambda: False
        self._wire, theirs = map(self.enter_context, socket.socketpair(type=socket.SOCK_DGRAM))
        self._ports = {port: self._bind() for port in (BUS_PORT, STREAM_PORT)}
        self._bus_port, stream_port = (own.getsockname()[1] for own in self._ports.values())
        self.url = f"udp://{BOARD_IP}:{self._bus_port}?stream_port={stream_port}"
        self._stopping, relay = threading.Event(), threading.Thread(target=self._relay)
        relay.start()
        self.callback(relay.join)
        self.callback(self._stopping.set)
        command = [program, *map(str, (theirs.fileno(), die_mhz, HOST_DELAY_CLOCKS))]
        self.enter_context(
            subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[theirs.fileno()])
        )

    def _bind(self):
        own = self.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        own.bind((BOARD_IP, 0))
        return own

    def _relay(self):
        while not self._stopping.is_set():
            ready = select([self._wire, *self._ports.values()], [], [], 0.05)[0]
            for port, own in self._ports.items():
                if own in ready:
                    payload, (_, host_port) = own.recvfrom(2048)
                    self._wire.send(_udp_frame(host_port, port, payload))
            if self._wire in ready:
                sent = self._wire.recv(2048)
                self._take(sent[len(PREAMBLE) : -8], int.from_bytes(sent[-8:], "little"))

    def _take(self, frame, clock):
        if frame[-4:] != _check(frame[:-4]):
            self.damaged += 1
        elif frame[12:14] == b"\x08\x06":
            self.arp_clocks.append(clock)
            self._wire.send(_arp_reply())
        else:
            port, host_port, size = struct.unpack_from(">3H", frame, 34)
            payload, clocks = frame[42 : 34 + size], len(PREAMBLE + frame) + GAP_CLOCKS
            if port == BUS_PORT:  # A board replies to its own port number.
                self._ports[port].sendto(payload, (HOST_IP, self._bus_port))
                return
            self.streamed.append(Sent(clock, clocks, host_port, payload))
            if not self.drops():
                self._ports[port].sendto(payload, (HOST_IP, host_port))


def _check(frame):
    return zlib.crc32(frame).to_bytes(4, "little")


def _frame(kind, payload):
    frame = (BOARD_MAC + HOST_MAC + kind.to_bytes(2) + payload).ljust(60, b"\0")
    return PREAMBLE + frame + _check(frame)


def _arp_reply():
    ends = HOST_MAC + socket.inet_aton(HOST_IP) + BOARD_MAC + socket.inet_aton(BOARD_IP)
    return _frame(0x0806, struct.pack(">HHBBH", 1, 0x0800, 6, 4, 2) + ends)


def _udp_frame(host_port, port, payload):
    ends = socket.inet_aton(HOST_IP) + socket.inet_aton(BOARD_IP)
    header = struct.pack(">HHIBB", 0x4500, 28 + len(payload), 0, 64, 17)
    checksum = -sum(struct.unpack(">9H", header + ends)) % 0xFFFF
    datagram = struct.pack(">4H", host_port, port, 8 + len(payload), 0) + payload
    return _frame(0x0800, header + checksum.to_bytes(2) + ends + datagram)
