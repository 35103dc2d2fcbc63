"""Each example on the Verilog controller, against a die written from the sensor's facts."""

import numpy as np
import pytest

from sensorbench.core import BoardError
from sensorbench.core.sensors.catalog import examples

LSB_VOLTS = 0.8 / 1023
ROW, COLUMN = np.ogrid[:24, :16]


def gathered_lsb(exposure_us):
    return (1 + ROW / 8 + COLUMN / 32) * exposure_us * 0.5e-3 / LSB_VOLTS


@pytest.mark.parametrize("name", examples())
def test_an_example_says_that_it_is_untried_and_works_on_the_emulator(open_bench, example, name):
    path = example(name, *(("= 1024", "= 64") if name == "rolling-cds" else ()))
    assert "not tried on" in path.read_text().lower()
    assert len(path.read_text().splitlines()) < 80
    bench = open_bench("seed=3", path)
    assert bench.chip.warnings(bench.calibration.setup) == []
    assert {check.verdict for check in bench.self_test().checks} == {"passed"}
    bench.emulator.show(scene := np.random.default_rng(0).random(bench.chip.shape))
    bench.light.set(0.9)
    assert np.corrcoef(bench.capture(4).mean(axis=0).flat, scene.flat)[0, 1] > 0.97


def test_a_rolling_shutter_keeps_its_exposure_however_slow_the_host(simulated, small_rolling):
    bench = simulated(small_rolling(), "rolling")
    bench.light.set(1)
    link, dark_lsb = bench.controller.board.access.link, (0.04 + 0.001 * COLUMN) / LSB_VOLTS - 0.5
    for rows, frames in ((2, 20), (7, 2)):
        bench.set(exposure_rows=rows)
        numbers = []
        for frame in bench.stream(frames):
            assert frame.pixels == pytest.approx(dark_lsb + gathered_lsb(rows * 24.78), abs=0.7)
            numbers.append(frame.number)
            until_s = link.now_s() + 20 * bench.frame_s * (len(numbers) == 1 and frames > 16)
            while link.now_s() < until_s:
                link.wait(0)
        if frames > 16:
            assert bench.dropped_frames == numbers[-1] + 1 - frames > 0


def test_digital_cds_and_a_window(simulated, example):
    window = "[roles]", "[window]\nfirst_row = 5\nrows = 7\n[roles]"
    for rows, pairs in ((slice(None), ()), (slice(5, 12), window)):
        bench = simulated(
            example("rolling-cds", "= 1024", "= 24", "= 1280", "= 16", *pairs), "rolling"
        )
        bench.light.set(0.25)
        expected = 32 + gathered_lsb(20 * 45.56 / 4)[rows]
        assert bench.capture()[0] == pytest.approx(expected, abs=1.1)


def test_topmetal_with_its_adcs_latency(simulated, example):
    bench, (row, column) = simulated(example("topmetal-se"), "topmetal"), np.ogrid[:100, :100]
    for rate_mhz in (10, 25):
        bench.set(pixel_rate=rate_mhz)
        assert (bench.capture(2) == 2 * row + column % 7).all()
    bench.set(sample_latency=0)
    assert np.array_equal(bench.capture()[0], np.roll(2 * row + column % 7, 3))
    bench.set(bias_3=1.25)
    assert (bench.capture(2)[1] == 125).all()


def test_xmaps_on_eight_lanes(simulated, example):
    bench = simulated(example("xmaps"), "xmaps")
    bench.set(exposure=2)
    counts = np.arange(1024).reshape(32, 32) % 50 * 2
    assert (bench.capture(2) == counts).all()
    bench.set(first_pixels="off")
    counts[::4, 0] = 0
    assert (bench.capture(2)[1] == counts).all()


def test_the_m64282fp_takes_its_registers_and_is_waited_for(simulated, example):
    bench = simulated(example("m64282fp", '"2 us"', '"200 ns"'), "m64282fp")
    row, column = np.ogrid[:123, :128]
    bench.set(exposure=258 * 8 * 200e-6, gain=9)
    assert (bench.capture(2) == row + column % 5 + 9 + 1 + 2).all()
    assert bench.frame_s == pytest.approx((1 + 88 + 2 + 258 * 8 + 1 + 16384 + 3) * 200e-9)


def test_the_tcd1304_through_its_spi_adc(simulated, example):
    bench = simulated(example("tcd1304"), "tcd1304")
    bench.set(exposure=300)
    expected = 400 + np.arange(3648) % 100 * 3e-3 / 3.3 * 65535
    assert bench.capture()[0, 0] == pytest.approx(expected, abs=1)
    assert bench.frame_s == pytest.approx(25 * 300e-6)


def test_the_mt9v034_is_set_up_over_i2c_and_times_its_own_frames(simulated, example):
    bench = simulated(
        example("mt9v034", "rows = 480", "rows = 24", '"16.24 ms"', '"1 ms"'), "mt9v034"
    )
    row, column = np.ogrid[:24, :752]
    bench.set(gain=40)
    assert np.array_equal(bench.capture()[0], (row + column + 40 + 30) % 1024)
    bench.set(test_on="on", test_source="Test value", test_value="0x2A5")
    assert (bench.capture() == 0x2A5).all()
    read = bench.read_fields()
    assert (read["chip_version"], read["test_value"]) == (0x1324, 0x2A5)
    assert read["exposure"] == pytest.approx(30 * 846 / 25e3, abs=1e-3)
    with pytest.raises(BoardError, match="Nothing answers at the I2C address 0x4C"):
        simulated(example("mt9v034", "0x48", "0x4C"), "mt9v034").capture()


def test_ntnus_pixel_shares_its_bus(simulated, example):
    bench = simulated(example("ntnu-pixel"), "ntnu")
    bench.light.set(0.5)
    expected = 0.5 + np.arange(16).reshape(4, 4) * 0.25e-3 * 0.5 * 255 / (1.2 / 255)
    assert bench.capture(2)[1] == pytest.approx(expected, abs=0.6)
    with pytest.raises(BoardError, match=r"^bus has two drivers.*`release`"):
        simulated(example("ntnu-pixel", ', idle = "released"', ""), "ntnu").capture()
