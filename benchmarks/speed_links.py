"""The links, against the line's rate and LiteX's client."""

import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from litex.tools.remote.comm_udp import CommUDP
from measuring import least_s, say, served

from sensorbench.core import Bench
from sensorbench.hw.links import urls
from sensorbench.hw.registers import DEFAULT_BASE, Memory


def _paced(port: str, baud: int) -> str:
    """A pseudo-terminal in front of this one, that carries no more than a line of that speed."""
    import tty

    near, far = os.openpty()
    tty.setraw(far)
    board = os.open(port, os.O_RDWR | os.O_NOCTTY)

    def carry(source: int, sink: int) -> None:
        with suppress(OSError):
            while data := os.read(source, 4096):
                time.sleep(10 * len(data) / baud)
                os.write(sink, data)

    for ends in ((near, board), (board, near)):
        threading.Thread(target=carry, args=ends, daemon=True).start()
    return os.ttyname(far)


def links(_folder: Path) -> None:
    with (
        served("--pty") as url,
        Bench.open(device=f"serial://{_paced(urlsplit(url).path, 10**6)}?baud=1000000") as bench,
    ):
        line_s = 4 * 2 * bench.chip.pixels * 10 / 10**6
        say(
            "Serial frames, over the line's rate",
            line_s / least_s(lambda: bench.capture(4), 2),
            ">= 0.8",
        )
    with served("--udp", "127.0.0.1:0") as url:
        address = urlsplit(url).netloc
        host, port = urls.split_address(address, 0)
        client = CommUDP(host, port)
        client.socket = socket.socket(type=socket.SOCK_DGRAM)
        client.socket.bind((host, 0))
        client.socket.settimeout(1)
        for burst, options in ((16, ""), (255, "burst=255&in_flight=8")):
            link, words = urls.make_link("udp", address, options), 16 * 255
            starts = range(
                DEFAULT_BASE + 4 * Memory.RING, DEFAULT_BASE + 4 * (Memory.RING + words), 4 * burst
            )
            theirs_s = least_s(lambda n=burst, s=starts: [client.read(at, n) for at in s])
            say(
                f"UDP, bursts of {burst}, over LiteX's client",
                theirs_s / least_s(lambda k=link, n=words: k.read(Memory.RING, n)),
                ">= 2" if options else "",  # One packet in flight waits for the board.
            )
            link.close()
        client.close()
