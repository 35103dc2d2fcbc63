"""Over seeded cases, each metric's errors divided by its stated sigma have a spread near 1.

The limits are a factor of 2 apart, so a sigma that is halved or doubled falls outside them.
"""

import numpy as np
import physical
import pytest
from edges import edge_image, true_mtf, true_mtf50

from sensorbench.core import Bench
from sensorbench.core.analysis.adc import CodeDensity
from sensorbench.core.analysis.shading import measure_shading
from sensorbench.core.analysis.slanted_edge import find_edge
from sensorbench.core.analysis.stacks import summarise

CASES = 30
SMALL = "rows=24&columns=24"


@pytest.fixture
def cases(request):
    """For whole procedures, which are slow."""
    return CASES if request.config.option.long else CASES // 2


def check(scores):
    spreads = {key: np.sqrt(np.mean(np.square(own))).round(2) for key, own in scores.items()}
    assert spreads
    assert all(0.7 < spread < 1.4 for spread in spreads.values()), spreads


def scores_of(cases, name, options, truths, camera_name="Lit", **values):
    scores = {}
    for seed in range(cases):
        with Bench.open(
            device=physical.url(f"seed={seed}&{options.format(seed)}", camera_name)
        ) as bench:
            camera, metrics = physical.opened.pop(), bench.run(name, **values).metrics
        for key, true in truths(camera).items():
            scores.setdefault(key, []).append((metrics[key].value - true) / metrics[key].sigma)
    return scores


def test_photon_transfer(cases):
    truths = {
        "gain_dn_per_e": 0.25,
        "read_noise_e": 8,
        "full_well_e": 12000,
        "dynamic_range_db": 20 * np.log10(12000 / 8),
        "snr_max_db": 10 * np.log10(12000**2 / (12000 + 8**2)),
        "ipc_percent": 2,
        "noise_lag_percent": 5,
    }
    options = f"{SMALL}&ipc=0.02&lag=0.05&bend=0.1"
    check(scores_of(cases, "measure ptc", options, lambda _: truths, levels=10, frames=8))


@pytest.mark.parametrize("options", ["drift=0.01", "clamp=1"])
def test_dark_current(cases, options):
    def truths(camera):
        return {"dark_current_lsb_per_s": 0.25 * camera.dark_e_per_s.mean()}

    check(scores_of(cases, "measure dark", f"{SMALL}&dark=3000&{options}", truths, frames=8))


def test_lag(cases):
    truths = {"lag_percent": 3, "rising_lag_percent": 3}
    check(scores_of(cases, "measure lag", f"{SMALL}&lag=0.03", lambda _: truths, "Fixed"))


def fpn_lsb(camera, light):
    return (0.25 * (15000 * light * camera.response + camera.offset_e)).std(ddof=1)


def test_fpn_dsnu_and_prnu(cases):
    def truths(camera):
        return {
            "fpn_lsb": fpn_lsb(camera, 0.5),
            "dsnu_lsb": fpn_lsb(camera, 0),
            "prnu_percent": 100 * camera.response.std(ddof=1) / camera.response.mean(),
        }

    check(scores_of(cases, "measure noise", SMALL, truths, frames=8))


def test_fpn_over_the_range():
    def truths(camera):
        levels = np.linspace(0, 0.85, 200)
        return {"fpn_lsb": np.sqrt(np.mean([fpn_lsb(camera, level) ** 2 for level in levels]))}

    check(scores_of(CASES, "measure fpn", "rows=12&columns=12&well=20000", truths, frames=2))


def test_inl(cases):
    def truths(camera):
        light = np.linspace(0, 0.85, 200)
        charge = 15000 * light * camera.response.mean()
        values = 0.25 * charge * (1 - camera.bend * charge / 20000)
        return {"inl_lsb": np.abs(values - np.polyval(np.polyfit(light, values, 1), light)).max()}

    options = "rows=12&columns=12&well=20000&bend={}e-3"
    check(scores_of(cases, "measure inl", options, truths, levels=32, frames=2))


def test_the_flat_wizard(cases):
    scores, levels = [], np.linspace(0, 0.85, 50)[:, None, None]
    for seed in range(cases):
        options = f"seed={seed}&rows=16&columns=16&well=20000&flux=1590"
        with Bench.open(device=physical.url(options, "Fixed")) as bench:
            camera, found = physical.opened.pop(), bench.calibrate("flat").results["flat"]
            means = 100 + 0.25 * (15900 * levels * camera.response + camera.offset_e)
            corrected = [bench.configuration.correct(mean, None) for mean in means]
        true = np.sqrt(np.var(corrected, axis=(1, 2), ddof=1).mean())
        scores.append((found["fpn_lsb"] - true) / found["fpn_sigma_lsb"])
    check({"fpn": scores})


def test_shading():
    scores, dark = [], summarise(np.zeros((2, 32, 32)), 4095)
    for seed in range(CASES):
        rng = np.random.default_rng(seed)
        light = 1 + np.add.outer(*(np.linspace(0, x, 32) for x in rng.uniform(-0.05, 0.05, 2)))
        flat = summarise(2 * [2000 * light * rng.normal(1, 0.02, light.shape)], 4095)
        found = measure_shading(dark, [flat], np.ones(light.size, bool))
        scores.append((found.percent - 100 * np.ptp(light) / light.max()) / found.sigma_percent)
    check({"shading": scores})


def test_inl_by_code_density():
    scores, codes = [], np.arange(256)
    for seed in range(CASES):
        rng = np.random.default_rng(seed)
        edges = codes + rng.normal(0, 0.05, 256).cumsum() + rng.normal(0, 0.1, 256)
        ramp = np.linspace(-5, 260, 4000)
        clean = CodeDensity.of(np.searchsorted(edges, np.linspace(-5, 260, 400_000)) * 1.0)
        value, sigma = CodeDensity.of(np.searchsorted(edges, rng.normal(ramp, 0.5)) * 1.0).worst_inl
        scores.append((value - clean.worst_inl.value) / sigma)
    check({"inl": scores})


def test_mtf():
    scores = {"mtf50": [], "nyquist": []}
    for seed in range(CASES):
        image = edge_image(0.4, 4 + seed / 10, seed, shape=(48, 48), frames=0.3)
        good = np.ones(image.shape, bool)
        half, nyquist = find_edge(image, good, ~good, "").metrics()
        scores["mtf50"].append((half.value - true_mtf50(0.4)) / half.sigma)
        scores["nyquist"].append((nyquist.value - true_mtf(0.5, 0.4)) / nyquist.sigma)
    check(scores)
