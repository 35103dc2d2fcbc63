"""The stream's socket. Linux can pass many datagrams of one size in a single call."""

import select
import socket
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from sensorbench.hw.arrays import Words
from sensorbench.hw.links.link import LinkStatistics
from sensorbench.hw.links.packets import PACKET_BYTES
from sensorbench.hw.registers import PACKET_WORDS

UDP_SEGMENT, UDP_GRO = 103, 104
JOINS = sys.platform == "linux"
JOINED_PACKETS = 60
WANTED_BUFFER_BYTES = 8 << 20
BUFFERED_PACKET_BYTES = 3072  # With what the system keeps beside it.
BATCH_PACKETS = 1024
LARGEST_DATAGRAM_BYTES = 1 << 16


class DatagramChannel:
    """Datagrams to one port of a board. Its faults show only as silence."""

    def __init__(self, family: int, board: Any, statistics: LinkStatistics) -> None:
        self._socket, self._statistics = socket.socket(family, socket.SOCK_DGRAM), statistics
        self._socket.setblocking(False)
        for halvings in range(8):  # Linux grants what it can, and macOS refuses.
            with suppress(OSError):
                wanted = WANTED_BUFFER_BYTES >> halvings
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, wanted)
                break
        if JOINS:
            with suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_UDP, UDP_GRO, 1)
        with suppress(OSError):
            self._socket.connect(board)
        self.buffer_bytes = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        self.buffer_packets = max(self.buffer_bytes // BUFFERED_PACKET_BYTES, 1)
        self._batch = np.empty(BATCH_PACKETS * PACKET_BYTES + LARGEST_DATAGRAM_BYTES, np.uint8)

    def send(self, data: bytes) -> None:
        with suppress(OSError):
            self._statistics.bytes_sent += self._socket.send(data)

    def receive(self, wait_s: float) -> Words:
        """A row for each packet that has come. They last until the next call."""
        view, size = self._batch.data, 0
        if not wait_s or select.select([self._socket], [], [], wait_s)[0]:
            with suppress(OSError):
                for _ in range(BATCH_PACKETS):
                    count = self._socket.recv_into(view[size:])
                    size += count - count % PACKET_BYTES
                    if size >= BATCH_PACKETS * PACKET_BYTES:
                        break
        self._statistics.bytes_received += size
        return self._batch[:size].view("<u4").reshape(-1, PACKET_WORDS)

    def close(self) -> None:
        self._socket.close()


def send_packets(own: socket.socket, packets: Words, host: Any) -> None:
    """Each row as a datagram."""
    for start in range(0, len(packets), JOINED_PACKETS):
        some = packets[start : start + JOINED_PACKETS]
        if JOINS:
            with suppress(OSError):
                size = socket.IPPROTO_UDP, UDP_SEGMENT, PACKET_BYTES.to_bytes(2, sys.byteorder)
                own.sendmsg([some.data], [size], 0, host)
                continue
        for packet in some:
            with suppress(OSError):
                own.sendto(packet.data, host)
