"""A frame's corrected values and its defects, worked out only for the pixels that are asked for."""

from typing import cast
from weakref import WeakKeyDictionary

import numpy as np

from sensorbench.core.bench.source import Frame
from sensorbench.core.live.grid import MOST_WHOLE, Grid
from sensorbench.core.model.chip import Readout
from sensorbench.core.model.regions import Part, Window
from sensorbench.core.model.tuner import HostCorrection
from sensorbench.core.sensors.host.correction import HostFlat
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers

LEAST_KEPT = 1 << 13  # The maps of fewer pixels are quick to gather for each frame.

_defects: WeakKeyDictionary[Readout, Ints] = WeakKeyDictionary()


class FrameValues:
    """A frame's values after all correction, or else the `whole` array that is given."""

    def __init__(self, frame: Frame, whole: Numbers | None = None) -> None:
        self.frame = frame
        correct = frame.configuration.correct
        is_lazy = whole is None and frame.pixels.size > MOST_WHOLE
        self._flat = correct if is_lazy and isinstance(correct, HostFlat) else None
        if whole is None:
            whole = np.ascontiguousarray(frame.pixels) if self._flat else frame.corrected
        self._whole = whole.reshape(frame.pixels.shape)

    @classmethod
    def aided(cls, frame: Frame, aid: HostCorrection | None) -> "FrameValues":
        return cls(frame, aid(frame.pixels) if aid else None)

    def at(self, grid: Grid, comes_again: bool = True) -> Floats:
        """The values in floats that hold them exactly. They must not be changed."""
        if self._flat and grid.size <= MOST_WHOLE:
            if grid.size < LEAST_KEPT or not comes_again:
                return self[grid.coordinates()]
            return self._flat.at_grid(self._whole, grid.rows, grid.columns)
        values = grid.of(self._flat(self._whole) if self._flat else self._whole)
        return values.astype(np.result_type(values.dtype, np.float32), copy=False)

    def __getitem__(self, part: Part) -> Floats:
        """For regions, which are too many to keep the maps of."""
        rows, columns = part
        if isinstance(rows, slice) or isinstance(columns, slice):
            return self.at(Grid.whole(self._whole.shape)[cast(Window, part)], comes_again=False)
        if self._flat:
            return self._flat.at(self._whole, rows * self.frame.pixels.shape[1] + columns)
        return self._whole[rows, columns].astype(float)


def good_on(grid: Grid, frame: Frame) -> Bools:
    """Mask the good pixels of a grid: all of them, if the array has none."""
    limits, chip = frame.configuration, frame.calibration.chip
    if (defects := _defects.get(limits)) is None:
        defects = np.fromiter(limits.defects, np.intp, len(limits.defects))
        _defects[limits] = defects = defects if len(defects) < chip.pixels else defects[:0]
    if chip.site_shape[0] == 1:  # A line sensor's column is defective in every line.
        is_bad = np.isin(grid.coordinates()[1], defects[defects < chip.sites])
        return np.broadcast_to(~is_bad, grid.shape)
    good = np.ones(grid.shape, bool)
    good[grid.find(defects, chip.shape[1])] = False
    return good
