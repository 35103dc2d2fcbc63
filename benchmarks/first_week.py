"""The search and the three measurements on emulated dies, against what each die was given.

python benchmarks/first_week.py [DIES [search|lag|dark|noise ...]]
"""

import sys
from importlib.resources import files

import numpy as np

from sensorbench.core import Bench
from sensorbench.hw.emulator.biases import BIASES

ROLLING = str(files("sensorbench.resources.sensors") / "rolling.toml")
SEARCHED = ("timemode-128", "fpn_lsb"), ("hdr-pixel", "temporal_noise_lsb")
SEARCHED += (("twostep-tdi", "temporal_noise_lsb"),)
CHIPS = "timemode-128", "twostep-tdi", "hdr-pixel", ROLLING
LAG, DARK_LIGHT, ROW_LSB, HUM_LSB, TELEGRAPH = 0.02, 0.01, 1.0, 1.5, 10
LIGHT = 0.1


def opened(chip, seed, options=""):
    return Bench.open(chip, f"emu://?seed={seed}&{options}")


def search(seed):
    """The metric where the search ended, over that at the die's best. Both from many frames."""
    for chip, figure in SEARCHED:
        with opened(chip, seed) as bench:
            spans = {bias.key: (bias.low, bias.high) for bias in BIASES}
            bench.optimize(spans, minimize=figure, points=60, light=LIGHT)
            found = bench.measure("noise", light=LIGHT, frames=256).figures[figure]
            bench.set(**bench.emulator.biasing.best)
            best = bench.measure("noise", light=LIGHT, frames=256).figures[figure]
        yield f"Search for least {figure}", chip, found / best


def lag(seed):
    for chip in CHIPS:
        with opened(chip, seed, f"lag={LAG}") as bench:
            yield "Lag", chip, bench.measure("lag").figures["lag_percent"] / (100 * LAG)


def dark(seed):
    """The option adds as much as a light does, so that light's signal is the truth."""
    for chip in CHIPS:
        with opened(chip, seed) as bench:
            own = bench.measure("dark").figures["dark_current_lsb_per_s"]
            means = [bench.measure("noise", light=x).figures["mean_lsb"] for x in (0, DARK_LIGHT)]
            exposure, setup = bench.chip.exposure, bench.calibration.setup
            true = own + (means[1] - means[0]) / exposure.seconds(setup) / exposure.scale(setup)
        with opened(chip, seed, f"dark_current={DARK_LIGHT}") as bench:
            yield (
                "Dark current",
                chip,
                bench.measure("dark").figures["dark_current_lsb_per_s"] / true,
            )


def noise(seed):
    for chip in CHIPS:
        with opened(chip, seed, f"telegraph={TELEGRAPH}") as bench:
            found, jumps = bench.measure("noise-detail").figures, bench.emulator.bus._die._die.jumps
            yield "RTS pixels", chip, found["telegraph_pixels"] / TELEGRAPH
            yield "Their step", chip, found["telegraph_step_lsb"] / np.median(jumps._heights_lsb)
    # Bright values of hdr-pixel are multiples of its converter's, and timemode's dark is cut off.
    for chip, light in (("timemode-128x128", LIGHT), ("hdr-pixel", 0), (ROLLING, 0)):
        with opened(chip, seed, f"row_noise={ROW_LSB}&row_hum={HUM_LSB}") as bench:
            found = bench.measure("noise-detail", light=light, frames=128).figures
            yield "Row noise", chip, found["row_noise_lsb"] / np.hypot(ROW_LSB, HUM_LSB)
            yield "Tone in the rows", chip, found["row_tone_lsb"] / HUM_LSB


if __name__ == "__main__":
    dies = int(sys.argv[1]) if sys.argv[1:] else 10
    print("| What | Chip | Least error | Most |\n| --- | --- | --- | --- |")
    for part in (search, lag, dark, noise):
        if part.__name__ in (sys.argv[2:] or [part.__name__]):
            errors = {}
            for what, chip, ratio in (row for seed in range(1, dies + 1) for row in part(seed)):
                errors.setdefault((what, chip.replace(ROLLING, "rolling")), []).append(ratio - 1)
            for (what, chip), found in errors.items():
                print(f"| {what} | {chip} | {min(found):+.1%} | {max(found):+.1%} |", flush=True)
