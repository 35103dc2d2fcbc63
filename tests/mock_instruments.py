"""Instruments with a state and an error queue, on a loopback socket."""

import re
import socket
import socketserver
import threading
from contextlib import suppress
from dataclasses import dataclass

LONG = {"OUTPUT": "OUTP", "CURRENT": "CURR", "VOLTAGE": "VOLT", "SOURCE": "SOUR", "STATE": "STAT"}


class Mock:
    def __init__(self):
        self.heard, self.queue, self.rejects, self.ignores = [], [], (), ()
        self.lock = threading.Lock()
        self.identity = f"MOCK,{type(self).__name__.upper()},0,1"
        self.hangs_up = self.is_mute = False
        self.after_command = lambda text: None
        mock = self

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                while line := self.read():
                    with mock.lock:
                        if mock.hangs_up:
                            mock.hangs_up = False
                            return
                        answers = []
                        for part in line.decode().strip().split(";"):
                            answers.append(mock.hear(part))
                            mock.after_command(part)
                    if answers[-1] is not None and not mock.is_mute:
                        with suppress(OSError):
                            self.wfile.write(f"{answers[-1]}\n".encode())

            def read(self):
                try:
                    if hasattr(socket, "TCP_QUICKACK"):  # Or each command waits 40 ms.
                        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
                    return self.rfile.readline()
                except ConnectionError:
                    return b""

        self.handler, self.servers = Handler, []
        self.resource = self.listen()

    def listen(self):
        """One more address of the same instrument."""
        self.servers.append(
            server := socketserver.ThreadingTCPServer(("127.0.0.1", 0), self.handler)
        )
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.005,)).start()
        return f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"

    def close(self):
        for server in self.servers:
            server.shutdown()
            server.server_close()

    def hear(self, text):
        self.heard.append(text)
        text = re.sub("|".join(LONG), lambda word: LONG[word[0]], text.upper().strip(": "))
        header, _, value = text.partition(" ")
        if header in self.ignores:
            return None
        if header == "*IDN?":
            return self.identity
        if header == "SYST:ERR?":
            return self.queue.pop(0) if self.queue else '+0,"No error"'
        try:
            if header not in self.rejects:
                return self.obey(header, value.strip())
        except (KeyError, ValueError):
            pass
        self.queue.append('-113,"Undefined header"')
        return None


@dataclass
class Channel:
    amps: float = 3.0
    volts: float = 5.0
    on: bool = False
    most_amps: float = 0.0  # That it was ever set to while on, with a voltage to drive it.
    ohms: float = 1e-9  # Of its load.

    @property
    def drawn_amps(self):
        return min(self.volts / self.ohms, self.amps) * self.on


class Supply(Mock):
    """As on an E3632A, a reset sets the most current that it can give."""

    def __init__(self):
        super().__init__()
        self.channels = {number: Channel() for number in (1, 2, 3)}
        self.selected = 1
        self.switches_all = False  # As on an E3631A.
        self.changes = []  # A channel and its volts, each time that it goes live or dead.

    def live(self):
        return {
            n: channel.volts for n, channel in self.channels.items() if channel.on and channel.volts
        }

    def obey(self, header, value):
        number, before = self.selected, self.live()
        if named := re.match(r"SOUR(\d)", header) or re.search(r"CH(\d),|,\(@(\d)\)", value):
            number, value = int(named[named.lastindex]), value.replace(named[0], "")
        header = re.sub(r"^SOUR\d?:|:STAT$", "", header)
        channel = self.channels[number]
        match header:
            case "*RST":
                self.selected = 1
                for each in self.channels.values():
                    each.amps, each.volts, each.on = 7.0, 0.0, False
            case "INST:NSEL":
                self.selected = {"1": 1, "2": 2, "3": 3}[value]
            case "INST":
                self.selected = {"P6V": 1, "P25V": 2, "N25V": 3, "FIRST": 1, "SECOND": 2}[value]
            case "APPL":
                self.selected, (channel.volts, channel.amps) = number, map(float, value.split(","))
            case "CURR":
                channel.amps = float(value)
            case "VOLT" | "SENS:VOLT:PROT":
                channel.volts = float(value)
            case "OUTP" | "LIGHT":
                for each in self.channels.values() if self.switches_all else [channel]:
                    each.on = {"ON": True, "1": True, "OFF": False, "0": False}[value]
            case "VOLT?":
                return f"{channel.volts:+.6E}"
            case "MEAS:VOLT?":
                return f"{channel.drawn_amps * channel.ohms:+.6E}"
            case "CURR?":
                return f"{channel.amps:+.6E}"
            case "MEAS:CURR?":
                return f"{channel.drawn_amps:+.6E}"
            case "OUTP?":
                return int(channel.on)
            case "INST:NSEL?":
                return number
            case "SYST:REM" | "FUNC" | "CURR:RANG":
                pass
            case _:
                raise KeyError(header)
        for each in self.channels.values():
            each.most_amps = max(each.most_amps, each.amps * each.on * (each.volts > 0))
        now = self.live()
        self.changes += [(n, now.get(n, 0)) for n in self.channels if now.get(n) != before.get(n)]
        return None


class Meter(Mock):
    """It answers the queries in `answers`, and takes any other command."""

    def __init__(self):
        super().__init__()
        self.answers = {}

    def obey(self, header, value):
        return self.answers[header] if header.endswith("?") else None
