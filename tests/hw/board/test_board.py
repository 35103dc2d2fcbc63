"""The driver against the emulated controller, with something getting in the way."""

from dataclasses import replace

import numpy as np
import pytest
from yardstick import frames_at

from sensorbench.core import BoardError, InputError
from sensorbench.hw.board import collectors
from sensorbench.hw.registers import Memory, Register


def test_a_closed_memory_and_a_register_without_its_check_ignore_writes(open_bench):
    bench = open_bench("noise=0")
    before, access = frames_at(bench, 0.5, 1), bench.controller.board.access
    access.link.write(Memory.PROGRAM, np.zeros(100, dtype=np.uint32))
    access.link.write(2 * Register.SCRATCH, np.array([5, 5], dtype=np.uint32))
    assert access.get(Register.SCRATCH) == 0
    assert np.array_equal(frames_at(bench, 0.5, 1), before)


def test_a_program_that_was_tampered_with_is_loaded_again(open_bench):
    bench = open_bench("noise=0")
    before, access = frames_at(bench, 0.5, 1), bench.controller.board.access
    for number, frame in enumerate(bench.stream(4)):
        if number == 1:
            access.set(Register.OPEN, 1)
            access.link.write(Memory.PROGRAM, np.ones(100, dtype=np.uint32))
            access.set(Register.OPEN, 0)
        assert np.array_equal(frame.pixels, before)
    assert number == 3


def test_a_capture_takes_little_more_than_one_request_a_frame(open_bench):
    bench = open_bench()
    statistics = bench.controller.board.access.link.statistics
    before = statistics.requests
    assert [frame.number for frame in bench.stream(200)] == list(range(200))
    assert statistics.requests - before < 1.4 * 200


def test_frames_that_a_slow_host_misses_are_counted(open_bench):
    bench, now_s, numbers = open_bench(), [0.0], []
    bench.emulator.bus._now_s = lambda: now_s[0]
    bench.emulator.set_pace("real time")
    bench.poll_live()
    for frames in (1, 1, 100, 1, 1):
        now_s[0] += (frames + 1e-6) * bench.frame_s
        numbers.append(bench.poll_live().number)
    assert numbers == [0, 1, 17, 102, 103]
    assert bench.dropped_frames == 104 - len(numbers)


def test_a_controller_that_makes_no_frames_is_reported(open_bench, monkeypatch):
    bench = open_bench()
    monkeypatch.setattr(collectors, "PATIENCE_S", -1)
    bench.emulator.bus.pace_hz = 1e-6
    with pytest.raises(BoardError, match="delivers no frames"):
        bench.capture()


def test_another_version_of_the_gateware_is_refused(open_bench):
    bench = open_bench()
    bench.emulator.bus.getters[Register.VERSION] = lambda: 3
    with pytest.raises(BoardError, match="version 3"):
        bench.controller.board.access.identify()


@pytest.mark.parametrize(
    ("register", "value", "cause"),
    [
        (Register.PROGRAM_CAPACITY, 1000, "program steps"),
        (Register.CHAIN_CAPACITY, 35, "36 words of coefficients"),
        (Register.RING_CAPACITY, 100, "frame memory"),
        (Register.PINS, 12, "13 pins"),
        (Register.DATA_LINES, 8, "9 data lines"),
        (Register.ADDRESS_LINES, 6, "7 address lines"),
        (Register.DAC_BITS, 12, "dac_bits"),
        (Register.CLOCK_HZ, 50_000_000, "clock_hz"),
    ],
)
def test_what_exceeds_the_controller_is_never_sent(open_bench, register, value, cause):
    bench = open_bench()
    bench.controller.board.loader.facts[register] = value
    counts = replace(bench.controller.board.access.link.statistics)
    with pytest.raises(InputError, match=cause):
        bench.set(ramp_steps=20)
    assert bench.controller.board.access.link.statistics == counts


def test_coefficients_that_do_not_pass_the_die_are_not_put_in_force(open_bench, calibration_file):
    bench = open_bench("seed=1&chain_extra=1")
    before = bench.calibration
    with pytest.raises(BoardError, match="self-test"):
        bench.load_calibration(calibration_file)
    assert bench.calibration is before
    assert frames_at(bench, 0.5).std() > 5
