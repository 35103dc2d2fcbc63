"""FPN and INL after each calibration, over many emulated dies. docs/figures.md holds the table.

python benchmarks/accuracy.py [DIES]
"""

import sys

import numpy as np

from sensorbench.core import Bench

LIGHT = np.linspace(0, 0.85, 35)
CASES = [
    (None, "default", ""),
    ("flat", "paper", ""),
    ("flat", "default", ""),
    ("linearity", "paper", ""),
    ("linearity", "default", ""),
    ("linearity", "default", "&droop=0.06"),
    ("all", "paper", ""),
    ("all", "default", ""),
]


def measure(bench: Bench) -> tuple[float, float]:
    """FPN and INL in LSB, from fresh frames and with none of the product's analysis."""
    light, means = [], []
    for level in LIGHT:
        bench.light.set(level)
        light.append(bench.meter.read())
        means.append(bench.capture(64).mean(axis=0).ravel())
    fpn_lsb = np.sqrt(np.var(means, axis=1).mean())
    response = np.mean(means, axis=1)
    line = np.polyval(np.polyfit(light, response, 1), light)
    return float(fpn_lsb), float(np.abs(response - line).max())


def trial(step: str | None, method: str, device: str) -> tuple[float, ...]:
    with Bench.open("timemode-128", device) as bench:
        frames = bench.calibrate(step, method=method).frames_used if step else 0
        return *measure(bench), frames


def main(dies: int) -> None:
    print("| Calibration | FPN (LSB) | INL (LSB) | Frames |\n| --- | --- | --- | --- |")
    for step, method, options in CASES:
        found = [trial(step, method, f"emu://?seed={seed}{options}") for seed in range(dies)]
        cells = [
            f"{np.median(column):.{places}f} ({column.max():.{places}f})"
            for column, places in zip(np.array(found).T, (2, 2, 0), strict=True)
        ]
        name = f"{step} {method} {options.lstrip('&')}".strip() if step else "none"
        print(f"| {' | '.join([name, *cells])} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
