"""The points of a sweep as a curve or a map, and those of a search in the order of their taking."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sensorbench.core.analysis.plots import Heatmap, Plot, Series
from sensorbench.core.procedures.sweeps.points import LABELS, SweepPoint, SweepResult, figure_title
from sensorbench.hw.arrays import Floats

CHARTED = "mean_lsb", "temporal_noise_lsb", "fpn_lsb", "snr_db"
WIDE_RATIO = 30  # The metrics of a search that differ by more are drawn in ratios.


@dataclass(frozen=True, eq=False)
class Chart:
    plot: Plot
    points: Sequence[SweepPoint]
    places: Floats  # A row of x and y for each point.


def charts(result: SweepResult) -> list[Plot]:
    """Plot the main metrics of a sweep, for its stored result."""
    names = " and ".join(span.name for span in result.spans)
    return [
        replace(chart(result, key).plot, title=f"{LABELS[key][0]} against {names}")
        for key in CHARTED
        if any(point.figures[key] is not None for point in result.points)
    ]


def chart(result: SweepResult, figure: str) -> Chart:
    """Points in doubt are marked, and give a map no colour."""
    points, (first, *others) = result.grid or result.points, result.spans
    values = np.array([point.figures[figure] for point in points], float)
    is_sound = np.array([not point.doubt for point in points], bool)
    x, y = np.array([point.settings[first.name] for point in points], float), values
    labels, logs, shades = (first.title, figure_title(figure)), (first.is_log, False), None
    if not result.grid:
        x, labels = np.arange(1.0, len(points) + 1), ("Point", labels[1])
        sound = values[is_sound & np.isfinite(values)]
        logs = False, bool(len(sound) and 0 < WIDE_RATIO * sound.min() < sound.max())
    elif others:
        (second,) = others
        y = np.array([point.settings[second.name] for point in points], float)
        cells = np.full((len(first.values), len(second.values)), math.nan)
        cells.flat[: len(points)] = np.where(is_sound, values, math.nan)
        shades = Heatmap(labels[1], np.array(first.values), np.array(second.values), cells)
        labels, logs = (first.title, second.title), (first.is_log, second.is_log)
    measured = Series("measured", x, np.where(is_sound, y, math.nan), "points")
    series = [] if shades else [measured if result.grid else replace(measured, style="dots")]
    if not is_sound.all():
        series.append(Series("in doubt", x[~is_sound], y[~is_sound], "crosses"))
    if chosen := [at for at, point in enumerate(points) if point.settings == result.best][-1:]:
        series.append(Series("chosen", x[chosen], y[chosen], "rings"))
    plot = Plot("", *labels, tuple(series), *logs, shades)
    return Chart(plot, points, np.column_stack([x, y]))
