"""Simulated boards: LiteX's bridges and our controller under Verilator, with a pixel row."""

import os
import socket
import struct
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from select import select
from types import SimpleNamespace

import numpy as np
import pytest

from sensorbench.core import Bench

# timemode-128, 400 times as fast, so that a frame is 56,000 clocks.
SHORT_CHIP = """
format_version = 1
name = "short"
based_on = "timemode-128"
[timing]
time_mode_clocks = 843_750
read_clocks = 1
[emulator]
leakage_median_amps = 6e-12
leakage_max_amps = 32e-12
slow_delay_s = 1.45e-6
"""
BOARD_IP, HOST_IP = "127.0.0.2", "127.0.0.1"
BOARD_MAC, HOST_MAC = bytes.fromhex("10e2d5000000"), bytes.fromhex("020000000001")
BOARD_PORT = 1234  # Inside the simulation.


@pytest.fixture(scope="session")
def simulator(tmp_path_factory, verilator):
    """Builds each kind of board once."""

    def build(kind):
        folder = tmp_path_factory.getbasetemp() / kind
        if not folder.exists():
            folder.mkdir()
            command = [sys.executable, Path(__file__).with_name("build_board.py"), kind]
            built = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            assert built.returncode == 0, built.stderr[-3000:]
        return folder / "obj_dir" / "Vboard"

    return build


@pytest.fixture(scope="session")
def die(tmp_path_factory):
    """An emulated die, calibrated, looking at a gradient; and its physics for the Verilog row."""
    folder = tmp_path_factory.mktemp("die")
    chip, calibration = folder / "short.toml", folder / "short.json"
    chip.write_text(SHORT_CHIP)
    with Bench.open(chip, "emu://?seed=7") as bench:
        bench.calibrate("all")
        bench.calibration.save(calibration)
    with Bench.open(chip, "emu://?seed=7&noise=0") as bench:
        light = np.linspace(0, 1, 128) ** 3
        bench.emulator.show(light[None])
        bench.light.set(1.2)
        raw = bench.capture()
        bench.load_calibration(calibration)
        corrected, pixels = bench.capture(), bench.emulator.bus._die._die.pixels
    model, amps = pixels.model, pixels.current_amps(1.2 * light)
    own = np.column_stack([amps, pixels.delay_s(amps), pixels.size, pixels.offset_volts])
    numbers = np.array(
        [model.fixed_farads, model.junction_farads, model.junction_volts, 1.2, *own.flat]
    )
    physics = "".join(f"{word:016x}\n" for word in numbers.view(np.uint64))
    return SimpleNamespace(
        chip=chip,
        calibration=calibration,
        raw=raw,
        corrected=corrected,
        physics=physics,
        bench=bench,
    )


@pytest.fixture
def power_up(simulator, die, tmp_path):
    """Starts a board, and returns its URL. It logs its pins to pins.txt in `tmp_path`."""
    (tmp_path / "physics.hex").write_text(die.physics)
    with ExitStack() as stack:

        def start(kind):
            port, url = (_serial_port if kind == "serial" else _ethernet_port)(stack)
            command = [simulator(kind), str(port)]
            stack.enter_context(
                subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE, pass_fds=[port])
            )
            return url

        yield start


def _serial_port(stack):
    import tty

    near, far = os.openpty()
    tty.setraw(far)
    for end in (near, far):
        stack.callback(os.close, end)
    # A low rate makes short bursts, which the simulation answers in time on a busy machine too.
    return near, f"serial://{os.ttyname(far)}?baud=57600"


def _ethernet_port(stack):
    """Wraps loopback datagrams in Ethernet frames. Like a board, it replies to its own port."""
    ours, theirs = map(stack.enter_context, socket.socketpair(type=socket.SOCK_DGRAM))
    udp = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    udp.bind((BOARD_IP, 0))
    port, stopping = udp.getsockname()[1], threading.Event()

    def relay():
        while not stopping.is_set():
            ready = select([ours, udp], [], [], 0.05)[0]
            if udp in ready:
                ours.send(_udp_frame(udp.recv(2048)))
            if ours in ready and (frame := ours.recv(2048))[12:14] == b"\x08\x06":
                ours.send(_arp_reply())
            elif ours in ready:
                udp.sendto(frame[42 : 34 + int.from_bytes(frame[38:40])], (HOST_IP, port))

    thread = threading.Thread(target=relay)
    thread.start()
    stack.callback(thread.join)
    stack.callback(stopping.set)
    return theirs.fileno(), f"udp://{BOARD_IP}:{port}"


def _frame(kind, payload):
    return (BOARD_MAC + HOST_MAC + kind.to_bytes(2) + payload).ljust(60, b"\0")


def _arp_reply():
    ends = HOST_MAC + socket.inet_aton(HOST_IP) + BOARD_MAC + socket.inet_aton(BOARD_IP)
    return _frame(0x0806, struct.pack(">HHBBH", 1, 0x0800, 6, 4, 2) + ends)


def _udp_frame(payload):
    ends = socket.inet_aton(HOST_IP) + socket.inet_aton(BOARD_IP)
    header = struct.pack(">HHIBB", 0x4500, 28 + len(payload), 0, 64, 17)
    checksum = -sum(struct.unpack(">9H", header + ends)) % 0xFFFF
    datagram = struct.pack(">4H", BOARD_PORT, BOARD_PORT, 8 + len(payload), 0) + payload
    return _frame(0x0800, header + checksum.to_bytes(2) + ends + datagram)
