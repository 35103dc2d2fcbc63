"""A session whose frames come from a file, perhaps in front of a live one."""

import math
from dataclasses import replace

import numpy as np

from sensorbench.core.api import Bench
from sensorbench.core.bench.playback import Playback
from sensorbench.core.bench.source import Frame
from sensorbench.core.io.levels import LEAST_FRAMES, known_dark
from sensorbench.core.live.feed import ImageFeed, waterfall_lines
from sensorbench.core.live.frame_values import FrameValues
from sensorbench.core.live.reference import reference_frames
from sensorbench.core.live.session import LiveSession

PLAYING = "Stop at a frame for the metrics of its light."


class PlaybackSession(LiveSession):
    def __init__(
        self, bench: Bench, feeds: tuple[ImageFeed, ImageFeed], playback: Playback
    ) -> None:
        self.playback = playback
        self.behind: LiveSession | None = None  # It runs on only while it records.
        stacks = [
            at for at, point in playback.clip.points if point.photons and len(at) > LEAST_FRAMES
        ]
        playback.seek(stacks[0].start if stacks else 0)
        super().__init__(bench, feeds)
        raw, darks = np.zeros(0, np.uint16), known_dark(playback.clip) or range(0)
        frames = [
            Frame(index, playback.read(index), raw, bench.calibration, bench.configuration)
            for index in darks[: reference_frames(bench.chip.pixels)]
        ]
        for statistics in (self.statistics, self.compare_statistics):
            statistics.dark.take(frames)

    def seek(self, index: int, playing: bool) -> None:
        self.playback.playing, self._retry_s = playing, 0.0
        self.playback.seek(index)
        self.feed.clear()
        self._start_afresh("" if playing else f"frame {index + 1}")

    def look_again(self, cause: str = "") -> None:
        """The file gives the frames of this light once more."""
        self.bench.pause()
        super().look_again(cause)
        for statistics in (self.statistics, self.compare_statistics) * self.playback.playing:
            statistics.restart(PLAYING)

    def tick(self) -> bool:
        self.watch_power()
        records = bool(self.behind and self.behind.recorder.recorder and self.behind.tick())
        return (self._finish_level() if self.playback.is_spent else super().tick()) or records

    def watch_power(self) -> None:
        if self.behind:
            self.behind.watch_power()

    def keep_calibration(self) -> None:
        """A file's own calibration belongs to no die of the project."""
        if self.behind:
            self.behind.keep_calibration()

    def power_off(self) -> None:
        if self.behind:
            self.behind.power_off()

    def release(self) -> None:
        super().release()
        if self.behind:
            self.behind.release()

    def close(self) -> None:
        super().close()
        if self.behind:
            self.behind.close()

    @property
    def _is_dark(self) -> bool:
        return self.playback.is_dark

    def _take_plain(self, frame: Frame) -> None:
        """The image stays at its frame while a procedure reads others."""

    def _take(self, frame: Frame) -> None:
        if frame.is_shown and not (self.playback.playing or waterfall_lines(self.bench.chip)):
            feed = self.compare_feed if self._showing.on_side_a else self.feed
            feed.follow(self._beside(frame) if feed.wants_previous else None)
        self._show(frame, is_measured=not self.playback.playing)

    def _beside(self, frame: Frame) -> FrameValues | None:
        """Read the frame before this one, or for the first, the second."""
        if (index := abs(frame.number - 1)) >= self.playback.clip.count:
            return None
        other = replace(frame, number=index, pixels=self.playback.read(index))
        return FrameValues.aided(other, self._showing.aid(other))

    def _follow(self, frame: Frame) -> None:
        if self.playback.playing:
            super()._follow(frame)

    def _set_fault(self, fault: str) -> None:
        """A frame that cannot be read stays in the way until another is chosen."""
        if fault:
            self._retry_s = math.inf
        super()._set_fault(fault)

    def _finish_level(self) -> bool:
        """Side B gets all the frames of a light, and then side A. Returns if A is next."""
        showing = self._showing
        (self.compare_statistics if showing.on_side_a else self.statistics).settle()
        if turns := bool(showing.options.compare_with) and not showing.on_side_a:
            showing.on_side_a = True
            self.bench.pause()
        return turns
