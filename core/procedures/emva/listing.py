"""Which frames a series has, and in what light: from a descriptor, or from a recorded sweep."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sensorbench.core.io.clips import FRAME_SUFFIXES, Clip, ReadOptions, described, open_clip
from sensorbench.core.io.descriptor import read_descriptor
from sensorbench.core.io.frames.clip import size_text
from sensorbench.core.io.levels import LEAST_FRAMES, MAX_LEVELS
from sensorbench.hw.errors import InputError
from sensorbench.hw.text import find_path

NOMINAL_PHOTONS = 100_000.0  # At light 1, where the true number is not known.
DARK_LIGHT = 1e-3
SAME_LIGHT_SHARE = 0.002


@dataclass(frozen=True)
class SeriesEntry:
    frames: range
    exposure_ns: float
    photons: float | None  # None in the dark.
    is_temporal: bool
    is_stack: bool


@dataclass
class Listing:
    clip: Clip
    entries: list[SeriesEntry]
    relative_photons: bool
    warnings: list[str]
    labels: dict[str, str] = field(default_factory=dict)
    bits: int = 0  # Of a descriptor's n line.
    dark_levels: list[tuple[float, float]] = field(default_factory=list)


@contextmanager
def open_listing(path: Path, photons: float | None, options: ReadOptions) -> Iterator[Listing]:
    """List the images of a descriptor, its folder or a recorded sweep. `photons` is at light 1."""
    if (path := find_path(path)).suffix.lower() in (".h5", ".hdf5"):
        with open_clip(path, options) as clip:
            yield _of_recording(clip, photons)
        return
    if path.is_dir():
        texts = [entry for entry in path.iterdir() if entry.suffix.lower() == ".txt"]
        if len(texts) != 1:
            raise InputError(f"{path} holds {len(texts)} .txt files. Give the descriptor itself.")
        (path,) = texts
    elif path.suffix.lower() in set(FRAME_SUFFIXES) - {".txt", ".csv", ".tsv", ".dat"}:
        raise InputError(
            f"{path} does not say how it was lit. Give a descriptor, or a .h5 recording."
        )
    listing = _of_descriptor(path, options)
    if photons is not None:
        listing.warnings.append(
            "The descriptor has its own photon counts, so those given are not used."
        )
    with listing.clip:
        yield listing


def _of_descriptor(path: Path, options: ReadOptions) -> Listing:
    found = read_descriptor(path)
    if missing := [file for point in found.points for file in point.images if not file.is_file()]:
        raise InputError(
            f"{missing[0]} is missing, the first of {len(missing)} that {path.name} lists. "
            "Check its i lines."
        )
    if len(stacks := [point for point in found.points if len(point.images) > 2]) > 2:
        raise InputError(
            f"{path}, line {stacks[2].line}: a third stack of over two images. "
            "Keep one bright and one dark."
        )
    clip = described(found, options)
    if found.shape and clip.shape != found.shape:
        raise InputError(
            f"{found.points[0].images[0]} is {size_text(clip.shape)} pixels, where "
            f"{size_text(found.shape)} are expected. Check the n line."
        )
    entries = [
        SeriesEntry(frames, point.exposure_ns, point.photons, len(frames) == 2, len(frames) > 2)
        for frames, point in clip.points
    ]
    warnings = [*([found.caveat] if found.caveat else []), *found.warnings[:5]]
    return Listing(
        clip, entries, found.relative_photons, warnings, found.labels, found.bits, found.dark_levels
    )


def _of_recording(clip: Clip, photons: float | None) -> Listing:
    """List a recorded sweep. The dark and the level nearest 50% also give the spatial stacks."""
    if (light := clip.light) is None or not np.isfinite(light).all():
        raise InputError(
            f"{clip.path} does not say how bright its frames were. "
            "Record a sweep with capture --light."
        )
    jumps = np.flatnonzero(np.abs(np.diff(light)) > SAME_LIGHT_SHARE * np.abs(light[1:])) + 1
    bounds = [0, *jumps.tolist(), clip.count]
    steady = [run for run in map(range, bounds, bounds[1:]) if len(run) >= LEAST_FRAMES]
    if len(steady) > MAX_LEVELS:
        raise InputError(f"{clip.path} has over {MAX_LEVELS} levels of light. Record steady ones.")
    runs = {float(light[run.start]): run for run in steady}
    means = {
        level: float(np.ma.masked_invalid(clip.frame(run[-1])).mean())
        for level, run in runs.items()
    }
    half = (min(means.values(), default=0) + max(means.values(), default=0)) / 2
    stacks = {min(runs), min(runs, key=lambda level: abs(means[level] - half))} if runs else set()
    entries = []
    for level, run in runs.items():
        entry = SeriesEntry(
            run, 0, level * (photons or NOMINAL_PHOTONS), True, level in stacks and len(run) > 2
        )
        entries.append(replace(entry, photons=None) if level == min(runs) < DARK_LIGHT else entry)
    caveat = str(clip.facts.get("model_caveat", ""))
    return Listing(clip, entries, photons is None, ([caveat] if caveat else []))
