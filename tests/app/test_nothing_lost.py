"""Old files, full disks, kills and lost boards, as the commands meet them."""

import csv
import json
import os
import subprocess
import sys
import time

import cameras
import numpy as np
import pytest
import tifffile
from PIL import Image

from sensorbench.app.cli import main
from sensorbench.core import Bench, CancelledError
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.io.clips import open_clip
from sensorbench.core.procedures.sweeps.probe import SweepPlan
from sensorbench.core.procedures.sweeps.spans import spans_of
from sensorbench.core.procedures.sweeps.sweep import sweep
from sensorbench.core.recording.export import save_stack
from sensorbench.hw.registers import Register

posix = pytest.mark.skipif(os.name != "posix", reason="It limits the size of files.")
CAPTURE = "capture", "--chip", "timemode-128", "--frames", "500000"
COMMAND = sys.executable, "-B", "-m", "sensorbench.app"


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))


def on_full_disk(most_bytes, *arguments):
    import resource

    return subprocess.run(
        [*COMMAND, *arguments],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes)),
    )


def killed_once(condition, *arguments):
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.DEVNULL) as child:
        deadline_s = time.monotonic() + 60
        while not condition() and time.monotonic() < deadline_s:
            time.sleep(0.005)
        child.kill()


@pytest.mark.parametrize(
    "command",
    [
        "measure noise -o F.csv",
        "power -o F.csv",
        "table coefficients -o F.csv",
        "timing -o F.vcd",
        "sweep light=0.2:0.4:3 --frames 2 -o F.csv",
    ],
)
def test_a_file_that_is_replaced_leaves_one_backup(command, tmp_path):
    (path := tmp_path / command.split()[-1]).write_text("precious")
    assert main(command.split()) == 0
    assert path.read_text() != "precious"
    assert [backup.read_text() for backup in tmp_path.glob("*.bak")] == ["precious"]


@pytest.mark.parametrize("dtype", ["u2", "i2", "u4", "f4"])
@pytest.mark.parametrize("count", [1, 3])
def test_other_readers_get_the_stacks(tmp_path, dtype, count):
    frames = np.arange(count * 15).reshape(count, 3, 5).astype(dtype)
    for name, read in (("s.npy", np.load), ("s.tif", tifffile.imread)):
        save_stack(tmp_path / name, frames, frames.shape, dtype)
        assert (found := read(name)).dtype == dtype
        assert np.array_equal(found, frames)
    with Image.open("s.tif") as image:
        assert image.n_frames == count
        image.seek(count - 1)
        assert np.array_equal(image, frames[-1])


@posix
@pytest.mark.parametrize("name", ["a.npy", "a.tif"])
@pytest.mark.parametrize("event", ["full disk", "kill"])
def test_a_capture_keeps_its_frames_and_says_that_some_are_missing(tmp_path, name, event):
    path, arguments = tmp_path / name, (*CAPTURE, "-o", name)
    if event == "kill":
        killed_once(lambda: path.exists() and path.stat().st_size > 50_000, *arguments)
    else:
        assert "Make room" in on_full_disk(50_000, *arguments).stderr
    with open_clip([path]) as clip:
        assert clip.count >= 80
        assert clip.frame(clip.count - 1).any()
        assert len((np.load if name == "a.npy" else tifffile.imread)(path)) == clip.count
        assert f"{clip.count} of its 500000 frames" in clip.warnings[0]


@posix
def test_a_result_that_cannot_be_saved_is_printed():
    ran = on_full_disk(10, "measure", "noise", "--json", "-o", "m.csv")
    assert (ran.returncode, "m.csv cannot be written" in ran.stderr) == (1, True)
    assert json.loads(ran.stdout)["temporal_noise_lsb"] > 0


def test_a_killed_sweep_keeps_its_points(tmp_path):
    path = tmp_path / "s.csv"
    has_some = lambda: path.exists() and path.read_text().count("\n") > 3  # noqa: E731
    killed_once(has_some, "sweep", "light=0.1:0.9:400", "--frames", "200", "-o", "s.csv")
    assert 3 <= len([*csv.DictReader(path.read_text().splitlines())]) < 400
    assert "points are missing" in (tmp_path / "s.setup.json").read_text()


def test_a_sweep_may_be_cancelled_before_its_first_point(open_bench):
    class Early(Operator):
        def report(self, progress):
            self.cancelled = progress.stage == "Lamp"

    bench = open_bench()
    with pytest.raises(CancelledError):
        sweep(
            Run(bench, Early()), SweepPlan(spans_of(bench.chip, {"ramp_steps": (10, 20, 3)}, True))
        )


def test_frames_that_a_restart_loses_are_counted(open_bench, monkeypatch):
    bench, now_s = open_bench(), [0.0]
    board = bench.controller.board
    monkeypatch.setattr(board.access.link, "now_s", lambda: now_s[0])
    while not bench.poll_live():
        pass
    now_s[0] += 1000 * bench.frame_s
    board.access.set(Register.DRIVE, 0)
    while not board._is_broken_off:
        bench.poll_live()
    before = bench.dropped_frames
    while not bench.poll_live():
        pass
    assert bench.dropped_frames - before == 999


def test_a_drivers_table_is_exported(tmp_path):
    with Bench.open(device=(url := cameras.url("rows=8&columns=8"))) as bench:
        bench.calibrate("flat")
        bench.calibration.save("c.json")
    assert (
        main(["table", "coefficients", "--device", url, "--calibration", "c.json", "-o", "t.csv"])
        == 0
    )
    assert (tmp_path / "t.csv").read_text().count("\n") == 65
