"""Each flaw of the emulated bench has the size that was asked for, and changes nothing else."""

import zlib

import numpy as np
import pytest
from places import FORMATS

from sensorbench.core import Bench, InputError
from sensorbench.hw.emulator.lamp_model import LampModel
from sensorbench.hw.emulator.options import EmulatorOptions, parse_options

PLAIN = str(FORMATS / "single-slope-v1.toml")
CHIPS = ["timemode-128", "twostep-tdi", "hdr-pixel", PLAIN]
SMALL_LIGHT = {"hdr-pixel": 0.003}  # One transfer count for all pixels, at 1 LSB a code.


def frames(open_bench, chip, options, level, count=16):
    bench = open_bench(f"seed=3&{options}", chip)
    bench.light.set(level)
    return bench.capture(count).astype(float)


def signal(open_bench, chip, options, level):
    dark, lit = (frames(open_bench, chip, options, x).mean(axis=0) for x in (0, level))
    return lit - dark


@pytest.mark.parametrize(
    ("chip", "digest"),
    list(zip(CHIPS, [4210962056, 1596375616, 1735240201, 1272742154], strict=True)),
)
def test_a_seed_keeps_its_frames(open_bench, chip, digest):
    taken = frames(open_bench, chip, "hot=2&droop=0.05&stray=0.01&drift=0.01", 0.4, 3)
    assert zlib.crc32(taken.round(3).tobytes()) == digest


@pytest.mark.parametrize("chip", CHIPS)
def test_shading_sensitivity_and_mismatch(open_bench, chip):
    level = SMALL_LIGHT.get(chip, 0.5)
    plain = signal(open_bench, chip, "", level)
    shaded = signal(open_bench, chip, "shading=0.2", level).mean(axis=0) / plain.mean(axis=0)
    assert shaded == pytest.approx(np.linspace(1, 0.8, len(shaded)), abs=0.01)
    weak = signal(open_bench, chip, "sensitivity=0.4", level)
    assert weak.mean() / plain.mean() == pytest.approx(0.4, abs=0.015)
    once, twice = (
        frames(open_bench, chip, f"mismatch={x}", level, 64).mean(axis=0).ravel() for x in (1, 2)
    )
    assert np.polyfit(once, twice, 1)[0] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("chip", CHIPS)
def test_common_noise_and_telegraph_pixels(open_bench, chip):
    level = SMALL_LIGHT.get(chip, 0.3)
    plain = frames(open_bench, chip, "", level, 120)
    common = frames(open_bench, chip, "common_noise=2", level, 120) - plain
    assert common.mean(axis=(1, 2)).std() == pytest.approx(2, rel=0.2)
    jumping = (frames(open_bench, chip, "telegraph=5", level, 120) - plain).std(axis=0) > 1
    assert jumping.sum() == 5 * (len(jumping) if chip == "twostep-tdi" else 1)


@pytest.mark.parametrize("chip", CHIPS[1:])
def test_compression(open_bench, chip):
    level = SMALL_LIGHT.get(chip, 0.5)
    plain, bent = (signal(open_bench, chip, o, level).mean() for o in ("", "compress=0.1"))
    swing = level * 128 if chip == "hdr-pixel" else level
    assert 1 - bent / plain == pytest.approx(0.1 * swing, rel=0.05)


def test_leakage(open_bench):
    none, once, twice = (
        frames(open_bench, "timemode-128", f"leakage={x}", 0.3).mean() for x in (0, 1, 2)
    )
    assert twice - once == pytest.approx(once - none, abs=0.1)
    assert once - none > 1
    assert frames(open_bench, "timemode-128", "leakage=0", 0).max() == 1


def test_lag_keeps_its_share_of_the_frame_before(open_bench):
    bench = open_bench("lag=0.1&noise=0", "twostep-tdi")
    bench.light.set(0.8)
    bright = bench.capture(12)[-1].mean()
    bench.light.set(0)
    after = bench.capture(12).mean(axis=(1, 2))
    assert (after[:2] - after[-1]) / (bright - after[-1]) == pytest.approx([0.1, 0.01], abs=0.002)


def test_a_pixel_averages_flicker_over_its_exposure(open_bench):
    def swing(chip, level):
        means = frames(open_bench, chip, "flicker=0.05", level, 200).mean(axis=(1, 2))
        return means.std() / means.mean() * np.sqrt(2)

    assert swing("hdr-pixel", 0.003) == pytest.approx(0.05, rel=0.1)
    # A time-mode pixel looks for 6 ms over the light: one period at 0.6, and 1.5 at 0.4.
    assert swing("timemode-128", 0.4) == pytest.approx(0.05 / (1.5 * np.pi), rel=0.15)
    assert swing("timemode-128", 0.6) < 0.002


def test_the_lamp_settles_in_the_bench_time_here_and_across_a_link(open_bench, serve):
    options = "lamp_tau=0.3&lamp_steps=10"
    with Bench.open("timemode-128", serve("udp", options).url) as remote:
        for bench in (open_bench(options), remote):
            bench.light.set(0.52)
            assert bench.meter.read() == pytest.approx(0.5 * (1 - np.exp(-0.05 / 0.3)))
            bench.light.wait(0.55)
            assert bench.meter.read() == pytest.approx(0.5 * (1 - np.exp(-2)))
            bench.capture(30)
            assert bench.meter.read() == 0.5


def test_lamp_noise_has_as_much_in_each_decade():
    glow, samples = LampModel(EmulatorOptions(lamp_noise=0.01)), []
    glow.turn(1)
    for _ in range(4000):
        samples.append((glow.slow_part(), glow.slow_part(4.4)))
        glow.wait(7.3)
    # A mean over 4.4 s passes what is under 0.1 Hz: two decades of four.
    assert np.std(samples, axis=0) == pytest.approx([0.01, 0.01 / np.sqrt(2)], rel=0.1)


def test_the_meter(open_bench):
    bench = open_bench("meter_noise=0.01&meter_offset=0.003")
    assert bench.meter.read() == 0.003
    bench.light.set(0.5)
    readings = [bench.meter.read() for _ in range(500)]
    assert (np.mean(readings), np.std(readings)) == pytest.approx((0.503, 0.005), abs=0.0006)


def test_the_preset_yields_to_what_is_named():
    options = parse_options("shading=0&preset=lab")
    assert (options.shading, options.flicker) == (0, 0.01)
    with pytest.raises(InputError, match="preset"):
        parse_options("preset=attic")
