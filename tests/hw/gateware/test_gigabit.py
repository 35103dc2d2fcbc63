"""The stream from the whole Colorlight system, LiteEth and its three clocks included."""

import random
import re
import socket
import time
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from ethernet import BOARD_IP, Cable

from sensorbench.core import Bench, BoardError
from sensorbench.hw.board import collectors, stream
from sensorbench.hw.links import packets
from sensorbench.hw.links.network import UdpLink
from sensorbench.hw.registers import Register

FAST = Path(__file__).with_name("fast.toml")


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """The simulation is hundreds of times slower than the board."""
    monkeypatch.setattr(stream, "ASK_AGAIN_S", 0.3)
    monkeypatch.setattr(stream, "LONGEST_SILENCE_S", 0.3)
    monkeypatch.setattr(UdpLink, "slack", 10)


def chip(folder, rows, may_wait=True):
    text = FAST.read_text().replace("rows = 240", f"rows = {rows}")
    (path := folder / "fast.toml").write_text(text.replace("true", str(may_wait).lower()))
    return path


def resets(pixels):
    """Which of the die's frames this is, if every pixel is right."""
    address = np.arange(pixels.size)
    (count,) = np.unique((pixels.ravel() - address * 40503 - (address >> 16)) % 65536)
    return count


def test_the_stream_fills_the_link_and_outlives_the_arp_timer(simulator):
    with Cable(simulator("gigabit"), die_mhz=62.5) as cable, Bench.open(FAST, cable.url) as bench:
        access, frames = bench.controller.board.access, []
        for number, frame in enumerate(bench.stream(2)):
            frames.append(frame.pixels)
            access.set(Register.SCRATCH, number + 1)
    assert [*map(resets, frames)] == [1, 2]
    first, last = cable.streamed[0], cable.streamed[-1]
    pixel_share = np.array(frames).nbytes / (last.clock + last.clocks - first.clock)
    print(f"Pixels fill {pixel_share:.1%} of the link's clocks.")
    assert pixel_share >= 0.8  # At gigabit, a clock carries a byte.
    assert sum(first.clock < clock < last.clock for clock in cable.arp_clocks) >= 2
    assert cable.damaged == 0


def test_the_transmit_fifo_is_one_lut_ram_deep(simulator):
    """The depth is set by a patch, which another release of LiteX could pass by in silence."""
    verilog = simulator("gigabit").with_name("board.v").read_text()
    (memory,) = re.findall(r"(\w+)\[\w+_mac_core_tx_cdc_\w+\] <=", verilog)
    assert re.search(rf"\b{memory}\[0:(\d+)\];", verilog)[1] == "15"


def test_a_chip_that_may_wait_loses_nothing_at_5_percent_loss(simulator, tmp_path):
    rng = random.Random(0)
    with Cable(simulator("gigabit")) as cable, Bench.open(chip(tmp_path, 130), cable.url) as bench:
        cable.drops = lambda: rng.random() < 0.05
        assert [*map(resets, bench.capture(2))] == [1, 2]
        assert bench.dropped_frames == 0
        assert bench.controller.board.access.link.statistics.retries > 5


def test_a_fast_chip_that_may_wait_is_paused_with_a_warning(simulator, caplog):
    with Cable(simulator("gigabit"), die_mhz=200) as cable, Bench.open(FAST, cable.url) as bench:
        assert resets(bench.capture()) == 1
    assert "had to wait for the link" in caplog.text


def test_a_sensor_that_is_faster_than_the_link_is_named(simulator, tmp_path, monkeypatch):
    monkeypatch.setattr(collectors, "PATIENCE_S", 0.3)
    with (
        Cable(simulator("gigabit"), die_mhz=200) as cable,
        Bench.open(chip(tmp_path, 240, may_wait=False), cable.url) as bench,
        pytest.raises(BoardError, match="faster than the link"),
    ):
        bench.capture()


def test_only_the_host_that_asked_is_served_and_only_while_it_asks(simulator, tmp_path):
    with Cable(simulator("gigabit")) as cable, Bench.open(chip(tmp_path, 2), cable.url) as bench:
        while not (frame := bench.poll_live()):
            pass
        assert resets(frame.pixels) == 1
        run = bench.controller.board.access.get(Register.RUN)
        with socket.socket(type=socket.SOCK_DGRAM) as other:
            port = int(urlsplit(cable.url).query.partition("=")[2])
            other.sendto(packets.PacketRequest(run, 3, 1000, [1]).pack(), (BOARD_IP, port))
        count = -1
        while count < len(cable.streamed):
            count = len(cable.streamed)
            assert count <= 40
            time.sleep(0.3)
        assert len({sent.host_port for sent in cable.streamed}) == 1


def test_the_ring_is_read_over_etherbone_without_the_stream(simulator, tmp_path):
    with Cable(simulator("gigabit")) as cable:
        url = f"{cable.url.partition('?')[0]}?stream_port=0&burst=255"
        with Bench.open(chip(tmp_path, 2), url) as bench:
            assert [*map(resets, bench.capture(2))] == [1, 2]
    assert not cable.streamed
