"""Tuning a correction on the host, against plain arithmetic."""

import numpy as np
import pytest
from places import FORMATS

from sensorbench.core import Bench


@pytest.fixture
def flattened(open_camera):
    def opener(options=""):
        bench, camera = open_camera(f"shot=0&noise=0.5&{options}")
        bench.calibrate("flat")
        return bench, camera

    return opener


def mean_at(bench, level):
    bench.light.set(level)
    return bench.capture(8, corrected=True).mean(axis=0)


def test_gain_and_offset_switch_apart(flattened):
    bench, camera = flattened()
    signal, pattern = 0.5 * 3900 * camera.gain, camera.offset - np.median(camera.offset)
    for gain_on, offset_on in np.ndindex(2, 2):
        bench.set(gain_on=gain_on, offset_on=offset_on, pedestal_lsb=20)
        expected = signal + (0 if offset_on else pattern)
        expected = expected * (camera.gain.mean() / camera.gain if gain_on else 1) + 20
        assert np.abs(mean_at(bench, 0.5) - expected).max() < 1.5
    bench.set(pedestal_lsb="auto")
    assert mean_at(bench, 0).mean() == pytest.approx(100, abs=0.5)
    assert np.unique(mean_at(bench, 1.3)).tolist() == [4095]


@pytest.mark.parametrize(("by", "axis"), [("column", 0), ("row", 1)])
def test_correction_by_lines_takes_out_their_part_alone(flattened, by, axis):
    bench, camera = flattened("column_fpn=5&row_fpn=4")
    bench.set(correct_by=by)
    expected = camera.offset - camera.offset.mean(axis=axis, keepdims=True)
    assert mean_at(bench, 0).std() == pytest.approx(expected.std(), rel=0.02)
    assert mean_at(bench, 0.5).mean(axis=axis).std() < 0.3


def test_a_multi_point_response_takes_out_the_pixels_bends(flattened, tmp_path, open_camera):
    bench, _ = flattened("bend=0.02")
    assert mean_at(bench, 0.3).std() > 5
    bench.set(response="multi-point")
    assert max(mean_at(bench, level).std() for level in (0.1, 0.3, 0.8)) < 0.5
    bench.calibration.save(tmp_path / "c.json")
    again, _ = open_camera("shot=0&noise=0.5&bend=0.02", calibration=tmp_path / "c.json")
    assert mean_at(again, 0.3).std() < 0.5


def test_defects_are_filled_unless_that_is_switched_off(open_camera):
    bench, camera = open_camera()
    camera.gain[5, 63] = 0
    assert bench.calibrate("flat").results["flat"]["defects"] == [5 * 64 + 63]
    assert mean_at(bench, 0.5)[5, 63] == pytest.approx(2050, abs=20)
    bench.set(fill_defects=False)
    assert mean_at(bench, 0.5)[5, 63] < 200


def test_a_change_of_a_drivers_setting_outdates_the_flat_field(flattened):
    bench, _ = flattened()
    bench.set(gain_on=False)
    assert not bench.chip.warnings(bench.calibration.setup)
    bench.set(bias_v=1)
    assert "Calibrate flat again" in bench.chip.warnings(bench.calibration.setup)[0]


def test_a_chips_own_parameter_keeps_a_name_that_the_tuning_has_too(tmp_path):
    text = (FORMATS / "single-slope-v1.toml").read_text()
    (tmp_path / "c.toml").write_text(text.replace("[parameters]", "[parameters]\nresponse = 3"))
    with Bench.open(tmp_path / "c.toml") as bench:
        bench.set(response=5, host_response="multi-point")
        assert bench.calibration.setup.settings["response"] == 5
