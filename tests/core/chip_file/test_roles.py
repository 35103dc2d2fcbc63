"""The emulated die follows the roles of its signals, and the self-test names the one at fault."""

import numpy as np
import pytest
from places import FORMATS

from sensorbench.core import InputError

ONE_BIT = """
format_version = 2
name = "binary"
rows = 8
columns = 64
bits = 1
pins = { first = 0, next = 1, recharge = 2, group = "3 to 4" }
readout = { channels = 16, channel_order = "blocks" }
sequence = [{ time = "50 ns", high = ["first"] }, { repeat = "rows", steps = [
    { time = "50 ns", repeat = 4, count_on = "group", read = 1 },
    { time = "20 ns", high = ["recharge"] },
    { time = "20 ns", high = ["next"] },
] }]

[roles]
pixel = "counting"
reset = "recharge"
address = { start = "first", step = "next" }
column_address = "group"
"""


def signal_lsb(bench, light=0.5):
    bench.light.set(0)
    dark = bench.capture()[0].astype(float)
    bench.light.set(light)
    return bench.capture()[0] - dark


def test_a_rolling_exposure_follows_the_flush(open_bench, small_rolling):
    bench = open_bench("noise=0", small_rolling())
    usual = signal_lsb(bench)
    bench.set(exposure_rows=5)
    assert signal_lsb(bench) == pytest.approx(usual * 5 / 20, abs=1.3)


def test_a_logarithmic_pixel_gains_as_much_with_each_decade(open_bench, example):
    bench = open_bench(
        "noise=0", example("topmetal-se", "[roles]", '[roles]\npixel = "logarithmic"')
    )
    steps = np.diff([signal_lsb(bench, light).mean() for light in (0.009, 0.09, 0.9)])
    assert steps == pytest.approx([255 * 0.96 / 4] * 2, rel=0.02)


def test_a_counting_pixel_has_poissons_noise(open_bench, example):
    bench = open_bench("seed=2", example("xmaps"))
    bench.light.set(0.4)
    frames = bench.capture(20)
    assert frames.var(axis=0, ddof=1).mean() == pytest.approx(frames.mean(), rel=0.05)


@pytest.mark.parametrize(
    ("options", "pairs", "finding"),
    [
        ("", (', "reset"]', "]"), "never pulses reset"),
        ("", ('"select", ', ""), "never pulses select"),
        ("", ('row = "r", flush', "flush"), "row chooses 1 of the 24 rows"),
        ("open_pin=0", (), "Probe reset at the die"),
        ("open_pin=2", (), "probe select,"),
        ("open_pin=6", (), "bit 0 of their address"),
        ("open_pin=8", ("bits = 10", 'bits = 10\nmosaic = "RGGB"'), "bit 2 of their address"),
        ("open_pin=17", ("value = 20", "value = 4"), "bit 1 of their address"),
    ],
)
def test_the_self_test_names_the_signal(open_bench, small_rolling, options, pairs, finding):
    (found,) = open_bench(options, small_rolling(*pairs)).self_test().findings
    assert finding in found


def test_shading_down_the_rows_is_no_address_fault(open_bench, small_rolling):
    bench = open_bench(
        "shading=0.4",
        small_rolling(
            '"gray"\nsat',
            '"gray"\npixel_order = "columns"\nsat',
            "rows = 24",
            "rows = 16",
            "value = 20",
            "value = 8",
        ),
    )
    assert bench.self_test().findings == []


def test_a_logarithmic_sensor_with_one_hot_rows_gets_a_flat_field(open_bench):
    bench = open_bench("seed=1", FORMATS / "chip-v2.toml")
    assert bench.self_test().passed
    (fpn,) = bench.calibrate("flat").steps[0].figures
    assert fpn.after < 0.6 < 6 < fpn.before


def test_pixels_of_one_bit_are_tested_on_enough_frames(open_bench, tmp_path):
    (path := tmp_path / "binary.toml").write_text(ONE_BIT)
    (finding,) = (bench := open_bench("seed=1&dead=2", path)).self_test().findings
    assert finding.startswith("Defective, dead: 2 pixels")
    with pytest.raises(InputError, match="more than one bit"):
        bench.calibrate("flat")


def test_a_reset_of_the_whole_chip_is_not_taken_for_that_of_its_pixels(open_bench, example):
    names = "token_reset", "reset", "sync", "select"
    assert open_bench("", example("topmetal-se", *names)).self_test().findings == []
