"""Commands on a sensor that counts as large."""

import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import cameras
import numpy as np
import pytest
from places import FORMATS

from sensorbench.core import Bench, InputError
from sensorbench.core.analysis import scratch
from sensorbench.core.bench import computer
from sensorbench.core.bench.run import Run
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


@pytest.mark.parametrize(
    "line", ["calibrate flat", "measure ptc", "measure fpn", "report -o r.pdf"]
)
def test_work_that_will_not_fit_is_refused_before_the_lamp_moves(cli, monkeypatch, line):
    monkeypatch.setattr(computer, "UNCHECKED_BYTES", 0)
    monkeypatch.setattr(computer, "room", lambda: (5000, "of memory is free"))
    monkeypatch.setattr(Run, "session", lambda *_: pytest.fail("The work began."))
    done = cli(f"{line} {DEVICE}")
    assert done.status == 2
    assert re.search(r"of memory is free. That would do for \d+ x \d+\.", done.err)


def test_frames_and_flats_that_will_not_fit_are_refused(cli, monkeypatch):
    cli(f"capture {DEVICE} --light 0,0.5 --frames 4 -o raw.h5")
    monkeypatch.setattr(computer, "UNCHECKED_BYTES", 0)
    with Bench.open(device=cameras.url()) as bench:
        monkeypatch.setattr(computer, "room", lambda: (9 * bench.chip.pixels, "is free"))
        assert len(bench.capture(2, corrected=True)) == 2
        with pytest.raises(InputError, match="Holding 3 frames needs"):
            bench.capture(3, corrected=True)
    assert "That would do for" in cli("solve raw.h5 --chip any -o c.json").err


def test_the_size_that_is_offered_fits_and_a_full_disk_counts(monkeypatch):
    monkeypatch.setattr(computer, "room", lambda: (2e9, "is free"))
    monkeypatch.setattr(computer, "_free_on_disk", lambda: 1e12)
    with pytest.raises(InputError, match=r"about 8.0 GB .* would do for 4000 x 5000"):
        computer.check_fits("It", (8000, 10_000), 100)
    computer.check_fits("It", (4000, 5000), 100, stacks=10)
    monkeypatch.setattr(computer, "_free_on_disk", lambda: 0)
    with pytest.raises(InputError, match=r"about 6.2 GB .* less with 2.6 GB free in"):
        computer.check_fits("It", (4000, 5000), 100, stacks=10)


@pytest.mark.skipif(sys.platform != "linux", reason="The limits are those of Linux.")
def test_the_room_is_that_under_a_containers_limit_or_a_cap(monkeypatch, tmp_path):
    (group := tmp_path / "a" / "b").mkdir(parents=True)
    for folder, most in ((group, "max"), (group.parent, 500_000_000)):
        (folder / "memory.max").write_text(f"{most}\n")
        (folder / "memory.current").write_text("400000000\n")
        (folder / "memory.stat").write_text("anon 1\ninactive_file 100000000\n")
    (own := tmp_path / "own").write_text("0::/a/b\n")
    monkeypatch.setattr(computer, "CGROUPS", tmp_path)
    monkeypatch.setattr(computer, "OWN_CGROUPS", own)
    assert computer.room()[0] == 200_000_000 - computer.RESERVE_BYTES
    code = f"import {computer.__name__} as c, resource as r; r.setrlimit(r.RLIMIT_AS, [2**30] * 2)"
    said = subprocess.check_output([sys.executable, "-c", f"{code}; print(*c.room())"], text=True)
    assert float(said.split()[0]) < 2**30
    assert "ulimit" in said


def test_an_estimate_has_the_computing_and_the_writing(monkeypatch):
    with Bench.open(device=cameras.url()) as bench:
        budgets = [bench.procedures[x].estimate(bench) for x in ("calibrate flat", "emva")]
        alone_s = np.array([budget.bench_seconds(bench) for budget in budgets])
        monkeypatch.setattr(computer, "UNTIMED_PIXELS", 0)
        monkeypatch.setattr(computer, "_summing_one_s", lambda: 1 / bench.chip.pixels)
        sums = [budget.bench_seconds(bench) for budget in budgets] - alone_s
    assert (budgets[0].stacks, budgets[1].images) == (17, 166)
    assert (sums > [b.frames + 17 * 50 for b in budgets] + np.array([0, 166 * 20])).all()
