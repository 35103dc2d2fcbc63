"""The latest-frame slot. The bench's thread puts every frame in; the window takes what it can."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sensorbench.core.bench.source import Frame
from sensorbench.core.live.frame_values import FrameValues
from sensorbench.core.live.grid import MOST_WHOLE, Grid
from sensorbench.core.model.chip import Chip
from sensorbench.core.model.tuner import HostCorrection
from sensorbench.core.model.views import PLAIN, View
from sensorbench.hw.arrays import Floats, Numbers

MAX_AVERAGE = 64
WATERFALL_FRAMES = 128
SCANNED_LINES = 512
GIVE_WAY_S = 0.03

Means = Mapping[Grid, tuple[Floats, int]]  # Running means, each with its number of frames.


@dataclass(frozen=True, eq=False)
class LiveImage:
    """The image to draw, after the host's correction if that is on."""

    values: FrameValues  # Of the newest frame.
    previous: FrameValues | None = None
    means: Means = field(default_factory=dict)
    waterfall: "LiveImage | None" = None  # Of a line sensor: the newest line first.
    host_corrected: bool = False
    view: View = PLAIN

    @property
    def frame(self) -> Frame:
        return self.values.frame

    @property
    def grid(self) -> Grid:
        return Grid.whole(self.frame.pixels.shape)

    @property
    def mean(self) -> Floats:
        """All the values, which is slow for a large array."""
        return self.at(self.grid)

    def at(self, grid: Grid) -> Floats:
        """The running mean where there is one, and else the newest frame."""
        held = self._held(grid)
        return held[0] if held else self.values.at(grid)

    def averaged(self, grid: Grid) -> int:
        """The number of frames that `at` gives the mean of."""
        held = self._held(grid)
        return held[1] if held else 1

    def _held(self, grid: Grid) -> tuple[Floats, int] | None:
        for whole, (values, frames) in self.means.items():
            if part := grid.within(whole):
                return part.of(values), frames
        return None


class _RunningMean:
    def __init__(self, first: Floats) -> None:
        self.parts = deque([first])
        self._sum = first.astype(float)

    def add(self, values: Floats, most: int) -> None:
        self.parts.append(values)
        self._sum += values
        while len(self.parts) > most:
            self._sum -= self.parts.popleft()

    def result(self) -> tuple[Floats, int]:
        count = len(self.parts)
        return (self._sum / count).astype(self.parts[0].dtype, copy=False), count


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
        self._watched: tuple[Grid, ...] = ()
        self._means: dict[Grid, _RunningMean] = {}
        self._values: FrameValues | None = None
        self._previous: FrameValues | None = None
        self._is_stale = True
        self._correction: HostCorrection | None = None
        self._lines: deque[tuple[Numbers, Floats]] = deque()  # As delivered, and as shown.
        self._view = self._wanted_view = PLAIN
        self._picture: LiveImage | None = None
        self.wants_previous = False  # A file then reads it too.
        self.reference: tuple[str, LiveImage] | None = None

    def expect_look(self, within_s: float) -> None:
        """The window is here, and will be back so soon. While it is late, `put` holds back.

        A busy thread would make each of its many short calls into Qt wait for the interpreter lock.
        """
        self._look_due_s = time.monotonic() + within_s
        self._looked.set()

    def choose(self, view: View, average: int = 1, wants_previous: bool = False) -> bool:
        """Set what the next images hold. Returns whether the present one lacks any of it."""
        average = min(max(average, 1), MAX_AVERAGE)
        lacks = average != self._average or view.of_raw is not self._wanted_view.of_raw
        lacks |= wants_previous and not self.wants_previous
        self._wanted_view, self._average, self.wants_previous = view, average, wants_previous
        return lacks

    def keep(self, name: str, picture: LiveImage) -> None:
        """Hold an image as the reference, which then outlives a change of source."""
        self.reference = name, replace(picture, previous=None, waterfall=None)

    def watch(self, grids: Iterable[Grid]) -> bool:
        """Choose the parts of a large array to average. Returns whether any of them is new."""
        before, self._watched = self._watched, tuple(dict.fromkeys(grids))
        return not set(self._watched) <= set(before)

    def restart(self) -> None:
        """Begin a new average with the next frame, as after a change of light."""
        with self._lock:
            self._is_stale = True

    def clear(self, keep_view: bool = True) -> None:
        with self._lock:
            self._values = self._previous = self._picture = None
            self._is_stale, self._means = True, {}
            self._wanted_view = self._wanted_view if keep_view else PLAIN
            self._lines.clear()

    def follow(self, values: FrameValues | None) -> None:
        """Name the frame that the next one is to be compared with."""
        view = self._wanted_view
        values = values and self._as_viewed(values, view)
        with self._lock:
            self._values, self._view, self._is_stale = values, view, True

    def put(self, values: FrameValues, correction: HostCorrection | None = None) -> None:
        """`values` are after all correction, of which `correction` is the view's."""
        frame, lines = values.frame, waterfall_lines(values.frame.calibration.chip)
        is_shown = frame.is_shown or bool(lines)
        if not (is_shown or any(len(m.parts) < self._average for m in self._means.values())):
            return
        if time.monotonic() > self._look_due_s:
            self._looked.clear()
            self._looked.wait(GIVE_WAY_S)
        values = self._as_viewed(values, view := self._wanted_view)
        whole = Grid.whole(frame.pixels.shape)
        grids = (whole,) if whole.size <= MOST_WHOLE else self._watched
        parts = {g: values.at(g) for g in grids if self._average > 1 and g.within(whole)}
        newest = list(zip(frame.pixels, values.at(whole), strict=True)) if lines else []
        with self._lock:
            is_alike = view.of_raw is self._view.of_raw
            last = self._values if is_alike else None
            same = last and last.frame.configuration is frame.configuration
            goes_on = same and correction is self._correction and not self._is_stale
            if not (is_shown or goes_on):
                return
            self._add(parts, self._means if goes_on else {})
            if lines != self._lines.maxlen or not is_alike:
                self._lines = deque(maxlen=lines)
            self._lines.extendleft(newest)
            if is_shown:
                self._previous, self._values = last, values
            self._view, self._correction = view, correction
            self._picture, self._is_stale = None, False
            self.frames += 1

    def picture(self) -> LiveImage | None:
        """The latest image. It is the same object until there is a new frame."""
        with self._lock:
            if self._picture is None and self._values and not self._is_stale:
                frame = self._values.frame
                means = {grid: mean.result() for grid, mean in self._means.items()}
                self._picture = LiveImage(
                    self._values,
                    self._previous,
                    means,
                    self._waterfall(frame, means) if self._lines else None,
                    bool(self._correction or frame.configuration.correct) and not self._view.of_raw,
                    self._view,
                )
            return self._picture

    @staticmethod
    def _as_viewed(values: FrameValues, view: View) -> FrameValues:
        return FrameValues(values.frame, view.of_raw(values.frame.raw)) if view.of_raw else values

    def _add(self, parts: Mapping[Grid, Floats], means: Mapping[Grid, _RunningMean]) -> None:
        self._means = {grid: means.get(grid) or _RunningMean(part) for grid, part in parts.items()}
        for grid in parts.keys() & means.keys():
            means[grid].add(parts[grid], self._average)

    def _waterfall(self, frame: Frame, means: Means) -> LiveImage:
        """The running mean stands for the newest frame's lines, which its profile is of."""
        newest = {}
        if mean := means.get(Grid.whole(frame.pixels.shape)):
            lines = mean[0][::-1][: len(self._lines)]
            newest[Grid.whole(lines.shape)] = lines, mean[1]
        pixels, values = (np.array(lines) for lines in zip(*self._lines, strict=True))
        frame, before = replace(frame, pixels=pixels), np.roll(values, -1, axis=0)
        before[-1] = np.nan
        return LiveImage(FrameValues(frame, values), FrameValues(frame, before), newest)
