"""From a recording that was interrupted, cut short or damaged to one that any HDF5 tool opens."""

import math
import shutil
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.frames.clip import Clip, reading
from sensorbench.core.io.frames.hdf5_access import is_untidy, open_hdf5
from sensorbench.core.io.frames.recording import PER_FRAME, is_recording, recording_clip
from sensorbench.core.io.writing import atomic_write
from sensorbench.core.recording.writer import FLUSH_S, LIBVER, SPARE_BYTES
from sensorbench.hw.arrays import Bools, pieces
from sensorbench.hw.errors import InputError

PIECE_BYTES = 8 << 20


def repair(path: Path, output: Path, operator: Operator) -> tuple[int, int, bool]:
    """The frames kept, those lost, and whether `output` was written. The original is kept."""
    with ExitStack() as held:
        with reading(path):
            _check_at_rest(path)
            with path.open("rb") as raw:
                old = open_hdf5(path, held) if raw.read(4) == b"\x89HDF" else None
            if old is None or not is_recording(old):
                raise InputError(f"{path} is no recording of sensorbench's. Choose one.")
            clip = recording_clip(path, old)
            sound = _sound_frames(clip, old["frames"], operator)
        kept, lost = int(sound.sum()), len(old["numbers"]) - int(sound.sum())
        if not kept:
            raise InputError(f"No frame of {path} can be read. Restore it from a copy.")
        if output == path and not lost and not is_untidy(path):
            return kept, 0, False
        with atomic_write(output) as scratch:
            # HDF5 does not survive a failed write.
            if shutil.disk_usage(scratch.parent).free < path.stat().st_size + SPARE_BYTES:
                raise InputError(f"There is no room for a copy of {path}. Give -o on another disk.")
            _copy(old, clip, sound, scratch, operator)
            held.close()
    return kept, lost, True


def _check_at_rest(path: Path) -> None:
    before = path.stat().st_mtime
    time.sleep(np.clip(before + 3 * FLUSH_S - time.time(), 0, 3 * FLUSH_S))
    if path.stat().st_mtime != before:
        raise InputError(f"{path} is still being recorded. Stop that first.")


def _pieces(count: int, part: Any) -> list[slice]:
    item_bytes = math.prod(part.shape[1:]) * part.dtype.itemsize
    return [*pieces(count, max(1, PIECE_BYTES // item_bytes))]


def _sound_frames(clip: Clip, frames: Any, operator: Operator) -> Bools:
    def reads(which: int | slice) -> bool:
        try:
            frames[which]
        except (OSError, EOFError):
            return False
        return True

    sound = np.ones(clip.count, bool)
    for piece in _pieces(clip.count, frames):
        operator.tick("Checking", piece.start, clip.count)
        if not reads(piece):
            sound[piece] = [reads(index) for index in range(piece.start, piece.stop)]
    return sound


def _copy(old: Any, clip: Clip, sound: Bools, path: Path, operator: Operator) -> None:
    import h5py

    def like(name: str, length: int) -> Any:
        part, item = old[name], old[name].shape[1:]
        layout = {"chunks": part.chunks, "compression": part.compression}
        return new.create_dataset(
            name, (length, *item), part.dtype, maxshape=(None, *item), **layout
        )

    edges = np.flatnonzero(np.diff(sound, prepend=False, append=False)).reshape(-1, 2).tolist()
    with h5py.File(path, "x", libver=LIBVER, locking=False) as new, reading(clip.path):
        new.attrs.update(old.attrs)
        for name in PER_FRAME:
            part, done = like(name, int(sound.sum())), 0
            for start, stop in edges:
                for piece in _pieces(stop - start, part):
                    operator.tick("Copying", done, len(part))
                    values = old[name][start + piece.start : start + piece.stop]
                    part[done : done + len(values)] = values
                    done += len(values)
        states = int(new["state"][:].max()) + 1
        lengths = dict(
            zip(("calibrations", "programs"), old["states/ends"][states - 1], strict=True)
        )
        for name, part in old["states"].items():
            length = int(lengths.get(name, states))
            copy = like(f"states/{name}", length)
            for piece in _pieces(length, part):
                copy[piece] = part[piece]
        numbers = new["numbers"]
        gaps = int(numbers[-1] - numbers[0]) + 1 - len(numbers)
        new["dropped"] = [max(gaps, clip.facts["dropped"])]
