"""FPN and INL after each calibration, over many emulated dies.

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


def spread(values: list[float]) -> str:
    return f"{np.median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def two_step(dies: int) -> None:
    print("\n| twostep-tdi | INL (LSB) | ENOB | Dies under 11.2 |\n| --- | --- | --- | --- |")
    for name, prepare in {
        "uncorrected": lambda bench: bench.set(column_correction=False),
        "calibration column": lambda bench: None,
        "the same, table rounded": lambda bench: bench.set(whole_codes=True),
        "after the wizard": lambda bench: bench.calibrate("linearity"),
    }.items():
        inl_lsb, enob = [], []
        for seed in range(dies):
            with Bench.open("twostep-tdi", f"emu://?seed={seed}") as bench:
                prepare(bench)
                figures = bench.measure("adc").figures
            inl_lsb.append(figures["inl_lsb"])
            enob.append(figures["enob"])
        short = sum(value < 11.2 for value in enob)
        print(f"| {name} | {spread(inl_lsb)} | {spread(enob)} | {short} |", flush=True)


def hdr(dies: int) -> None:
    rows: dict[str, list[float]] = {}
    for seed in range(dies):
        with Bench.open("hdr-pixel", f"emu://?seed={seed}") as bench:
            found = dict(bench.measure("snr").figures)
            bench.calibrate("flat")
            for corrected in (False, True):
                errors = []
                for level in np.geomspace(0.002, 0.9, 40):
                    bench.light.set(level)
                    errors.append(bench.capture(4, corrected).mean() / level / 32768 - 1)
                found[f"error_percent, corrected={corrected}"] = 100 * np.abs(errors).max()
        for key, value in found.items():
            rows.setdefault(key, []).append(value)
    print("\n| hdr-pixel | |\n| --- | --- |")
    for key, values in rows.items():
        print(f"| {key} | {spread(values)} |")


def time_mode(dies: int) -> None:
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
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    time_mode(count)
    two_step(count)
    hdr(count // 5)
