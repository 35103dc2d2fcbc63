"""Frames as a stream from the virtual board, and a window of rows where there is none."""

import socket
import time

import numpy as np
import pytest
from yardstick import frames_at

from sensorbench.core import Bench, BoardError
from sensorbench.core.bench.run import Budget
from sensorbench.core.sensors.catalog import write_template
from sensorbench.hw.board import collectors
from sensorbench.hw.links import datagrams, urls
from sensorbench.hw.links.packets import PacketRequest
from sensorbench.hw.registers import Register

QUIET = "seed=1&noise=0"


@pytest.fixture
def large(tmp_path, serve, open_bench):
    """A chip of 256 x 256, its right frame, and a virtual board with an FPGA's small memory."""

    def start(kind="udp", may_wait=True, faults=0, ring_words=1 << 13):
        write_template(chip := tmp_path / "large.toml")
        text = chip.read_text().replace("= 64", "= 256").replace("100 ns", "10 ns")
        chip.write_text(f"may_wait = {str(may_wait).lower()}\n{text}")
        board = serve(kind, QUIET, faults=faults, chip=chip)
        board.controller.getters[Register.RING_CAPACITY] = lambda: ring_words
        return chip, frames_at(open_bench(QUIET, chip), 0.5, 1).reshape(256, 256), board

    return start


def captured(bench, count):
    bench.light.set(0.5)
    return list(bench.stream(count))


@pytest.mark.parametrize("ring_words", [1 << 13, 1 << 20])
def test_a_chip_that_may_wait_loses_nothing_on_a_bad_link(large, ring_words):
    chip, right, board = large(ring_words=ring_words)
    with Bench.open(chip, board.url) as bench:
        board.streamed.share, board.inward.share = 0.2, 0.05  # A quarter of the faults are losses.
        frames = captured(bench, 5)
        assert bench.dropped_frames == 0
    assert [frame.number for frame in frames] == list(range(5))
    assert all(np.array_equal(frame.pixels, right) for frame in frames)
    assert len(board.streamed.committed) == 4


def test_frames_that_cannot_wait_are_right_or_counted(large):
    chip, right, board = large(may_wait=False)
    with Bench.open(chip, board.url) as bench:
        board.streamed.share = 0.02
        frames = captured(bench, 8)
        assert bench.dropped_frames == frames[-1].number + 1 - 8 > 0
    assert len(frames) == 8
    assert all(np.array_equal(frame.pixels, right) for frame in frames)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("buffer", "receive buffer of .* too small"),
        ("loss", "packets were lost"),
        ("firewall", "does not arrive"),
    ],
)
def test_a_stream_that_brings_no_frame_names_the_cause(large, monkeypatch, fault, cause):
    monkeypatch.setattr(collectors, "PATIENCE_S", 0.5)
    chip, _, board = large(may_wait=False)
    if fault == "buffer":
        monkeypatch.setattr(datagrams, "WANTED_BUFFER_BYTES", 8000)
    board.streamed.share = {"buffer": 0, "loss": 0.5, "firewall": 1}[fault]
    if fault == "firewall":
        board.streamed.carry = lambda _: []
    with Bench.open(chip, board.url) as bench:
        bench.set(exposure=0.01)
        bench.emulator.set_pace("real time" if fault == "buffer" else "flat out")
        with pytest.raises(BoardError, match=cause):
            bench.capture()


def test_a_small_buffer_only_slows_a_chip_that_may_wait(large, monkeypatch):
    monkeypatch.setattr(datagrams, "WANTED_BUFFER_BYTES", 8000)
    chip, right, board = large()
    with Bench.open(chip, board.url) as bench:
        assert all(np.array_equal(frame.pixels, right) for frame in captured(bench, 2))


def test_commands_pass_and_nobody_else_is_served_and_an_absent_host_gets_nothing(large):
    chip, _, board = large(ring_words=1 << 20)
    sent, carry = [], board.streamed.carry
    board.streamed.share, board.streamed.carry = 1e-9, lambda data: sent.append(1) or carry(data)
    with Bench.open(chip, board.url) as bench, socket.socket(type=socket.SOCK_DGRAM) as other:
        while not bench.poll_live():
            pass
        access = bench.controller.board.access
        access.set(Register.SCRATCH, 7)
        request = PacketRequest(access.get(Register.RUN), 100, 5000, [1])
        other.sendto(request.pack(), urls.split_address(board.address, 0))
        count = 0
        while count < len(sent):
            count = len(sent)
            assert count <= 10 * 132
            time.sleep(0.2)
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            other.recv(2048)


@pytest.mark.parametrize(
    ("kind", "ring_words", "rows", "why"),
    [("tcp", 1 << 13, slice(112, 140), "cannot hold"), ("pty", 1 << 20, slice(64, 188), "6 s")],
)
def test_without_a_stream_a_large_chip_shows_a_window(large, kind, ring_words, rows, why):
    chip, right, board = large(kind, ring_words=ring_words)
    with Bench.open(chip, board.url) as first, first.reloaded() as bench:
        assert np.array_equal(captured(bench, 1)[0].pixels, right[rows])
        (warning,) = bench.chip.warnings(bench.calibration.setup)
    assert f"{rows.start} to {rows.stop - 1} of 256" in warning
    assert why in warning


def test_estimates_include_a_slow_link(serve):
    with Bench.open("timemode-128x128", serve("pty", chip="timemode-128x128").url) as bench:
        line_s = 2 * 128 * 128 * 10 / 230_400
        assert bench.frame_s < line_s / 2
        assert Budget(10, 0).bench_seconds(bench) == pytest.approx(10 * line_s, rel=0.02)
