"""Files that users keep: what is written opens whole, and what is damaged is refused."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from places import FORMATS
from yardstick import fpn_lsb, frames_at

from sensorbench.core import InputError
from sensorbench.core.io.pictures import load_picture
from sensorbench.core.io.settings import Settings, settings_path
from sensorbench.core.io.writing import atomic_write
from sensorbench.core.model.calibration import read_calibration
from sensorbench.core.sensors.catalog import load_chip

JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)


def test_a_calibration_comes_back_whole(open_bench, tmp_path):
    bench, path = open_bench("seed=1&noise=0&dead=1"), tmp_path / "a.json"
    bench.calibrate("all")
    replace(bench.calibration, notes="<b>żółw</b>\n=1").save(path)
    other = open_bench("seed=1&noise=0&dead=1")
    other.load_calibration(path)
    for level in (0, 0.02, 0.6):
        assert np.array_equal(frames_at(other, level, 1), frames_at(bench, level, 1))
    other.calibration.save(tmp_path / "b.json")
    assert (tmp_path / "b.json").read_text() == path.read_text()
    fields = json.loads(path.read_text())
    assert (fields["format_version"], fields["chip"], fields["emulated"]) == (
        1,
        "timemode-128",
        True,
    )
    assert (fields["die"], fields["notes"]) == ("emulated die 1", "<b>żółw</b>\n=1")
    assert len(fields["gain_codes"]) == len(fields["offset_codes"]) == 128
    assert fields["date"]
    assert len(fields["defects"]) == 1


def test_version_1_files_open(open_bench):
    bench = open_bench("seed=1&dead=1", FORMATS / "chip-v1.toml")
    bench.load_calibration(FORMATS / "calibration-v1.json")
    assert bench.calibration.summary == "linearity + flat"
    assert bench.calibration.notes == "Kept as a sample of format 1."
    assert fpn_lsb(bench, bench.configuration.defects) <= 0.55
    settings_path().parent.mkdir()
    settings_path().write_bytes((FORMATS / "settings-v1.json").read_bytes())
    assert Settings.load().colour_map == "viridis"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    for name in ("chip-v1.toml", "calibration-v1.json"):
        text = (FORMATS / name).read_text("utf-8").replace("Kept", "µ")
        (tmp_path / name).write_text(text, encoding, newline="\r\n")
    calibration = read_calibration(tmp_path / name, load_chip(tmp_path / "chip-v1.toml"))
    assert calibration.notes.startswith("µ as a sample")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"chip": "other"}, "made for the chip 'other'"),
        ({"columns": 64}, "64 columns"),
        ({"format_version": 99}, "Update sensorbench"),
        ({"gain_codes": [511] * 127}, "127 entries for 128 pixels"),
        ({"gain_codes": [512] * 128}, r"gain_codes\[0\] is 512"),
        ({"defects": [128]}, "outside 0 to 127"),
        ({"global_offset": 511}, "no room"),
        (None, "damaged"),
    ],
)
def test_a_bad_calibration_is_refused_and_the_chip_keeps_its_own(
    open_bench, calibration_file, tmp_path, change, cause
):
    bench, text = open_bench("seed=1&noise=0"), calibration_file.read_text()
    bench.load_calibration(calibration_file)
    before = frames_at(bench, 0.5, 1)
    (tmp_path / "bad.json").write_text(
        json.dumps(json.loads(text) | change) if change else text[:900]
    )
    with pytest.raises(InputError, match=cause):
        bench.load_calibration(tmp_path / "bad.json")
    assert np.array_equal(frames_at(bench, 0.5, 1), before)


@given(data=st.data())
def test_any_value_in_any_key_is_read_or_refused(tmp_path_factory, data):
    fields = json.loads((FORMATS / "calibration-v1.json").read_text())
    table = data.draw(st.sampled_from([fields, fields["timing"], fields["flat"]]))
    table[data.draw(st.sampled_from(sorted(table)))] = data.draw(JSON_VALUES)
    path = tmp_path_factory.getbasetemp() / "mutant.json"
    path.write_text(json.dumps(fields))
    try:
        answer = read_calibration(path, load_chip(FORMATS / "chip-v1.toml")).chip.name
    except InputError as error:
        answer = str(error)
    assert answer == "sample" or str(path) in answer


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "kept.json"
    path.write_text("old")

    def write():
        with atomic_write(path) as scratch:
            scratch.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space left"):
        write()
    assert [(entry.name, entry.read_text()) for entry in tmp_path.iterdir()] == [
        ("kept.json", "old")
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bits = 13", "<= 12.*bits"),
        ("colums = 3", "unknown field `colums`"),
        ("rows = 100000", "over the limit"),
        ("counter_taps = [9, 1]", "not 511"),
        ("[analog]\nreset_volts = 0.1", "must rise in order"),
        ("rows = ", "not valid TOML"),
    ],
)
def test_a_mistake_in_a_description_is_named(describe, text, cause):
    with pytest.raises(InputError, match=f"chip.toml.*{cause}"):
        load_chip(describe(text))


def test_damaged_settings_are_set_aside():
    Settings(folder="x").save()
    assert Settings.load().folder == "x"
    settings_path().write_text("{")
    assert Settings.load() == Settings()
    assert settings_path().with_suffix(".damaged").read_text() == "{"


def test_a_picture_is_fitted_to_the_array(tmp_path):
    Image.linear_gradient("L").convert("RGB").save(tmp_path / "wedge.png")
    picture = load_picture(tmp_path / "wedge.png", (8, 8))
    assert picture[:, 0] == pytest.approx((np.arange(8) + 0.5) / 8, abs=0.02)
    (tmp_path / "not.png").write_text("text")
    with pytest.raises(InputError, match="not a whole image"):
        load_picture(tmp_path / "not.png", (8, 8))
