"""Recording beside the live view: a pre-trigger buffer, and a thread that writes."""

import logging
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Iterable
from pathlib import Path

from sensorbench.core.bench.source import Frame
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.recording.writer import RecordedFrame, RecordingWriter
from sensorbench.hw.errors import BenchError

BUFFER_BYTES = 256 << 20  # For the pre-trigger, and as much again for the writer's queue.
BUFFER_FRAMES = 50_000
DEFAULT_PRETRIGGER_S, MAX_PRETRIGGER_S = 2.0, 600
LOOK_S = 0.1

log = logging.getLogger(__name__)


def buffer_frames(pixels: int) -> int:
    """A frame is held with its raw words, and perhaps with a corrected copy."""
    return max(2, min(BUFFER_BYTES // (12 * pixels), BUFFER_FRAMES))


class LiveRecorder:
    """Every live frame passes here. It keeps the last few seconds, and records when told to."""

    def __init__(self, bench: Workbench) -> None:
        self.pretrigger_s = DEFAULT_PRETRIGGER_S
        self.recorder: Recorder | None = None
        self._bench = bench
        self._held = False
        self._recent: deque[RecordedFrame] = deque(maxlen=buffer_frames(bench.chip.pixels))

    def put(self, frame: Frame, reading: float | None) -> None:
        lamp = self._bench.light
        light = reading if reading is not None else lamp.level if lamp.programmable else math.nan
        shot = RecordedFrame(frame, time.perf_counter(), light)
        if not self._held or len(self._recent) != self._recent.maxlen:
            self._recent.append(shot)
        self._forget_old()
        if self.recorder:
            self.recorder.put(shot)

    def start(self, path: Path, notes: str) -> None:
        """The operator has agreed to replace any file of that name."""
        self.stop()
        self._forget_old()
        self._held = False
        writer = RecordingWriter(path, self._bench, notes, replace=True)
        self.recorder = Recorder(writer, self._bench.chip.pixels, self._recent)

    def hold_recent(self, held: bool) -> None:
        """While held, nothing is forgotten and nothing new pushes out what is there."""
        self._held = held

    def stop(self) -> None:
        if recorder := self.recorder:
            recorder.stop()
            self.recorder = None

    def _forget_old(self) -> None:
        oldest_s = time.perf_counter() - self.pretrigger_s
        while not self._held and self._recent and self._recent[0].time_s <= oldest_s:
            self._recent.popleft()


class Recorder:
    """A frame that finds the queue full is dropped, and counted in the file."""

    def __init__(
        self, writer: RecordingWriter, pixels: int, earlier: Iterable[RecordedFrame]
    ) -> None:
        self.writer = writer
        self.failure = ""
        self._earlier = deque(earlier)
        self._queue: queue.Queue[RecordedFrame] = queue.Queue(buffer_frames(pixels))
        self._dropped_last = 0
        self._stopping = False
        self._thread = threading.Thread(target=self._work, name="recorder")
        self._thread.start()

    def put(self, shot: RecordedFrame) -> None:
        try:
            self._queue.put_nowait(shot)
            self._dropped_last = 0
        except queue.Full:
            self._dropped_last += 1

    def stop(self) -> None:
        self._stopping = True
        self._thread.join()

    def _work(self) -> None:
        writer = self.writer
        try:
            try:
                while self._earlier:
                    writer.add(self._earlier.popleft())
                while not (self._stopping and self._queue.empty()):
                    try:
                        writer.add(self._queue.get(timeout=LOOK_S))
                    except queue.Empty:
                        writer.flush(only_if_due=True)
            finally:
                writer.close(self._dropped_last)
        except Exception as error:
            self.failure = (
                str(error) if isinstance(error, BenchError) else f"The recording failed: {error!r}."
            )
        else:
            log.info(
                "Recorded %d frames to %s; %d dropped.", writer.frames, writer.path, writer.dropped
            )
