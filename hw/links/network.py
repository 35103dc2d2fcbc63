"""Etherbone over UDP to a board, and over TCP to litex_server."""

import secrets
import socket
import time
from abc import abstractmethod
from collections import deque
from statistics import median

import numpy as np

from sensorbench.hw.arrays import Words
from sensorbench.hw.claims import Claims, host_address
from sensorbench.hw.links import etherbone
from sensorbench.hw.links.datagrams import DatagramChannel
from sensorbench.hw.links.link import Link

MAX_PACKET_BYTES = 4096
WRITE_GAP_S = 0.0002  # Closely spaced packets are reported to hang LiteEth's bridge.
ROUND_TRIPS = 8  # So many times the last one may pass before a packet counts as lost.
SHORT_READS_IN_FLIGHT = 4
TIMED_READS = 31
SILENT_BOARD = "Check its power, cable and address. After too long a burst, reload the gateware."


class _SocketLink(Link):
    is_wired = True
    wait_limits_s: tuple[float, float]

    def __init__(self, host: str, port: int, base_word: int, burst_words: int, in_flight: int = 1):
        super().__init__(f"{host}:{port}", base_word, burst_words, in_flight)
        self._address = host, port
        self._claims: Claims | None = None
        self._socket: socket.socket | None = None
        self._wait_s = self.wait_limits_s[1]
        self._round_trips_s = deque([0.0], maxlen=TIMED_READS)

    def transfer_s(self, words: int) -> float:
        return -(-words // self._read_words) * median(self._round_trips_s)

    def claim(self) -> None:
        if not self._claims:
            (host, port), claims = self._address, Claims()
            key = f"{type(self).__name__} {host_address(host)} {port} {self._base_word}"
            claims.take(key, f"The board at {self.name}")
            self._claims = claims

    def give_up(self) -> None:
        self.close()
        if claims := self._claims:
            self._claims = None
            claims.give_up()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    @abstractmethod
    def _connect(self) -> socket.socket: ...

    @abstractmethod
    def _exchange(self, word: int, count: int, deadline_s: float) -> Words: ...

    def _read(self, word: int, count: int) -> Words:
        started_s = time.monotonic()
        try:
            words = self._exchange(word, count, started_s + self._wait_s)
        except TimeoutError:
            self._set_wait(1.5 * self._wait_s)
            raise
        self._round_trips_s.append(took_s := time.monotonic() - started_s)
        self._set_wait(max(ROUND_TRIPS * took_s, 0.9 * self._wait_s))
        return words

    def _set_wait(self, wait_s: float) -> None:
        self._wait_s = min(max(wait_s, self.wait_limits_s[0]), self.wait_limits_s[1])

    def _opened(self) -> socket.socket:
        self._socket = self._socket or self._connect()
        return self._socket

    def _write(self, word: int, words: Words) -> None:
        self._send(etherbone.write_packet(4 * word, words))
        time.sleep(WRITE_GAP_S)

    def _send(self, packet: bytes) -> None:
        self._opened().sendall(packet)
        self.statistics.bytes_sent += len(packet)

    def _receive(self, deadline_s: float) -> bytes:
        if (left_s := deadline_s - time.monotonic()) <= 0:
            raise TimeoutError
        self._opened().settimeout(left_s)
        data = self._opened().recv(MAX_PACKET_BYTES)
        self.statistics.bytes_received += len(data)
        return data


class UdpLink(_SocketLink):
    """LiteEth hangs if its own ARP reply has to queue behind more than a little of our requests.

    So a long read goes alone, and is not repeated until a short one has been answered.
    """

    wait_limits_s = 0.03, 0.5
    advice = SILENT_BOARD
    stream_port: int | None = None  # In place of the one that the controller names. 0 is none.

    def __init__(self, host: str, port: int, base_word: int, burst_words: int, in_flight: int):
        most = SHORT_READS_IN_FLIGHT if burst_words <= etherbone.SAFE_BURST_WORDS else 1
        super().__init__(host, port, base_word, burst_words, min(in_flight, most))
        self._is_backed_up = False
        self._tag = secrets.randbits(30)

    def open_channel(self, port: int) -> DatagramChannel:
        def open_it() -> DatagramChannel:
            host, _, *more = (bus := self._opened()).getpeername()
            return DatagramChannel(bus.family, (host, port, *more), self.statistics)

        return self._persist(open_it, answered=False)

    def _connect(self) -> socket.socket:
        family, kind, _, _, board = socket.getaddrinfo(*self._address, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, kind) as route:
            route.connect(board)  # This sends nothing. It finds our address on the board's net.
            own = route.getsockname()[0]
        made = socket.socket(family, kind)
        # A real board replies to its own port number. On this host, that port is the board's.
        self.advice = SILENT_BOARD
        if own != board[0]:
            try:
                made.bind((own, board[1]))
            except OSError:
                self.advice = (
                    f"A board replies to UDP port {self._address[1]} of this computer, which is "
                    "taken. Close the program that has it: litex_server, or another sensorbench."
                )
        made.connect(board)
        return made

    def _exchange(self, word: int, count: int, deadline_s: float) -> Words:
        if self._is_backed_up and count > etherbone.SAFE_BURST_WORDS:
            self._ask(self._base_word, 1, deadline_s)
            deadline_s = time.monotonic() + self._wait_s
        self._is_backed_up = True
        words = self._ask(word, count, deadline_s)
        self._is_backed_up = False
        return words

    def _ask(self, word: int, count: int, deadline_s: float) -> Words:
        words, waiting = np.empty(count, dtype=np.uint32), {}
        for done in range(0, count, self.burst_words):
            self._tag = (self._tag + 1) % 2**30
            part = waiting[4 * self._tag] = words[done : done + self.burst_words]
            self._send(etherbone.read_packet(4 * self._tag, word + done, len(part)))
        while waiting:
            reply = etherbone.parse(self._receive(deadline_s))
            if reply and 0 < len(reply.data) == len(waiting.get(reply.write_address, ())):
                waiting.pop(reply.write_address)[:] = reply.data
        return words

    def _resynchronise(self) -> None:
        """Nothing to do: tags tell stale replies from fresh ones."""


class TcpLink(_SocketLink):
    wait_limits_s = 0.1, 1.0  # There may be a slow JTAG or serial bridge behind the server.
    advice = "Check that litex_server runs there, and that it reaches the board."

    def _connect(self) -> socket.socket:
        made = socket.create_connection(self._address, self.wait_limits_s[1])
        made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return made

    def _exchange(self, word: int, count: int, deadline_s: float) -> Words:
        self._send(etherbone.read_packet(0, word, count))
        stream = b""
        # The server's banner has no end mark, so whatever comes before a header is passed over.
        while not (reply := etherbone.parse(stream[max(stream.find(etherbone.HEADER), 0) :])):
            if not (data := self._receive(deadline_s)):
                raise ConnectionError("the server closed the connection")
            stream = stream[-MAX_PACKET_BYTES:] + data
        if len(reply.data) != count:
            raise TimeoutError
        return reply.data

    def _resynchronise(self) -> None:
        """Replies carry no tag, so only a new connection is known to hold no stale one."""
        self.close()
