"""A bench that shows a measurement one region of the sensor, as if that were all of it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any, cast

import numpy as np

from sensorbench.core.analysis.mosaic import period
from sensorbench.core.bench.run import Run
from sensorbench.core.bench.source import Frame
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.chip import Readout
from sensorbench.core.model.regions import Window, find_box, in_step
from sensorbench.core.model.sensor import Sensor
from sensorbench.hw.errors import InputError

LEAST_PIXELS = 4  # Of each colour.


class _View:
    """Whatever it does not have itself is the whole thing's."""

    def __init__(self, whole: object) -> None:
        self._whole = whole

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)


class _CroppedChip(_View):
    pixels, sites, site_shape, place_of = (
        Sensor.pixels,
        Sensor.sites,
        Sensor.site_shape,
        Sensor.place_of,
    )

    def __init__(self, whole: Sensor, window: Window) -> None:
        super().__init__(whole)
        self.shape = tuple(part.stop - part.start for part in window)


class _CroppedBench(_View):
    def __init__(self, whole: Workbench, window: Window) -> None:
        super().__init__(whole)
        self._bench, self._window = whole, window
        self.chip = _CroppedChip(whole.chip, window)
        self._cropped = lru_cache(4)(self._crop_readout)

    @property
    def configuration(self) -> Readout:
        return self._cropped(self._bench.configuration)

    def stream(self, frames: int, waiting: Callable[[], None] = lambda: None) -> Iterator[Frame]:
        yield from map(self._crop, self._bench.stream(frames, waiting))

    def poll_live(self) -> Frame | None:
        return self._crop(frame) if (frame := self._bench.poll_live()) else None

    def _crop(self, frame: Frame) -> Frame:
        readout = self._cropped(frame.configuration)
        if readout.correct:  # It needs the whole frame.
            readout = replace(readout, correct=lambda *_: frame.corrected[self._window].copy())
        return replace(frame, pixels=frame.pixels[self._window].copy(), configuration=readout)

    def _crop_readout(self, whole: Readout) -> Readout:
        (rows, columns), width, defects = self._window, self._bench.chip.shape[1], {}
        for index, kind in whole.defects.items():
            row, column = divmod(index, width)
            if rows.start <= row < rows.stop and columns.start <= column < columns.stop:
                place = row - rows.start, column - columns.start
                defects[int(np.ravel_multi_index(place, self.chip.shape))] = kind
        return Readout(whole.saturation, defects, whole.correct, mosaic=whole.mosaic)


def window_for(bench: Workbench, given: str) -> Window:
    """Find the pixels of a region. On a line sensor they are its columns."""
    chip, mosaic = bench.chip, bench.configuration.mosaic
    rows, columns = in_step(find_box(given, bench.keeper.regions(), chip.shape).window, mosaic)
    rows = slice(0, chip.shape[0]) if chip.scans_lines else rows
    sizes = [max(part.stop - part.start, 0) // period(mosaic) for part in (rows, columns)]
    if sizes[0] * sizes[1] < LEAST_PIXELS:
        raise InputError(f"The region {given} has under {LEAST_PIXELS} like pixels. Enlarge it.")
    return rows, columns


def cropped(bench: Workbench, given: str) -> Workbench:
    return cast(Workbench, _CroppedBench(bench, window_for(bench, given)))


@contextmanager
def within_region(run: Run, given: str) -> Iterator[None]:
    """The whole array's gain and full well do not hold there, and the region's are not kept."""
    whole, before = run.bench, run.bench.calibration
    view = cropped(whole, given)
    try:
        whole.apply(replace(before, conversion=None))
        run.bench = view
        run.begin_afresh()
        yield
    finally:
        run.bench = whole
        run.begin_afresh()
        whole.restore(before)
