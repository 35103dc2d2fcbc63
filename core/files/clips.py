"""Frames in a file or a folder, read one at a time."""

import ctypes
import math
import os
import re
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.analysis.wording import format_time
from sensorbench.core.files.descriptor import Point, read_descriptor
from sensorbench.core.files.pictures import MAX_PICTURE_PIXELS, PICTURE_SUFFIXES, read_grey
from sensorbench.hw.arrays import Floats, Ints, Numbers
from sensorbench.hw.errors import BenchError, InputError
from sensorbench.hw.text import find_path

FORMAT_VERSION = 1  # Of a recording.
MAX_FRAMES = 100_000_000
MAX_STATE_BYTES = 256 << 20
SUPERBLOCK = struct.Struct("<8xB2xB16xQ")  # Of HDF5: its version, its flags, and the file's end.


@dataclass(eq=False)
class Clip:
    path: Path
    count: int
    read: Callable[[int], Numbers]
    warnings: list[str] = field(default_factory=list)  # What the reader has to say of the file.
    points: Sequence[tuple[range, Point]] = ()  # Of a descriptor: its frames, and their light.
    # The rest is known of a recording only, but for the facts that another file states.
    facts: Mapping[str, Any] = field(default_factory=dict)
    light: Floats | None = None
    times_s: Floats | None = None
    states: Ints | None = None
    calibration_text: Callable[[int], str] = lambda _state: ""
    close: Callable[[], object] = lambda: None

    def __post_init__(self) -> None:
        if not 0 < self.count <= MAX_FRAMES:
            raise InputError(
                f"{self.path} holds {self.count} frames. Give a file with 1 to {MAX_FRAMES}."
            )
        first = self.read(0)
        self.shape, self.dtype = first.shape, first.dtype

    def __enter__(self) -> "Clip":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def frame(self, index: int) -> Numbers:
        with _reading(self.path):
            pixels = self.read(index)
        if pixels.shape != self.shape:
            raise InputError(
                f"Frame {index} of {self.path} has another size than the first. Take it out."
            )
        return pixels

    def describe(self, index: int) -> str:
        parts = [f"Frame {index + 1} of {self.count}"]
        for frames, point in self.points:
            if index in frames:
                light = f"{point.photons:g} photons" if point.photons else "dark"
                parts.append(f"{light}, {format_time(point.exposure_ns / 1e9)}")
        if self.times_s is not None and self.light is not None:
            parts += [f"{self.times_s[index]:.2f} s"]
            if math.isfinite(self.light[index]):
                parts.append(f"light {self.light[index]:.3g}")
        return ", ".join(parts)


def open_clip(path: Path) -> Clip:
    """A recording, a descriptor, a TIFF stack, an NPY file, a picture, or a folder of those."""
    path = find_path(path)
    openers = {
        ".h5": _recording,
        ".hdf5": _recording,
        ".npy": _array,
        ".txt": _described,
        ".tif": _tiff,
        ".tiff": _tiff,
    }
    suffix = path.suffix.lower()
    with _reading(path), ExitStack() as held:
        path.stat()
        clip = (
            _pictures(path)
            if path.is_dir() or suffix not in openers
            else openers[suffix](path, held)
        )
        clip.close = held.pop_all().close
    return clip


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except BenchError:
        raise
    except Exception as error:  # Each library has its own ways to fail on a damaged file.
        cause = (
            error.strerror
            if isinstance(error, FileNotFoundError | PermissionError)
            else "it is damaged, or no stack of frames"
        )
        raise InputError(f"{path} cannot be read: {cause}. Check the path and the file.") from None


def _stack(path: Path, array: Any, **more: Any) -> Clip:
    if (
        array.ndim not in (2, 3)
        or array.dtype.kind not in "iuf"
        or not 0 < math.prod(array.shape[-2:]) <= MAX_PICTURE_PIXELS
    ):
        raise InputError(
            f"{path} holds {array.dtype} in the shape {array.shape}. "
            "Give numbers as (frames, rows, columns), "
            f"with up to {MAX_PICTURE_PIXELS // 10**6} million pixels a frame."
        )
    if array.ndim == 2:
        return Clip(path, 1, lambda _: np.array(array))
    return Clip(path, more.pop("count", len(array)), lambda index: np.array(array[index]), **more)


def _array(path: Path, _held: ExitStack) -> Clip:
    return _stack(path, np.load(path, mmap_mode="r", allow_pickle=False))


def _tiff(path: Path, held: ExitStack) -> Clip:
    import tifffile

    pages = held.enter_context(tifffile.TiffFile(path)).pages

    def read(index: int) -> Numbers:
        if len(shape := pages[index].shape) != 2 or math.prod(shape) > MAX_PICTURE_PIXELS:
            raise InputError(
                f"{path} has pages of the shape {shape}. Give grey ones of a sensor's size."
            )
        return pages[index].asarray()

    return Clip(path, len(pages), read)


def _described(path: Path, _held: ExitStack) -> Clip:
    found = read_descriptor(path)
    files = [file for point in found.points for file in point.images]
    ends = [*accumulate(len(point.images) for point in found.points)]
    points = [*zip(map(range, [0, *ends], ends), found.points, strict=True)]
    facts = {"emulated": found.emulated} | ({"bits": found.bits} if found.bits else {})
    return Clip(path, len(files), lambda index: read_grey(files[index]), [], points, facts)


def _pictures(path: Path) -> Clip:
    def in_order(entry: Path) -> list[str]:
        return [
            part.zfill(20) if part.isdigit() else part
            for part in re.split(r"(\d+)", entry.name.lower())
        ]

    entries = path.iterdir() if path.is_dir() else [path]
    files = sorted(
        (e for e in entries if e.suffix.lower() in PICTURE_SUFFIXES and e.name[0] != "."),
        key=in_order,
    )
    if not files:
        raise InputError(
            f"{path} holds no frames. Give a .h5, .tif or .npy file, or a folder of PNGs."
        )
    return Clip(path, len(files), lambda index: read_grey(files[index]))


def _open_hdf5(path: Path) -> Any:
    import h5py

    with path.open("rb") as raw:
        head = raw.read(SUPERBLOCK.size).ljust(SUPERBLOCK.size, b"\0")
    version, flags, end = SUPERBLOCK.unpack(head)
    if not (version == 3 and flags):
        if version == 3 and end > path.stat().st_size:
            raise InputError(
                f"{path} is cut short, as by a copy that did not finish. Copy it again."
            )
        return h5py.File(path, "r")
    # An interrupted file still says that it is open, and only a reader of single-writer mode may
    # enter. That one would wait for ever for a damaged part to be mended, and h5py lacks the knob.
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    with suppress(AttributeError, OSError):
        ctypes.CDLL(h5py.h5p.__file__).H5Pset_metadata_read_attempts(ctypes.c_int64(access.id), 8)
    mode = h5py.h5f.ACC_RDONLY | h5py.h5f.ACC_SWMR_READ
    return h5py.File(h5py.h5f.open(os.fsencode(path), mode, access))


def _recording(path: Path, held: ExitStack) -> Clip:
    file = held.enter_context(_open_hdf5(path))
    if "format_version" not in file.attrs:
        return _stack(path, file["frames"])
    if (version := file.attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads {FORMAT_VERSION}. "
            "Update sensorbench."
        )
    count = min(len(file[name]) for name in ("frames", "numbers", "times_s", "light", "state"))
    if count > MAX_FRAMES:
        raise InputError(f"{path} holds over {MAX_FRAMES} frames. Split it with h5py.")

    def calibration_text(state: int) -> str:
        with _reading(path):
            ends = file["states/ends"]
            start, stop = int(ends[state - 1, 0]) if state else 0, int(ends[state, 0])
            return bytes(
                file["states/calibrations"][start : min(stop, start + MAX_STATE_BYTES)]
            ).decode()

    saturation = file["states/saturation"][:1000]
    facts = {
        **file.attrs,
        "dropped": int(file["dropped"][0]),
        "saturation": int(saturation.max(initial=0)),
    }
    columns = {
        key: file[name][:count]
        for key, name in (("light", "light"), ("times_s", "times_s"), ("states", "state"))
    }
    return _stack(
        path, file["frames"], count=count, facts=facts, calibration_text=calibration_text, **columns
    )
