"""The views of frames from files and drivers, against plain arithmetic on the same frames."""

from dataclasses import replace

import numpy as np
import pytest
from cameras import Camera

from sensorbench.core import Bench
from sensorbench.core.io.settings import ViewChoice
from sensorbench.core.live import viewing
from sensorbench.core.live.feed import ImageFeed
from sensorbench.core.live.grid import WHOLE, Grid
from sensorbench.core.live.playback_session import PlaybackSession
from sensorbench.core.live.regions import read_regions
from sensorbench.core.live.session import LiveSession
from sensorbench.core.live.shown import NothingToShowError, ViewInputs
from sensorbench.core.model.regions import Region
from sensorbench.core.model.views import PLAIN
from sensorbench.core.sources.registry import file_url

rng = np.random.default_rng(0)


@pytest.fixture
def replay(tmp_path):
    benches = []

    def opener(frames, **sensor):
        np.save(tmp_path / "a.npy", frames)
        benches.append(bench := Bench.open(device=file_url([tmp_path / "a.npy"], **sensor)))
        return PlaybackSession(bench, (ImageFeed(), ImageFeed()), bench.source)

    yield opener
    for bench in benches:
        bench.close()


def view(session, name="", index=None, **choice):
    """Show the newest image, or else that frame of a file."""
    feed, choice = session.feed, ViewChoice(name, **choice)
    if index is not None:
        feed.choose(PLAIN, choice.average, name == viewing.LESS_LAST)
        session.seek(index, playing=False)
        while session.tick():
            pass
    inputs = ViewInputs(choice, "", session.statistics.reading, feed.reference, index is not None)
    return viewing.shown_as(feed.picture(), inputs)


def values(shown):
    return shown.at(shown.grid)


@pytest.mark.parametrize(
    "frames",
    [
        rng.normal(900, 5, (6, 7, 9)).astype(np.uint16),
        rng.normal(-900, 5, (6, 7, 9)).astype(np.int16),
        rng.normal(4e9, 5, (6, 7, 9)).astype(np.uint32),
        rng.normal(0.02, 1e-4, (6, 7, 9)).astype(np.float32),
        rng.integers(0, 2, (6, 7, 9), np.uint8),
    ],
    ids=lambda frames: str(frames.dtype),
)
def test_each_view_of_each_type(replay, frames):
    session, exact = replay(frames), frames.astype(float)
    close = {"abs": 1e-3 * exact.std(), "rel": 0}
    session.feed.keep("first", view(session, index=0).picture)
    for name, options, plain in (
        ("", {}, exact[3]),
        ("", {"average": 6}, exact.mean(axis=0)),
        (viewing.RESIDUAL, {"range_lsb": 5}, exact[3] - exact[3].mean()),
        (viewing.LESS_LAST, {}, exact[3] - exact[2]),
        (viewing.LESS_REFERENCE, {}, exact[3] - exact[0]),
    ):
        shown = view(session, name, 3, **options)
        assert values(shown) == pytest.approx(plain, **close)
        said = float(shown.describe(2, 4).split(": ")[1].split()[0])
        assert said == pytest.approx(plain[2, 4], abs=0.02 * exact.std(), rel=0)
    words = [round(float(value)) for value in frames[3].flat]
    found = values(view(session, viewing.BIT_WINDOW, 3, bits=(2, 4))).ravel().tolist()
    assert found == [word // 4 % 8 for word in words]
    assert values(view(session, viewing.BIT_PLANE, 3)).ravel().tolist() == [w % 2 for w in words]


def test_the_words_say_what_a_value_is(replay):
    frames = np.full((3, 5, 7), 40, np.uint16) + np.arange(3, dtype=np.uint16)[:, None, None]
    frames[:, 0, :2] = 0, 255
    session = replay(frames, bits=8, mosaic="GRBG")
    shown = view(session, index=0)
    assert shown.describe(0, 0) == "Row 0, column 0 (G1): 0 LSB, clipped at the bottom"
    assert shown.describe(0, 1) == "Row 0, column 1 (R): 255 LSB, saturated"
    assert view(session, viewing.LESS_LAST, 0).describe(1, 2).endswith("(B): -1 LSB, less frame 2")
    said = view(session, viewing.BIT_PLANE, 1, bit=3).describe(1, 1)
    assert said.endswith(": 1, bit 3 of 41 = 0b00101001")
    with pytest.raises(NothingToShowError, match="no reference"):
        view(session, viewing.LESS_REFERENCE, 0)


def test_a_plane_of_an_odd_mosaic_has_its_own_pixels_and_histogram(replay):
    frames = Camera(rows=15, columns=21, bayer=1).frames(0.5, each=4)
    session = replay(frames, mosaic="RGGB")
    blue = view(session, index=1, colour="B")
    assert np.array_equal(values(blue), frames[1, 1::2, 1::2])
    assert (blue.nearest(4, 6), blue.nearest(14, 0)) == ((5, 7), None)
    assert f"mean {frames[1, 1::2, 1::2].mean():.2f}," in blue.summary("B", WHOLE)
    raw = view(session, index=1)
    counts = {letter: len(own) for letter, own in raw.by_colour(raw.overview).items()}
    assert counts == {"R": 88, "G": 157, "B": 70}
    assert abs(values(view(session, viewing.RESIDUAL, 1, colour="B", range_lsb=1)).mean()) < 1e-3


def test_the_running_mean_slides_and_a_line_sensor_has_its_views_on_the_waterfall(open_camera):
    bench, _ = open_camera("rows=1&columns=40")
    session, lines = LiveSession(bench, (ImageFeed(), ImageFeed())), []
    session.light.set(0.5)
    session.feed.choose(PLAIN, 4)
    while len(lines) < 9:
        session.tick()
        if session.feed.frames > len(lines):
            lines.insert(0, session.feed.picture().frame.pixels[0].astype(float))
    shown = view(session)
    assert np.array_equal(values(shown), lines)
    assert shown.at(shown.grid[:1, :])[0] == pytest.approx(np.mean(lines[:4], axis=0))
    assert shown.describe(0, 3).endswith("mean of 4 frames")
    assert shown.describe(2, 3) == f"Column 3, 2 lines ago: {lines[2][3]:.0f} LSB"
    assert np.array_equal(values(view(session, viewing.LESS_LAST))[:-1], -np.diff(lines, axis=0))
    assert np.array_equal(values(view(session, viewing.BIT_PLANE)), np.array(lines) % 2)


def test_a_large_array_is_sampled_for_its_metrics_and_exact_from_close_up(replay):
    shape = 1601, 1903
    pattern = rng.integers(-20, 21, shape) + 12 * (np.arange(shape[1]) % 3 == 0) + 1000
    frames = pattern.astype(np.uint16) + rng.integers(0, 8, (4, *shape), np.uint16)
    session = replay(frames)
    session.edits.edit(
        lambda setup: replace(
            setup.with_fit(np.zeros(pattern.size), np.full(pattern.size, 2.0)),
            defects={2000: "hot"},
        )
    )
    near = Grid.whole(shape)[:9, 90:110]
    session.feed.watch([near])
    shown, reading = view(session, index=2, average=4), session.statistics.reading
    boxes = [Region("b", (1, 91), (8, 109)), Region("l", (0, 0), (900, 900), "line")]
    read = read_regions(boxes, 0, shown.picture.frame)
    assert "corrected" not in vars(shown.picture.frame)
    found = reading.figures
    assert found["fpn_lsb"] == pytest.approx(2 * pattern.std(), abs=3 * found["fpn_sigma_lsb"])
    assert found["column_fpn_lsb"] == pytest.approx(2 * 32**0.5, rel=0.03)
    assert "1 row and 1 column in 7" in reading.notes[0]
    assert "(1 pixel in 49)" in shown.summary("Array", WHOLE)
    whole = [session.bench.configuration.correct(frame, None) for frame in frames]
    assert read.statistics[0][0].max_lsb == whole[2][1:9, 91:110].max()
    assert read.plots[0].series[0].y == pytest.approx(whole[2][1:9, 91:110].mean(axis=0))
    assert np.array_equal(read.plots[0].series[1].y, whole[2].diagonal()[:901])
    assert np.array_equal(shown.at(near), np.mean([near.of(x) for x in whole], axis=0))
    assert shown.describe(1, 97).endswith("mean of 4 frames, defective: hot")
    assert shown.describe(800, 3) == f"Row 800, column 3: {2 * frames[2, 800, 3]} LSB"

    session.set_region(region := np.s_[101:300, 51:400])
    shown, reading = view(session, viewing.NOISE_MAP, 2), session.statistics.reading
    own = 2.0 * frames[:, *region]
    assert (reading.figures["mean_lsb"], reading.notes) == (pytest.approx(own.mean()), ())
    assert shown.at(Grid.whole(shape)[region]) == pytest.approx(own.std(axis=0, ddof=1), abs=1e-3)
