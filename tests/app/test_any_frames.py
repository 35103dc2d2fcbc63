"""Frames with no chip file, and a driver, from the command line and in the window."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from cameras import Camera, opened, url
from places import BASLER, FORMATS

from sensorbench.app.gui.widgets import reading
from sensorbench.core.io.clips import open_clip
from sensorbench.core.live.viewing import NOISE_MAP, PATTERN_MAP, RESIDUAL

needs_basler = pytest.mark.skipif(not BASLER.exists(), reason="The real series is not here.")


def pair_fpn(frames):
    """From what the two frames of each pair share."""
    away = frames.astype(float) - frames.mean(axis=(1, 2), keepdims=True)
    return np.sqrt((away[::2] * away[1::2]).mean())


@needs_basler
@pytest.mark.parametrize("given", ["descriptor", "stacks"])
def test_the_real_series_ends_as_flat_as_a_plain_two_point_correction(cli, given):
    with open_clip(BASLER) as clip:
        frames = np.array([clip.frame(index) for index in range(clip.count)])
    flat, dark = frames[100:150], frames[250:]
    np.save("flat.npy", flat), np.save("dark.npy", dark)
    paths = [BASLER] if given == "descriptor" else ["flat.npy", "dark.npy"]
    assert cli("solve -o c.json --json", *paths).json["levels"] == 1
    cli("export --calibration c.json --corrected -o out.npy", BASLER)
    signal = flat.mean(axis=0) - dark.mean(axis=0)
    plain, ours = (frames - dark.mean(axis=0)) * signal.mean() / signal, np.load("out.npy")
    assert pair_fpn(ours[20:56]) <= 1.05 * pair_fpn(plain[20:56]) < 0.7 * pair_fpn(frames[20:56])
    assert np.unique(ours[frames == 4095]).tolist() == [4095]


def test_a_flat_field_from_dim_frames_does_not_cut_bright_ones_off(cli):
    camera = Camera()
    np.save("a.npy", camera.frames(0, 0.15)), np.save("b.npy", camera.frames(0.8, 1.3, each=1))
    assert cli("solve a.npy -o c.json --json").json["bits"] == 10
    cli("export b.npy --calibration c.json --corrected -o out.npy")
    bright, saturated = np.load("out.npy")
    assert (bright.mean(), np.ptp(saturated)) == (pytest.approx(3220, abs=5), 0)
    assert "do not fit --bits 8" in cli("solve a.npy --bits 8 -o c.json").err


def test_pixels_that_fill_before_the_converter_saturate_at_one_value(cli):
    camera = Camera(full_well=2500)
    np.save("a.npy", camera.frames(0, 0.3, 0.5, 0.9))
    found = cli("solve a.npy --chip any -o c.json --json").json
    assert (found["levels"], "are full" in found["warnings"][0]) == (2, True)
    cli("export a.npy --calibration c.json --corrected -o out.npy")
    assert np.ptp(np.load("out.npy")[-16:]) == 0


def test_flicker_does_not_split_a_level(cli):
    np.save("a.npy", Camera(flicker=0.05).frames(0, 0.5, each=40))
    assert cli("solve a.npy -o c.json --json").json["levels"] == 1


@pytest.mark.parametrize("named", ["--mosaic rggb", ""])
def test_a_mosaic_is_solved_colour_by_colour(cli, named):
    camera = Camera(bayer=1, prnu=0.01)
    np.save("a.npy", camera.frames(0, 0.3, 0.7))
    found = cli(f"solve a.npy {named} -o c.json --json").json
    assert (found["defects"], bool(found["warnings"])) == (0, not named)
    assert cli("maps c.json -o m.tif").status == 0
    assert (tifffile.imread("m_gain.tif") * camera.gain).std() < 0.005
    assert np.abs(tifffile.imread("m_dark.tif") - camera.offset).max() < 2.5


def test_the_maps_are_the_correction(cli):
    camera = Camera()
    camera.gain[7, 9] = 0
    np.save("a.npy", frames := camera.frames(0, 0.5))
    cli("solve a.npy -o c.json")
    cli("maps c.json -o m.npy")
    dark, gain, defects = (np.load(f"m_{name}.npy") for name in ("dark", "gain", "defects"))
    assert np.argwhere(defects).tolist() == [[7, 9]]
    cli("export a.npy --calibration c.json --corrected --set pedestal_lsb=0 -o out.npy")
    assert np.abs(np.load("out.npy") - (frames - dark) * gain)[:, defects == 0].max() < 0.01


def test_corrections_that_a_file_cannot_take_are_refused(cli, calibration_file):
    cli("capture --chip timemode-128 -o a.npy")
    ran = cli(f"export a.npy --calibration {calibration_file} --corrected -o b.npy")
    assert (ran.status, "on the chip" in ran.err) == (2, True)
    assert "needs a flat field" in cli("export a.npy --corrected -o b.npy").err


def test_a_line_sensors_flat_field_corrects_its_file_as_it_does_live(cli):
    line = "--chip twostep-tdi --light 0.5 --frames 2 --calibration c.json"
    cli("calibrate flat --chip twostep-tdi -o c.json")
    cli(f"capture {line} -o raw.npy")
    cli(f"capture {line} --corrected -o live.npy")
    cli("export raw.npy --calibration c.json --corrected -o file.npy")
    assert np.array_equal(np.load("file.npy"), np.load("live.npy"))


def test_a_driver_gets_the_whole_command_line(cli, monkeypatch):
    monkeypatch.setattr(Camera, "close", lambda _: print("chatter"))
    device = f"--device {url('row_noise=2&mosaic=RGGB&bayer=1&delay=2')} --json"
    assert cli(f"selftest {device}").json["passed"]
    found = cli(f"measure noise --light 0.5 {device}").json
    assert (found["row_noise_lsb"], found["prnu_percent"]) == pytest.approx((2, 2), rel=0.15)
    cli(f"capture {device} --light 0,0.5 --frames 16 -o a.h5")
    assert cli("solve a.h5 -o c.json --json").json["warnings"] == []
    assert cli(f"measure noise --calibration c.json {device}").json["prnu_percent"] < 0.5
    assert cli(f"report {device} --calibration c.json -o r.json").json["findings"] == []
    assert "Leave the chip out" in cli(f"selftest {device} --chip hdr-pixel").err


def test_version_1_with_every_key_opens_whole(cli):
    kept = FORMATS / "any-v1.json"
    np.save("a.npy", np.full((4, 4), 1000, np.uint16))
    cli(f"export a.npy --calibration {kept} --corrected -o b.npy")
    found = {key: np.array(value) for key, value in json.loads(kept.read_text()).items()}
    signal = (1000 - found["dark_codes"][0] / 100) * found["gain_codes"][0] / 1e4
    bend = found["bend_codes"][0] / 1e5 * (signal - found["bend_pivots_lsb"][0]) / 4095
    assert np.load("b.npy")[0, 0, 0] == pytest.approx(signal * (1 + bend) + 64, abs=0.01)


def figures(window, until, frames=2):
    session = window.session
    until(
        lambda: (
            session.idle
            and not (session.held or session.reading.is_old)
            and session.reading.stack
            and session.reading.stack.frames >= frames
        )
    )
    window.live.figures.write()
    return session.reading.figures


@needs_basler
def test_the_main_job_on_real_frames(open_window, until):
    window = open_window()
    window.open_file(BASLER)
    until(lambda: window.replay and window.emva.findings)
    assert figures(window, until)["prnu_percent"] == pytest.approx(0.2648, rel=0.02)
    assert "PRNU 0.26 %" in window.live.figures.uniformity.text()
    assert window.docks["Waveforms"].isHidden()
    window.replay.solve.click()
    until(lambda: window.session.status.calibration.results)
    assert figures(window, until)["fpn_lsb"] == pytest.approx(3.2, rel=0.06)
    window.tuning.correction.form.fields["gain_on"].click()
    assert figures(window, until)["prnu_percent"] == pytest.approx(0.2648, rel=0.02)
    assert (
        f"FPN {window.session.reading.figures['fpn_lsb']:.2f} ±" in window.live.figures.fpn.text()
    )


def test_a_file_gets_the_views_the_keys_and_a_b(open_window, until, answers, tmp_path):
    camera = Camera()
    np.save(tmp_path / "a.npy", frames := camera.frames(0, 0.5, 0.25))
    window = open_window()
    window.timing.form.fields["ramp_steps"].setValue(20)
    window.open_file(tmp_path / "a.npy")
    until(lambda: window.replay)
    for index, key in ((0, "quick dark"), (16, "quick flat")):
        window.replay.scrubber.setValue(index)
        figures(window, until)
        window.menus.wizards[key].trigger()
        until(lambda: window.session.idle and not window.session.held)
    window.replay.scrubber.setValue(40)
    assert figures(window, until)["prnu_percent"] < 0.35
    live, canvas = window.live.controls, window.live.plots.canvas
    live.view.setCurrentText(RESIDUAL), live.view.textActivated.emit(RESIDUAL)
    live.range.setValue(7)
    assert window.live.plots.levels.getRegion() == (-7, 7)
    assert canvas.values.mean() == pytest.approx(0, abs=0.01)
    window.tuning.correction.form.fields["host_correction"].click()
    figures(window, until)
    lit = frames[32:].astype(float)
    for name, expected in (
        (NOISE_MAP, lit.std(axis=0, ddof=1)),
        (PATTERN_MAP, lit.mean(axis=0) - lit.mean()),
    ):
        live.view.setCurrentText(name), live.view.textActivated.emit(name)
        assert np.abs(canvas.values - expected).max() < 0.01
    window.menus.undo.trigger()
    window.tuning.snapshots.compare.click()
    until(lambda: window.live.figures.fpn.text().startswith("FPN A 19."))
    window.replay.close_asked.emit()
    until(lambda: not window.replay and window.session.picture)
    assert "not saved" in answers.asked[0]
    assert window.session.setup.timing.ramp_steps == 20
    assert window.workspaces.offers("timing")


def test_the_window_asks_where_a_file_leaves_a_choice(open_window, until, tmp_path, monkeypatch):
    np.savez(tmp_path / "a?.npz", dark=np.zeros((2, 5, 6)), flat=np.full((3, 5, 6), 9))
    monkeypatch.setattr(reading, "ask_choice", lambda _, e, given: given.choosing(e.option, "flat"))
    window = open_window()
    window.open_file(tmp_path / "a?.npz")
    until(lambda: window.replay and window.session.picture)
    assert window.session.picture.mean.mean() == 9


def test_a_driver_in_the_window_which_outlives_its_faults(open_window, until, answers, tmp_path):
    window = open_window(url("delay=2"), "")
    session, camera = window.session, opened.pop()
    assert window.docks["Registers"].isHidden()
    window.timing.form.fields["bias_v"].setValue(1.3)
    assert figures(window, until, 8)["mean_lsb"] == pytest.approx(150, abs=1)
    camera.spoil = lambda frame: frame[1:]
    until(lambda: "cameras:Camera gave a bad frame" in window.banner.text.text())
    assert session.reading.is_old
    camera.spoil = np.asarray
    until(lambda: not session.status.fault)
    answers.path = tmp_path / "a.h5"
    window.recording.button.click()
    until(lambda: session.recorder.recorder)
    window.menus.wizards["flat"].trigger()
    until(window.wizard.start.isEnabled)
    window.wizard.start.click()
    until(window.wizard.keep.isVisible)
    window.wizard.keep.click()
    assert figures(window, until, 8)["dsnu_lsb"] < 0.6
    window.recording.button.click()
    until(lambda: not session.recorder.recorder)
    with open_clip(Path(answers.path)) as clip:
        assert clip.shape == (48, 64)


def test_the_strip_chart_draws_the_figure_and_marks_a_change(open_window, until):
    window = open_window()
    chart = window.live.figures.chart
    window.bench.scene.textActivated.emit("flat")
    fpn_lsb = figures(window, until, 64)["fpn_lsb"]
    until(lambda: chart.marks and chart.line.getData()[1] is not None)
    assert np.nanmedian(chart.line.getData()[1]) == pytest.approx(fpn_lsb, rel=0.05)
    assert chart.marks[0].label.format == "flat"


@pytest.mark.parametrize("name", ["a.npy", "c.json", "chip.toml"])
def test_gui_opens_a_path(cli, monkeypatch, calibration_file, name):
    seen = []
    monkeypatch.setattr(
        "sensorbench.app.gui.start.run_window", lambda bench, *_: seen.append(bench)
    )
    np.save("a.npy", Camera().frames(0))
    Path("c.json").write_bytes(calibration_file.read_bytes())
    cli("new-chip chip.toml")
    assert cli(f"gui {name}").status == 0
    expected = {"a.npy": "any", "c.json": "timemode-128", "chip.toml": "chip"}[name]
    assert (seen[0].chip.name, seen[0].calibration.is_blank) == (expected, name != "c.json")
