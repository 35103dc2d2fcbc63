"""The metrics in one light, against what a sensor was given and against plain arithmetic."""

import numpy as np
import pytest
from cameras import Camera

from sensorbench.core.analysis.evenness import uniformity_warnings
from sensorbench.core.analysis.filling import DefectFiller
from sensorbench.core.analysis.mosaic import looks_like_mosaic
from sensorbench.core.analysis.noise import noise_figures
from sensorbench.core.analysis.stacks import summarise

PARTS = {"row_noise": 1.5, "column_noise": 2, "common": 3, "column_fpn": 4, "row_fpn": 2}


def figures_of(frames, good=None, dark=None, mosaic=""):
    good = np.ones(frames[0].size, bool) if good is None else good.ravel()
    stack = summarise(frames, 4095, good, mosaic)
    dark = None if dark is None else summarise(dark, 4095, good, mosaic)
    return noise_figures(stack, good, 4095, dark) | {
        "doubts": uniformity_warnings(stack, good, 4095)
    }


@pytest.mark.parametrize(("row_lsb", "mosaic"), [(0.3, ""), (2, ""), (0.3, "RGGB"), (2, "RGGB")])
def test_the_row_noise_has_its_uncertainty(row_lsb, mosaic):
    camera = Camera(row_noise=row_lsb)
    runs = (figures_of(camera.frames(0, each=8), mosaic=mosaic) for _ in range(30))
    errors = [(own["row_noise_lsb"] - row_lsb) / own["row_noise_sigma_lsb"] for own in runs]
    assert 0.7 < np.sqrt(np.mean(np.square(errors))) < 1.4


@pytest.mark.parametrize("frames", [8, 64])
def test_each_part_comes_out_as_it_went_in(frames):
    camera = Camera(rows=200, columns=300, noise=6, **PARTS)
    found = figures_of(stack := camera.frames(0, each=frames))
    assert found["mean_lsb"] == pytest.approx(stack.mean())
    assert found["temporal_noise_lsb"] == pytest.approx(stack.var(axis=0, ddof=1).mean() ** 0.5)
    assert found["row_noise_lsb"] == pytest.approx(1.5, rel=0.1)
    assert found["fpn_lsb"] == pytest.approx(camera.offset.std(), rel=0.03)
    assert found["column_fpn_lsb"] == pytest.approx(camera.offset.mean(axis=0).std(), rel=0.04)
    assert found["row_fpn_lsb"] == pytest.approx(camera.offset.mean(axis=1).std(), rel=0.06)


def test_what_pixels_do_not_share_is_in_neither_rows_nor_columns():
    found = figures_of(Camera(rows=100, columns=100, noise=10, dsnu=10).frames(0))
    assert max(found[f"{key}_lsb"] for key in ("row_noise", "row_fpn", "column_fpn")) < 0.6


@pytest.mark.parametrize("fault", [{"common": 5}, {"flicker": 0.05}])
def test_what_all_pixels_share_is_not_taken_off_the_fpn(fault):
    camera = Camera(prnu=0, dsnu=1, shot=0, **fault)
    found = figures_of(camera.frames(0.5))
    assert found["fpn_lsb"] == pytest.approx(camera.offset.std(), rel=0.03)
    assert "All pixels share" in found["doubts"].notes[0]


def test_the_uncertainty_is_the_scatter():
    camera = Camera(dsnu=1.5, noise=4)
    runs = [figures_of(camera.frames(0, each=4)) for _ in range(150)]
    scatter = np.std([run["fpn_lsb"] for run in runs])
    assert np.mean([run["fpn_sigma_lsb"] for run in runs]) == pytest.approx(scatter, rel=0.2)


def test_defects_and_a_region_change_nothing_for_the_rest():
    frames, good = Camera(**PARTS).frames(0.5), np.zeros((48, 64), bool)
    good[8:40, 10:50] = True
    alone = figures_of(frames[:, 8:40, 10:50])
    frames[::2, 3, 3] = 4095
    for key, value in figures_of(frames, good).items():
        assert value == (
            alone[key] if not isinstance(value, float) else pytest.approx(alone[key], rel=1e-4)
        )


@pytest.mark.parametrize("named", ["RGGB", ""])
def test_a_mosaic_is_judged_colour_by_colour(named):
    camera = Camera(bayer=1, prnu=0.01)
    found = figures_of(camera.frames(0.6), dark=camera.frames(0), mosaic=named)
    assert found["prnu_percent"] == pytest.approx(1, rel=0.05)
    assert found["dsnu_lsb"] == pytest.approx(3, rel=0.05)
    assert ("mosaic" in " ".join(found["doubts"].notes)) == (not named)


def test_odd_and_even_columns_and_shading_are_no_mosaic():
    flat = Camera().frame(0.5).astype(float)
    assert not looks_like_mosaic(flat * np.tile([0.7, 1], 32))
    assert not looks_like_mosaic(flat * np.linspace(0.2, 1, 64) * np.linspace(0.2, 1, 48)[:, None])


@pytest.mark.parametrize(
    ("scene", "said"),
    [
        (np.linspace(0.3, 1, 64), "not even"),
        (np.random.default_rng(0).uniform(0.1, 1, (48, 64)), "not even"),
        (np.linspace(0.9, 1, 48)[:, None], "is smooth"),
        (3, "saturated"),
    ],
)
def test_a_scene_is_told_from_the_sensors_pattern(scene, said):
    camera = Camera()
    camera.colours = scene
    reason, notes = figures_of(camera.frames(0.6))["doubts"]
    assert said in " ".join((reason, *notes))


@pytest.mark.parametrize("shape", [(1, 128), (48, 64), (3, 3), (600, 5), (1, 1)])
def test_even_light_raises_no_doubt(shape):
    for seed in range(20):
        camera = Camera(rows=shape[0], columns=shape[1], seed=seed, column_fpn=20, row_fpn=9)
        assert figures_of(camera.frames(0.5, each=4))["doubts"] == ("", ())


def filled(values, defects, mosaic=""):
    flat = values.astype(float).reshape(1, -1)
    flat[0, defects] = 1e6
    DefectFiller(values.shape, defects, mosaic)(flat)
    return flat.reshape(values.shape)


def test_a_defect_is_filled_from_its_neighbours_in_two_dimensions():
    slope = np.add.outer(100 * np.arange(6), np.arange(8))
    assert filled(slope, [2 * 8 + 3])[2, 3] == 203
    assert filled(slope, [2 * 8 + 7])[2, 7] == pytest.approx(206.4)  # At the end of its row.
    assert np.array_equal(filled(slope, [*range(4, 48, 8)])[1:-1], slope[1:-1])


def test_a_defect_is_filled_from_its_own_colour_even_inside_a_cluster():
    bayer, cluster = np.tile([[10, 20], [30, 40]], (8, 8)), np.zeros((16, 16), bool)
    cluster[3:12, 3:12] = cluster[0, 15] = True
    assert np.array_equal(filled(bayer, np.flatnonzero(cluster).tolist(), "RGGB"), bayer)
