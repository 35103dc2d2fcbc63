"""The statistics and profiles of named regions, for the window."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.mosaic import period, planes
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.core.bench.source import Frame
from sensorbench.core.live.frame_values import FrameValues
from sensorbench.core.live.shown import listed
from sensorbench.core.model.regions import Region, RegionStatistics, profile, region_statistics


class RegionReading(NamedTuple):
    regions: Sequence[Region]
    statistics: list[list[RegionStatistics]]
    plots: list[Plot]


def read_regions(
    regions: Sequence[Region], chosen: int | None, frame: Frame, earlier: Frame | None = None
) -> RegionReading:
    """The plot has every line, and the box that is chosen. A line sensor gives its first line."""
    values, limits = FrameValues(frame), frame.configuration
    good = good_pixels(frame.pixels.size, limits.defects).reshape(frame.pixels.shape)
    before = FrameValues(earlier) if earlier and earlier.configuration is limits else None
    statistics, curves = [], list[Series]()
    for at, region in enumerate(regions):
        fits = region.fits(frame.calibration.chip.site_shape)
        found = region_statistics(region, values, before, good, limits.mosaic) if fits else ()
        statistics.append([*found])
        if fits and (region.kind == "line" or at == chosen):
            curves += _profiles(region, values, limits.mosaic)
    title = curves[0].name if len(curves) == 1 else ""
    plots = [Plot(title, "Distance (pixels)", "LSB", tuple(curves))] if curves else []
    return RegionReading(regions, statistics, plots)


def _profiles(region: Region, values: FrameValues, mosaic: str) -> Iterator[Series]:
    """One for each colour that the region has."""
    side, names = period(mosaic), [listed(region.name, colour) for colour in planes(mosaic)]
    if region.kind == "line":
        (rows, columns), (distances, along) = region.pixels_along(), profile(region, values)
        places = rows % side * side + columns % side
        for place in np.unique(places):
            yield Series(names[place], distances[places == place], along[places == place])
        return
    for name, window in zip(names, region.windows(mosaic).values(), strict=True):
        if (part := values[window]).size:
            distances = np.arange(window[1].start, window[1].stop, side) - region.window[1].start
            yield Series(name, distances, part.mean(axis=0, dtype=float))
