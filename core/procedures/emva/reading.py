"""Reading a series from disk. Images are read a few at a time, and none is kept."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from pathlib import Path

import numpy as np

from sensorbench.core.analysis.emva.series import (
    Series,
    Spatial,
    Temporal,
    pair_statistics,
    stack_statistics,
)
from sensorbench.core.bench.operators import Operator
from sensorbench.core.files.clips import Clip, open_clip
from sensorbench.core.files.descriptor import read_descriptor
from sensorbench.core.files.pictures import read_grey
from sensorbench.core.procedures.offline_flat import steady_runs
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import InputError
from sensorbench.hw.text import find_path

READERS = 4
NOMINAL_PHOTONS = 100_000.0  # At light 1, where the true number is not known.
DARK_LIGHT = 1e-3


def read_series(path: Path, operator: Operator, photons: float | None = None) -> Series:
    """From a descriptor, a folder with one, or a recorded sweep. `photons` is at light 1."""
    if (path := find_path(path)).suffix.lower() in (".h5", ".hdf5"):
        with open_clip(path) as clip:
            return _of_recording(clip, operator, photons)
    if path.suffix.lower() in (".npy", ".tif", ".tiff", ".png"):
        raise InputError(
            f"{path} does not say how it was lit. Give a descriptor, or a .h5 recording."
        )
    if path.is_dir():
        texts = [entry for entry in path.iterdir() if entry.suffix.lower() == ".txt"]
        if len(texts) != 1:
            raise InputError(f"{path} holds {len(texts)} .txt files. Give the descriptor itself.")
        (path,) = texts
    descriptor = read_descriptor(path)
    series = Series(
        path.name,
        relative_photons=descriptor.relative_photons,
        emulated=descriptor.emulated,
        warnings=([descriptor.caveat] if descriptor.caveat else []) + descriptor.warnings[:5],
        labels=descriptor.labels,
    )
    files = [file for point in descriptor.points for file in point.images]
    if missing := [file for file in files if not file.is_file()]:
        raise InputError(
            f"{missing[0]} is missing, the first of {len(missing)} that {path.name} lists. "
            "Check its i lines."
        )
    images = _read_ahead(files, descriptor.shape, operator)
    for point in descriptor.points:
        own, key = islice(images, len(point.images)), (point.exposure_ns, point.photons)
        if len(point.images) == 2:
            series.temporal.append(Temporal(*key, *pair_statistics(*own)))
        elif len(series.spatial) < 2:
            series.spatial.append(Spatial(point.exposure_ns, point.photons, *stack_statistics(own)))
        else:
            raise InputError(
                f"{path}, line {point.line}: a third stack of over two images. "
                "Keep one bright and one dark."
            )
    if descriptor.bits and max((p.mean_dn for p in series.temporal), default=0) >= 2 ** min(
        descriptor.bits, 64
    ):
        series.warnings.append(
            f"The images hold more than the {descriptor.bits} bits of the n line. Check it."
        )
    if photons is not None:
        series.warnings.append(
            "The descriptor has its own photon counts, so those given are not used."
        )
    return series


def _read_ahead(
    files: list[Path], shape: tuple[int, ...] | None, operator: Operator
) -> Iterator[Numbers]:
    with ThreadPoolExecutor(READERS) as pool:
        coming: deque[Future[Numbers]] = deque(pool.submit(read_grey, f) for f in files[:READERS])
        for index, file in enumerate(files):
            operator.tick("Reading images", index, len(files))
            if index + READERS < len(files):
                coming.append(pool.submit(read_grey, files[index + READERS]))
            image = coming.popleft().result()
            if image.shape != (shape := shape or image.shape):
                raise InputError(
                    "{} is {} x {} pixels, where {} x {} are expected. Check the n line.".format(
                        file, *image.shape[::-1], *shape[::-1]
                    )
                )
            yield image


def _of_recording(clip: Clip, operator: Operator, photons: float | None) -> Series:
    if clip.light is None or not np.isfinite(clip.light).all():
        raise InputError(
            f"{clip.path} does not say how bright its frames were. "
            "Record a sweep with capture --light."
        )
    facts = clip.facts
    series = Series(
        clip.path.name,
        relative_photons=photons is None,
        emulated=bool(facts["emulated"]),
        warnings=([str(facts["model_caveat"])] if facts["model_caveat"] else []),
    )
    runs = {float(clip.light[run.start]): run for run in steady_runs(clip, operator)}
    keys = {
        light: None if light == min(runs) < DARK_LIGHT else light * (photons or NOMINAL_PHOTONS)
        for light in runs
    }
    for light, run in runs.items():
        operator.tick("Reading frames", run.start, clip.count)
        pairs = [pair_statistics(clip.frame(i), clip.frame(i + 1)) for i in run[:-1:2]]
        series.temporal.append(Temporal(0, keys[light], *np.mean(pairs, axis=0).tolist()))
    if runs:
        means = dict(zip(runs, (point.mean_dn for point in series.temporal), strict=True))
        middle = (min(means.values()) + max(means.values())) / 2
        for light in {min(runs), min(runs, key=lambda light: abs(means[light] - middle))}:
            if len(runs[light]) > 2:
                series.spatial.append(
                    Spatial(0, keys[light], *stack_statistics(map(clip.frame, runs[light])))
                )
    return series
