"""Version 2 of the calibration file, here with a low threshold."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from places import FORMATS

from sensorbench.core import InputError
from sensorbench.core.io import map_files
from sensorbench.core.model.calibration import read_calibration, read_header
from sensorbench.core.sources.playback_chip import chip_for_calibration

SAMPLE, AS_TEXT = FORMATS / "any-v2.json", FORMATS / "any-v1.json"


def opened(path):
    return read_calibration(path, chip_for_calibration(AS_TEXT))


def test_the_sample_holds_what_version_1_does():
    old, new = opened(AS_TEXT), read_calibration(SAMPLE, chip_for_calibration(SAMPLE))
    assert (new.to_json(), read_header(SAMPLE)) == (old.to_json(), read_header(AS_TEXT))
    with np.load(SAMPLE) as archive:
        assert json.loads(archive["calibration.json"])["format_version"] == 2
        assert archive["gain_codes"].tolist() == json.loads(AS_TEXT.read_bytes())["gain_codes"]


def test_only_long_maps_go_into_an_archive(monkeypatch):
    calibration = opened(SAMPLE)
    monkeypatch.setattr(map_files, "MOST_LISTED", calibration.chip.sites)
    assert json.loads(calibration.to_bytes())["format_version"] == 1
    monkeypatch.setattr(map_files, "MOST_LISTED", calibration.chip.sites - 1)
    assert calibration.to_bytes() == SAMPLE.read_bytes()


def test_text_over_the_limit_goes_into_an_archive_too(monkeypatch):
    monkeypatch.setattr(map_files, "LIMIT_MB", 0)
    fields = {"format_version": 1, "codes": [1, 2], "on_chip": {"trim": np.arange(3), "n": 1}}
    found = map_files.read_fields(map_files.encoded(fields))
    assert json.loads(map_files.json_text(found)) == fields | {
        "format_version": 2,
        "on_chip": {"trim": [0, 1, 2], "n": 1},
    }


def test_a_map_of_one_value_takes_one_entry(monkeypatch, tmp_path):
    monkeypatch.setattr(map_files, "MOST_LISTED", 1)
    (blank := opened(SAMPLE).cleared()).save(path := tmp_path / "blank.json")
    with np.load(path) as archive:
        assert archive["gain_codes"].tolist() == [10_000]
    assert np.array_equal(opened(path).setup.gain_codes, blank.setup.gain_codes)
    own, other = map(map_files.raw_fields, (path, SAMPLE))
    assert (own["rows"], own["gain_codes.npy"] != other["gain_codes.npy"]) == (other["rows"], True)


def test_damage_is_named_or_does_no_harm(tmp_path):
    whole, path, good = SAMPLE.read_bytes(), tmp_path / "bad.json", opened(SAMPLE)
    flipped = (
        whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :]
        for at in (*range(4, len(whole), 41), *range(len(whole) - 260, len(whole)))
    )
    for data in (whole[:4], whole[:200], whole[:-1], *flipped):
        path.write_bytes(data)
        read_header(path)
        try:
            said = read_calibration(path, good.chip).to_json()
        except InputError as error:
            said = str(error)
        assert said == good.to_json() or ("is damaged" in said and "Restore it" in said)


def test_codes_are_checked(monkeypatch, tmp_path):
    monkeypatch.setattr(map_files, "MOST_LISTED", 1)
    good, path = opened(SAMPLE), tmp_path / "bad.json"
    codes = good.setup.gain_codes.copy()
    codes[3] = -1
    for wrong, cause in ((codes, r"gain_codes\[3\] is -1"), (codes[4:], "entries for")):
        replace(good, setup=replace(good.setup, gain_codes=wrong)).save(path)
        with pytest.raises(InputError, match=cause):
            opened(path)


def test_the_keys_alone_are_refused(tmp_path):
    with zipfile.ZipFile(SAMPLE) as archive:
        archive.extract("calibration.json", tmp_path)
    with pytest.raises(InputError, match="taken out of its archive"):
        opened(tmp_path / "calibration.json")


def test_an_archive_that_was_packed_again_reads_the_same(tmp_path):
    path = tmp_path / "c.json"
    with zipfile.ZipFile(SAMPLE) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name))
    assert opened(path).to_json() == opened(SAMPLE).to_json()
