"""The live figures, against plain arithmetic on captured frames."""

import numpy as np
import pytest
from cameras import Camera

from sensorbench.core import Bench, CheckError
from sensorbench.core.bench.operators import Operator
from sensorbench.core.families.camera.opening import file_url
from sensorbench.core.families.camera.recorded import recorded_chip
from sensorbench.core.files.clips import open_clip
from sensorbench.core.files.levels import Survey, every_frame
from sensorbench.core.live.feed import Feed
from sensorbench.core.live.switching import station_for
from sensorbench.core.procedures.offline_flat import solve_flat


def running(bench, scene="flat"):
    station = station_for(bench, (Feed(), Feed()))
    if station.scenery:
        station.scenery.set_pace("flat out")
        station.scenery.show(scene)
    return station


def read(station, frames=64):
    last = station.feed.frames + frames
    while station.feed.frames < last and station.tick():
        pass
    station.gauge.settle()
    return station.gauge.reading


def change(station, **values):
    station.edits.edit(lambda setup: station.bench.chip.with_settings(setup, values))


def quick(station, is_flat):
    station.perform(lambda run: station.quick(run, is_flat), Operator())


def assert_plain(station, region=np.s_[:, :]):
    found = read(station, 256).figures
    frames = station.settled().capture(256, corrected=True)[:, *region].astype(float)
    noise = frames.var(axis=0, ddof=1).mean()
    assert found["mean_lsb"] == pytest.approx(frames.mean(), rel=0.002)
    assert found["temporal_noise_lsb"] == pytest.approx(noise**0.5, rel=0.05)
    fpn_lsb = np.sqrt(frames.mean(axis=0).var(ddof=1) - noise / 256)
    assert found["fpn_lsb"] == pytest.approx(fpn_lsb, rel=0.05)


@pytest.mark.parametrize("offset_bits", [0, 2, 3, 6, 9])
def test_at_every_bus_split(open_bench, calibration_file, offset_bits):
    station = running(open_bench("seed=1"))
    station.edits.load_calibration(calibration_file)
    change(station, offset_bits=offset_bits)
    station.light.set(0.4)
    assert_plain(station)


@pytest.mark.parametrize("chip", ["timemode-128x128", "twostep-tdi", "hdr-pixel"])
def test_on_every_chip_before_and_after_a_quick_flat(open_bench, chip):
    station = running(open_bench("seed=3", chip))
    assert_plain(station)
    before = station.gauge.reading.figures["fpn_lsb"]
    quick(station, is_flat=True)
    assert_plain(station)
    found = station.gauge.reading.figures
    assert found["fpn_lsb"] < 0.6 * before
    assert found["prnu_percent"] is not None
    assert station.status.calibration.summary == "flat"


def test_in_a_region(open_camera):
    bench, camera = open_camera()
    camera.gain[:, 32:] = 1
    station = running(bench)
    station.light.set(0.5)
    station.set_region(np.s_[4:30, 32:60])
    assert_plain(station, np.s_[4:30, 32:60])
    assert station.gauge.reading.figures["fpn_lsb"] == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("chip", ["timemode-128", "timemode-128x128", "twostep-tdi", "hdr-pixel"])
@pytest.mark.parametrize("scene", ["chart", "gradient"])
def test_a_scene_gives_a_reason_and_never_a_figure(open_bench, chip, scene):
    station = running(open_bench("", chip), scene)
    readings = [read(station, 1) for _ in range(80)]
    assert {reading.figures["fpn_lsb"] for reading in readings} == {None}
    assert "not even" in readings[-1].reason


def test_no_figure_outlives_its_state(open_camera):
    bench, camera = open_camera()
    station = running(bench)
    station.light.set(0.5)
    assert not read(station).is_old
    station.set_options(running=False)
    assert not station.gauge.reading.is_old
    change(station, gain_on=False)
    assert station.gauge.reading.is_old
    assert [text for _, text in station.status.marks] == ["light 0.5", "Gain off"]
    station.set_options(running=True)
    read(station)
    camera.level = 0.2  # Nobody tells the bench.
    found = read(station, 40).figures
    assert found["mean_lsb"] == pytest.approx(880, abs=3)
    assert found["temporal_noise_lsb"] == pytest.approx(14.1, rel=0.05)


def test_dsnu_and_prnu_follow_the_switches_from_one_dark(open_camera):
    station = running(open_camera()[0])
    station.light.set(0.5)
    assert read(station).figures["dsnu_lsb"] is None
    quick(station, is_flat=False)
    found = read(station).figures
    assert (found["dsnu_lsb"] < 0.5, found["prnu_percent"]) == (True, pytest.approx(2, rel=0.05))
    quick(station, is_flat=True)
    assert read(station).figures["prnu_percent"] < 0.25
    change(station, gain_on=False, offset_on=False)
    found = read(station).figures
    assert (found["dsnu_lsb"], found["prnu_percent"]) == pytest.approx((3, 2), rel=0.05)
    change(station, bias_v=1)
    assert read(station).figures["dsnu_lsb"] is None


def test_a_quick_flat_says_what_it_lacks(open_camera):
    bench, camera = open_camera("", "Unlit")
    station = running(bench)
    with pytest.raises(CheckError, match="needs a dark"):
        quick(station, is_flat=True)
    with pytest.raises(CheckError, match="Light leaks"):
        quick(station, is_flat=False)
    camera.level = 0
    quick(station, is_flat=False)
    with pytest.raises(CheckError, match="hardly brighter"):
        quick(station, is_flat=True)


@pytest.mark.parametrize("levels", [(0.5,), (0.2, 0.5, 0.8)])
@pytest.mark.parametrize("response", ["two-point", "multi-point"])
def test_frames_that_made_the_flat_field_read_as_fresh_ones_do(tmp_path, levels, response):
    camera = Camera(rows=128, columns=128, noise=6)
    np.save(tmp_path / "fit.npy", camera.frames(0, *levels, each=8))
    np.save(tmp_path / "all.npy", [*np.load(tmp_path / "fit.npy"), *camera.frames(0, 0.5, each=60)])
    with open_clip(tmp_path / "fit.npy") as clip:
        survey = Survey.of(every_frame([clip]))
        solve_flat(recorded_chip(survey), survey, {}, Operator()).save(tmp_path / "c.json")
    with Bench.open(device=file_url([tmp_path / "all.npy"]), calibration=tmp_path / "c.json") as b:
        station = running(b)
        change(station, response=response)

        def at(index):
            station.seek(index % station.reel.clip.count, playing=False)
            return read(station, 999)

        for seen, fresh in ((0, -70), (8 + 8 * levels.index(0.5), -1)):
            assert "made the flat field" in at(seen).notes[0]
            assert at(fresh).notes == ()
            assert at(seen).figures["fpn_lsb"] == pytest.approx(
                at(fresh).figures["fpn_lsb"], rel=0.05
            )
