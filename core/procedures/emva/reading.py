"""A series boiled down to its statistics. Images are read a few at a time, and none is kept."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from sensorbench.core.bench.operators import Operator
from sensorbench.core.files.clips import Clip, open_clip
from sensorbench.core.files.descriptor import read_descriptor
from sensorbench.core.files.pictures import read_grey
from sensorbench.core.procedures.offline_flat import steady_runs
from sensorbench.hw.arrays import Floats, Numbers, pieces
from sensorbench.hw.errors import InputError
from sensorbench.hw.text import find_path

READERS = 4
CACHED_PIXELS = 1 << 16
NOMINAL_PHOTONS = 100_000.0  # At light 1, where the true number is not known.
DARK_LIGHT = 1e-3


@dataclass(frozen=True)
class Temporal:
    exposure_ns: float
    photons: float | None
    mean_dn: float
    variance_dn2: float


@dataclass(frozen=True, eq=False)
class Spatial:
    exposure_ns: float
    photons: float | None
    mean_dn: Floats  # The mean frame.
    variance_dn2: float  # Temporal, the mean over the pixels.
    frames: int


@dataclass
class Series:
    name: str
    temporal: list[Temporal] = field(default_factory=list)
    spatial: list[Spatial] = field(default_factory=list)
    relative_photons: bool = False
    emulated: bool = False
    warnings: list[str] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)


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
            series.temporal.append(Temporal(*key, *_pair(*own)))
        elif len(series.spatial) < 2:
            series.spatial.append(Spatial(point.exposure_ns, point.photons, *_stack(own)))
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


def _pair(a: Numbers, b: Numbers) -> tuple[float, float]:
    """The mean, and the temporal variance: half that of the difference, in which FPN cancels."""
    a, b, sums = a.ravel(), b.ravel(), np.zeros(3)
    for piece in pieces(len(a), CACHED_PIXELS):
        second = b[piece].astype(np.float64)
        difference = a[piece] - second
        sums += second.sum(), difference.sum(), np.einsum("i,i", difference, difference)
    mean, shift, square = (sums / len(a)).tolist()
    return mean + shift / 2, max(square - shift**2, 0.0) / 2


def _stack(images: Iterable[Numbers]) -> tuple[Floats, float, int]:
    """Sums are taken from the first frame, which keeps their squares small."""
    rest = iter(images)
    first = next(rest).astype(np.float64)
    total, squares, count = np.zeros_like(first), 0.0, 1
    for image in rest:
        change = image - first
        total += change
        squares, count = squares + float(np.einsum("ij,ij", change, change)), count + 1
    variance = (
        (squares - float(np.einsum("ij,ij", total, total)) / count) / (count - 1) / first.size
    )
    return first + total / count, variance, count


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
        pairs = [_pair(clip.frame(i), clip.frame(i + 1)) for i in run[:-1:2]]
        series.temporal.append(Temporal(0, keys[light], *np.mean(pairs, axis=0).tolist()))
    if runs:
        means = dict(zip(runs, (point.mean_dn for point in series.temporal), strict=True))
        middle = (min(means.values()) + max(means.values())) / 2
        for light in {min(runs), min(runs, key=lambda light: abs(means[light] - middle))}:
            if len(runs[light]) > 2:
                series.spatial.append(
                    Spatial(0, keys[light], *_stack(map(clip.frame, runs[light])))
                )
    return series
