"""What large sensors need: sums in bands, and maps that wait on disk."""

import io
import tempfile

import numpy as np
import pytest

from sensorbench.core import Bench
from sensorbench.core.analysis import scratch, stacks
from sensorbench.core.analysis.mosaic import planes
from sensorbench.core.analysis.stacks import StackAccumulator, summarise
from sensorbench.hw import arrays
from sensorbench.hw.arrays import median

DRIVER = """
import numpy as np

class Camera:
    bits, delay_frames, light = 12, 0, 0.0

    def __init__(self, side, mosaic=""):
        self.rng, self.mosaic, side = np.random.default_rng(0), mosaic, int(side)
        self.gain = self.rng.normal(1, 0.02, (side, side)).astype("f4")
        self.gain[5, 7] = 0
        self.noise = self.rng.standard_normal(4 * side**2, "f4")

    def set_light(self, level):
        self.light = level

    def grab(self):
        noise = self.noise[self.rng.integers(3 * self.gain.size) :][: self.gain.size]
        noise = noise.reshape(self.gain.shape) * (9 + 1800 * self.light) ** 0.5
        return (100 + 3600 * self.light * self.gain + noise).clip(0, 4095).astype("u2")
"""


@pytest.mark.parametrize("mosaic", ["", "RGGB", "ABCDEFGHI"])
@pytest.mark.parametrize("dtype", ["u2", "u4", "f4"])
def test_bands_give_what_plain_numpy_does(monkeypatch, mosaic, dtype):
    monkeypatch.setattr(stacks, "BAND_PIXELS", 200)
    rng = np.random.default_rng(0)
    frames = rng.normal(900, 9, (7, 31, 23)) + rng.normal(0, 5, (7, 31, 1))
    frames, good = frames.astype(dtype), np.ones((31, 23), bool)
    good[20, 3] = good[30, 22] = False
    found, exact = summarise(frames, 925, good.ravel(), mosaic), frames.astype(float)
    assert found.mean == pytest.approx(exact.mean(axis=0).ravel())
    assert found.variance == pytest.approx(exact.var(axis=0, ddof=1).ravel(), rel=1e-4)
    assert found.rise == pytest.approx(exact.max(axis=0).ravel() - found.mean, abs=1e-3)
    assert (found.saturated == (exact >= 925).any(axis=0).ravel()).all()
    assert found.frame_means == pytest.approx(exact[:, good].mean(axis=1))
    for plane, shared in zip(planes(mosaic).values(), found.shared, strict=True):
        own = np.ma.array([(f - exact[0])[plane] for f in exact], mask=[~good[plane]] * 7)
        means = own.mean(axis=(1, 2))
        lines = [
            np.average((own.mean(n + 1).T - means).var(1, ddof=1), weights=good[plane].sum(n))
            for n in (1, 0)
        ]
        assert shared == pytest.approx((means.var(ddof=1), *lines), rel=1e-4)


def test_a_later_frame_may_have_fractions():
    found = summarise([np.ones((2, 2), "u2"), np.full((2, 2), 2.5, "f4")], 2.5)
    assert (found.mean[0], found.saturated.all()) == (1.75, True)


@pytest.mark.parametrize("size", [100, 101, 100_000, 100_001])
def test_the_median_is_that_of_numpy(monkeypatch, size):
    monkeypatch.setattr(arrays, "MOST_SORTED", size // 3 + 1)
    values = np.random.default_rng(0).normal(size=size)
    for own in (values, values.round(), values + 9 * (np.arange(size) % 5 == 0)):
        assert median(own) == np.median(own)
    values[3] = np.nan
    assert np.isnan(median(values))


def on_disk(level):
    tally = StackAccumulator(np.full((4, 4), level, "u2"), 99)
    tally.add(np.full((4, 4), level + 2, "u2"))
    return tally.stack(may_use_disk=True)


def test_maps_on_disk_stay_apart_and_give_their_room_back(monkeypatch):
    monkeypatch.setattr(scratch, "LEAST_PIXELS", 1)
    kept, ends = on_disk(5), set()
    for level in range(10, 20):
        assert on_disk(level).changed(light=1).mean[0] == level + 1
        ends |= {store.end for store in scratch._stores}
    assert (kept.mean[0], kept.variance[0], len(ends)) == (6, 2, 1)
    with pytest.raises(ValueError, match="read-only"):
        kept.mean[0] = 0


def test_maps_stay_in_memory_if_the_disk_is_full(monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            return super().write(bytes(data)[:5])

    monkeypatch.setattr(scratch, "LEAST_PIXELS", 1)
    monkeypatch.setattr(scratch, "_stores", type(scratch._stores)())
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    assert on_disk(5).mean.tolist() == [6] * 16


def calibrated(folder, options, **more):
    (folder / "cam.py").write_text(DRIVER)
    with Bench.open(device=f"py://{folder / 'cam.py'}:Camera?{options}") as bench:
        return bench.calibrate("flat", **more), bench.calibration.setup


def test_a_flat_field_is_the_same_from_disk(monkeypatch, tmp_path):
    plain, expected = calibrated(tmp_path, "side=32&mosaic=RGGB", shading="ignore")
    monkeypatch.setattr(scratch, "LEAST_PIXELS", 1)
    result, found = calibrated(tmp_path, "side=32&mosaic=RGGB", shading="ignore")
    assert found.defects == expected.defects == {5 * 32 + 7: "dead"}
    assert np.abs(found.gain_codes - expected.gain_codes).max() <= 1
    assert np.abs(found.dark_codes - expected.dark_codes).max() <= 1
    assert result.metrics["fpn_lsb"].value == pytest.approx(
        plain.metrics["fpn_lsb"].value, rel=1e-3
    )
