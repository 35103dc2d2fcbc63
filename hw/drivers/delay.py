"""Telling the frames that were exposed before a change from those exposed after it."""

import time
from collections import deque

import numpy as np

from sensorbench.hw.arrays import Floats, Numbers
from sensorbench.hw.drivers.loading import MAX_DELAY_FRAMES

LIGHT = ""  # As a cause. The others are the names of settings.
SAMPLE_PIXELS = 1 << 14
QUIET_STEPS = 8
USUAL_QUANTILE = 0.6
CLEAR_RATIO = 12  # A change is seen as a step so many times larger than a usual one.
FIRST_RATIO = 40  # Before anything is known, when a mistake would let old frames through.
PART_SHARE = 0.05  # Of that step. The frames after it may still hold a part of the change.
PATIENCE_S, PATIENCE_FRAMES = 3.0, 12  # A slow camera is watched for less than the most frames.


class DelayWatch:
    """Finds a driver's delay, from each frame's mean and sigma after a change.

    What it learns is the least that it skips next time. A change that shows in no frame is given
    twice the longest delay and four frames more; or the most that there is, if it is the first of
    its kind or should have shown.
    """

    def __init__(self, declared: int | None) -> None:
        self.delays: dict[str, int] = {}  # Old frames after each cause.
        self._declared = declared
        self._causes: set[str] = set()
        self._last: Floats | None = None
        self._quiet: deque[Floats] = deque(maxlen=QUIET_STEPS)
        self._steps: list[Floats] = []
        self._began_s = 0.0
        self._is_sure = False
        self._queued = 0

    @property
    def longest(self) -> int | None:
        return max(self.delays.values(), default=None) if self._declared is None else self._declared

    def expect(self, cause: str, is_sure: bool = False) -> None:
        """`is_sure` says that the change must show."""
        self._is_sure = is_sure or (self._is_sure and bool(self._causes))
        self._causes.add(cause)
        self._steps, self._queued = [], 0

    def is_fresh(self, frame: Numbers, was_queued: bool = False) -> bool:
        """Every frame must pass here, in order. One that came at once had waited in a queue."""
        sample = frame.ravel()[:: frame.size // SAMPLE_PIXELS | 1].astype(float)
        now = np.array([sample.mean(), sample.std()])
        before, self._last = self._last, now
        if before is None:
            return True
        step = np.abs(now - before)
        if not self._causes:
            self._quiet.append(step)
            return True
        if not self._steps:
            self._began_s = time.monotonic()
        self._steps.append(step)
        self._queued = len(self._steps) if was_queued else self._queued
        if fresh := self._has_settled():
            self._causes.clear()
            self._quiet.extend(self._steps[1:][-1:])
        return fresh

    def _has_settled(self) -> bool:
        seen, least = len(self._steps), max(self.longest or 0, self._queued)
        if self._declared is not None:
            return seen > self._declared
        if seen <= min(least, MAX_DELAY_FRAMES):
            return False
        known = self._causes <= self.delays.keys()
        if (delay := self._delay_seen(CLEAR_RATIO if known else FIRST_RATIO)) is not None:
            settled = seen > min(delay, MAX_DELAY_FRAMES) + (1 if known else 3)
            least = delay
        elif known and not self._is_sure:
            return seen > min(2 * least, MAX_DELAY_FRAMES) + 4
        else:
            tired = seen > PATIENCE_FRAMES and time.monotonic() > self._began_s + PATIENCE_S
            settled = tired or seen > MAX_DELAY_FRAMES + 4
            if self.longest is None:
                return settled
            least = self.longest
        if settled:
            self.delays |= {c: max(least, self.delays.get(c, 0)) for c in self._causes}
        return settled

    def _delay_seen(self, ratio: float) -> int | None:
        """The number of frames before the first that holds all of the change."""
        found = []
        for steps, quiet in zip(np.array(self._steps).T, np.array(self._quiet).T, strict=True):
            peak = int(steps.argmax())
            usual = np.quantile([*quiet, *np.delete(steps, peak)], USUAL_QUANTILE)
            if steps[peak] > ratio * usual:
                is_part = steps[peak:] > max(PART_SHARE * steps[peak], CLEAR_RATIO * usual / 2)
                found.append(peak + int(np.append(is_part, False).argmin()) - 1)
        return max(found, default=None)
