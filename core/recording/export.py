"""Frames to TIFF and NPY, and captures to any format, a frame at a time."""

import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.files.clips import MAX_FRAMES, Clip
from sensorbench.core.files.writing import check_output, keep_backup, replacing
from sensorbench.core.model.chip import Readout
from sensorbench.core.recording.writer import RecordingWriter, Shot
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import InputError

STACK_SUFFIXES = (".npy", ".tif", ".tiff")


log = logging.getLogger(__name__)


def save_stack(
    path: Path, frames: Iterable[Numbers], shape: tuple[int, ...], dtype: Any, backup: bool = False
) -> None:
    """`shape` is (frames, rows, columns). If fewer come, any old file is kept as a backup."""
    suffix, dtype = check_output(path, STACK_SUFFIXES), np.dtype(dtype)
    typed = (np.ascontiguousarray(frame, dtype) for frame in frames)
    with replacing(path) as scratch:
        with scratch.open("wb") as file:
            count = (_write_npy if suffix == ".npy" else _write_tiff)(file, typed, shape, dtype)
        if backup or count < shape[0]:
            keep_backup(path)


def _write_npy(
    file: BinaryIO, frames: Iterable[Numbers], shape: tuple[int, ...], dtype: Any
) -> int:
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    count = sum(file.write(frame.data) > 0 for frame in frames)
    file.seek(0)  # numpy pads the header, so that its length does not depend on the count.
    np.lib.format.write_array_header_1_0(file, header | {"shape": (count, *shape[1:])})
    return count


def _write_tiff(
    file: BinaryIO, frames: Iterable[Numbers], shape: tuple[int, ...], dtype: Any
) -> int:
    import tifffile

    count, big = 0, math.prod(shape) * dtype.itemsize + 256 * shape[0] > 2**32 - 2**25
    with tifffile.TiffWriter(file, bigtiff=big) as tiff:
        for frame in frames:
            page = frame if shape[0] > 1 else frame[None]
            tiff.write(page, contiguous=True, photometric="minisblack")
            count += 1
    return count


def export_clip(clip: Clip, path: Path, operator: Operator, under: Readout | None = None) -> None:
    """With a host-side correction in `under`, the frames are floats after it."""
    correct, no_words = under and under.correct, np.zeros(0, np.uint16)
    if path.exists() and any(file.exists() and path.samefile(file) for _, file in clip.files):
        raise InputError(f"{path} is a file that is being read. Choose another name.")

    def frames() -> Iterator[Numbers]:
        for index in range(clip.count):
            operator.tick("Export", index, clip.count)
            yield correct(clip.frame(index), no_words) if correct else clip.frame(index)

    save_stack(path, frames(), (clip.count, *clip.shape), np.float32 if correct else clip.dtype)


def capture(
    run: Run,
    path: Path,
    levels: Sequence[float | None],
    frames: int,
    corrected: bool = False,
    notes: str = "",
    replace: bool = False,
) -> None:
    """So many frames at each level; None leaves the lamp alone. The file keeps what it got."""
    bench, total = run.bench, frames * len(levels)
    if not 1 <= total <= MAX_FRAMES:
        raise InputError(
            f"Cannot capture {frames} frames. Ask for 1 to {MAX_FRAMES // len(levels)}."
        )

    def shots() -> Iterator[Shot]:
        for level in levels:
            if level is not None:
                run.set_light(level)
            light = run.read_light()
            yield from (Shot(frame, time.perf_counter(), light) for frame in run.frames(frames))

    with run.session(Budget(total, len(levels))):
        run.stage("Capture")
        if check_output(path, (*STACK_SUFFIXES, ".h5")) == ".h5":
            with RecordingWriter(path, bench, notes, replace, corrected) as writer:
                for shot in shots():
                    writer.add(shot)
        else:
            pixels = (s.frame.corrected if corrected else s.frame.pixels for s in shots())
            dtype = np.float32 if corrected else bench.chip.dtype
            _save_what_comes(path, pixels, (total, *bench.chip.shape), dtype, not replace)


def _save_what_comes(
    path: Path, frames: Iterator[Numbers], shape: tuple[int, ...], dtype: Any, backup: bool
) -> None:
    """Bench time is dear, so the frames before a cancel or a lost board are kept."""
    count = 0
    stop: BaseException | None = None

    def until_stopped() -> Iterator[Numbers]:
        nonlocal count, stop
        try:
            for frame in frames:
                count += 1
                yield frame
        except (Exception, KeyboardInterrupt) as error:
            if not count:
                raise
            stop = error

    save_stack(path, until_stopped(), shape, dtype, backup)
    if stop:
        log.warning("The first %d frames of %d are kept in %s.", count, shape[0], path)
        raise stop
