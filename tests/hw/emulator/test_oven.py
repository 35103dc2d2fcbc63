"""The emulated oven and monochromator, which are settings as a bench file's are."""

import numpy as np
import pytest
from places import ROOT

from sensorbench.core import InputError
from sensorbench.core.sensors.catalog import chip_names, write_template

FILES = [ROOT / "resources/sensors" / name for name in ("m64282fp.toml", "column-trim.toml")]


def frame(bench, light=0.2):
    bench.light.set(light)
    return bench.capture()


@pytest.mark.parametrize("chip", [*chip_names(), *FILES], ids=lambda chip: str(chip)[-16:])
def test_a_setting_gives_the_frames_of_the_same_option(open_bench, chip):
    options = "seed=2&noise=0&hot=1&temperature_c="
    bench = open_bench(f"{options}30", chip)
    start = frame(bench)
    bench.set(temperature_c=45)
    warm = frame(bench)
    assert (warm != start).any()
    bench.set(wavelength_nm=800)
    assert frame(bench).mean() < warm.mean()
    assert (frame(bench) == frame(open_bench(f"{options}45&wavelength_nm=800", chip))).all()
    bench.set(temperature_c=30, wavelength_nm=550)
    assert (frame(bench) == start).all()


def test_the_oven_keeps_the_noise_and_is_stored_swept_and_put_back(open_bench):
    bench, plain = open_bench("preset=lab"), open_bench("preset=lab")
    assert bench.conditions()["temperature_c"] == 25
    assert not bench.settings.measured
    for value in (60, 25):
        bench.set(temperature_c=value)
    assert np.array_equal(frame(bench), frame(plain))
    rows = bench.sweep({"temperature_c": "20:60:2"}, frames=2).rows
    assert [row["measured_temperature_c"] for row in rows] == [20, 60]
    assert bench.conditions()["readings"] == {"temperature_c": 25}
    with pytest.raises(InputError, match="from -100 to 150"):
        bench.set(temperature_c=200)


def test_the_oven_stays_for_another_die_and_gives_way_to_a_chips_setting(open_bench, tmp_path):
    write_template(path := tmp_path / "own.toml")
    bench = open_bench("noise=0&hot=2", path)
    bench.set(temperature_c=35)
    bench.begin_die("")
    with bench.reloaded() as bench:
        assert (
            frame(bench) == frame(open_bench("noise=0&hot=2&seed=1&temperature_c=35", path))
        ).all()
    own = "temperature_c = { value = 20, min = 0, max = 80 }\nexposure = {"
    path.write_text(path.read_text().replace("exposure = {", own))
    assert open_bench("", path).settings.emulated == ["wavelength_nm"]
