"""Tuning by hand and the live session, without a window."""

import numpy as np
import pytest
from yardstick import fpn_lsb, frames_at

from sensorbench.core import InputError
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.live.feed import ImageFeed
from sensorbench.core.live.session import LiveSession
from sensorbench.core.procedures.flat_field.quick import quick_response


@pytest.fixture
def bench(open_bench, calibration_file):
    bench = open_bench("seed=1")
    bench.load_calibration(calibration_file)
    return bench


@pytest.fixture
def live_session(bench):
    live_session = LiveSession(bench, (ImageFeed(), ImageFeed()))
    live_session.scenery.set_pace("flat out")
    live_session.scenery.show("flat")
    return live_session


def pictures(live_session, count):
    found = []
    while len(found) < count:
        before = live_session.feed.frames
        live_session.tick()
        found += [live_session.feed.picture()] * (live_session.feed.frames > before)
    return found


@pytest.mark.parametrize("offset_bits", [0, 2, 4, 9])
def test_a_new_split_takes_no_frames_and_gives_the_predicted_fpn(bench, offset_bits):
    seen = []
    bench.on_frame = seen.append
    bench.set(offset_bits=offset_bits)
    assert not seen
    predicted = bench.chip.tuner.predicted_fpn(bench.calibration.setup)[1]
    assert fpn_lsb(bench) == pytest.approx(np.sqrt(np.mean(predicted**2)), rel=0.08)


def test_switches_dark_target_and_upper_limit(bench):
    bench.set(dark_target=10, upper_limit=300)
    assert np.median(frames_at(bench, 0)) == 10
    assert np.unique(frames_at(bench, 0.9)).tolist() == [300]
    bench.set(gain_on="off", upper_limit=0)
    assert frames_at(bench, 0.5).std() > 5
    assert frames_at(bench, 0).std() < 0.7
    bench.set(offset_on="off")
    assert frames_at(bench, 0).std() > 0.9


@pytest.mark.parametrize("values", [{"offset_bits": 10}, {"ramp_steps": "many"}, {"nothing": 1}])
def test_a_refused_setting_changes_nothing(bench, values):
    before = bench.calibration
    with pytest.raises(InputError):
        bench.set(dark_target=5, **values)
    assert bench.calibration is before


def test_a_ramp_that_does_not_join_is_warned_of(open_bench):
    bench = open_bench()
    bench.set(ramp_steps=25)
    assert not bench.chip.warnings(bench.calibration.setup)
    bench.set(last_time_pulse=15)
    assert "do not join" in bench.chip.warnings(bench.calibration.setup)[0]


def test_undo_redo_and_gestures(live_session):
    def target():
        return int(np.median(pictures(live_session, 1)[0].mean))

    live_session.light.set(0)
    for value, gesture in ((5, None), (7, "drag"), (9, "drag")):
        live_session.edits.edit(
            lambda s, v=value: live_session.bench.chip.with_settings(s, {"dark_target": v}), gesture
        )
    seen = [target()]
    for move in (live_session.edits.undo, live_session.edits.undo, live_session.edits.redo):
        move()
        seen.append(target())
    assert seen == [9, 5, 2, 5]


def test_the_automatic_split_follows_the_scene_with_hysteresis(live_session):
    def split_at(level):
        live_session.light.set(level)
        shown = pictures(live_session, 4)
        assert all(picture.mean.std() < 3 for picture in shown)
        return shown[-1].frame.calibration.setup.correction.offset_bits

    live_session.set_options(auto_split=True)
    bright, dim = split_at(0.6), split_at(0)
    assert dim > bright
    levels = np.linspace(0, 0.3, 151)
    up = next(level for level in levels if split_at(level) == bright)
    down = next(level for level in levels[::-1] if split_at(level) == dim)
    assert down < 0.8 * up


def test_host_correction_is_for_the_live_view_alone(live_session):
    def fpn():
        return np.mean([picture.mean for picture in pictures(live_session, 64)], axis=0).std()

    on_chip = fpn()
    live_session.set_options(host_correction=True)
    assert fpn() < 0.7 * on_chip
    assert live_session.feed.picture().host_corrected
    assert live_session.settled().capture(64).mean(axis=0).std() == pytest.approx(on_chip, rel=0.15)


@pytest.mark.parametrize("level", [0, 0.01, 0.4, 2])
def test_a_pixels_running_count_ends_at_its_value(bench, level):
    values = frames_at(bench, level, 1)[0].astype(int)
    setup, program = bench.calibration.setup, bench.configuration.program
    for pixel in range(0, 128, 9):
        sense, _, count = bench.chip.pixel_traces(setup, program, pixel, values[pixel])
        assert count.values[-1] == values[pixel]
        assert "modelled" in sense.label


@pytest.mark.parametrize(("method", "share"), [("default", 0.08), ("paper", 0.15)])
def test_the_fpn_of_every_split_is_what_that_split_gives(open_bench, method, share):
    """The published recipe has one flat, so its prediction knows nothing of the pixels' bends."""
    bench = open_bench("seed=2")
    bench.calibrate("flat", method=method)
    (plot,) = bench.chip.tuner.plots(bench.calibration.setup)
    for offset_bits in (0, 2, 5):
        bench.set(offset_bits=offset_bits)
        assert plot.series[0].y[offset_bits] == pytest.approx(fpn_lsb(bench), rel=share)


@pytest.mark.parametrize(("curve", "handle", "to"), [(0, 5, 0.93), (0, 5, 1.1), (1, 3, 30.0)])
def test_the_response_that_is_foretold_for_a_drag_is_the_one_then_measured(
    bench, curve, handle, to
):
    curve, before = bench.chip.tuner.curves[curve], bench.calibration.setup
    first = quick_response(Run(bench, Operator()))
    assert bench.calibration.setup is before
    bench.edit(curve.move(before, handle, to))
    second = quick_response(Run(bench, Operator())).response
    foretold = curve.response(bench.calibration.setup, first)
    moved_lsb = np.abs(second.value_lsb - first.response.value_lsb).max()
    assert moved_lsb > 1.5
    assert np.abs(foretold.value_lsb - second.value_lsb).max() < 0.25 * moved_lsb
    assert curve.response(before, None).worst_inl_lsb < 0.1
