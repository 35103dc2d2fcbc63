"""The wizards on benches that are not ideal: what they said, what is true, and in how many frames.

python benchmarks/flaws.py [DIES [MANY_DIES]]

The truth is from fresh frames in steady light, with none of the product's analysis.
"""

import sys
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlencode

import numpy as np

from sensorbench.core import Bench, CheckError
from sensorbench.core.sensors.catalog import write_template
from sensorbench.hw.emulator.options import PRESETS

FLAWS = [
    "",
    "flicker=0.05",
    "lag=0.02",
    "common_noise=1",
    "lamp_tau=0.3",
    "lamp_noise=0.003",
    "lamp_steps=100",
    "meter_noise=0.003",
    "meter_offset=0.003",
    "shading=0.05",
    "telegraph=6",
    "leakage=2",
    "sensitivity=0.4",
    "mismatch=2",
    "compress=0.03",
    "preset=lab&shading=0",
]
# These stay as they were while the truth is found: the die's own, and the shading.
KEPT = "telegraph", "leakage", "sensitivity", "mismatch", "compress", "shading"
FRAMES = 32


class Trial(NamedTuple):
    figures: dict[str, tuple[float, float, float]]  # Said, its sigma, and true.
    frames: int


def mean_frames(bench: Bench, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the good pixels at each level, and the temporal variance that is left in each."""
    means, left = [], []
    for level in levels:
        bench.light.set(level)
        frames = bench.capture(FRAMES, corrected=True).reshape(FRAMES, -1)
        frames = np.delete(frames, list(bench.configuration.defects), axis=1)
        means.append(frames.mean(axis=0, dtype=float))
        left.append(frames.var(axis=0, ddof=1, dtype=float).mean() / FRAMES)
    return np.array(means), np.array(left)


def true_figures(bench: Bench, said: Mapping[str, Any]) -> dict[str, float]:
    top = said["bench"]["full_scale_light"] * min(0.85, 0.98 * said.get("clips_at_light", 1))
    is_time_mode = bench.chip.name.startswith("timemode")
    levels = np.linspace(0, top, 35 if is_time_mode else 12)
    means, left = mean_frames(bench, levels)
    found = {"fpn_lsb": np.sqrt(np.mean(means.var(axis=1, ddof=1) - left))}
    if is_time_mode:
        response = means.mean(axis=1)
        line = np.polyval(np.polyfit(levels, response, 1), levels)
        found["inl_lsb"] = np.abs(response - line).max()
    elif "nonlinearity_percent" in said:
        levels = np.append(0, np.geomspace(0.002 / 0.85, 1, 28) * top)
        response = mean_frames(bench, levels)[0].mean(axis=1)
        gains = (response[1:] - response[0]) / levels[1:]
        found["nonlinearity_percent"] = 100 * np.abs(gains / gains.mean() - 1).max()
    return found


def trial(chip: str, flaws: str, seed: int) -> Trial:
    options = dict(parse_qsl(flaws))
    options = dict(parse_qsl(PRESETS.get(options.get("preset", ""), ""))) | options
    kept = urlencode({key: value for key, value in options.items() if key in KEPT})
    with Bench.open(chip, f"emu://?seed={seed}&{flaws}") as bench:
        outcome = bench.calibrate("all")
        said = outcome.results["flat"]
    with Bench.open(chip, f"emu://?seed={seed}&{kept}") as steady:
        # A seed fixes the noise too, so the frames that the wizard saw must go by first.
        deque(steady.stream(outcome.frames_used), maxlen=0)
        steady.apply(bench.calibration)
        figures = {
            key: (said[key], said["_sigma_".join(key.rsplit("_", 1))], float(true))
            for key, true in true_figures(steady, said).items()
        }
    return Trial(figures, outcome.frames_used)


def cells(trials: list[Trial], pick: Callable[..., Any]) -> list[str]:
    columns = [np.array([t.figures[key] for t in trials]) for key in trials[0].figures]
    texts = [
        f"{np.median(c[:, 0]):.2f} ± {np.median(c[:, 1]):.2f} | "
        f"{np.median(c[:, 2]):.2f} ({pick(c[:, 2]):.2f})"
        for c in columns
    ]
    frames = [t.frames for t in trials]
    return [*texts, f"{np.median(frames):.0f} ({max(frames)})"]


def matrix(chip: str, dies: int, flaws: list[str] = FLAWS) -> None:
    print(f"\n{Path(chip).stem}: the median of {dies} dies, with the worst in brackets\n")
    for number, flaw in enumerate(flaws):
        try:
            trials = [trial(chip, flaw, seed) for seed in range(dies)]
        except CheckError as error:
            print(f"| `{flaw}` | Refused: {error} |")
            continue
        if not number:
            names = [f"{key}, {which}" for key in trials[0].figures for which in ("said", "true")]
            print(f"| Flaw | {' | '.join(names)} | Frames |\n{'| --- ' * (len(names) + 2)}|")
        print(f"| `{flaw or 'none'}` | {' | '.join(cells(trials, max))} |", flush=True)


def coverage(dies: int, flaws: str = "preset=lab") -> None:
    trials = [trial("timemode-128", flaws, seed) for seed in range(dies)]
    print(f"\ntimemode-128 with {flaws}: {' | '.join(cells(trials, max))}")
    for key in trials[0].figures:
        said, sigma, true = np.array([t.figures[key] for t in trials]).T
        within = np.count_nonzero(np.abs(said - true) <= 2 * sigma)
        print(f"{key}: the truth is within two sigma on {within} of {dies} dies")


def clean_frames(seed: int) -> dict[str, float]:
    found = {}
    for steps in ("flat", "linearity ramp"):
        with Bench.open("timemode-128", f"emu://?seed={seed}") as bench:
            found[f"Frames of `{steps}`"] = bench.calibrate(*steps.split()).frames_used
    return found


def dark_pixels(seed: int) -> dict[str, float]:
    with Bench.open("timemode-128", f"emu://?seed={seed}&telegraph=6") as bench:
        bench.calibrate("flat")
        jumping = set(bench.emulator.bus._die._die.jumps.telegraph.tolist())
    wrapped = 0
    for leakage in (0, 0.5, 2):
        with Bench.open("timemode-128", f"emu://?seed={seed}&leakage={leakage}") as later:
            later.apply(bench.calibration)
            later.light.set(0)
            dark = np.delete(later.capture(FRAMES), list(later.configuration.defects), axis=2)
            wrapped += np.count_nonzero(dark.max(axis=0) > later.chip.full_scale / 2)
    missed = jumping - set(bench.configuration.defects)
    return {"Pixels that wrap in the dark": wrapped, "RTS pixels missed, of 6": len(missed)}


def shading(seed: int) -> dict[str, float]:
    with Bench.open("timemode-128x128", f"emu://?seed={seed}&shading=0.06") as bench:
        outcome = bench.calibrate("flat", shading="ignore")
        said = outcome.results["flat"]
    with Bench.open("timemode-128x128", f"emu://?seed={seed}") as even:
        deque(even.stream(outcome.frames_used), maxlen=0)
        even.apply(bench.calibration)
        true_lsb = true_figures(even, said)["fpn_lsb"]
    return {
        "Shading found, of 6%": said["shading_percent"],
        "FPN with it ignored, said": said["fpn_lsb"],
        "The same, true in even light": true_lsb,
    }


def spreads(measure: Callable[[int], dict[str, float]], dies: int) -> None:
    found = [measure(seed) for seed in range(dies)]
    for name in found[0]:
        least, middle, most = np.percentile([each[name] for each in found], (0, 50, 100))
        print(f"| {name} | {dies} | {middle:.3g} ({least:.3g} to {most:.3g}) |", flush=True)


if __name__ == "__main__":
    count, many = ([*map(int, sys.argv[1:]), None, None])[:2]
    matrix("timemode-128", count or 20)
    with TemporaryDirectory() as folder:
        write_template(single_slope := Path(folder, "single-slope.toml"))
        for name in ("twostep-tdi", "hdr-pixel", str(single_slope)):
            matrix(name, max((count or 20) // 10, 1))
    coverage(many or 100)
    print("\n| What | Dies | Median, and range |\n| --- | --- | --- |")
    for part, dies in (
        (clean_frames, many or 100),
        (dark_pixels, many or 100),
        (shading, count or 20),
    ):
        spreads(part, dies)
