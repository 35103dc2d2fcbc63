"""Frames that are read one at a time, whatever holds them."""

import math
import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.analysis.wording import format_time
from sensorbench.core.io.descriptor import DescriptorPoint
from sensorbench.hw.arrays import Floats, Ints, Numbers
from sensorbench.hw.errors import BenchError, InputError

MAX_FRAMES = 100_000_000
MAX_PICTURE_PIXELS = 64_000_000


@dataclass(eq=False)
class Clip:
    """Several threads may ask for frames at once."""

    path: Path  # Of a series: its folder or pattern, or else its first file.
    count: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[int], Numbers]
    warnings: list[str] = field(default_factory=list)  # What the reader has to say of the file.
    lossy: str = ""  # The compression's name, if it has changed the values.
    facts: Mapping[str, Any] = field(default_factory=dict)  # Such as bits and mosaic, if stated.
    files: Sequence[tuple[range, Path]] = ()  # Which frames each file holds.
    points: Sequence[
        tuple[range, DescriptorPoint]
    ] = ()  # Of a descriptor: its frames, and their light.
    exposures_s: Floats | None = None  # For each frame, if any is stated. NaN where it is not.
    used: set[str] = field(default_factory=set)  # The options of reading that apply to it.
    light: Floats | None = None
    # The rest is known of a recording only.
    times_s: Floats | None = None
    states: Ints | None = None
    calibration_text: Callable[[int], str | bytes] = lambda _state: ""  # Bytes, if an archive.
    close: Callable[[], object] = lambda: None

    def __post_init__(self) -> None:
        check_size(self.path, self.shape, self.count)
        if self.dtype.kind not in "biuf":
            raise InputError(
                f"{self.path} holds values of the type {self.dtype}. Give real numbers."
            )
        self.dtype = np.dtype(np.uint8) if self.dtype.kind == "b" else self.dtype.newbyteorder("=")
        self.files = self.files or [(range(self.count), self.path)]

    def __enter__(self) -> "Clip":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def frame(self, index: int) -> Numbers:
        """The stored numbers, in this machine's byte order."""
        index = range(self.count)[index]
        with reading(self.name_of(index)):
            pixels = self.read(index)
        if pixels.shape != self.shape:
            raise InputError(
                f"{self.name_of(index)} is {size_text(pixels.shape)} pixels, where "
                f"{size_text(self.shape)} are expected. Take it out."
            )
        if pixels.dtype == self.dtype:
            return np.ascontiguousarray(pixels)
        values = pixels.astype(self.dtype, order="C")
        if not np.can_cast(pixels.dtype, self.dtype) and not np.array_equal(values, pixels):
            raise InputError(
                f"{self.name_of(index)} holds {pixels.dtype.name}, where the first frame has "
                f"{self.dtype.name}. Save them alike."
            )
        return values

    def place_of(self, index: int) -> tuple[range, Path]:
        return self.files[bisect_right(self.files, index, key=lambda file: file[0].start) - 1]

    def name_of(self, index: int) -> str:
        """Name a frame for messages, as "dark.png" or "frame 3 of flats.tif", from 1."""
        frames, path = self.place_of(index)
        return f"frame {index - frames.start + 1} of {path.name}" if len(frames) > 1 else path.name

    def describe(self, index: int) -> str:
        parts = [f"Frame {index + 1} of {self.count}"]
        if len(self.files) > 1 and not self.points:
            parts.append(self.place_of(index)[1].name)
        for frames, point in self.points:
            if index in frames:
                light = f"{point.photons:g} photons" if point.photons else "dark"
                parts.append(f"{light}, {format_time(point.exposure_ns / 1e9)}")
        if self.times_s is not None and self.light is not None:
            parts += [f"{self.times_s[index]:.2f} s"]
            if math.isfinite(self.light[index]):
                parts.append(f"light {self.light[index]:.3g}")
        return ", ".join(parts)


def size_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, reversed(shape)))


def check_size(path: Path, shape: Sequence[int], count: int = 1) -> None:
    if min(shape) < 1 or math.prod(shape) > MAX_PICTURE_PIXELS:
        raise InputError(
            f"{path} has frames of {size_text(shape)} pixels. "
            f"Give frames of 1 to {MAX_PICTURE_PIXELS // 10**6} million pixels."
        )
    if not 0 < count <= MAX_FRAMES:
        raise InputError(f"{path} holds {count} frames. Give a file with 1 to {MAX_FRAMES}.")


def keep_whole(clip: Clip, whole: int, promised: int | None = None) -> Clip:
    """A file that was cut short gives its whole frames, and a warning."""
    promised = promised or clip.count
    if whole < 1:
        raise cut_short(clip.path)
    if whole < promised:
        clip.warnings.append(
            f"{clip.path.name} is cut short: {whole} of its {promised} frames are whole, "
            "and only those are read."
        )
        clip.count, clip.files = whole, [(range(whole), clip.path)]
    return clip


def stated_exposures(values: Iterable[Any], count: int, unit_s: float = 1.0) -> Floats | None:
    """From a header's values: one for each frame, or the same for all. Others are unknown."""

    def number(value: Any) -> float:
        try:
            return float(value) if 0 <= float(value) < math.inf else math.nan
        except (TypeError, ValueError):
            return math.nan

    found: Floats = np.array([number(value) for value in values]) * unit_s
    if np.isnan(found).all():
        return None
    if len(found) == count:
        return found
    return np.broadcast_to(found[0], count) if (found == found[0]).all() else None


def note_unfinished(clip: Clip, header: str) -> Clip:
    """Until its last frame, the header of a capture says how many were planned."""
    if planned := re.search(r'planned_frames"?: (\d{1,12})', header):
        clip.warnings.append(
            f"{clip.path.name} is from a capture that did not finish: it has {clip.count} of its "
            f"{planned[1]} frames."
        )
    return clip


def cut_short(path: Path) -> InputError:
    return InputError(f"{path} is cut short, as by a copy that did not finish. Copy it again.")


@contextmanager
def reading(what: Path | str) -> Iterator[None]:
    """Each library has its own ways to fail. A reader looks for every cause but damage itself."""
    try:
        yield
    except BenchError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.strerror:
            cause = f"{error.strerror}. Check the path and the drive"
        elif isinstance(error, MemoryError):
            cause = "there is not enough memory. Close other programs"
        elif isinstance(error, EOFError):
            cause = "it is cut short. Copy it again"
        elif isinstance(error, NotImplementedError | ImportError):
            cause = f"it is stored in a way that is not read here ({error}). Save it uncompressed"
        else:
            detail = " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__
            cause = f"it is damaged ({detail}). Copy or save it again"
        raise InputError(f"{what} cannot be read: {cause}.") from None
