"""Writing a recording: HDF5 that is whole up to its last flush, whenever the writer is stopped.

The file is in HDF5's single-writer mode, which orders its writes so that it is always readable.
That mode allows no new objects, so every part is an array that grows.
"""

import errno
import json
import os
import shutil
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sensorbench.core.bench.source import Frame
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io.frames.hdf5_access import was_left_open
from sensorbench.core.io.frames.recording import FORMAT_VERSION
from sensorbench.core.io.writing import Replacement, check_output, timestamp
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.chip import Readout
from sensorbench.core.model.sequenced import Configuration
from sensorbench.core.recording.conditions import bench_conditions
from sensorbench.core.sensors.catalog import description_text
from sensorbench.hw.arrays import Numbers, pieces
from sensorbench.hw.errors import CheckError, InputError

FLUSH_S = 0.4
BATCH_BYTES = 32 << 20
CHUNK_BYTES = 512 << 10
PIECE_ITEMS = 1 << 16
SPARE_BYTES = 1 << 20  # For HDF5's own indexes, and for closing.
MAX_NOTES = 10_000
LIBVER = "v110", "v110"


@dataclass(frozen=True, eq=False)
class RecordedFrame:
    frame: Frame
    time_s: float  # When it reached the host, by time.perf_counter.
    light: float


def check_notes(notes: str) -> None:
    if len(notes) > MAX_NOTES or "\0" in notes:
        raise InputError(
            f"The notes are too long, or hold a NUL. Keep to {MAX_NOTES} characters of text."
        )


class RecordingWriter:
    def __init__(
        self,
        path: Path,
        bench: Workbench,
        notes: str = "",
        replace: bool = False,
        corrected: bool = False,
    ) -> None:
        import h5py

        check_output(path, (".h5",), replace)
        check_notes(notes)
        self.path = path
        self.frames = self.dropped = 0
        self._corrected = corrected
        self._states: WeakKeyDictionary[Calibration, int] = WeakKeyDictionary()
        self._waiting: list[RecordedFrame] = []
        self._last_number: int | None = None
        self._start_s = self._flushed_s = time.perf_counter()
        self._stopped_early = False
        self._replacement = Replacement(path)
        try:
            with ExitStack() as undo:
                undo.callback(self._settle_earlier)
                # Some network drives have no locks. The file says by itself that it is open.
                self._file = h5py.File(path.resolve(), "x", libver=LIBVER, locking=False)
                undo.callback(path.resolve().unlink)
                undo.callback(self._file.close)
                self._lay_out(bench, notes)
                undo.pop_all()
        except (OSError, RuntimeError) as error:
            cause = os.strerror(getattr(error, "errno", None) or errno.EIO)
            raise InputError(f"{path} cannot be made: {cause}. Choose another place.") from None

    def __enter__(self) -> "RecordingWriter":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._stopped_early |= failure is not None
        self.close()

    def add(self, shot: RecordedFrame) -> None:
        """Raises CheckError once the disk is full. The file then has all that was flushed."""
        self._waiting.append(shot)
        self.flush(only_if_due=True)

    def flush(self, only_if_due: bool = False) -> None:
        size = len(self._waiting) * self._frame_bytes
        if not size or (
            only_if_due and size < BATCH_BYTES and time.perf_counter() < self._flushed_s + FLUSH_S
        ):
            return
        shots, self._waiting, self._flushed_s = self._waiting, [], time.perf_counter()
        try:
            self._write_what_fits(shots)
        except OSError as error:
            self._stopped_early = True
            raise CheckError(
                f"{self.path} cannot grow: {os.strerror(error.errno or errno.EIO)}. It holds the "
                f"first {self.frames} frames. Make room, or record to another disk."
            ) from None

    def close(self, dropped_at_end: int = 0) -> None:
        if self._file:
            try:
                self.flush()
                self._parts["dropped"][0] = self.dropped + dropped_at_end
                self._file.flush()
                if hasattr(os, "posix_fallocate"):  # Give back what was claimed and not used.
                    os.ftruncate(self._file.id.get_vfd_handle(), self._file.id.get_filesize())
            finally:
                self._file.close()
                self._settle_earlier()

    def _settle_earlier(self) -> None:
        """The file that was replaced goes only once this one is whole, and nobody writes to it."""
        old = self._replacement.old
        is_needed = self._stopped_early or bool(old and was_left_open(old))
        self._replacement.settle(not self.frames, is_needed)

    def _lay_out(self, bench: Workbench, notes: str) -> None:
        chip, file = bench.chip, self._file
        dtype = np.dtype(np.float32 if self._corrected else chip.dtype)
        self._frame_bytes = dtype.itemsize * chip.pixels
        self._chunk = np.zeros((max(1, CHUNK_BYTES // self._frame_bytes), *chip.shape), dtype)
        texts = {
            "chip": chip.name,
            "chip_description": description_text(bench.origin.chip),
            "die": bench.die,
            "date": timestamp(),
            "notes": notes,
            "mosaic": chip.mosaic,
            "model_caveat": chip.linear_model_caveat,
            "conditions": json.dumps(bench_conditions(bench)),
        }
        file.attrs.update(
            {key: text.encode(errors="replace").decode() for key, text in texts.items()}
        )
        file.attrs.update(
            format_version=FORMAT_VERSION,
            emulated=bench.emulated,
            host_corrected=self._corrected and bench.configuration.correct is not None,
            bits=chip.bits,
            scans_lines=chip.scans_lines,
            clock_hz=bench.controller.configuration.program.clock_hz if bench.controller else 0,
        )

        def growing(
            name: str, kind: Any, item: tuple[int, ...] = (), chunk: int = 1024, **more: Any
        ) -> Any:
            return file.create_dataset(
                name, (0, *item), kind, maxshape=(None, *item), chunks=(chunk, *item), **more
            )

        self._parts = {
            "frames": growing("frames", dtype, chip.shape, len(self._chunk)),
            **{name: growing(name, np.float64) for name in ("times_s", "light")},
            **{name: growing(name, np.int64) for name in ("state", "numbers")},
            "calibrations": growing(
                "states/calibrations",
                np.uint8,
                chunk=PIECE_ITEMS,
                compression="gzip",
                compression_opts=1,
            ),
            "programs": growing("states/programs", np.int64, (4,), compression="gzip"),
            "ends": growing("states/ends", np.int64, (2,)),
            "saturation": growing("states/saturation", np.int64),
            "dropped": file.create_dataset("dropped", data=[0], chunks=(1,)),
        }
        file.swmr_mode = True

    def _write_what_fits(self, shots: Sequence[RecordedFrame]) -> None:
        try:
            self._reserve(len(shots) * (self._frame_bytes + 32))
        except OSError:
            if len(shots) == 1:
                raise
            self._write_what_fits(shots[: len(shots) // 2])
            self._write_what_fits(shots[len(shots) // 2 :])
        else:
            self._write(shots)

    def _write(self, shots: Sequence[RecordedFrame]) -> None:
        frames = [shot.frame for shot in shots]
        if not self.frames:
            self._start_s = shots[0].time_s
        samples = {frame.calibration: frame for frame in frames}
        known = {calibration: self._state_of(frame) for calibration, frame in samples.items()}
        states = [known[frame.calibration] for frame in frames]
        self._reserve(len(shots) * (self._frame_bytes + 32))
        numbers = np.array([frame.number for frame in frames])
        self._append_frames([f.corrected if self._corrected else f.pixels for f in frames])
        self._append("times_s", np.array([shot.time_s - self._start_s for shot in shots]))
        self._append("light", np.array([shot.light for shot in shots]))
        self._append("state", np.array(states))
        self._append("numbers", numbers)  # Last, so that its length says how many frames are whole.
        before = numbers[0] - 1 if self._last_number is None else self._last_number
        self.dropped += int(numbers[-1] - before) - len(numbers)
        self.frames, self._last_number = self.frames + len(numbers), int(numbers[-1])
        self._parts["dropped"][0] = self.dropped
        self._file.flush()  # This notes the file's length, to which `h5clear -s` would cut it.

    def _state_of(self, frame: Frame) -> int:
        if frame.calibration not in self._states:
            text, table = frame.calibration.to_bytes(), _steps(frame.configuration)
            self._reserve(len(text) + table.nbytes)
            ends = (
                self._append("calibrations", np.frombuffer(text, np.uint8)),
                self._append("programs", table),
            )
            self._append("saturation", np.array([frame.configuration.saturation]))
            self._states[frame.calibration] = self._append("ends", np.array([ends])) - 1
        return self._states[frame.calibration]

    def _append_frames(self, frames: Sequence[Numbers]) -> None:
        """Whole chunks go straight to the file, through a buffer that stays in the cache."""
        part, start = self._parts["frames"], self.frames
        part.resize(start + len(frames), axis=0)
        size = len(self._chunk)
        for index, frame in enumerate(frames, start):
            self._chunk[index % size] = frame
            if (index + 1) % size == 0 or index + 1 == start + len(frames):
                part.id.write_direct_chunk((index - index % size, 0, 0), self._chunk.data)
        part.flush()

    def _append(self, name: str, values: Numbers) -> int:
        part = self._parts[name]
        start = len(part)
        part.resize(start + len(values), axis=0)
        for piece in pieces(len(values), PIECE_ITEMS):
            part[start + piece.start : start + piece.stop] = values[piece]
        part.flush()
        return len(part)

    def _reserve(self, size: int) -> None:
        """HDF5 does not survive a failed write, so the room is claimed first."""
        size += SPARE_BYTES + CHUNK_BYTES
        if hasattr(os, "posix_fallocate"):
            try:
                handle = self._file.id.get_vfd_handle()
                os.posix_fallocate(handle, self._file.id.get_filesize(), size)
                return
            except OSError as error:
                if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
                    raise
        if shutil.disk_usage(self.path.parent).free < size:
            raise OSError(errno.ENOSPC, "full")


def _steps(configuration: Readout) -> Numbers:
    if not (isinstance(configuration, Configuration) and configuration.program.is_short):
        return np.zeros((0, 4), np.int64)
    steps = configuration.program.steps
    return np.column_stack([steps.clocks, steps.lines, steps.dac_codes, steps.reads])
