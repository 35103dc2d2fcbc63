"""Metrics that a sensor's physics can falsify, against a camera that is modelled from it."""

import re

import numpy as np
import physical
import pytest

from sensorbench.core import Bench, InputError
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.io.descriptor import read_descriptor
from sensorbench.core.procedures.emva.analysis import analyse

PEAK_SNR_DB = 10 * np.log10(11200)
EARLY_WELL = "well=11200&flux=1600&rows=32&columns=32"  # Full at 71% of the converter's range.


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("more", ["", "flux=1100", "prnu=0.05&bayer=1"])
def test_snr_and_range_end_at_the_full_well(open_physical, more):
    result = open_physical(f"{EARLY_WELL}&{more}")[0].run("measure snr", frames=8)
    assert (
        PEAK_SNR_DB - (3 if "bayer" in more else 0.7) < result.figures["snr_max_db"] < PEAK_SNR_DB
    )
    assert result.figures["dynamic_range_db"] == pytest.approx(20 * np.log10(11200 / 8.1), abs=0.3)
    assert "full at 2900 LSB" in said(result)


def test_the_dynamic_range_is_above_the_black_level_and_says_what_it_trusts(open_physical):
    found = open_physical("black=2000&rows=32&columns=32")[0].run("measure snr", levels=8)
    assert found.figures["dynamic_range_db"] == pytest.approx(20 * np.log10(2095 / 2.02), abs=0.2)
    assert "on trust" not in said(found)
    assert "on trust" in said(open_physical("flux=100")[0].run("measure snr", levels=8, frames=2))


def test_full_pixels_are_in_no_other_metric(open_physical):
    bench, _ = open_physical(EARLY_WELL)
    assert bench.run("measure inl", levels=30).figures["inl_lsb"] < 3
    assert "pixels are full" in said(bench.run("measure noise", light=0.9, frames=8))
    assert not bench.run("measure noise", light=0.6, frames=8).warnings
    rows = bench.sweep({"light": (0.2, 1.0, 9)}, dark=True, frames=8).rows
    assert [bool(row["doubt"]) for row in rows] == [False] * 5 + [True] * 4
    assert max(row["snr_db"] or 0 for row in rows) < PEAK_SNR_DB
    best = bench.optimize({"t_int_ms": (1, 40)}, maximize="snr_db", points=16, frames=8)
    assert PEAK_SNR_DB - 1.5 < best.figures["snr_db"] < PEAK_SNR_DB + 0.2
    by_hand = open_physical(EARLY_WELL, "Steady")[0].sweep({"t_int_ms": (4, 24, 6)}, frames=4)
    assert [row["doubt"] for row in by_hand.rows] == [""] * 3 + ["saturated"] * 3


def test_a_camera_that_freezes_is_doubted(open_camera):
    bench, camera = open_camera()
    kept = camera.frame(0.5)
    camera.spoil = lambda frame: kept if camera.bias_v > 0.85 and camera.level else frame
    rows = bench.sweep({"bias_v": (0.7, 0.9, 3)}, frames=4).rows
    assert [row["doubt"] for row in rows] == ["", "", "it stands still"]
    bench.set(bias_v=0.9)
    assert "frozen" in said(bench.run("measure noise", frames=4))


@pytest.mark.parametrize(
    ("options", "name", "words"),
    [
        ("dark=80.8&drift=0.002", "Lit", "drifted"),
        ("dark=808&clamp=0.99", "Lit", "clamp"),
        ("dark=808&clamp=0.6&ipc=0.02", "Lit", "clamp"),
        ("dark=808&clamp=1&light=0&hot=60", "Steady", "clamp"),
        ("dark=2000&cap_ms=41", "Lit", "caps the exposure"),
        ("dark=2000&cap_ms=10", "Lit", "caps the exposure"),
        ("dark=300000", "Lit", "pixels are full"),
        ("dark=808&lag=0.05&delay=2&line_ms=0.035", "Lit", ""),
    ],
)
def test_dark_current(open_physical, options, name, words):
    bench, camera = open_physical(options, name)
    result = bench.run("measure dark", frames=32)
    true = 0.25 * np.median(camera.dark_e_per_s)
    assert result.figures["median_dark_current_lsb_per_s"] == pytest.approx(true, rel=0.06)
    current = result.metrics["dark_current_lsb_per_s"]
    assert current.value == pytest.approx(0.25 * camera.dark_e_per_s.mean(), rel=0.06)
    assert words in said(result) if words else not result.warnings


def test_a_clamp_with_no_way_to_the_gain_gives_no_number(open_physical):
    result = open_physical("dark=808&clamp=1&light=0", "Steady")[0].run("measure dark", frames=16)
    assert result.figures["dark_current_lsb_per_s"] is None
    assert "clamp" in result.reasons["dark_current_lsb_per_s"]


def test_hot_pixels_are_mapped_and_left_out_of_emvas_second_column(open_physical):
    bench, camera = open_physical("dark=200&hot=120&dark_spread=0.2&drift=0.001")
    result = bench.run("measure dark", frames=16)
    (currents,) = result.maps.values()
    assert result.figures["hot_pixels"] == 120
    assert set(np.argsort(currents, axis=None)[-120:]) == set(camera.hot_pixels)
    assert [series.y.sum() for series in result.plots[1].series] == [4096 - 120, 120]
    bench.set(t_int_ms=50)
    found = bench.run("emva").analysis
    assert found.sound.figures["dark_current_e_per_s"] == pytest.approx(204, rel=0.04)
    assert found.figures["dark_current_e_per_s"] == pytest.approx(
        camera.dark_e_per_s.mean(), rel=0.03
    )


def test_a_flat_field_hides_no_hot_or_rts_pixel(open_physical):
    bench, camera = open_physical("dark=200&hot=5&rows=32&columns=32")
    grab, jumping = camera.electrons, np.eye(1, 1024, 77).reshape(32, 32)
    camera.electrons = lambda: grab() + 200 * jumping * (camera.grabs // 5 % 2)
    bench.run("calibrate flat")
    calibration = bench.calibration
    assert {77, *camera.hot_pixels} == {*calibration.defects}
    assert bench.run("measure dark", frames=80, longest_s=1).figures["hot_pixels"] == 5
    found = bench.run("measure noise-detail", frames=128).figures
    assert (found["telegraph_pixels"], round(found["telegraph_step_lsb"], -1)) == (1, 50)
    assert bench.calibration is calibration


def test_emva_by_light_has_one_exposure_and_reads_one_that_jitters(open_physical, tmp_path):
    bench, _ = open_physical("rows=32&columns=32")
    gain = bench.run("emva", folder=tmp_path / "series").figures["gain_dn_per_e"]
    assert gain == pytest.approx(0.25, rel=0.04)
    path, rng = tmp_path / "series" / "EMVA1288_Data.txt", np.random.default_rng(0)
    assert {point.exposure_ns for point in read_descriptor(path).points} == {1e7}
    text = re.sub(r"(?m)^b \S+", lambda _: f"b {rng.normal(1e7, 1e5):.1f}", path.read_text())
    path.write_text(text)
    assert analyse(path, Operator()).figures["gain_dn_per_e"] == pytest.approx(gain, rel=1e-3)


def test_code_density_after_other_work_in_the_same_run(open_physical):
    run = Run(open_physical()[0], Operator())
    run.frames_used = 100_000
    assert (
        run.bench.procedures["measure adc"].execute(run, frames=128).figures["judged_codes"] > 2000
    )


def test_emvas_dark_current_under_a_clamp(open_physical):
    result = open_physical("dark=2000&clamp=1")[0].run("emva")
    assert result.figures["dark_current_e_per_s"] == pytest.approx(2000, rel=0.05)
    assert "clamp" in said(result)


def test_emva_leaves_out_pixels_that_turn_black(tmp_path):
    camera, lines = physical.Lit(), ["n 12 64 64"]
    for level in np.linspace(0, 1.2, 19):
        camera.light = level if level < 1 else 0.02
        lines.append(f"b 1e6 {30000 * level}" if level else "d 1e6")
        for _ in range(2):
            np.save(tmp_path / f"{len(lines)}.npy", camera.grab())
            lines.append(f"i {len(lines)}.npy")
    (tmp_path / "series.txt").write_text("\n".join(lines))
    found = analyse(tmp_path / "series.txt", Operator())
    assert found.figures["gain_dn_per_e"] == pytest.approx(0.25, rel=0.03)
    assert found.figures["qe_percent"] == pytest.approx(50, rel=0.03)
    assert "signal falls" in " ".join(found.warnings)


@pytest.mark.parametrize(
    ("options", "name", "lag", "words"),
    [
        ("lamp_ms=5", "Lit", 0, "lamp is slow"),
        ("lamp_ms=5&lag=0.03&delay=2", "Lit", 3, "lamp is slow"),
        ("lag=0.03", "Lit", 3, "light was stepped"),
        ("lag=0.03&delay=1", "Steady", 3, "exposure was stepped"),
        ("lag=0.03", "Fixed", 3, "slow lamp leaves the same tail"),
    ],
)
def test_lag_is_told_from_a_slow_lamp(open_physical, options, name, lag, words):
    result = open_physical(f"rows=32&columns=32&{options}", name)[0].run("measure lag")
    assert result.figures["lag_percent"] == pytest.approx(lag, abs=0.05)
    assert words in said(result)


@pytest.mark.parametrize("options", ["dnl=0.9&read=2.5", "missing=4&read=3", "missing=5&read=2"])
def test_uneven_codes_are_no_rts_pixels(open_physical, options):
    bench, camera = open_physical(f"{options}&dsnu=12")
    assert bench.run("measure noise-detail", frames=256).figures["telegraph_pixels"] == 0
    grab, rng, is_high = camera.grab, np.random.default_rng(1), np.zeros(5, bool)

    def jumping():
        is_high[:] ^= rng.random(5) < 0.1
        camera.offset_e[9, :5] = 16 * is_high
        return grab()

    camera.grab = jumping
    assert bench.run("measure noise-detail", frames=256).figures["telegraph_pixels"] == 5


@pytest.mark.parametrize(
    ("options", "name"),
    [("", "Steady"), ("dnl=0.5&flicker=0.01&bend=0.1", "Lit"), ("missing=16&bayer=1", "Fixed")],
)
def test_code_density(open_physical, options, name):
    bench, camera = open_physical(f"bits=10&gain=0.07&black=30&{options}", name)
    result = bench.run("measure adc")
    codes = result.table["code"].astype(int)
    true = np.diff(camera.edges)[codes - 1] - 1
    assert len(codes) > 650
    assert (result.table["dnl_lsb"] - true).std() < 1.5 * result.figures["dnl_resolution_lsb"]
    assert result.figures["dnl_lsb"] == pytest.approx(np.abs(true).max(), abs=0.1)
    assert result.figures["missing_codes"] == (true == -1).sum()


def test_inl_names_missing_codes_and_takes_no_noise_for_a_pixels_bend(open_physical):
    result = open_physical("missing=16&well=16000")[0].run("measure inl")
    assert "missing codes: " in said(result)
    assert "noise explains its INL and DNL" in said(result)
    assert result.figures["pixel_inl_lsb"] < np.abs(result.table["pixel_inl_lsb"]).max() / 2
    bent = open_physical("bend=0.1&well=16000&rows=32&columns=32")[0].run("measure inl")
    assert bent.figures["pixel_inl_lsb"] == pytest.approx(bent.figures["inl_lsb"], rel=0.25)
    assert "DNL is" not in said(bent)


def test_a_logarithmic_pixel_that_nobody_declared(open_physical):
    bench, _ = open_physical("log=800&prnu=0.03&dsnu=0&rows=32&columns=32")
    found = bench.run("measure log").figures
    assert found["slope_lsb_per_decade"] == pytest.approx(800, rel=0.005)
    assert found["log_range_db"] == pytest.approx(80, abs=0.3)
    assert found["fpn_contrast_percent"] == pytest.approx(3, rel=0.1)
    assert found["noise_contrast_percent"] == pytest.approx(
        100 * (10 ** (2.02 / 800) - 1), rel=0.05
    )
    report = bench.run("report")
    assert report.figures["slope_lsb_per_decade"] == pytest.approx(800, rel=0.005)
    rows = {row.key: row for row in report.die_record.figures}
    for key in ("inl_lsb", "prnu_percent", "snr_max_db", "dark_current_lsb_per_s", "lag_percent"):
        assert rows[key].value is None
        assert "logarithmic" in rows[key].reason + rows[key].caveat
    assert "logarithmic" in bench.run("measure ptc").reasons["gain_dn_per_e"]
    assert set(bench.run("emva").figures.values()) == {None}
    linear = open_physical("bend=0.2&flux=6000")[0]
    assert "not logarithmic" in linear.run("measure log", frames=2).reasons["log_range_db"]
    assert linear.run("measure inl", frames=2).figures["inl_lsb"] > 10


DRIVER = """
import physical
class Cam(physical.Steady):
    settings = {"t_int_ms": (7.0, 0.035, 700.0, 0.035)}
    inverted = True
    def set(self, name, value):
        assert abs(value / 0.035 - round(value / 0.035)) < 1e-6
        self.t_int_ms = value
    def get(self, name): return self.true_ms(self.t_int_ms)
    def temperature(self): return 31.5
    def grab(self): return 4095 - super().grab()
"""


def test_a_drivers_steps_true_exposure_temperature_and_polarity(tmp_path):
    (path := tmp_path / "cam.py").write_text(DRIVER)
    with Bench.open(device=f"py://{path}:Cam?extra_ms=0.2") as bench:
        result = bench.run("measure ptc")
    assert result.figures["gain_dn_per_e"] == pytest.approx(0.25, rel=0.02)
    assert result.figures["read_noise_e"] == pytest.approx(8, rel=0.1)
    assert result.conditions["temperature_c"] == 31.5
    path.write_text(DRIVER.replace("t_int_ms", "t_int") + '    exposure = "t_int"\n')
    with pytest.raises(InputError, match="does not end in a unit"):
        Bench.open(device=f"py://{path}:Cam")
