"""The emulator as a virtual board on a UDP port, a TCP port or a pseudo-terminal."""

import logging
import os
import random
import selectors
import socket
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from sensorbench.hw.arrays import Words
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.errors import InputError
from sensorbench.hw.links import etherbone
from sensorbench.hw.links.datagrams import send_packets
from sensorbench.hw.links.packets import parse_request
from sensorbench.hw.links.urls import split_address
from sensorbench.hw.virtual_board.bridges import (
    EtherboneStream,
    SystemBus,
    UartBridge,
    answer_packet,
)
from sensorbench.hw.virtual_board.remote import offer_controls

LOOPBACK = "127.0.0.1"
CHUNK_BYTES = 8192
REST_S = 0.05
SEND_PATIENCE_S = 0.5
MAX_CLIENTS = 16
MOST_DATAGRAMS = 64
PTY_BAUD = 230_400  # The most that macOS lets a pseudo-terminal have, which ignores it.

log = logging.getLogger(__name__)


class BadLink:
    """One direction. Each message has the chance `share` of meeting a fault."""

    def __init__(self, share: float, seed: int, datagrams: bool) -> None:
        self.committed: Counter[str] = Counter()
        self.share = share
        self._random = random.Random(seed)
        self._faults = ["lost", "doubled", "late", "corrupted"]
        if not datagrams:
            self._faults += ["byte lost", "byte doubled"]
        self._held: list[bytes] = []

    def carry(self, message: bytes) -> list[bytes]:
        """Return the messages that arrive now. A late one comes after a later one."""
        if not message:
            return []
        arriving, self._held = [message, *self._held], []
        if self._random.random() >= self.share:
            return arriving
        fault, at = self._random.choice(self._faults), self._random.randrange(len(message))
        self.committed[fault] += 1
        flipped = bytes([message[at] ^ 1 << self._random.randrange(8)])
        self._held = [message] if fault == "late" else []
        arriving[:1] = {
            "doubled": [message, message],
            "corrupted": [message[:at] + flipped + message[at + 1 :]],
            "byte lost": [message[:at] + message[at + 1 :]],
            "byte doubled": [message[: at + 1] + message[at:]],
        }.get(fault, [])
        return arriving


class VirtualBoard:
    """`kind` is udp, tcp or pty. `fault_share` of all messages are corrupted, in each direction."""

    def __init__(self, rig: Rig, kind: str, address: str = "", fault_share: float = 0.0) -> None:
        offer_controls(rig)
        self.controller = rig.bus
        self.stopping = False
        self.inward = BadLink(fault_share, 2 * rig.seed, datagrams=kind == "udp")
        self.outward = BadLink(fault_share, 2 * rig.seed + 1, datagrams=kind == "udp")
        self.streamed = BadLink(fault_share, -1 - 3 * rig.seed, datagrams=True)
        self._bus = SystemBus(rig.bus)
        self._cleanup = ExitStack()
        self._selector = self._cleanup.enter_context(selectors.DefaultSelector())
        self._clients: list[socket.socket] = []
        try:
            self.url = self._open_pty() if kind == "pty" else self._listen(kind, address)
        except BaseException:
            self._cleanup.close()
            raise

    def serve(self) -> None:
        """Until `stopping` is set."""
        with self._cleanup:
            while not self.stopping:
                for key, _ in self._selector.select(min(self._stream(), REST_S)):
                    try:
                        key.data()
                    except OSError:
                        continue  # A client that went away, or nothing more to read.
                    except Exception as error:
                        log.warning("A request could not be carried out: %r", error)
            for client in self._clients:
                client.close()

    def _stream(self) -> float:
        try:
            return self.controller.stream()
        except Exception as error:
            log.warning("A frame could not be made: %r", error)
            return REST_S

    def _send_packets(self, own: socket.socket, some: Words, host: Any) -> None:
        if not self.streamed.share:
            send_packets(own, some, host)
            return
        for packet in some:
            for data in self.streamed.carry(packet.tobytes()):
                with suppress(OSError):
                    own.sendto(data, host)

    def _replies(self, answer: Callable[[bytes], bytes], message: bytes) -> Iterator[bytes]:
        for request in self.inward.carry(message):
            yield from self.outward.carry(answer(request))

    def _listen(self, kind: str, address: str) -> str:
        address = f":{address}" if address.isdecimal() else address
        host, port = split_address(address, etherbone.PORT, LOOPBACK)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            if kind == "tcp":
                own = self._cleanup.enter_context(socket.create_server((host, port), family=family))
            else:
                own = self._cleanup.enter_context(socket.socket(family, socket.SOCK_DGRAM))
                own.bind((host, port))
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise InputError(
                f"Cannot listen on {host}:{port}: {cause}. "
                "Give an address of this computer, and a free port or 0."
            ) from None
        own.setblocking(False)
        handler = self._accept if kind == "tcp" else self._take_datagram
        self._selector.register(own, selectors.EVENT_READ, partial(handler, own))
        host, port = own.getsockname()[:2]
        if kind == "udp":  # One port serves for both, where a real board has two.
            self.controller.offer_stream(port, partial(self._send_packets, own))
        if not host.startswith(("127.", "::1")):
            log.warning(
                "Anyone who can reach %s can drive this board: it asks for no password.", host
            )
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
        return f"{kind}://[{host}]:{port}" if ":" in host else f"{kind}://{host}:{port}"

    def _take_datagram(self, own: socket.socket) -> None:
        # All that waits is heard before the next frame is made.
        for _ in range(MOST_DATAGRAMS):
            packet, sender = own.recvfrom(CHUNK_BYTES)
            for reply in self._replies(partial(self._answer, sender), packet):
                own.sendto(reply, sender)

    def _answer(self, sender: Any, packet: bytes) -> bytes:
        if request := parse_request(packet):
            self.controller.hear(request, sender)
            return b""
        return answer_packet(self._bus, packet)

    def _accept(self, own: socket.socket) -> None:
        client, _ = own.accept()
        if len(self._clients) >= MAX_CLIENTS:
            self._drop(self._clients[0])
        self._clients.append(client)
        handler = partial(self._take_stream, client, EtherboneStream(self._bus))
        self._selector.register(client, selectors.EVENT_READ, handler)
        client.settimeout(SEND_PATIENCE_S)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.sendall("CommVirtual:{}:{}".format(*own.getsockname()).encode())

    def _take_stream(self, client: socket.socket, stream: EtherboneStream) -> None:
        with suppress(OSError):
            if data := client.recv(CHUNK_BYTES):
                for reply in self._replies(stream.feed, data):
                    client.sendall(reply)
                return
        self._drop(client)

    def _drop(self, client: socket.socket) -> None:
        if client in self._clients:
            self._clients.remove(client)
            self._selector.unregister(client)
            client.close()

    def _open_pty(self) -> str:
        if sys.platform == "win32":
            raise InputError("Windows has no pseudo-terminals. Use --udp or --tcp.")
        import tty

        # The far end stays open here too, so that clients can come and go.
        near, far = os.openpty()
        for end in (near, far):
            self._cleanup.callback(os.close, end)
        tty.setraw(far)
        os.set_blocking(near, False)
        bridge = UartBridge(self._bus)

        def take() -> None:
            now_s = time.monotonic()
            for reply in self._replies(
                lambda data: bridge.feed(data, now_s), os.read(near, CHUNK_BYTES)
            ):
                os.write(near, reply)

        self._selector.register(near, selectors.EVENT_READ, take)
        return f"serial://{os.ttyname(far)}?baud={PTY_BAUD}"
