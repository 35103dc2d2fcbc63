"""Records of the pins by phase, row and edge: of emulated dies, and of those in Verilog."""

import numpy as np
import pytest

from sensorbench.core import InputError
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.model.sequenced import POWER_ON, REGISTERS, SETUP
from sensorbench.core.model.triggers import TriggerRequest
from sensorbench.core.procedures.pin_recording import record_pins
from sensorbench.core.procedures.self_test.pin_checks import check_pins
from sensorbench.hw.errors import CheckError

ROW_CLOCKS = 400 + 2 * 1023 + 2 * 16


def record(bench, **wish):
    return record_pins(Run(bench, Operator()), TriggerRequest(**wish))


def at(seen, name, clocks):
    return seen.seen[name].values[np.searchsorted(seen.bounds, clocks, "right") - 1]


@pytest.mark.parametrize("device", ["emu", "sim"])
def test_a_row_is_found_with_its_pixels(open_bench, simulated, small_rolling, device):
    path = small_rolling()
    bench = open_bench("noise=0", path) if device == "emu" else simulated(path, "rolling")
    seen = record(bench, row=7)
    assert (seen.trigger_clock, seen.findings()) == (7 * ROW_CLOCKS, [])
    assert at(seen, "row", seen.trigger_clock + np.array([-1, 0])).tolist() == [6, 7]
    (frame,) = bench.stream(1)
    words = at(seen, "data", seen.trigger_clock - 31 + 2 * np.arange(16))
    assert words.tolist() == frame.raw.reshape(24, 16)[6].tolist()
    assert np.ptp(words)


@pytest.mark.parametrize("chip", ["timemode-128x128", "twostep-tdi", "hdr-pixel"])
def test_a_row_of_a_built_in_chip_begins_after_the_last_word_of_the_one_before(open_bench, chip):
    bench = open_bench("noise=0", chip)
    bench.light.set(0.4)
    (frame,) = bench.stream(1)
    seen = record(bench, row=9)
    words = seen.seen["data"].values[: np.searchsorted(seen.bounds, seen.trigger_clock)]
    expected = frame.raw.reshape(bench.chip.shape[0], -1)[8]
    fresh = (row[np.diff(row.astype(int), prepend=-1) != 0] for row in (words, expected))
    assert next(fresh)[-20:].tolist() == next(fresh)[-20:].tolist()


def test_differences_are_counted_and_timed(open_bench, small_rolling):
    seen = record(open_bench("shorted_pins=1,2", small_rolling()), row=2, before_share=0)
    # The emulator's entries last for four rows, and transfer is low twice while select is high.
    assert seen.findings() == [
        "select differs 8 times, for up to 2 µs (200 clocks), from 49.56 µs."
    ]


def test_a_stuck_free_clock_differs_in_each_period(open_bench, example):
    seen = record(open_bench("stuck_pin=0", example("topmetal-se")))
    assert seen.differences == [("clock", 4096, 5, 5, "low")]


def test_a_signal_that_is_left_out_takes_no_entries(open_bench, example):
    bench = open_bench("", example("topmetal-se"))
    near, far = record(bench), record(bench, left_out=["clock", "data"])
    assert near.bounds[-1] < far.bounds[-1] == 100_000
    assert set(near.seen) - set(far.seen) == {"clock", "data"}


def test_a_wait_is_timed_and_squeezed_into_the_program(simulated, example):
    bench = simulated(example("m64282fp", '"2 us"', '"200 ns"'), "m64282fp")
    for wish in {"edge": "read"}, {"phase": "read", "clock": 50_000}:
        seen = record(bench, **wish)
        assert seen.findings() == []
    program = seen.program
    start = program.span_s(program.phases[-1])[0] * program.clock_hz
    assert seen.on_program(seen.trigger_clock) == pytest.approx(start + 50_000)
    late_ns = 10 * (seen.trigger_clock - start - 50_000)
    (note,) = record(bench, edge="read", left_out=["xck"]).notes()
    assert note == f"The wait for read took {late_ns + 200:g} ns."
    assert late_ns > 0


def test_a_port_gives_the_row_that_was_asked_for(open_bench, simulated, example):
    path = example("mt9v034")
    seen = record(simulated(path, "mt9v034"), row=3)
    assert at(seen, "line_valid", seen.trigger_clock + np.array([-1, 0])).tolist() == [0, 1]
    words = at(seen, "data", seen.trigger_clock + 4 * np.arange(5))
    assert (words - 16 - 480).tolist() == [3, 4, 5, 6, 7]  # Less the gain and the exposure.
    (frame,) = (bench := open_bench("noise=0", path)).stream(1)
    seen = record(bench, row=3)
    edges = seen.bounds[1:-1][np.diff(seen.seen["pixclk"].values + 0) > 0]
    words = at(seen, "data", edges[edges >= seen.trigger_clock][:50])
    assert words.tolist() == frame.raw.reshape(480, -1)[3, :50].tolist()


def test_the_pins_of_a_shared_bus_are_checked_with_no_clash(simulated, example):
    bench = simulated(example("ntnu-pixel"), "ntnu")
    before, check = bench.capture(), check_pins(Run(bench, Operator()), bench.controller)
    assert (check.verdict, check.seen) == ("passed", "11 pins read back high and low")
    assert np.array_equal(bench.capture(), before)
    seen = record(bench, phase="read")
    assert np.array_equal(seen.seen["bus"].values, seen.seen["bus_in"].values)
    assert seen.findings() == []


@pytest.mark.parametrize(
    ("name", "part", "fault", "signal"),
    [
        ("topmetal-se", SETUP, "stuck_pin=1", "token_reset"),
        ("mt9v034", POWER_ON, "stuck_high_pin=1", "reset_bar"),
    ],
)
def test_other_parts_are_recorded_and_frames_go_on(open_bench, example, name, part, fault, signal):
    bench = open_bench(f"noise=0&{fault}", example(name))
    before = bench.capture()
    assert [difference.name for difference in record(bench, part=part).differences] == [signal]
    assert np.array_equal(bench.capture(), before)


def test_a_register_write_is_recorded_with_its_acknowledgement(simulated, example):
    bench = simulated(example("mt9v034"), "mt9v034")
    seen = record(bench, part=REGISTERS, left_out=["sysclk", "pixclk", "data"])
    rises = seen.bounds[1:-1][np.diff(seen.seen["scl"].values + 0) > 0]
    assert at(seen, "sda_in", rises[:9]).tolist() == [1, 0, 0, 1, 0, 0, 0, 0, 0]  # 0x48, write.
    assert seen.findings() == []


@pytest.mark.parametrize(
    ("wish", "error", "said"),
    [
        ({"row": 24}, InputError, "no row 24. Give 0 to 23"),
        ({"phase": "row"}, InputError, "no phase 'row'. Choose from rows"),
        ({"edge": "row"}, InputError, r"no line 'row'.*row\[9\]"),
        ({"edge": "row[1]", "left_out": ["row"]}, InputError, "needs row, which is left out"),
        ({"clock": 24 * ROW_CLOCKS}, InputError, "outside the frame"),
        ({"part": SETUP}, InputError, "has no set-up"),
        ({"edge": "row[7]"}, CheckError, r"row\[7\] does not rise"),
    ],
)
def test_a_trigger_that_cannot_come_says_why(open_bench, small_rolling, wish, error, said):
    bench = open_bench("", small_rolling())
    bench.controller.board.access.link.slack = 0.01
    with pytest.raises(error, match=said):
        record(bench, **wish)
