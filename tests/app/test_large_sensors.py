"""Commands on a sensor that counts as large."""

import shutil
import zipfile
from pathlib import Path

import cameras
import numpy as np
import pytest
from places import FORMATS

from sensorbench.core import Bench
from sensorbench.core.analysis import scratch
from sensorbench.core.io import map_files
from sensorbench.core.project.folder import Project

DEVICE = f"--device {cameras.url()}"


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(map_files, "MOST_LISTED", 1)
    monkeypatch.setattr(scratch, "LEAST_PIXELS", 1)


def test_every_command_takes_a_binary_calibration(cli, large):
    def ran(line):
        done = cli(line)
        assert not done.status, done.err
        return done

    ran(f"calibrate flat {DEVICE} --project p --die D1 -o c.json")
    stored = Project.open("p").latest_calibration("D1")
    assert stored.read_bytes() == Path("c.json").read_bytes()
    ran(f"capture {DEVICE} --calibration c.json --light 0,0.5 --frames 4 -o raw.h5")
    ran("solve raw.h5 --chip any -o solved.json")
    ran("maps c.json -o maps.npy")
    ran("deploy c.json -o out")
    ran("export raw.h5 --corrected --calibration out/calibration.json -o flat.npy")
    assert np.load("flat.npy")[4:].mean(axis=0).std() < 25
    ran(f"sweep a=0.7:0.9:2 --device {cameras.url(name='Tunable')} -o s.csv")
    ran("import-dies c.json --project q")
    assert Project.open("q").latest_calibration("D1").read_bytes() == stored.read_bytes()
    assert "fpn_lsb" in ran("compare --json c.json").out
    assert "would be lost" in cli(f"report {DEVICE} -o c.json").err
    files = "c.json", "solved.json", "out/calibration.json", "s.setup.json"
    assert all(map(zipfile.is_zipfile, files))
    with Bench.open(device="file://raw.h5", calibration="c.json") as bench:
        assert bench.calibration.is_corrected


def test_a_damaged_archive_is_not_imported(cli):
    data = bytearray(Path(shutil.copy(FORMATS / "any-v2.json", "c.json")).read_bytes())
    data[data.index(b"gain_codes.npy") + 150] ^= 1
    Path("c.json").write_bytes(data)
    assert "cut short or changed" in cli("import-dies c.json --project q").err
