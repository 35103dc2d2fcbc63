"""VGA frames as a stream from the virtual board, against a bare pair of sockets."""

import logging
import socket
import subprocess
import sys
import time
from pathlib import Path

import h5py
from measuring import least_s, say, served
from speed_window import watch

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.start import prepare_application
from sensorbench.app.gui.window import MainWindow
from sensorbench.core import Bench
from sensorbench.core.io.settings import Settings
from sensorbench.core.sensors.catalog import write_template

FRAMES, ROUNDS, RECORDING_S = 200, 3, 20
SENDER = """
import socket, sys
with socket.socket(type=socket.SOCK_DGRAM) as own:
    own.connect(("127.0.0.1", int(sys.argv[1])))
    data = bytes(1400)
    while True:
        own.send(data)
"""


def bare_bytes_per_s() -> float:
    """Datagrams of 1400 bytes from another process, with no numbers, checks or flow control."""
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        own.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        own.bind(("127.0.0.1", 0))
        with subprocess.Popen([sys.executable, "-c", SENDER, str(own.getsockname()[1])]) as sender:
            try:
                own.recv_into(buffer := bytearray(2048))
                start_s = time.perf_counter()
                count = sum(own.recv_into(buffer) for _ in range(200_000))
                return count / (time.perf_counter() - start_s)
            finally:
                sender.terminate()


def stream(folder: Path) -> None:
    write_template(chip := folder / "vga.toml", "rolling")
    with served("--chip", str(chip), "--udp", "127.0.0.1:0") as url, Bench.open(chip, url) as bench:
        bench.light.set(0.5)
        size, ours, bare = bench.capture().nbytes, [], []
        for _ in range(ROUNDS):
            ours.append(FRAMES * size / least_s(lambda: sum(1 for _ in bench.stream(FRAMES)), 1))
            bare.append(bare_bytes_per_s())
    say("VGA stream, decoded (MB/s)", max(ours) / 1e6, "")
    say("VGA stream, decoded, over a bare socket pair", max(ours) / max(bare), ">= 0.25")
    _record(folder, chip)


def _record(folder: Path, chip: Path) -> None:
    """A rolling shutter in real time, which cannot wait for the window."""
    read = '{ time = "20 ns", read = "columns" }'
    chip.write_text(chip.read_text().replace(read, f'{read}, {{ time = "32.18 us" }}'))
    prepare_application()
    logging.getLogger("sensorbench").propagate = False
    with served("--chip", str(chip), "--udp", "127.0.0.1:0") as url:
        session = Session(Bench.open(chip, url), Settings())
        session.do(lambda live_session: live_session.scenery.set_pace("real time"))
        (main := MainWindow(session)).show()
        watch(2)
        session.do(lambda live_session: setattr(live_session.recorder, "pretrigger_s", 0))
        session.do(lambda live_session: live_session.recorder.start(folder / "vga.h5", ""))
        watch(RECORDING_S)
        session.do(lambda live_session: live_session.recorder.stop())
        watch(0, until=lambda: session.idle)
        session.close()
        main.hide()
    with h5py.File(folder / "vga.h5") as file:
        numbers, times_s = file["numbers"][:], file["times_s"][:]
    rate_hz = (len(numbers) - 1) / times_s[-1]
    say("VGA stream, recorded in the window: frames a second", rate_hz, ">= 29.5")
    say("The same: frames lost", numbers[-1] + 1 - numbers[0] - len(numbers), "<= 0")
