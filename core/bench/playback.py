"""A file as a source of frames."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np

from sensorbench.core.bench.source import Delivery, FrameSource
from sensorbench.core.io.clips import Clip
from sensorbench.core.io.levels import level_around
from sensorbench.core.model.chip import Readout
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import InputError

FRAME_S = 1 / 30
IDLE_S = 0.002


class Playback(FrameSource):
    """A file as a source of frames, paused at one frame or playing.

    Standing, it gives that frame after each change, and then the others of the same light for
    the metrics alone. A counted run gets those too, and cannot have more than there are.
    """

    is_live = False

    def __init__(self, clip: Clip, reopen: Callable[[], Clip]) -> None:
        self.clip = clip
        self.is_simulated = bool(clip.facts.get("emulated", False))
        self.position = 0
        self.playing = False
        self._reopen, self._is_open = reopen, True
        self._coming: deque[int] = deque()
        self._level: tuple[int, range] | None = None
        self._endless = self._is_expanded = False
        self._due_s = 0.0

    @property
    def frame_s(self) -> float:
        return FRAME_S

    @property
    def dropped_frames(self) -> int:
        return int(self.clip.facts.get("dropped", 0))

    @property
    def level(self) -> range:
        """The frames in the same light as the one that it stands at."""
        if self._level is None or self._level[0] != self.position:
            self._level = self.position, level_around(self._opened(), self.position)
        return self._level[1]

    @property
    def is_dark(self) -> bool:
        """Whether the file marks the current frame as a dark."""
        if self.clip.points:
            return any(self.position in at and not point.photons for at, point in self.clip.points)
        return self.clip.light is not None and bool(self.clip.light[self.position] == 0)

    @property
    def is_spent(self) -> bool:
        """Whether all the frames of this light have been given."""
        return self._is_expanded and not self._coming

    def seek(self, index: int) -> None:
        self.position = min(max(index, 0), self.clip.count - 1)
        self.stop()

    def choose(self, configuration: Readout) -> None:
        self.stop()

    def load(self) -> None:
        self._opened()

    def start(self, frames: int | None = None) -> None:
        self._endless, self._is_expanded = frames is None, frames is not None
        if frames is not None and frames > len(self.level):
            raise InputError(
                f"{self.clip.path} has {len(self.level)} frames in this light, not {frames}. "
                "Ask for fewer."
            )
        self._coming = deque(
            self.level[:frames] if frames else ([] if self.playing else [self.position])
        )

    @property
    def running(self) -> bool:
        return self._endless or bool(self._coming)

    def poll(self) -> Delivery | None:
        if self._endless and not self._coming:
            self._go_on()
        if not self._coming:
            time.sleep(IDLE_S)
            return None
        index = self._coming.popleft()
        is_shown = index == self.position or not self._endless
        return Delivery(index, self.read(index), is_shown=is_shown)

    def read(self, index: int) -> Numbers:
        frame = self._opened().frame(index)
        return np.nan_to_num(frame, posinf=0, neginf=0) if frame.dtype.kind == "f" else frame

    def stop(self) -> None:
        self._endless = self._is_expanded = False
        self._coming.clear()

    def close(self) -> None:
        self.stop()
        self._is_open = False
        self.clip.close()

    def _go_on(self) -> None:
        if self.playing:
            if time.monotonic() >= self._due_s:
                self._due_s = time.monotonic() + FRAME_S
                self.position = (self.position + 1) % self.clip.count
                self._coming.append(self.position)
        elif not self._is_expanded:
            self._coming.extend(index for index in self.level if index != self.position)
            self._is_expanded = True

    def _opened(self) -> Clip:
        if not self._is_open:
            self.clip, self._is_open = self._reopen(), True
        return self.clip
