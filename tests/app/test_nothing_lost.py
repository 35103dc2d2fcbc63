"""Files that are replaced, captures that stop early, and recordings that were not closed."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

from sensorbench.core import CancelledError, InputError
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.files.clips import open_clip
from sensorbench.core.recording.export import capture
from sensorbench.core.recording.writer import RecordingWriter, Shot

ROW = "--chip timemode-128"
LOADERS = {"a.npy": np.load, "a.tif": tifffile.imread, "a.h5": lambda path: plainly(path)}


def plainly(path):
    with h5py.File(path) as file:
        return file["frames"][:]


def names():
    return sorted(path.name for path in Path().glob("*.*"))


class Stopping(Operator):
    def __init__(self, frames):
        self.frames = frames

    def report(self, progress):
        self.cancelled = progress.frames >= self.frames


@pytest.fixture
def interrupted(cli, open_bench):
    """Leaves a.h5 as a kill would, with three chunks of frames, and gives them."""
    bench = open_bench(chip="timemode-128x128")
    with RecordingWriter(Path("whole.h5"), bench) as writer:
        for frame in bench.stream(48):
            writer.add(Shot(frame, 0, 0.5))
            if frame.number % 16 == 15:
                writer.flush()
        writer.flush()
        Path("a.h5").write_bytes(Path("whole.h5").read_bytes())
    os.utime("a.h5", (0, 0))
    return plainly("whole.h5")


@pytest.mark.parametrize(
    "line", ["capture -o a.npy", "capture -o a.tif", "calibrate flat -o a.json"]
)
def test_a_file_that_is_replaced_is_kept_as_a_backup(cli, caplog, line):
    path = Path(line.split()[-1])
    for text in ("first", "second"):
        path.unlink(missing_ok=True)
        path.write_text(text)
        assert cli(f"{line} {ROW}").status == 0
    assert [Path(f"{path}{end}.bak").read_text() for end in ("", ".2")] == ["first", "second"]
    assert f"{path}.2.bak" in caplog.text
    assert path.stat().st_size > 200


@pytest.mark.parametrize("name", LOADERS)
@pytest.mark.parametrize("frames", [1, 3])
def test_a_whole_capture_with_force_leaves_no_backup(cli, name, frames):
    Path(name).write_text("old")
    cli(f"capture {ROW} --frames {frames} -o {name} --force")
    assert (names(), LOADERS[name](name).shape) == ([name], (frames, 1, 128))


@pytest.mark.parametrize("name", LOADERS)
def test_a_cancelled_capture_keeps_its_frames_and_the_old_file(cli, open_bench, name):
    Path(name).write_text("old")
    run = Run(open_bench("noise=0"), Stopping(5))
    with pytest.raises(CancelledError):
        capture(run, Path(name), [0.5], 10**6, replace=True)
    frames = LOADERS[name](name)
    assert (len(frames), Path(f"{name}.bak").read_text()) == (run.frames_used, "old")
    assert frames.mean(axis=(1, 2)) == pytest.approx(265, abs=8)


@pytest.mark.parametrize("name", LOADERS)
def test_a_capture_that_gets_no_frame_leaves_the_old_file(cli, open_bench, monkeypatch, name):
    def lost(*_):
        raise CancelledError("Cancelled.")

    Path(name).write_text("old")
    monkeypatch.setattr(Run, "frames", lost)
    assert cli(f"capture {ROW} -o {name} --force").status == 1
    assert (names(), Path(name).read_text()) == ([name], "old")


def test_a_recording_that_cannot_be_made_leaves_the_old_one(cli, monkeypatch):
    def full(*_):
        raise OSError(28, "full")

    Path("a.h5").write_text("old")
    monkeypatch.setattr(RecordingWriter, "_lay_out", full)
    assert "No space left" in cli(f"capture {ROW} -o a.h5 --force").err
    assert (names(), Path("a.h5").read_text()) == (["a.h5"], "old")


@pytest.mark.skipif(sys.platform == "win32", reason="There an open file cannot be renamed.")
def test_force_does_not_harm_a_recording_in_progress(cli):
    line = f"-m sensorbench.app capture {ROW} --frames 9000000 -o a.h5 --json".split()
    with subprocess.Popen([sys.executable, *line], stderr=subprocess.DEVNULL) as child:
        while child.poll() is None and cli("export a.h5 -o a.npy").status:
            pass
        repairing = cli("repair a.h5")
        replacing = cli(f"capture {ROW} --frames 2 -o a.h5 --force")
        child.send_signal(signal.SIGINT)
    assert "still being recorded" in repairing.err
    assert (replacing.status, len(plainly("a.h5"))) == (0, 2)
    assert len(plainly("a.h5.bak")) > len(np.load("a.npy"))


def test_no_lock_is_needed(cli):
    fcntl = pytest.importorskip("fcntl")
    cli(f"capture {ROW} --frames 2 -o a.h5")
    with Path("a.h5").open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        assert cli("export a.h5 -o a.npy --json").json["frames"] == 2
        assert cli(f"capture {ROW} -o a.h5 --force").status == 0


def test_an_interrupted_recording_is_repaired_for_plain_h5py(cli, interrupted):
    before = Path("a.h5").read_bytes()
    assert "sensorbench repair" in cli("export a.h5 -o a.npy").err
    assert cli("repair a.h5 --json").json == {"frames": 48, "lost": 0, "repaired": True}
    assert Path("a.h5.bak").read_bytes() == before
    with h5py.File("a.h5") as new, h5py.File("whole.h5") as whole:
        assert dict(new.attrs) == dict(whole.attrs)
        parts = []
        whole.visit(parts.append)
        assert all(np.array_equal(new[p], whole[p]) for p in parts if p != "states")
    assert "needs no repair" in cli("repair whole.h5").out
    assert "no recording" in cli("repair a.npy").err


@pytest.mark.parametrize("name", ["a.h5", "whole.h5"])
def test_a_cut_recording_never_gives_frames_of_zeros(cli, interrupted, name):
    data, counts = Path(name).read_bytes(), set()
    for size in range(1000, Path("whole.h5").stat().st_size, 99_000):
        Path("cut.h5").write_bytes(data[:size])
        try:
            with open_clip("cut.h5") as clip:
                frames, said = [*map(clip.frame, range(clip.count))], clip.warnings[0]
        except InputError as error:
            frames, said = interrupted[:0], str(error)
        assert "cut short" in said
        assert np.array_equal(frames, interrupted[: len(frames)])
        counts.add(len(frames))
    assert counts == {0, 16, 32}
    os.utime("cut.h5", (0, 0))
    assert cli("repair cut.h5 -o b.h5 --json").json["lost"] == 16
    assert np.array_equal(plainly("b.h5"), interrupted[:32])
    with open_clip("b.h5") as clip:
        assert json.loads(clip.calibration_text(0))["rows"] == 128


@pytest.mark.skipif(not shutil.which("h5clear"), reason="It needs HDF5's tools.")
def test_h5clear_cuts_no_frame_off(cli, interrupted):
    subprocess.run(["h5clear", "-s", "a.h5"], check=True)
    assert cli("export a.h5 -o a.npy --json").json["warnings"] == []
    assert np.array_equal(np.load("a.npy"), interrupted)


def test_damage_to_an_interrupted_recording_is_said_at_once(cli, interrupted):
    Path("a.h5").write_bytes(Path("a.h5").read_bytes().replace(b"EAHD\0\0", b"EAHD\0\1"))
    assert "damaged" in cli("export a.h5 -o a.npy").err


def test_export_does_not_replace_a_file_of_its_series(cli):
    for name in ("1.npy", "2.npy"):
        np.save(name, np.ones((2, 2)))
    assert "being read" in cli("export *.npy -o 2.npy --force").err
