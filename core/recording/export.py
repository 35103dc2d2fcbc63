"""Frames to TIFF and NPY, and captures to any format, a frame at a time."""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.io.clips import MAX_FRAMES, Clip
from sensorbench.core.io.writing import Replacement, atomic_write, check_output, write_errors
from sensorbench.core.model.chip import Readout
from sensorbench.core.recording.stack_writer import WRITERS
from sensorbench.core.recording.writer import RecordedFrame, RecordingWriter
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import InputError

STACK_SUFFIXES = tuple(WRITERS)

log = logging.getLogger(__name__)


def save_stack(path: Path, frames: Iterable[Numbers], shape: tuple[int, ...], dtype: Any) -> None:
    """Write all of the frames or none. `shape` is (frames, rows, columns)."""
    suffix = check_output(path, STACK_SUFFIXES)
    with atomic_write(path) as scratch, FileIO(scratch, "w") as file:
        writer = WRITERS[suffix](file, shape, dtype)
        for frame in frames:
            writer.add(frame)
        writer.finish()


def export_clip(clip: Clip, path: Path, operator: Operator, under: Readout | None = None) -> None:
    """Write a clip's frames, as corrected floats if `under` has a host-side correction."""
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
    """Write frames at each level; None leaves the lamp alone. A partial file is kept."""
    bench, total = run.bench, frames * len(levels)
    if not 1 <= total <= MAX_FRAMES:
        raise InputError(
            f"Cannot capture {frames} frames. Ask for 1 to {MAX_FRAMES // len(levels)}."
        )

    def shots() -> Iterator[RecordedFrame]:
        for level in levels:
            if level is not None:
                run.set_light(level)
            light = run.read_light()
            yield from (
                RecordedFrame(frame, time.perf_counter(), light) for frame in run.frames(frames)
            )

    suffix = check_output(path, (*STACK_SUFFIXES, ".h5"))
    with run.session(Budget(total, len(levels))):
        run.stage("Capture")
        if suffix == ".h5":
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
    """Bench time is dear, so the file is valid after each frame, whatever happens next."""
    replacement, count = Replacement(path), 0
    try:
        with write_errors(path), FileIO(replacement.target, "x") as file:
            writer = WRITERS[path.suffix.lower()](file, shape, dtype)
            try:
                for frame in frames:
                    writer.add(frame)
            finally:
                count = writer.count
                writer.finish()
    finally:
        if not count:
            replacement.target.unlink(missing_ok=True)
        elif count < shape[0]:
            log.warning("The first %d frames of %d are kept in %s.", count, shape[0], path)
        replacement.settle(not count, backup or count < shape[0])
