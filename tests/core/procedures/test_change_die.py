import numpy as np
import pytest
from yardstick import frames_at

from sensorbench.core import Bench, BoardError
from sensorbench.core.analysis.wording import next_in_series


def test_the_next_emulated_die_is_that_of_the_next_seed(open_bench, calibration_file):
    bench = open_bench("seed=1&noise=0")
    bench.load_calibration(calibration_file)
    bench.capture()
    bench.change_die("W3-08")
    assert (bench.die, bench.calibration.die, bench.calibration.is_blank) == (
        "W3-08",
        "W3-08",
        True,
    )
    assert not bench.emulator.bus.driving
    with pytest.raises(BoardError, match="Power"):
        bench.capture()
    bench.power_up()
    assert np.array_equal(frames_at(bench, 0.5, 1), frames_at(open_bench("seed=2&noise=0"), 0.5, 1))


def test_the_swap_is_asked_for_only_with_the_pins_released(serve):
    board, asked = serve("udp"), []
    with Bench.open("timemode-128", board.url) as bench:
        bench.capture()
        bench.emulator = None  # As on a real board.
        bench.change_die("B", lambda text: asked.append((text, board.controller.driving)))
    assert "take the die out" in asked[-1][0]
    assert not any(driving for _, driving in asked)


def test_no_pin_is_driven_while_the_die_is_off(open_bench):
    bench = open_bench("power=0")
    assert not bench.emulator.bus.driving
    bench.power_up()
    bench.capture()
    assert bench.emulator.bus.driving
    bench.power_down()
    bench.set(dark_target=3)
    assert not bench.emulator.bus.driving


def test_the_next_name_in_a_series():
    names = "W3-09", "die 99 (cut)", "first", ""
    assert list(map(next_in_series, names)) == ["W3-10", "die 100 (cut)", "", ""]
