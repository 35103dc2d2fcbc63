"""The validator at the data, by each of its doors: `analyze`, `solve` and the bench."""

import io
import json
import runpy
import tracemalloc
from functools import partial

import cameras
import numpy as np
import pytest
from cameras import Camera
from PIL import Image
from places import BASLER, ROOT
from repeats import seeds

from sensorbench.core import Bench, CheckError
from sensorbench.core.analysis.validation.lights import LightLevel
from sensorbench.core.analysis.validation.validator import FrameValidator
from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.clips import open_clip
from sensorbench.core.io.levels import LevelSurvey, every_frame
from sensorbench.core.procedures.emva.analysis import analyse
from sensorbench.core.procedures.flat_field.offline import solve_flat
from sensorbench.core.sources.playback_chip import chip_for_frames

STEPS, STACK = 20, 12
DARK_STACK = 2 * STEPS + 2 + STACK  # The first of its frames. The lit stack is before it.
LIT_STACK, PAIR = DARK_STACK - STACK, 20
KEYS = ("gain_dn_per_e", "qe_percent", "dark_noise_e", "dsnu_e", "prnu_percent")


def series(stacks=True, **options):
    """Each point's light and count, and all the frames."""
    points = [(1.2 * step / STEPS, 2) for step in range(STEPS + 1)]
    points += [(0.5, STACK), (0, STACK)] * stacks
    camera = Camera(**options)
    return points, np.array([camera.frame(level) for level, count in points for _ in range(count)])


def analysed_in(folder, points, frames, write=np.save, suffix=".npy"):
    lines, numbers = [], iter(range(len(frames)))
    for level, count in points:
        lines.append(f"b 1e6 {level * 31_200}")
        for _ in range(count):
            write(folder / (name := f"{(at := next(numbers))}{suffix}"), frames[at])
            lines.append(f"i {name}")
    (folder / "series.txt").write_text("\n".join(lines))
    return analyse(folder / "series.txt", Operator())


@pytest.fixture
def analysed(tmp_path):
    return partial(analysed_in, tmp_path)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """What the plain series gives."""
    return analysed_in(tmp_path_factory.mktemp("clean"), *series())


@pytest.fixture
def solved(tmp_path):
    def solver(frames):
        np.save(tmp_path / "a.npy", frames)
        with open_clip(tmp_path / "a.npy") as clip:
            survey = LevelSurvey.of(every_frame([clip]))
            chip = chip_for_frames(survey, "any")
            calibration = solve_flat(chip, survey, {}, Operator())
        correct = chip.configure(calibration.setup).correct
        fresh = Camera().frames(0.5, each=64).mean(axis=0)
        return calibration.results["flat"], correct(fresh, np.zeros(0)).std()

    return solver


def figures(found, keys=KEYS):
    return [found.figures[key] for key in keys]


def said(found, words):
    return [warning for warning in found.warnings if words in warning]


def replaced(rows, source):
    def spoil(frames, at):
        frames[at, rows] = source(frames, at)[rows]

    return spoil


def other_light(frames, at):
    return Camera(seed=0).frame(0.3)


EVERY, LOWER = slice(None), slice(30, None)
SPOILERS = {
    "zeros": ("blank", replaced(EVERY, lambda frames, at: 0 * frames[at])),
    "ones": ("blank", replaced(EVERY, lambda frames, at: 0 * frames[at] + 0xFFFF)),
    "a copy": ("repeated", replaced(EVERY, lambda frames, at: frames[at - 1])),
    "another light": ("stale", replaced(EVERY, other_light)),
    "half of another light": ("torn", replaced(LOWER, other_light)),
    "half a copy": ("torn", replaced(LOWER, lambda frames, at: frames[at - 1])),
    "a last row lost": ("torn", replaced(slice(-1, None), lambda frames, at: 0 * frames[at])),
    "shifted": ("torn", replaced(EVERY, lambda frames, at: np.roll(frames[at], 77))),
}


@pytest.mark.parametrize("at", [PAIR + 1, LIT_STACK + 1, DARK_STACK + 10])
@pytest.mark.parametrize("how", SPOILERS)
def test_a_bad_frame_is_named_and_left_out(analysed, clean, how, at):
    points, frames = series()
    kind, spoil = SPOILERS[how]
    spoil(frames, at)
    found = analysed(points, frames)
    if at == PAIR + 1:  # Of two frames that disagree, neither is known to be good.
        kind, names = {"shifted": "out of line"}.get(how, kind), [PAIR, at]
        names = [at] if kind == "blank" or how == "half a copy" else names
    else:
        names = [at]
    assert found.looked["frames_left_out"] == {kind: [f"{name}.npy" for name in names]}
    assert (clean.warnings, len(found.warnings)) == ([], 1)
    assert f"{at}.npy" in found.warnings[0]
    assert figures(found) == pytest.approx(figures(clean), rel=0.02)


@pytest.mark.parametrize(
    ("spoilt", "level", "kind"),
    [
        (slice(PAIR, PAIR + 2), 0.54, "out of line"),
        (slice(0, 2), 0.5, "out of line"),
        (slice(PAIR, PAIR + 2), None, "blank"),
        (slice(DARK_STACK, DARK_STACK + 4), 0.5, "stale"),
        (slice(DARK_STACK, DARK_STACK + 5), 0.5, "stale"),
    ],
)
def test_several_bad_frames_together(analysed, clean, spoilt, level, kind):
    points, frames = series()
    names = range(len(frames))[spoilt]
    frames[spoilt] = Camera().frames(level, each=len(names)) if level else 0
    found = analysed(points, frames)
    assert found.looked["frames_left_out"] == {kind: [f"{at}.npy" for at in names]}
    assert figures(found) == pytest.approx(figures(clean), rel=0.03)


def test_a_camera_that_is_always_a_frame_late(analysed):
    points, frames = series()
    frames[2 : 2 * STEPS + 2 : 2] = series(seed=0)[1][0 : 2 * STEPS : 2]
    assert len(analysed(points, frames).looked["frames_left_out"]["stale"]) > STEPS


def stamped(frames):
    """A constant, a counter, and a clock's high and low word."""
    count = np.arange(len(frames))
    frames[:, 0, :4] = np.column_stack([0 * count + 77, count, 0 * count + 9, count * 7919 % 65536])
    return frames


@pytest.mark.parametrize("stacks", [True, False])
def test_stamps_count_in_no_figure(analysed, stacks):
    points, frames = series(stacks)
    clean, found = analysed(points, frames), analysed(points, stamped(frames))
    assert found.looked == {
        "frames_left_out": {},
        "odd_pixels": {"stamp": [[0, column] for column in range(4)]},
    }
    keys = KEYS if stacks else KEYS[:3]
    assert figures(found, keys) == pytest.approx(figures(clean, keys), rel=0.003)


def test_a_counter_alone_and_a_row_of_data(analysed):
    points, frames = series()
    clean = analysed(points, frames)
    frames[:, 0, 0] = np.arange(len(frames))
    frames[:, -1] = np.random.default_rng(0).integers(4096, size=(len(frames), 64))
    found = analysed(points, frames)
    assert len(found.warnings) == len(said(found, "65 pixels (row 47; row 0, column 0)")) == 1
    assert figures(found) == pytest.approx(figures(clean), rel=0.01)


def test_broken_pixels_are_named_and_the_figures_given_without_them_too(analysed):
    points, frames = series()
    clean = analysed(points, frames)
    frames[:, 3, 4], frames[:, 9, 8], frames[:, :, 20] = 4095, 0, 100
    frames[::2, 30, 30] += 300
    found = analysed(points, frames)
    odd = found.looked["odd_pixels"]
    assert (odd["hot"], len(odd["dead"])) == ([[3, 4], [30, 30]], 49)
    assert said(found, "column 20; row 9, column 8")
    assert figures(found.sound) == pytest.approx(figures(clean), rel=0.01)
    assert found.figures["dsnu_e"] > 10 * clean.figures["dsnu_e"]
    assert found.record()["without_broken_pixels"] == found.sound.figures
    (histogram,) = (plot for plot in found.plots if plot.title == "DSNU defect histogram")
    assert len(histogram.series[0].x) > 50


def test_a_spike_is_left_out_of_its_pair(analysed):
    points, frames = series()
    clean = analysed(points, frames)
    frames[1, 20, 21] = 3000
    found = analysed(points, frames)
    assert found.looked == {"frames_left_out": {}, "odd_pixels": {"spike": [[20, 21]]}}
    assert figures(found) == pytest.approx(figures(clean), rel=0.002)


def test_a_stuck_bit_is_said(analysed):
    points, frames = series()
    assert said(analysed(points, frames & 0xFFF7), "In every value, bit 3 is always 0.")
    assert said(analysed(points, frames << 4 | 0x20), "In every value, bit 5 is always 1.")


def test_a_long_stale_run_outvotes_nothing():
    camera, look = Camera(), FrameValidator()
    frames = [*camera.frames(0, each=10), *camera.frames(0.5, each=12)]
    assert [at for at, _ in look.good_frames(LightLevel(True), enumerate(frames), str)] == [
        *range(10)
    ]


def test_values_that_are_no_numbers(analysed):
    points, frames = series()
    clean, frames = analysed(points, frames), frames.astype("f4")
    frames[:, 5, 6], frames[PAIR, 7, 8], frames[LIT_STACK, 9, 9] = np.nan, np.inf, np.nan
    frames[DARK_STACK + 1] = np.nan
    found = analysed(points, frames)
    assert found.looked == {
        "frames_left_out": {"blank": [f"{DARK_STACK + 1}.npy"]},
        "odd_pixels": {"no number": [[5, 6], [7, 8], [9, 9]]},
    }
    assert figures(found) == pytest.approx(figures(clean), rel=0.005)


@pytest.mark.parametrize(("less", "floor"), [(100, 0), (96, 0), (150, 0), (0, 100)])
def test_a_clipped_dark(analysed, less, floor):
    points, frames = series()
    found = analysed(points, (frames.astype(int) - less).clip(floor).astype(np.uint16))
    assert said(found, f"cut off at {floor}.")


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        (lambda frames: frames << 4, "steps of 16, with 4 low bits"),
        (lambda frames: frames << 4 | frames >> 8, "steps of 16, with 4 low bits"),
        (lambda frames: frames << 2 | 3, "steps of 4, with 2 low bits"),
        (lambda frames: (frames / 4095).astype("f4"), "0.0002442"),
    ],
)
def test_the_converters_step_is_found(analysed, stored, words):
    points, frames = series(noise=0.3)
    clean, found = analysed(points, frames), analysed(points, stored(frames))
    keys = ("dark_noise_e", "dynamic_range_db", "threshold_e", "prnu_percent")
    assert figures(found, keys) == pytest.approx(figures(clean, keys), rel=0.002)
    assert said(found, words)


@pytest.mark.parametrize("options", [{}, {"bayer": 1}])
def test_an_unsteady_lamp_is_said_and_spoils_no_prnu(analysed, options):
    found = analysed(*series(flicker=0.05, prnu=0.01, **options))
    assert said(found, "not steady")
    assert found.looked == {"frames_left_out": {}, "odd_pixels": {}}
    assert found.figures["prnu_percent"] == pytest.approx(1, rel=0.06)


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_jpeg_is_noticed_even_when_saved_again(analysed, suffix):
    def write(path, frame):
        Image.fromarray(frame).save(held := io.BytesIO(), "JPEG", quality=85)
        (Image.open(held) if suffix == ".png" else Image.fromarray(frame)).save(path)

    points, frames = series(shot=2)
    found = analysed(points, (frames >> 4).astype(np.uint8), write, suffix)
    assert said(found, "Lossy" if suffix == ".jpg" else "a filter or JPEG")


@pytest.mark.parametrize(
    "options",
    [
        {"row_noise": 6, "column_noise": 3, "row_fpn": 20, "column_fpn": 20},
        {"common": 2},
        {"noise": 0, "shot": 0},
        {"noise": 0.2, "dsnu": 0},
        {"full_well": 2500},
        {"rows": 1, "columns": 300},
        {"rows": 300, "columns": 2},
        {"rows": 4, "columns": 5},
        {"bayer": 1, "prnu": 0.05},
    ],
)
@pytest.mark.parametrize("seed", seeds(range(3), 1))
def test_sound_sensors_draw_no_remark(analysed, options, seed):
    with silence()["overhearing"]() as heard:
        analysed(*series(seed=seed, **options))
    assert not heard


def test_deep_shading_is_no_fault(analysed):
    points, frames = series()
    rows, columns = np.ogrid[-1:1:48j, -1:1:64j]
    shaded = 100 + (frames - 100.0) * (1 - 0.3 * (rows**2 + columns**2))
    found = analysed(points, np.rint(shaded).astype(np.uint16))
    assert found.looked == {"frames_left_out": {}, "odd_pixels": {}}


def test_covered_rows_under_flicker_are_no_tear(analysed):
    points, frames = series(flicker=0.05)
    frames[:, :6] = Camera().frames(0, each=len(frames))[:, :6]
    assert analysed(points, frames).looked["frames_left_out"] == {}


def silence():
    return runpy.run_path(ROOT / "benchmarks" / "silence.py")


@pytest.mark.parametrize(
    ("chip", "options"),
    [("timemode-128", "seed=1"), ("timemode-128", "noise=0"), ("hdr-pixel", ""), ("new-chip", "")],
)
def test_emulated_dies_draw_no_remark(chip, options):
    assert silence()["remarks"](chip, options) == []


@pytest.mark.parametrize(("clip", "inwards"), [(0, 1), (4095, -1)])
def test_a_frame_of_a_level_that_is_all_but_clipped_is_not_blank(solved, clip, inwards):
    camera, clipped = Camera(), np.full((6, 48, 64), clip)
    for at, frame in enumerate(clipped):
        count, by = (60, 1) if at else (20, 4)
        frame.flat[camera.rng.choice(frame.size, count, replace=False)] += by * inwards
    others = [camera.frames(level, each=6) for level in (0.3, 0.6, *[0] * bool(clip))]
    assert solved(np.concatenate([clipped, *others]))[0]["frames_left_out"] == {}


@pytest.mark.skipif(not BASLER.exists(), reason="The real series is not beside the checkout.")
def test_the_real_series_draws_no_remark():
    with silence()["overhearing"]() as heard, open_clip(BASLER) as clip:
        analyse(BASLER, Operator())
        survey = LevelSurvey.of(every_frame([clip]))
        solve_flat(chip_for_frames(survey, "any"), survey, {}, Operator())
    assert not heard


def test_memory_does_not_grow_with_the_frames():
    def peak(count):
        camera, look = Camera(), FrameValidator()
        tracemalloc.start()
        frames = ((at, camera.frame(0.5)) for at in range(count))
        assert sum(1 for _ in look.good_frames(LightLevel(False), frames, str)) == count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(300) < 1.1 * peak(30)


@pytest.mark.parametrize("at", [1, 20])
@pytest.mark.parametrize("how", [how for how in SPOILERS if how != "another light"])
def test_solve_names_a_bad_frame_and_leaves_it_out(solved, how, at):
    frames = Camera().frames(0, 0.2, 0.5, 0.8, each=8)
    (clean, clean_lsb), (kind, spoil) = solved(frames), SPOILERS[how]
    spoil(frames, at)
    found, fpn_lsb = solved(frames)
    assert found["frames_left_out"] == {kind: [f"frame {at + 1} of a.npy"]}
    assert (clean["warnings"], found["levels"], found["defects"]) == ([], 3, 0)
    assert fpn_lsb < 1.1 * clean_lsb


@pytest.mark.parametrize("how", ["zeros", "half of another light"])
def test_solve_takes_no_two_bad_frames_for_a_level(solved, how):
    frames, (kind, spoil) = Camera().frames(0, 0.2, 0.5, 0.8, each=8), SPOILERS[how]
    spoil(frames, 10)
    frames[11] = frames[10] if kind == "blank" else np.r_[frames[11, :30], frames[10, 30:] + 1]
    found, fpn_lsb = solved(frames)
    assert (found["levels"], len(found["frames_left_out"][kind])) == (3, 2)
    assert fpn_lsb < 6


def test_solve_with_stamps_a_nan_and_a_dead_pixel(solved):
    frames = stamped(Camera().frames(0, 0.2, 0.5, 0.8, each=8)).astype("f4")
    frames[20, 5, 6], frames[:, 7, 8] = np.nan, 100
    found, fpn_lsb = solved(frames)
    assert json.loads(json.dumps(found["odd_pixels"])) == {
        "stamp": [[0, column] for column in range(4)],
        "no number": [[5, 6]],
        "dead": [[7, 8]],
    }
    assert (found["levels"], found["defects"], len(found["warnings"])) == (3, 5, 3)
    assert fpn_lsb < 6


def test_solve_from_flats_that_fade(solved):
    found, fpn_lsb = solved(Camera().frames(*[0] * 8, *1.3 * 0.95 ** np.arange(24), each=1))
    assert any("not steady" in warning for warning in found["warnings"])
    assert fpn_lsb < 7


def test_solve_keeps_a_dark_that_is_wholly_clipped(solved):
    frames = (Camera().frames(0, 0.2, 0.5, 0.8, each=8).astype(int) - 150).clip(0)
    found, _ = solved(frames.astype(np.uint16))
    assert (found["levels"], found["frames_left_out"]) == (3, {})
    assert "dark is clipped" in found["warnings"][0]


@pytest.mark.parametrize(
    ("levels", "cause"), [((0,), "one level of light only"), ((0, 2), "neither saturated nor")]
)
def test_solve_says_what_is_lacking(solved, levels, cause):
    with pytest.raises(CheckError, match=cause):
        solved(Camera().frames(*levels, each=4))


@pytest.fixture
def spoiling():
    """A bench whose camera corrupts every so many frames."""
    with Bench.open(device=cameras.url()) as bench:

        def spoiler(every, spoil):
            grabbed = []

            def spoilt(frame):
                grabbed.append(frame)
                return frame if len(grabbed) % every else spoil(grabbed)

            cameras.opened[-1].spoil = spoilt
            return bench

        yield spoiler


@pytest.mark.parametrize(
    ("every", "spoil", "words"),
    [
        (7, lambda grabbed: 0 * grabbed[-1], "Left out as blank"),
        (2, lambda grabbed: grabbed[-2], "Left out as repeated"),
        (1, lambda grabbed: stamped(np.array(grabbed) % 4096)[-1] % 4096, "time stamp"),
    ],
)
def test_a_measurement_leaves_out_what_a_driver_spoils(spoiling, every, spoil, words):
    clean = spoiling(1, lambda grabbed: grabbed[-1]).measure("noise")
    found = spoiling(every, spoil).measure("noise")
    assert [words in note for note in found.notes if note not in clean.notes] == [True]
    for key in ("temporal_noise_lsb", "fpn_lsb"):
        assert found.figures[key] == pytest.approx(clean.figures[key], rel=0.02)


def test_a_wizard_says_what_it_left_out(spoiling):
    outcome = spoiling(11, lambda grabbed: 0 * grabbed[-1]).calibrate("flat")
    assert any("Left out as blank" in note and "at light 0," in note for note in outcome.notes)


def test_a_measurement_names_broken_pixels_until_they_are_marked(open_bench):
    bench = open_bench("seed=1&dead=2")
    assert any(note.startswith("2 broken pixels: dead") for note in bench.measure("fpn").notes)
    bench.calibrate("flat")
    assert not any("broken" in note for note in bench.measure("fpn").notes)
