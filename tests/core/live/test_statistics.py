"""The live metrics, against plain arithmetic on captured frames."""

import numpy as np
import pytest
from cameras import Camera

from sensorbench.core import Bench, CheckError
from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.clips import open_clip
from sensorbench.core.io.levels import LevelSurvey, every_frame
from sensorbench.core.live.feed import ImageFeed
from sensorbench.core.live.playback_session import PlaybackSession
from sensorbench.core.live.session import LiveSession
from sensorbench.core.procedures.flat_field.offline import solve_flat
from sensorbench.core.sources.playback_chip import recorded_chip
from sensorbench.core.sources.registry import file_url


def running(bench, scene="flat"):
    feeds, source = (ImageFeed(), ImageFeed()), bench.source
    live_session = (
        LiveSession(bench, feeds) if source.is_live else PlaybackSession(bench, feeds, source)
    )
    if live_session.scenery:
        live_session.scenery.set_pace("flat out")
        live_session.scenery.show(scene)
    return live_session


def read(live_session, frames=64):
    last = live_session.feed.frames + frames
    while live_session.feed.frames < last and live_session.tick():
        pass
    live_session.statistics.settle()
    return live_session.statistics.reading


def change(live_session, **values):
    live_session.edits.edit(lambda setup: live_session.bench.chip.with_settings(setup, values))


def quick(live_session, is_flat):
    live_session.perform(lambda run: live_session.quick(run, is_flat), Operator())


def assert_plain(live_session, region=np.s_[:, :]):
    found = read(live_session, 256).figures
    frames = live_session.settled().capture(256, corrected=True)[:, *region].astype(float)
    noise = frames.var(axis=0, ddof=1).mean()
    assert found["mean_lsb"] == pytest.approx(frames.mean(), rel=0.002)
    assert found["temporal_noise_lsb"] == pytest.approx(noise**0.5, rel=0.05)
    fpn_lsb = np.sqrt(frames.mean(axis=0).var(ddof=1) - noise / 256)
    assert found["fpn_lsb"] == pytest.approx(fpn_lsb, rel=0.05)


@pytest.mark.parametrize("offset_bits", [0, 2, 3, 6, 9])
def test_at_every_bus_split(open_bench, calibration_file, offset_bits):
    live_session = running(open_bench("seed=1"))
    live_session.edits.load_calibration(calibration_file)
    change(live_session, offset_bits=offset_bits)
    live_session.light.set(0.4)
    assert_plain(live_session)


@pytest.mark.parametrize("chip", ["timemode-128x128", "twostep-tdi", "hdr-pixel"])
def test_on_every_chip_before_and_after_a_quick_flat(open_bench, chip):
    live_session = running(open_bench("seed=3", chip))
    assert_plain(live_session)
    before = live_session.statistics.reading.figures["fpn_lsb"]
    quick(live_session, is_flat=True)
    assert_plain(live_session)
    found = live_session.statistics.reading.figures
    assert found["fpn_lsb"] < 0.6 * before
    assert found["prnu_percent"] is not None
    assert live_session.status.calibration.summary == "flat"


def test_in_a_region(open_camera):
    bench, camera = open_camera()
    camera.gain[:, 32:] = 1
    live_session = running(bench)
    live_session.light.set(0.5)
    live_session.set_region(np.s_[4:30, 32:60])
    assert_plain(live_session, np.s_[4:30, 32:60])
    assert live_session.statistics.reading.figures["fpn_lsb"] == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("chip", ["timemode-128", "timemode-128x128", "twostep-tdi", "hdr-pixel"])
@pytest.mark.parametrize("scene", ["chart", "gradient"])
def test_a_scene_gives_a_reason_and_never_a_figure(open_bench, chip, scene):
    live_session = running(open_bench("", chip), scene)
    readings = [read(live_session, 1) for _ in range(80)]
    assert {reading.figures["fpn_lsb"] for reading in readings} == {None}
    assert "not even" in readings[-1].reason


def test_no_figure_outlives_its_state(open_camera):
    bench, camera = open_camera()
    live_session = running(bench)
    live_session.light.set(0.5)
    assert not read(live_session).is_old
    live_session.set_options(running=False)
    assert not live_session.statistics.reading.is_old
    change(live_session, gain_on=False)
    assert live_session.statistics.reading.is_old
    assert [text for _, text in live_session.status.marks] == ["light 0.5", "Gain off"]
    live_session.set_options(running=True)
    read(live_session)
    camera.level = 0.2  # Nobody tells the bench.
    found = read(live_session, 40).figures
    assert found["mean_lsb"] == pytest.approx(880, abs=3)
    assert found["temporal_noise_lsb"] == pytest.approx(14.1, rel=0.05)


def test_dsnu_and_prnu_follow_the_switches_from_one_dark(open_camera):
    live_session = running(open_camera()[0])
    live_session.light.set(0.5)
    assert read(live_session).figures["dsnu_lsb"] is None
    quick(live_session, is_flat=False)
    found = read(live_session).figures
    assert (found["dsnu_lsb"] < 0.5, found["prnu_percent"]) == (True, pytest.approx(2, rel=0.05))
    quick(live_session, is_flat=True)
    assert read(live_session).figures["prnu_percent"] < 0.25
    change(live_session, gain_on=False, offset_on=False)
    found = read(live_session).figures
    assert (found["dsnu_lsb"], found["prnu_percent"]) == pytest.approx((3, 2), rel=0.05)
    change(live_session, bias_v=1)
    assert read(live_session).figures["dsnu_lsb"] is None


def test_a_quick_flat_says_what_it_lacks(open_camera, caplog):
    bench, camera = open_camera("", "Unlit")
    live_session = running(bench)
    with pytest.raises(CheckError, match="needs a dark"):
        quick(live_session, is_flat=True)
    quick(live_session, is_flat=False)
    assert "cannot rule out that light leaks in" in caplog.text
    camera.level = 0.85
    with pytest.raises(CheckError, match="Light leaks"):
        quick(live_session, is_flat=True)
    camera.level = 0
    quick(live_session, is_flat=False)
    with pytest.raises(CheckError, match="hardly brighter"):
        quick(live_session, is_flat=True)


@pytest.mark.parametrize("levels", [(0.5,), (0.2, 0.5, 0.8)])
@pytest.mark.parametrize("response", ["two-point", "multi-point"])
def test_frames_that_made_the_flat_field_read_as_fresh_ones_do(tmp_path, levels, response):
    camera = Camera(rows=128, columns=128, noise=6)
    np.save(tmp_path / "fit.npy", camera.frames(0, *levels, each=8))
    np.save(tmp_path / "all.npy", [*np.load(tmp_path / "fit.npy"), *camera.frames(0, 0.5, each=60)])
    with open_clip(tmp_path / "fit.npy") as clip:
        survey = LevelSurvey.of(every_frame([clip]))
        solve_flat(recorded_chip(survey), survey, {}, Operator()).save(tmp_path / "c.json")
    with Bench.open(device=file_url([tmp_path / "all.npy"]), calibration=tmp_path / "c.json") as b:
        live_session = running(b)
        change(live_session, response=response)

        def at(index):
            live_session.seek(index % live_session.playback.clip.count, playing=False)
            return read(live_session, 999)

        for seen, fresh in ((0, -70), (8 + 8 * levels.index(0.5), -1)):
            assert "computed from these frames" in at(seen).notes[0]
            assert at(fresh).notes == ()
            assert at(seen).figures["fpn_lsb"] == pytest.approx(
                at(fresh).figures["fpn_lsb"], rel=0.05
            )
