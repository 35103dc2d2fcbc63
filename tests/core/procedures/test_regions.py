"""Regions: their statistics, and measurements that see one alone."""

import numpy as np
import physical
import pytest

from sensorbench.core import Bench, InputError
from sensorbench.core.model.regions import Region, check_name, profile, region_statistics
from sensorbench.core.project.folder import Project
from sensorbench.core.report.dies import die_sheet

WEAK, STRONG = Region("3T", (0, 0), (47, 39)), Region("4T", (47, 63), (0, 40))


class TwoVariants:
    """The right part has three times the gain, and is full at a quarter of the light."""

    bits, exposure, settings = 12, physical.Lit.exposure, physical.Lit.settings

    def __init__(self):
        self.parts = [
            physical.Lit(rows=48, columns=40, gain=0.25, dark=4000, prnu=0.01),
            physical.Lit(rows=48, columns=24, gain=0.75, dark=9000, prnu=0.03, well=3000, seed=1),
        ]

    def set(self, name, value):
        for part in self.parts:
            part.set(name, value)

    def set_light(self, level):
        self.set("light", level)

    def grab(self):
        return np.hstack([part.grab() for part in self.parts])


@pytest.fixture
def variants(tmp_path):
    Project(tmp_path).keep_regions([WEAK, STRONG, Region("across", (5, 0), (5, 63), "line")])
    with Bench.open(device=f"py://{__file__}:TwoVariants", project=tmp_path) as bench:
        yield bench


def test_each_variant_is_measured_as_if_it_were_alone(variants, tmp_path):
    for name in ("3T", "4T"):
        variants.run("measure ptc", region=name)
        variants.run("measure dark", region=name)
        variants.run("measure noise", region=name, light=0.1, frames=16)
    assert variants.calibration.conversion is None
    assert Project(tmp_path).latest_calibration("unnamed die") is None
    found = {name: own.value for name, own in die_sheet(Project(tmp_path), "").values.items()}
    for key, truths in (
        ("ptc.gain_dn_per_e", (0.25, 0.75)),
        ("ptc.full_well_e", (12000, 3000)),
        ("dark.dark_current_lsb_per_s", (1000, 6750)),
        ("noise.prnu_percent", (1, 3)),
    ):
        assert [found[f"{key}@region={name}"] for name in ("3T", "4T")] == pytest.approx(
            truths, rel=0.06
        )


@pytest.mark.parametrize("kind", ["fpn", "inl", "snr", "noise-detail", "lag", "adc"])
def test_a_region_keeps_the_correction_and_the_defects(open_camera, kind):
    bench, camera = open_camera("rows=24&columns=32&bayer=1&mosaic=RGGB")
    camera.gain[9, 12] = camera.gain[0, 0] = 0
    bench.calibrate("flat")
    before, options = bench.calibration, {"levels": 5} if kind in ("fpn", "inl", "snr") else {}
    found = bench.run(f"measure {kind}", region="5,7,16,20", **options)
    assert (found.stopped, found.conditions["region_box"]) == ("", [6, 8, 15, 19])
    assert found.figures.get("prnu_percent", 0) < 0.3
    assert (bench.calibration, bench.chip.shape) == (before, (24, 32))


def test_a_line_sensor_and_the_emulator_take_a_region(open_bench):
    bench = open_bench("seed=1&noise=0")
    bench.light.set(0.5)
    mean = bench.capture()[0, 0, 10:50].mean()
    assert bench.run("measure noise", region="0,10,1,40", frames=2).figures[
        "mean_lsb"
    ] == pytest.approx(mean, abs=0.01)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("5T", "3T, 4T"),
        ("across", "3T, 4T"),
        ("40,0,9,4", "does not lie"),
        ("0,0,1,2", "Enlarge it"),
    ],
)
def test_a_wrong_region_is_refused(variants, given, words):
    with pytest.raises(InputError, match=words):
        variants.run("measure noise", region=given)


@pytest.mark.parametrize("name", ["", "a,b", "a<=b", "1 2 3 4", "3T", "x" * 41])
def test_a_name_must_suit_a_metric(name):
    with pytest.raises(InputError, match="Choose another"):
        check_name(name, [WEAK])


def test_statistics_and_profiles_equal_a_plain_version():
    rng = np.random.default_rng(0)
    values, earlier = rng.normal(100, 3, (2, 20, 30))
    good = rng.random(values.shape) > 0.1
    box = Region("b", (14, 5), (3, 22))
    for part, (down, across) in zip(
        region_statistics(box, values, earlier, good, "RGGB"), np.ndindex(2, 2), strict=True
    ):
        places = [
            (r, c)
            for r in range(3, 15)
            for c in range(5, 23)
            if (r % 2, c % 2) == (down, across) and good[r, c]
        ]
        own, old = (np.array([frame[at] for at in places]) for frame in (values, earlier))
        noise = np.sqrt(np.var(own - old, ddof=1) / 2)
        assert part[1:] == pytest.approx(
            (len(own), own.mean(), own.std(ddof=1), noise, own.min(), own.max())
        )
    assert next(region_statistics(box, values, earlier / 2, good, "")).noise_lsb is None
    distances, along = profile(Region("l", (2, 9), (5, 6), "line"), values)
    assert along.tolist() == [values[2 + n, 9 - n] for n in range(4)]
    assert distances[-1] == pytest.approx(18**0.5)
