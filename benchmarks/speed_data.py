"""Making, recording, analysing and solving frames."""

import logging
from functools import partial
from pathlib import Path

import numpy as np
from measuring import least_s, peak_mb, say, wall_and_cpu_s
from PIL import Image

from sensorbench.core import Bench
from sensorbench.core.analysis.stacks import Shared, Stack
from sensorbench.core.bench.operators import Operator
from sensorbench.core.procedures.emva.analysis import analyse
from sensorbench.core.recording.writer import RecordedFrame, RecordingWriter
from sensorbench.core.sensors.catalog import load_chip

vars(np)["asfarray"] = partial(np.asarray, dtype=float)  # For emva1288.


def emulator(_folder: Path) -> None:
    from emva1288.camera import Camera, routines

    rng = np.random.default_rng(0)
    for chip, most in (("timemode-128x128", 2.5), ("twostep-tdi", 5), ("hdr-pixel", 5)):
        with Bench.open(chip) as bench:
            bench.light.set(0.5)
            frame_s = least_s(lambda: bench.capture(200)) / 200
            size = bench.chip.pixels
            normal_s = (
                least_s(lambda n=size: [rng.standard_normal(n, np.float32) for _ in range(200)])
                / 200
            )
        say(f"{chip}: a pixel, over one normal draw", frame_s / normal_s, f"<= {most}")
        say(f"{chip}: frame rate, over real time", bench.frame_s / frame_s, "")
        if size == 128 * 128 and "time" in chip:
            efficiency = routines.Qe(width=128, height=128, wavelength=np.array([625.0]))
            camera = Camera(width=128, height=128, qe=efficiency)
            radiance = camera.get_radiance_for(mean=128)
            say(
                f"{chip}: frame rate, over emva1288's camera",
                least_s(partial(camera.grab, radiance), 30) / frame_s,
                ">= 3",
            )


def recording(folder: Path) -> None:
    with Bench.open() as bench:
        shots = [RecordedFrame(frame, 0, 0) for frame in bench.stream(4000)]

        def plain() -> None:
            with (folder / "plain").open("wb") as file:
                file.writelines(shot.frame.pixels.data for shot in shots)

        def ours() -> None:
            with RecordingWriter(folder / "ours.h5", bench, replace=True) as writer:
                for shot in shots:
                    writer.add(shot)

        def afresh(work) -> float:
            for file in folder.iterdir():
                file.unlink()
            return least_s(work, 1)

        say(
            "Recording, over a plain write",
            min(afresh(plain) for _ in range(5)) / min(afresh(ours) for _ in range(5)),
            ">= 0.7",
        )


def _series(folder: Path, count: int, width: int, height: int) -> Path:
    """The pairs are a few images, each listed many times. A stack's must all differ."""
    rng, points = np.random.default_rng(0), count // 6
    for level in range(6):
        for twin in range(points if level in (0, 3) else 2):
            image = rng.normal(100 + 700 * level, 3 + 12 * level**0.5, (height, width))
            Image.fromarray(image.astype(np.uint16)).save(
                folder / f"{level}_{twin}.png", compress_level=1
            )
    lines = [f"n 12 {width} {height}"]
    for step, frames in (*((n, 2) for n in range(1, points + 1)), (points // 2, points)):
        for head, level in ((f"b {step}e5 {step}e3", 1 + 4 * step // points), (f"d {step}e5", 0)):
            lines += [head, *(f"i {level}_{n}.png" for n in range(frames))]
    (path := folder / f"{count}.txt").write_text("\n".join(lines))
    return path


def analyze(folder: Path) -> None:
    from emva1288 import process

    def theirs(path: Path) -> float:
        quiet = {"loglevel": logging.ERROR}
        images = process.LoadImageData(
            process.ParseEmvaDescriptorFile(str(path), **quiet).images, **quiet
        )
        return process.Results1288(process.Data1288(images.data, **quiet).data, **quiet).K

    for count, *size in ((300, 640, 480), (600, 2048, 512)):
        path = _series(folder, count, *size)
        works = partial(analyse, path, Operator()), partial(theirs, path)
        ours_s, theirs_s = np.min([[wall_and_cpu_s(w) for w in works] for _ in range(2)], axis=0)
        name, (wall, cpu) = "analyze, {} PNGs of {}x{}".format(count, *size), theirs_s / ours_s
        say(f"{name}: speed over emva1288, by CPU time", cpu, ">= 2")
        say("The same by the clock, which gains from a second core if it is free", wall, "")
    few, many, most = (
        peak_mb(partial(analyse, _series(folder, n, 640, 480), Operator())) for n in (60, 300, 900)
    )
    say("analyze: memory for 300 images, over that for 60", many / few, "<= 1.1")
    say("analyze: memory for 900 images, over that for 300", most / many, "<= 1.1")


def solve(_folder: Path) -> None:
    found = []
    for side in (128, 1024):
        chip, rng = (
            load_chip("timemode-128", {"rows": side, "columns": side}),
            np.random.default_rng(0),
        )
        gain, dark, quiet = (
            rng.normal(1, 0.025, side**2),
            1 + rng.poisson(1.5, side**2),
            np.zeros(side**2),
        )
        plain = (side, side), "", (Shared(0, 0, 0),)
        stacks = [
            Stack(dark + level * gain, quiet + level / 500, quiet > 0, np.zeros(8), *plain)
            for level in range(0, 420, 60)
        ]

        def work(chip=chip, stacks=stacks):
            return chip.fit_flat(chip.default_setup, stacks[0], stacks[1:], {})

        found.append(np.array([least_s(work, 1), peak_mb(work)]) / side**2)
    for what, ratio in zip(("time", "memory"), found[1] / found[0], strict=True):
        say(f"Flat solve: {what} a pixel at 1024x1024, over 128x128", ratio, "<= 1.2")
    with Bench.open() as bench:
        bench.calibrate("flat")
        slowest_s = max(
            least_s(lambda k=k: (bench.set(offset_bits=k), bench.capture()), 2) for k in range(10)
        )
    say("Slowest change of split to a new frame (s)", slowest_s, "<= 0.3")
