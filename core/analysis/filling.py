"""Hiding defective pixels behind their neighbours."""

from collections.abc import Callable, Collection
from itertools import product

import numpy as np

from sensorbench.core.analysis.mosaic import period, planes
from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.hw.arrays import Bools, Floats, Ints

AROUND = np.array([step for step in product((-1, 0, 1), repeat=2) if any(step)])


class DefectFiller:
    """Gives each defect the mean of the good pixels of its own colour around it.

    One that has none, inside a cluster, gets the nearest good one.
    """

    def __init__(self, shape: tuple[int, int], defects: Collection[int], mosaic: str = "") -> None:
        self._good = good = good_pixels(shape[0] * shape[1], defects).reshape(shape)
        self._defects = np.flatnonzero(~good)
        around = np.argwhere(~good)[:, None] + period(mosaic) * AROUND
        inside = ((around >= 0) & (around < shape)).all(axis=2)
        self._sources = np.where(inside, around @ (shape[1], 1), 0)
        self._used = inside & good.ravel()[self._sources]
        if (alone := ~self._used.any(axis=1)).any():
            self._sources[alone, 0] = _nearest(good, mosaic)[self._defects[alone]]
            self._used[alone, 0] = True
        self._counts = self._used.sum(axis=1)

    def __call__(self, values: Floats) -> None:
        """Fill the defects in place. Each row of the array holds all the pixels."""
        around = np.where(self._used, values[:, self._sources], 0)
        values[:, self._defects] = around.sum(axis=2) / self._counts

    def are_defects(self, sites: Ints) -> Bools:
        return ~self._good.take(sites)

    def fill_some(self, values: Floats, pixels: Ints, read: Callable[[Ints], Floats]) -> None:
        """Fill those of these row-major pixels that are defects. `read` gives any pixel's value."""
        sites = pixels % self._good.size if pixels.max(initial=0) >= self._good.size else pixels
        is_bad = self.are_defects(sites)
        which = np.searchsorted(self._defects, sites[is_bad])
        around = read(self._sources[which] + (pixels[is_bad] - sites[is_bad])[:, None])
        values[is_bad] = np.where(self._used[which], around, 0).sum(axis=1) / self._counts[which]


def _nearest(good: Bools, mosaic: str) -> Ints:
    from scipy.ndimage import distance_transform_edt

    places = np.arange(good.size).reshape(good.shape)
    for plane in planes(mosaic).values():
        if good[plane].any():
            found = distance_transform_edt(
                ~good[plane], return_distances=False, return_indices=True
            )
            places[plane] = places[plane][tuple(found)]
    return places.ravel()
