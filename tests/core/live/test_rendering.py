"""The live image's arithmetic, against slow and plain versions."""

import math
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from sensorbench.core.live import figures, rendering
from sensorbench.core.live.grid import Grid
from sensorbench.core.model.sensor import Sensor
from sensorbench.core.sensors.host.correction import HostFlat
from sensorbench.core.sensors.host.setup import HostSetup, Linearity, Nonlinearity, Tuning

QUAD = "RRGGRRGGGGBBGGBB"
rng = np.random.default_rng(0)


def letter(mosaic, row, column):
    side = math.isqrt(len(mosaic))
    return mosaic[row % side * side + column % side]


@pytest.mark.parametrize("mosaic", ["RGGB", "GBRG", "RGBW", QUAD])
def test_a_demosaic_weighs_each_colours_neighbours_by_distance(mosaic):
    values, side = rng.integers(1, 256, (9, 7), np.uint8), math.isqrt(len(mosaic))
    found = rendering.demosaic(values, mosaic)
    for row, column, colour in np.ndindex(found.shape):
        weights = np.zeros(values.shape)
        for y, x in np.ndindex(values.shape):
            if letter(mosaic, y, x) == "RGB"[colour]:
                weights[y, x] = max(side - abs(y - row), 0) * max(side - abs(x - column), 0)
        own = weights[row, column]
        plain = values[row, column] if own else np.average(values, weights=weights)
        assert found[row, column, colour] == pytest.approx(plain, abs=0.501)  # The nearest byte.


def test_white_balance_makes_the_signal_above_black_grey():
    colours = {"R": np.array([600.0]), "G": np.array([1100.0]), "B": np.array([350.0])}
    assert rendering.white_balance(colours, 100).tolist() == [2, 1, 4]
    assert rendering.white_balance(colours, 5000).tolist() == [1, 1, 1]


@pytest.mark.parametrize("black", [-40, 4_000_000_000])
def test_shades_follow_their_curves(black):
    above = [-5, 0, 1, 10, 333, 1000, 2000]
    values = np.array([black + n for n in above] + [math.nan])
    curves = {
        "linear": lambda n: n / 1000,
        "log": lambda n: math.log(n + 1) / math.log(1001),
        "gamma": lambda n: math.sqrt(n / 1000),
    }
    for scale, curve in curves.items():
        plain = [1 + round(254 * curve(min(max(n, 0), 1000))) for n in above]
        assert rendering.shades(values, (black, black + 1000), scale, 2).tolist() == [*plain, 0]


def frame_of(pixels, top):
    chip = SimpleNamespace(dtype=pixels.dtype.type)
    limits, calibration = SimpleNamespace(saturation=top), SimpleNamespace(chip=chip)
    return SimpleNamespace(pixels=pixels, configuration=limits, calibration=calibration)


@pytest.mark.parametrize("plane", [np.s_[:, :], np.s_[1::2, ::2]])
@pytest.mark.parametrize("step", [1, 3])
def test_no_clipped_pixel_falls_between_the_drawn_ones(plane, step):
    pixels = rng.integers(0, 30, (23, 31), np.uint16)
    drawn = (among := Grid.whole(pixels.shape)[plane])[1::step, 2::step]
    found, own = rendering.clipped(frame_of(pixels, 29), drawn, among), pixels[plane][1:, 2:]
    for row, column in np.ndindex(drawn.shape):
        block = own[row * step :, column * step :][:step, :step]
        assert found[row, column] == (1 if 29 in block else 2 if 0 in block else 0)


def test_a_blended_mosaic_is_even():
    shaded = np.tile(np.uint8([[255, 100], [100, 25]]), (3, 4))
    assert rendering.blend(shaded, "RGGB").tolist() == [[120] * 8] * 6


def test_zero_is_no_limit_for_signed_values_floats_or_one_bit():
    grid = Grid.whole((1, 3))
    for dtype, values, top, marks in (
        (np.int16, [-32768, 0, 99], 99, [2, 0, 1]),
        (np.float32, [-1, 0, 99], 99, [0, 0, 1]),
        (np.uint8, [0, 1, 1], 1, [0, 0, 0]),
    ):
        assert rendering.clipped(frame_of(np.array([values], dtype), top), grid, grid).tolist() == [
            marks
        ]


def test_the_spectrum_is_the_plain_transform_and_white_noise_reads_its_sigma():
    values, (y, x) = rng.normal(0, 3, (5, 6)), np.indices((5, 6))
    found = rendering.spectrum(values)
    for down, across in product(range(-2, 3), range(-3, 3)):
        plain = abs((values * np.exp(-2j * np.pi * (down * y / 5 + across * x / 6))).sum())
        assert found[down + 2, across + 3] == pytest.approx(plain / math.sqrt(30))
    assert np.mean(found**2) == pytest.approx(np.mean(values**2))


def test_a_long_profile_keeps_a_single_bad_column():
    values = np.zeros(9001)
    values[[17, 9000]] = 5, -7
    assert np.ptp(figures.profile(range(9001), values, slice(0, 9001))[1]) == 12
    at, near = figures.profile(range(9001), values, slice(10, 20))
    assert at[near == 5].tolist() == [17.5]


@pytest.mark.parametrize("side", [1, 2, 4])
def test_the_screen_gets_what_it_can_show_and_every_pixel_from_close_up(side):
    whole = Grid.whole((3647, 5471))
    far = whole.on_screen(np.s_[-90:3800, 0:5471], (400, 600), side)
    assert 400 * 600 / 2 < far.size < 400 * 600 * 3
    assert [row % side for row in far.rows[:side]] == list(range(side))
    near = whole.on_screen(np.s_[1001:1401, 5001:5601], (400, 600), side)
    assert whole[1001:1401, 5001:].within(near)
    assert (near.rows.start % side, near.columns.start % side, near.size < 200_000) == (0, 0, True)
    assert not whole.on_screen(np.s_[-90:-50, 0:40], (400, 600), side).size


def test_grids_find_their_pixels_as_sets_do():
    numbers = np.arange(20 * 30).reshape(20, 30)
    for _ in range(300):
        a, b = (
            Grid.whole((20, 30))[tuple(slice(*rng.integers((0, 9, 1), (4, 31, 4))) for _ in "yx")]
            for _ in "ab"
        )
        part = a.within(b)
        assert bool(part) == (set(a.of(numbers).flat) <= set(b.of(numbers).flat))
        assert not part or np.array_equal(part.of(b.of(numbers)), a.of(numbers))
        rows, columns = a.find(b.of(numbers).ravel(), 30)
        assert set(a.of(numbers)[rows, columns]) == set(a.of(numbers).flat) & set(
            b.of(numbers).flat
        )


@pytest.mark.parametrize("scans_lines", [False, True])
@pytest.mark.parametrize(
    "tuning",
    [
        Tuning(),
        Tuning(gain_bits=6),
        Tuning(response="multi-point", pedestal_lsb=9, correct_by="row"),
    ],
)
def test_some_pixels_are_corrected_just_as_the_whole_frame_is(tuning, scans_lines):
    sensor = Sensor()
    sensor.shape, sensor.bits, sensor.scans_lines = (13, 17), 12, scans_lines
    sensor.mosaic, sites = "" if scans_lines else "RGGB", sensor.sites
    setup = HostSetup(
        rng.integers(5000, 15000, sites),
        rng.integers(9000, 11000, sites),
        dict.fromkeys(rng.choice(sites, sites // 2).tolist(), "hot"),
        tuning=tuning,
        bends=Nonlinearity(rng.integers(-999, 999, sites), (2000.0,)),
        linearity=Linearity(np.array([0, 2000, 4200.0]), 2048),
    )
    flat, pixels = HostFlat(setup, sensor, 4000), rng.integers(0, 4096, sensor.shape, np.uint16)
    wanted = np.arange(pixels.size).reshape(pixels.shape)[1::3, 2:]
    assert np.array_equal(flat.at(pixels, wanted), flat(pixels)[1::3, 2:])
    for frame in (pixels, pixels[::-1].copy()):
        found = flat.at_grid(frame, range(1, 13, 3), range(2, 17))
        assert np.array_equal(found, flat(frame)[1::3, 2:])
