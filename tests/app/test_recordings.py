"""Recording, replay, export and the offline solve."""

import json
import os
import queue
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from places import FORMATS
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent

from sensorbench.core.io.clips import open_clip
from sensorbench.core.recording.recorder import LiveRecorder
from sensorbench.core.recording.writer import RecordedFrame, RecordingWriter

ROW = "--chip timemode-128"
ENDLESS = [
    sys.executable,
    *["-m", "sensorbench.app", "capture", "--light", "0.5", "--frames", "9000000", "-o", "a.h5"],
]


def test_a_recording_says_how_it_was_made(cli, calibration_file):
    line = f"capture {ROW} --light 0,0.5 --frames 3 -o a.h5 --notes żółw"
    line += f" --calibration {calibration_file}"
    assert cli(line).status == 0
    with h5py.File("a.h5") as file:
        assert (file.attrs["format_version"], file.attrs["notes"]) == (1, "żółw")
        assert 'name = "timemode-128"' in file.attrs["chip_description"]
        assert file["light"][:].tolist() == [0] * 3 + [0.5] * 3
        assert np.diff(file["numbers"]).tolist() == [1] * 5
        assert (np.diff(file["times_s"]) >= 0).all()
        assert json.loads(bytes(file["states/calibrations"][:])) == json.loads(
            calibration_file.read_text()
        )
        assert file["states/programs"][:, 3].sum() == 128
    before = Path("a.h5").read_bytes()
    assert "exists already" in cli(line).err
    assert Path("a.h5").read_bytes() == before
    assert cli(f"{line} --force").status == 0


def test_version_1_opens():
    with open_clip(FORMATS / "recording-v1.h5") as clip:
        assert (clip.count, clip.shape, clip.light.tolist()) == (4, (1, 16), [0, 0, 0.5, 0.5])
        assert clip.frame(3).mean() == pytest.approx(260, abs=12)
        assert json.loads(clip.calibration_text(0))["chip"] == "sample"


def assert_exports_whole(cli, least):
    assert cli("export a.h5 -o a.npy --json").json["frames"] >= least
    assert np.load("a.npy", mmap_mode="r").mean(axis=(1, 2)) == pytest.approx(265, abs=8)
    assert "exists already" in cli("export a.h5 -o a.npy").err


def test_a_killed_recording_opens(cli):
    with subprocess.Popen(ENDLESS, stderr=subprocess.DEVNULL) as child:
        while child.poll() is None and not (
            Path("a.h5").exists() and Path("a.h5").stat().st_size > 100e6
        ):
            time.sleep(0.02)
        child.kill()
    assert_exports_whole(cli, 300)


@pytest.mark.skipif(not hasattr(os, "posix_fallocate"), reason="It needs a limit on a file's size.")
def test_a_full_disk_ends_it_in_good_order(cli):
    import resource

    ran = subprocess.run(
        ENDLESS,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (25_000_000,) * 2),
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 1
    assert "cannot grow" in ran.stderr.splitlines()[-1]
    assert_exports_whole(cli, 400)


def test_frames_that_the_disk_cannot_take_are_counted(open_bench, tmp_path):
    bench = open_bench()
    recorder = LiveRecorder(bench)
    recorder.start(tmp_path / "a.h5", "")
    accept = recorder.recorder._queue.put_nowait

    def sometimes(shot):
        if shot.frame.number in (3, 4, 9):
            raise queue.Full
        accept(shot)

    recorder.recorder._queue.put_nowait = sometimes
    for frame in bench.stream(10):
        recorder.put(frame, None)
    recorder.stop()
    with open_clip(tmp_path / "a.h5") as clip:
        assert (clip.count, clip.facts["dropped"]) == (7, 3)


@pytest.mark.parametrize("name", ["a.h5", "a.npy", "a.tif", "a.txt"])
def test_a_damaged_file_is_refused(cli, name):
    Path(name).write_text("no frames here")
    ran = cli(f"export {name} -o b.npy")
    assert (ran.status, name in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("chip", "name", "most_lsb"), [("timemode-128", "a.h5", 0.55), ("twostep-tdi", "a.tif", 1)]
)
def test_a_flat_field_is_solved_offline(cli, chip, name, most_lsb):
    cli(f"capture --chip {chip} --light 0,0.1,0.2,0.35,0.5,0.65,0.8,1.5 --frames 16 -o {name}")
    assert cli(f"solve {name} --chip {chip} -o c.json --json").json["levels"] == 6
    assert cli(f"measure fpn --chip {chip} --calibration c.json --json").json["fpn_lsb"] < most_lsb


def test_frames_that_cannot_give_a_flat_field_are_refused(cli, calibration_file):
    cli(f"capture {ROW} --light 0,0.5 --frames 4 -o on.h5 --calibration {calibration_file}")
    cli(f"capture {ROW} --light 0.4,0.7 --frames 4 -o lit.npy")
    assert "correction on" in cli(f"solve on.h5 {ROW} -o c.json").err
    assert "both a dark and a flat" in cli(f"solve lit.npy {ROW} -o c.json").err
    assert "Choose the chip" in cli("solve lit.npy --chip timemode-128x128 -o c.json").err


def test_the_window_records_from_before_the_button_and_through_a_change(
    open_window, until, answers, tmp_path
):
    window = open_window(pace="brisk")
    session, answers.path = window.session, tmp_path / "live.h5"
    window.recording.pretrigger.setValue(100)
    until(lambda: session.frames >= 15)
    window.recording.button.click()
    until(lambda: session.recorder.recorder)
    window.timing.form.fields["ramp_steps"].setValue(20)
    until(lambda: session.picture.frame.calibration.edited)
    window.recording.button.click()
    until(lambda: not session.recorder.recorder)
    with open_clip(answers.path) as clip:
        assert clip.states.tolist().count(0) >= 15
        assert json.loads(clip.calibration_text(clip.states[-1]))["timing"]["ramp_steps"] == 20


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "pictures"])
def test_dropped_files_are_shown_with_a_scrubber(open_window, until, tmp_path, name):
    frames = (np.arange(12)[:, None, None] * 100 + np.arange(6 * 9).reshape(6, 9)).astype(np.uint16)
    np.save(tmp_path / "a.npy", frames)
    tifffile.imwrite(tmp_path / "a.tif", frames)
    (tmp_path / "pictures").mkdir()
    for index, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / "pictures" / f"shot {index}.PNG")
    window, data = open_window(), QMimeData()
    data.setUrls([QUrl.fromLocalFile(tmp_path / name)])
    window.dropEvent(
        QDropEvent(
            QPointF(),
            Qt.DropAction.CopyAction,
            data,
            Qt.MouseButton.LeftButton,
            Qt.KeyboardModifier.NoModifier,
        )
    )
    until(lambda: window.replay)
    window.replay.scrubber.setValue(10)
    until(lambda: np.array_equal(window.live.plots.canvas.values, frames[10]))
    window.replay.close_asked.emit()
    until(lambda: not window.replay and window.session.picture)
    assert window.live.isVisible()


def test_a_replayed_recording_calibrates_the_open_chip(cli, open_window, until):
    cli(f"capture {ROW} --device emu://?seed=1 --light 0,0.2,0.4,0.6,0.8 --frames 8 -o a.h5")
    window = open_window()
    window.open_file(Path("a.h5"))
    until(lambda: window.replay)
    window.replay.solve_live.click()
    until(lambda: not window.replay and not window.session.held)
    window.bench.scene.textActivated.emit("flat")
    until(lambda: window.session.picture and window.session.picture.mean.std() < 1.2)
    assert window.close()
    assert window.session.project.latest_calibration(window.session.die)


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_recording_that_is_cut_short_is_refused(cli, open_bench, interrupted):
    bench = open_bench()
    with RecordingWriter(Path("a.h5"), bench) as writer:
        for frame in bench.stream(8):
            writer.add(RecordedFrame(frame, 0, 0))
        writer.flush()
        data = Path("a.h5").read_bytes()
    Path("cut.h5").write_bytes((data if interrupted else Path("a.h5").read_bytes())[:30_000])
    assert cli("export cut.h5 -o a.npy").status == 2


def test_no_file_is_replaced_by_one_of_another_kind(cli):
    cli(f"capture {ROW} -o a.h5")
    cli(f"calibrate flat {ROW} -o c.json")
    before = [Path(name).read_bytes() for name in ("a.h5", "c.json")]
    assert cli(f"calibrate flat {ROW} -o a.h5").status == 2
    assert "is a calibration" in cli(f"report {ROW} -o c.json").err
    assert [Path(name).read_bytes() for name in ("a.h5", "c.json")] == before


def test_a_choice_is_an_option_of_the_command(cli):
    Path("a.raw").write_bytes(bytes.fromhex("00bc3a12"))
    line = "export a.raw -o a.npy --raw-size 2x1 --raw-offset 1"
    assert "--raw-packing: 8 (8 bits)" in cli(line).err
    assert cli(f"{line} --raw-packing Mono12p --json").json["warnings"] == []
    assert np.load("a.npy").tolist() == [[[0xABC, 0x123]]]
