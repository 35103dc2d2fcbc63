"""One pixel's value in each frame."""

import threading
from collections import deque

import numpy as np

from sensorbench.core.live.frame_values import FrameValues
from sensorbench.core.live.grid import Grid
from sensorbench.hw.arrays import Floats

MOST_VALUES = 512


class PixelTrace:
    """The bench's thread fills it, and the window's reads it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._values: deque[float] = deque(maxlen=MOST_VALUES)
        self.site = (0, 0)
        self._is_column = False
        self.count = 0

    def follow(self, row: int, column: int, is_column: bool) -> None:
        """A line sensor's column has a value in each line of a frame."""
        with self._lock:
            self.site, self._is_column = (row, column), is_column
            self._values.clear()

    def restart(self) -> None:
        with self._lock:
            self._values.clear()

    def put(self, values: FrameValues) -> None:
        with self._lock:
            row, column = self.site
            lines = slice(None) if self._is_column else slice(row, row + 1)
            grid = Grid.whole(values.frame.pixels.shape)[lines, column : column + 1]
            self._values.extend(values.at(grid).ravel().tolist())
            self.count += 1

    @property
    def values_lsb(self) -> Floats:
        with self._lock:
            return np.array(self._values, float)
