"""Lag, dark current and noise in detail, against what the sensor was given."""

import numpy as np
import pytest

from sensorbench.core import InputError


@pytest.mark.parametrize("chip", ["timemode-128", "hdr-pixel"])
def test_lag_of_an_emulated_die(open_bench, chip):
    figures = open_bench("seed=2&lag=0.03", chip).measure("lag").figures
    assert figures["lag_percent"] == pytest.approx(3, rel=0.05)
    assert figures["rising_lag_percent"] == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize(("lag", "delay"), [(0, 0), (0.004, 0), (0.05, 3), (0.4, 1)])
def test_old_frames_of_a_driver_are_not_taken_for_lag(open_camera, lag, delay):
    bench, _ = open_camera(f"lag={lag}&delay={delay}", "Tunable")
    figures = bench.measure("lag").figures
    assert figures["lag_percent"] == pytest.approx(100 * lag, rel=0.03, abs=0.01)
    assert figures["lag_sigma_percent"] < 0.01
    assert figures["step_lsb"] == pytest.approx(1000, rel=0.03)


def test_dark_current_of_a_driver(open_camera):
    bench, camera = open_camera("dark=700", "Tunable")
    figures = bench.measure("dark", frames=16).figures
    assert figures["dark_current_lsb_per_s"] == pytest.approx(700, rel=0.01)
    assert figures["median_dark_current_lsb_per_s"] == pytest.approx(700, rel=0.01)
    assert 0 < figures["dark_current_sigma_lsb_per_s"] < 2
    assert figures["dark_offset_lsb"] == pytest.approx(100, abs=0.3)
    assert camera.exposure_ms == 10


def test_dark_current_needs_an_exposure_and_says_when_there_is_none_to_see(open_camera):
    with pytest.raises(InputError, match="exposure_ms"):
        open_camera()[0].measure("dark")
    notes = open_camera("", "Tunable")[0].measure("dark", frames=8).notes
    assert "does not clearly rise" in " ".join(notes)


def test_telegraph_pixels_are_told_from_loud_ones_and_hum_from_row_noise(open_camera):
    bench, camera = open_camera("rows=64&columns=32&row_noise=1")
    rng, is_high = np.random.default_rng(5), np.zeros(3, bool)

    def spoil(frame):
        is_high[:] ^= rng.random(3) < 0.1
        hum = 2 * np.sqrt(2) * np.sin(2 * np.pi * (0.2 * np.arange(64) + rng.random()))
        values = frame + hum[:, None]
        values[[3, 20, 41], [5, 6, 30]] += is_high * [40, 30, 20]
        values[10, :4] += rng.normal(0, 15, 4)
        return np.rint(values).astype(np.uint16)

    camera.spoil = spoil
    found = bench.measure("noise-detail", frames=256)
    figures = found.figures
    assert found.table["telegraph_row"][:3].tolist() == [3, 20, 41]
    assert found.table["telegraph_step_lsb"][:3] == pytest.approx([40, 30, 20], rel=0.05)
    assert found.table["telegraph_jumps_a_frame"][:3] == pytest.approx(0.1, abs=0.05)
    assert figures["telegraph_pixels"] == 3
    assert figures["telegraph_step_lsb"] == pytest.approx(30, rel=0.05)
    assert figures["row_tone_lsb"] == pytest.approx(2, rel=0.05)
    assert figures["row_tone_cycles_per_row"] == pytest.approx(0.2, rel=0.02)
    assert figures["row_noise_lsb"] == pytest.approx(np.sqrt(5), rel=0.05)
    assert figures["median_noise_lsb"] == pytest.approx(np.sqrt(9 + 1 / 6), rel=0.05)
    assert 1.15 < figures["noise_99_lsb"] / figures["median_noise_lsb"] < 1.3
    assert np.nanmedian(found.table["row_sigma_lsb"]) == pytest.approx(np.sqrt(1.13), rel=0.1)
    assert [len(plot.series) for plot in found.plots] == [1, 1, 3]


def test_plain_noise_shows_no_tone_and_no_telegraph(open_camera):
    figures = open_camera("row_noise=1")[0].measure("noise-detail", frames=128).figures
    assert (figures["telegraph_pixels"], figures["row_tone_lsb"]) == (0, None)
