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
PART_SHARE = 0.05  # Of that step. The frames after it may still hold a part of the change.
PATIENCE_S, PATIENCE_FRAMES = 3.0, 12  # A slow camera is watched for less than the most frames.


class DelayWatch:
    """After a change it watches each frame's mean and sigma, until they have stepped and settled.

    What it learns is the least that it skips next time. A change that shows in no frame is given
    twice the longest delay known and four frames more, or with none known, the most that there is.
    """

    def __init__(self, declared: int | None) -> None:
        self.delays: dict[str, int] = {}  # Old frames after each cause.
        self._declared = declared
        self._causes: set[str] = set()
        self._last: Floats | None = None
        self._quiet: deque[Floats] = deque(maxlen=QUIET_STEPS)
        self._steps: list[Floats] = []
        self._began_s = 0.0

    @property
    def longest(self) -> int | None:
        return max(self.delays.values(), default=None) if self._declared is None else self._declared

    def expect(self, cause: str) -> None:
        self._causes.add(cause)
        self._steps = []

    def is_fresh(self, frame: Numbers) -> bool:
        """Every frame must pass here, in order."""
        sample = frame.ravel()[:: frame.size // SAMPLE_PIXELS | 1].astype(float)
        now = np.array([sample.mean(), sample.std()])
        step, self._last = np.abs(now - (now if self._last is None else self._last)), now
        if not self._causes:
            self._quiet.append(step)
            return True
        if not self._steps:
            self._began_s = time.monotonic()
        self._steps.append(step)
        if fresh := self._has_settled():
            self._causes.clear()
            self._quiet.extend(self._steps[1:][-1:] if self._declared is None else ())
        return fresh

    def _has_settled(self) -> bool:
        seen = len(self._steps)
        if self._declared is not None:
            return seen > self._declared
        known = self._causes <= self.delays.keys()
        if seen <= (self.longest or 0):
            return False
        if (delay := self._delay_seen()) is not None and seen > delay + (1 if known else 3):
            for cause in self._causes:
                self.delays[cause] = max(delay, self.delays.get(cause, 0))
            return True
        if delay is None and self.longest is not None:
            return seen > 2 * self.longest + 4
        tired = seen > PATIENCE_FRAMES and time.monotonic() > self._began_s + PATIENCE_S
        return seen > MAX_DELAY_FRAMES + 4 or (tired and delay is None)

    def _delay_seen(self) -> int | None:
        """The number of frames before the first that holds all of the change."""
        found = []
        for steps, quiet in zip(np.array(self._steps).T, np.array(self._quiet).T, strict=True):
            peak = int(steps.argmax())
            usual = np.quantile([*quiet, *np.delete(steps, peak)], USUAL_QUANTILE)
            if steps[peak] > CLEAR_RATIO * usual:
                is_part = steps[peak:] > max(PART_SHARE * steps[peak], CLEAR_RATIO * usual / 2)
                found.append(peak + int(np.append(is_part, False).argmin()) - 1)
        return max(found, default=None)
