"""The links against a virtual board, on loopback and on a pseudo-terminal."""

import random
import socket
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st
from yardstick import frames_at

from sensorbench.core import Bench, BoardError, InputError
from sensorbench.hw.links import etherbone, link, uartbone, urls

KINDS = ["udp", "tcp", "pty"]
QUIET = "seed=1&noise=0"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(link, "PATIENCE_S", 0.6)


@pytest.mark.parametrize("kind", KINDS)
def test_every_link_gives_the_emulators_own_frames_and_calibration(serve, open_bench, kind):
    local = open_bench("seed=1")
    with Bench.open("timemode-128", serve(kind).url) as bench:
        for each in (bench, local):
            each.calibrate("flat")
        assert np.array_equal(frames_at(bench, 0.85, 20), frames_at(local, 0.85, 20))
        assert (bench.meter.read(), bench.die) == (0.85, "emulated die 1")
        assert bench.self_test().passed


@pytest.mark.parametrize(("kind", "faults"), [("udp", 0.08), ("tcp", 0.02), ("pty", 0.04)])
def test_faults_cause_retries_and_never_a_wrong_value(
    serve, open_bench, calibration_file, kind, faults
):
    board, local = serve(kind, QUIET, faults=faults), open_bench(QUIET)
    local.load_calibration(calibration_file)
    with Bench.open(
        "timemode-128", f"{board.url}{'&' if '?' in board.url else '?'}burst=255", calibration_file
    ) as bench:
        for level in np.linspace(0, 1, 4):
            for each in (bench, local):
                each.set(dark_target=2 + round(7 * level))
            assert np.array_equal(frames_at(bench, level, 3), frames_at(local, level, 3))
        counts = bench.controller.board.access.link.statistics
        assert counts.retries + counts.rejected > 0
        assert bench.dropped_frames == 0
    assert len(board.inward.committed + board.outward.committed) >= 4


def test_large_frames_come_through_a_link_that_spoils_every_one(serve, open_bench):
    board = serve("udp", QUIET, chip="timemode-128x128")
    with Bench.open(device=f"{board.url}?burst=255&in_flight=4&stream_port=0") as bench:
        carry, rng = board.outward.carry, random.Random(0)
        board.outward.carry = lambda m: carry(m[:-1] + b"\xff" if rng.random() < 0.1 and m else m)
        local = open_bench(QUIET, "timemode-128x128")
        assert np.array_equal(frames_at(bench, 0.5, 3), frames_at(local, 0.5, 3))
        assert bench.controller.board.access.link.statistics.rejected >= 3


@pytest.mark.parametrize("kind", KINDS)
def test_an_unplugged_board_gives_a_clear_error(serve, impatient, kind):
    board = serve(kind)
    with Bench.open("timemode-128", board.url) as bench:
        board.unplug()
        with pytest.raises(BoardError, match=r"The board at .* Check"):
            bench.capture()


def test_a_silent_board_is_given_up_in_time(impatient):
    with socket.socket(type=socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", 0))
        with pytest.raises(BoardError, match="does not answer"):
            Bench.open(device="udp://{}:{}".format(*mute.getsockname()))


@pytest.mark.parametrize("kind", ["udp", "tcp"])
def test_a_board_that_was_reset_gets_its_calibration_back(serve, calibration_file, kind):
    board = serve(kind, QUIET)
    with Bench.open("timemode-128", board.url, calibration_file) as bench:
        before = frames_at(bench, 0.5, 2)
        board.unplug()
        serve(kind, QUIET, board.address)
        assert np.array_equal(bench.capture(2)[:, 0], before)


def test_a_serial_port_is_opened_exclusively(serve, impatient):
    url = serve("pty").url
    with Bench.open("timemode-128", url), pytest.raises(BoardError, match="another program"):
        Bench.open("timemode-128", url)


def test_the_wrong_address_or_chip_is_named(serve, tmp_path):
    url, csr = serve("udp").url, tmp_path / "my csr.csv"
    with pytest.raises(BoardError, match="identity reads 0xFFFFFFFF"):
        Bench.open("timemode-128", f"{url}?base=0x80000000")
    with pytest.raises(InputError, match="same --chip"):
        Bench.open("timemode-128x128", url)
    csr.write_text("# Made by LiteX\r\n\r\nmemory_region;Sensorbench;0x40000000;1;io\r\n", "utf-16")
    with Bench.open("timemode-128", f"{url}?csr={csr}") as bench:
        assert bench.capture().shape == (1, 1, 128)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("usb://x", "no known kind"),
        ("udp://", "not an address"),
        ("udp://127.0.0.1:99999", "not an address"),
        ("udp://127.0.0.1:1?burst=256", "<= 255"),
        ("tcp://127.0.0.1:1?base=3", "multiple of 4"),
        ("tcp://127.0.0.1:1?baud=9600", "no option 'baud'"),
        (f"tcp://127.0.0.1:1?csr={Path(__file__)}", "no memory region"),
        ("udp://127.0.0.1:1?watchdog=0.01", "0.2 s or more"),
        ("serial://?baud=9600", "port is missing"),
        ("serial://nothing?baud=9600&burst=100", "burst to 20 or less"),
    ],
)
def test_a_bad_url_is_refused_before_anything_is_sent(url, cause):
    with pytest.raises(InputError, match=cause):
        Bench.open(device=url)


def test_default_bursts_are_safe():
    assert urls.make_link("udp", "127.0.0.1", "").burst_words == 16
    for baud in (9600, 115_200, 3_000_000):
        words = urls.make_link("serial", "port", f"baud={baud}").burst_words
        assert (uartbone.REQUEST.size + 4 * words) * 10 / baud <= 0.05


@pytest.mark.parametrize(("burst", "most"), [(255, 1), (16, 4)])
def test_no_url_queues_enough_to_hang_liteeth(impatient, burst, most):
    """Of what a board that waits for its ARP reply gets, only the first try may be long."""
    with socket.socket(type=socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", 0))
        made = urls.make_link(
            "udp", f"127.0.0.1:{mute.getsockname()[1]}", f"burst={burst}&in_flight=8"
        )
        with pytest.raises(BoardError):
            made.read(0, 4000)
        mute.setblocking(False)
        asked = []
        with suppress(BlockingIOError):
            while True:
                asked.append(etherbone.parse(mute.recv(2048)).read_addresses)
    assert max(words[0] for words in asked) - asked[0][0] == 4 * burst * (most - 1)
    assert max(map(len, asked[1:])) <= 16


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS has only one loopback address.")
def test_a_reply_port_that_is_taken_is_named(impatient):
    with (
        socket.socket(type=socket.SOCK_DGRAM) as board,
        socket.socket(type=socket.SOCK_DGRAM) as rival,
    ):
        rival.bind(("127.0.0.1", 0))
        board.bind(("127.0.0.2", port := rival.getsockname()[1]))
        with pytest.raises(BoardError, match=f"UDP port {port} of this computer, which is taken"):
            Bench.open(device=f"udp://127.0.0.2:{port}")


def test_a_busy_port_on_windows_is_not_blamed_on_the_cable(impatient, monkeypatch):
    def refuse(*_, **__):
        denied = "PermissionError(13, 'Zugriff verweigert', None, 5)"
        raise serial.SerialException(f"could not open port 'COM4': {denied}")

    monkeypatch.setattr(uartbone, "_Port", refuse)
    with pytest.raises(BoardError, match=r"another program has the port open. Close that first.$"):
        Bench.open(device="serial://COM4")


def test_packets_on_the_wire():
    read = etherbone.read_packet(0xAABBCCDC, 0x10, 2)
    assert read.hex(" ", 4) == "4e6f1044 00000000 000f0002 aabbccdc 00000040 00000044"
    write = etherbone.write_packet(0x40, np.array([7], dtype=np.uint32))
    assert write.hex(" ", 4) == "4e6f1044 00000000 000f0100 00000040 00000007"


@given(st.binary(max_size=60))
def test_any_bytes_are_a_whole_record_or_none(tail):
    record = etherbone.parse(etherbone.HEADER + b"\0\x0f" + tail)
    assert record is None or (len(record.data), len(record.read_addresses)) == tuple(tail[:2])


@pytest.mark.parametrize("kind", ["udp", "tcp"])
def test_malformed_packets_do_not_stop_the_virtual_board(serve, kind, caplog):
    board, rng = serve(kind), random.Random(1)
    good = (
        etherbone.read_packet(0, 0x1000_0000, 16),
        etherbone.write_packet(0x4000_0000, np.arange(60)),
    )
    with socket.socket(type=socket.SOCK_DGRAM if kind == "udp" else socket.SOCK_STREAM) as client:
        client.connect(urls.split_address(board.address, 0))
        for _ in range(150):
            packet = bytearray(rng.choice(good))
            packet[rng.randrange(len(packet))] = rng.randrange(256)
            client.send(packet[: rng.randrange(2 * len(packet))] + rng.randbytes(rng.randrange(3)))
    with Bench.open("timemode-128", board.url) as bench:
        assert frames_at(bench, 0.5).mean() == pytest.approx(258, abs=10)
    assert "could not be carried out" not in caplog.text
