"""When the pins are driven, on the emulated controller. test_twins has the Verilog's."""

import time

import numpy as np
import pytest
from yardstick import frames_at

from sensorbench.core import Bench, BoardError
from sensorbench.hw.registers import Memory

QUIET = "seed=1&noise=0"


def test_pins_are_driven_only_while_a_host_has_the_board(serve):
    board = serve("udp")
    assert not board.controller.driving
    with Bench.open("timemode-128", board.url) as bench:
        bench.capture()
        assert board.controller.driving
    assert not board.controller.driving


def test_a_silent_host_loses_the_pins_and_gets_its_calibration_back(serve, calibration_file):
    board = serve("udp", QUIET)
    with Bench.open("timemode-128", f"{board.url}?watchdog=0.4", calibration_file) as bench:
        before = frames_at(bench, 0.5, 1)
        time.sleep(0.7)
        assert board.controller.driving  # An idle host is not a silent one.
        carry, board.inward.carry = board.inward.carry, lambda _: []
        time.sleep(0.6)
        assert not board.controller.driving
        board.controller._die.shift(np.zeros(1152, dtype=bool))
        board.inward.carry = carry
        assert np.array_equal(frames_at(bench, 0.5, 1), before)


def test_parked_pins_stay_released_whatever_is_loaded(open_bench, calibration_file):
    bench, twin = open_bench(QUIET), open_bench(QUIET)
    bench.controller.board.release_pins()
    for each in (bench, twin):
        each.load_calibration(calibration_file)
    with pytest.raises(BoardError, match="parked"):
        bench.capture()
    assert not bench.emulator.bus.driving
    bench.controller.board.drive_pins()
    assert np.array_equal(frames_at(bench, 0.5, 1), frames_at(twin, 0.5, 1))


def test_version_1_is_left_with_its_pins_low(open_bench):
    bench = open_bench(f"{QUIET}&controller=1")
    before = frames_at(bench, 0.5, 1)
    bench.release()
    assert not bench.controller.board.can_release
    assert bench.emulator.bus.read(Memory.PROGRAM, 4).tolist() == [1, 0, 0, 0]
    assert np.array_equal(frames_at(bench, 0.5, 1), before)
