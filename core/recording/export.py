"""Frames to TIFF and NPY, and captures to any format, a frame at a time."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.files.clips import MAX_FRAMES, Clip
from sensorbench.core.files.writing import check_output, replacing
from sensorbench.core.recording.writer import RecordingWriter, Shot
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import InputError

STACK_SUFFIXES = (".npy", ".tif", ".tiff")


def save_stack(path: Path, frames: Iterable[Numbers], shape: tuple[int, ...], dtype: Any) -> None:
    """`shape` is (frames, rows, columns)."""
    suffix, dtype = check_output(path, STACK_SUFFIXES), np.dtype(dtype)
    typed = (np.ascontiguousarray(frame, dtype) for frame in frames)
    with replacing(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npy":
            header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            file.writelines(frame.data for frame in typed)
        else:
            import tifffile

            big = math.prod(shape) * dtype.itemsize + 256 * shape[0] > 2**32 - 2**25
            tifffile.imwrite(
                file, typed, shape=shape, dtype=dtype, photometric="minisblack", bigtiff=big
            )


def export_clip(clip: Clip, path: Path, operator: Operator) -> None:
    if path.exists() and path.samefile(clip.path):
        raise InputError(f"{path} is the file that is being read. Choose another name.")

    def frames() -> Iterator[Numbers]:
        for index in range(clip.count):
            operator.tick("Export", index, clip.count)
            yield clip.frame(index)

    save_stack(path, frames(), (clip.count, *clip.shape), clip.dtype)


def capture(
    run: Run,
    path: Path,
    levels: Sequence[float | None],
    frames: int,
    corrected: bool = False,
    notes: str = "",
    replace: bool = False,
) -> None:
    """So many frames at each level; None leaves the lamp alone. A recording keeps what it got."""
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
            yield from (Shot(frame, time.monotonic(), light) for frame in run.frames(frames))

    with run.session(Budget(total, len(levels))):
        run.stage("Capture")
        if check_output(path, (*STACK_SUFFIXES, ".h5")) == ".h5":
            with RecordingWriter(path, bench, notes, replace, corrected) as writer:
                for shot in shots():
                    writer.add(shot)
        else:
            pixels = (s.frame.corrected if corrected else s.frame.pixels for s in shots())
            save_stack(
                path,
                pixels,
                (total, *bench.chip.shape),
                np.float32 if corrected else bench.chip.dtype,
            )
