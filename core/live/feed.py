"""The latest-frame slot. The bench's thread puts every frame in; the window takes what it can."""

import math
import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensorbench.core.bench.source import Frame
from sensorbench.core.model.chip import Chip
from sensorbench.core.model.tuner import HostCorrection
from sensorbench.core.model.views import PLAIN, View
from sensorbench.hw.arrays import Floats, Numbers

MAX_AVERAGE = 64
WATERFALL_FRAMES = 128
SCANNED_LINES = 512
GIVE_WAY_S = 0.03


@dataclass(frozen=True, eq=False)
class LiveImage:
    """The image to draw, after the host's correction if that is on."""

    frame: Frame
    mean: Floats
    averaged: int
    waterfall: Floats | None  # Of a line sensor: the newest line first.
    host_corrected: bool
    view: View


def waterfall_lines(chip: Chip[Any]) -> int:
    """0 for a sensor that is shown a frame at a time."""
    return SCANNED_LINES if chip.scans_lines else WATERFALL_FRAMES * (chip.shape[0] == 1)


class ImageFeed:
    def __init__(self) -> None:
        self.frames = 0
        self._look_due_s = math.inf
        self._looked = threading.Event()
        self._lock = threading.Lock()
        self._average = 1
        self._window: deque[Floats] = deque()
        self._sum: Floats | None = None  # Of the window; kept only while that is more than a frame.
        self._frame: Frame | None = None
        self._correction: HostCorrection | None = None
        self._lines: deque[Floats] = deque()
        self._view = self._wanted_view = PLAIN
        self._picture: LiveImage | None = None

    def expect_look(self, within_s: float) -> None:
        """The window is here, and will be back so soon. While it is late, `put` holds back.

        A busy thread would make each of its many short calls into Qt wait for the interpreter lock.
        """
        self._look_due_s = time.monotonic() + within_s
        self._looked.set()

    def set_average(self, frames: int) -> None:
        with self._lock:
            self._average = min(max(frames, 1), MAX_AVERAGE)

    def set_view(self, view: View) -> None:
        self._wanted_view = view

    def restart(self) -> None:
        """Begin a new average with the next frame, as after a change of light."""
        with self._lock:
            self._frame = None

    def clear(self, keep_view: bool = True) -> None:
        with self._lock:
            self._frame = self._picture = None
            self._wanted_view = self._wanted_view if keep_view else PLAIN
            self._lines.clear()

    def put(self, frame: Frame, values: Numbers, correction: HostCorrection | None = None) -> None:
        """`values` are the frame's after all correction, of which `correction` is the view's."""
        if not (frame.is_shown or len(self._window) < self._average or self._lines.maxlen):
            return
        if time.monotonic() > self._look_due_s:
            self._looked.clear()
            self._looked.wait(GIVE_WAY_S)
        if (view := self._wanted_view).of_raw:
            values = view.of_raw(frame.raw).reshape(values.shape)
        values = values.astype(np.float32, copy=False)
        with self._lock:
            same = self._frame and self._frame.configuration is frame.configuration
            if not same or correction is not self._correction or view is not self._view:
                self._window.clear()
                self._sum = None
            self._window.append(values)
            self._slide(values)
            if (lines := waterfall_lines(frame.calibration.chip)) != self._lines.maxlen:
                self._lines = deque(maxlen=lines)
            self._lines.extendleft(values if lines else ())
            self._view = view
            self._frame, self._correction, self._picture = frame, correction, None
            self.frames += 1

    def _slide(self, newest: Floats) -> None:
        gone = [self._window.popleft() for _ in range(len(self._window) - self._average)]
        if len(self._window) == 1:
            self._sum = None
        elif self._sum is None:
            self._sum = np.sum(list(self._window), axis=0, dtype=float)
        else:
            self._sum += newest
            for values in gone:
                self._sum -= values

    def picture(self) -> LiveImage | None:
        """The latest image. It is the same object until there is a new frame."""
        with self._lock:
            if self._picture is None and self._frame is not None:
                count, latest = len(self._window), self._window[-1]
                self._picture = LiveImage(
                    self._frame,
                    latest if self._sum is None else (self._sum / count).astype(np.float32),
                    count,
                    np.array(self._lines) if self._lines else None,
                    bool(self._correction or self._frame.configuration.correct)
                    and not self._view.of_raw,
                    self._view,
                )
            return self._picture
