"""Sensors of 20 and 60 megapixels: the memory and time of whole commands, stacks and files."""

import os
import resource
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from measuring import least_s, peak_mb, say

from sensorbench.core import Bench
from sensorbench.core.analysis.stacks import summarise
from sensorbench.core.model.calibration import read_calibration

SHAPES = {2: (1200, 1600), 20: (3648, 5472), 60: (6336, 9504)}  # By megapixels.
ESTIMATED = ("calibrate flat", 20), ("measure ptc", 20), ("measure fpn", 2), ("emva", 2)
CAP_BYTES = 6 * 10**9


def device(megapixels: int) -> str:
    rows, columns = SHAPES[megapixels]
    camera = Path(__file__).with_name("large_camera.py")
    return f"py://{camera}:Camera?rows={rows}&columns={columns}"


def command(line: str, folder: Path, cap_bytes: int = resource.RLIM_INFINITY) -> np.ndarray:
    """The CPU time and the peak of resident memory, with those of Python and the driver."""
    with subprocess.Popen(
        [sys.executable, "-m", "sensorbench.app", *line.split()],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        preexec_fn=partial(resource.setrlimit, resource.RLIMIT_AS, (cap_bytes, cap_bytes)),
    ) as process:
        said = process.stderr.read().decode()
        _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{line} failed: {said[-2000:]}")
    return np.array([used.ru_utime + used.ru_stime, used.ru_maxrss * 1024])


def per_pixel(line: str, folder: Path, megapixels: int) -> np.ndarray:
    return command(line + " -o series" * line.startswith("emva"), folder) / np.prod(
        SHAPES[megapixels]
    )


def large(folder: Path) -> None:
    costs = {}
    for size in (2, 20):
        (own := folder / str(size)).mkdir()
        source, kept = f"--device {device(size)}", "--project p --die D1"
        command(f"capture {source} --light 0,0.3,0.7 --frames 8 -o raw.h5", own)
        command(f"measure maps {source} {kept}", own)  # For the datasheet's images.
        for name, rest in (
            ("calibrate flat", f"{source} {kept}"),
            ("solve", "raw.h5 --chip any -o solved.json"),
            ("measure ptc", f"{source} {kept}"),
            ("datasheet", "p -o d.pdf"),
        ):
            costs[name, size] = per_pixel(f"{name} {rest}", own, size)
    for name in dict.fromkeys(name for name, _ in costs):
        say(f"{name} at 20 MP: bytes a pixel", costs[name, 20][1], "<= 100")
        slower = costs[name, 20][0] / costs[name, 2][0]
        say("The same: time a pixel, over that at 2 MP", slower, "<= 1.3")
    _files(folder / "20")
    for name, size in ESTIMATED:
        with Bench.open(device=device(size)) as bench:
            said_s = bench.procedures[name].estimate(bench).bench_seconds(bench)
        if (name, size) not in costs:
            costs[name, size] = per_pixel(f"{name} --device {device(size)}", folder, size)
        taken_s = costs[name, size][0] * np.prod(SHAPES[size])
        say(
            f"{name} at {size} MP: the time that is estimated, over the CPU time",
            said_s / taken_s,
            "",
        )


def largest(folder: Path) -> None:
    used = command(f"calibrate flat --device {device(60)} -o c.json", folder, CAP_BYTES)
    say("calibrate flat at 60 MP, under a cap of 6 GB of addresses (GB)", used[1] / 1e9, "<= 6")


def _files(folder: Path) -> None:
    with Bench.open(device=device(20), calibration=folder / "solved.json") as bench:
        made = bench.calibration
    maps = [np.array(made.setup.dark_codes), np.array(made.setup.gain_codes)]

    def write() -> None:
        with (folder / "plain").open("wb") as file:
            file.writelines(codes.data for codes in maps)
            file.flush()
            os.fsync(file.fileno())  # As every file of ours is.

    def afresh_s(work, name: str) -> float:
        (folder / name).unlink(missing_ok=True)
        return least_s(work, 1)

    works = (partial(made.save, folder / "c.json"), "c.json"), (write, "plain")
    saving = np.divide(*np.min([[afresh_s(*work) for work in works] for _ in range(5)], axis=0))
    opening = least_s(partial(read_calibration, folder / "c.json", made.chip))
    say("A 20 MP calibration: saving, over a plain write of its maps", saving, "<= 3")
    plain_s = least_s(partial(np.fromfile, folder / "plain", maps[0].dtype))
    say("The same: opening, over a plain read", opening / plain_s, "<= 3")


def stacks(_folder: Path) -> None:
    frames = np.random.default_rng(0).integers(4096, size=(32, *SHAPES[2]), dtype=np.uint16)
    plain_s = least_s(lambda: (frames.mean(axis=0), frames.var(axis=0, ddof=1)), 3)
    ours_s = least_s(partial(summarise, frames, 4095), 3)
    say("Mean and variance of 32 frames of 2 MP: speed over numpy", plain_s / ours_s, ">= 2")
    few, many = (peak_mb(partial(summarise, [*frames] * n, 4095)) for n in (1, 8))
    say("The same: memory for 256 frames, over that for 32", many / few, "<= 1.01")
