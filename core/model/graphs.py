"""Plots and images as files hold them."""

import math
from typing import Literal

import msgspec
import numpy as np

from sensorbench.core.analysis.plots import Heatmap, Plot, Series
from sensorbench.hw.arrays import Floats


class StoredCurve(msgspec.Struct):
    name: str  # With none, it is one of a crowd: thin, grey and not in the legend.
    points: list[tuple[float, float]]
    marked: bool = False
    ringed: bool = False  # Its points stand alone, with no line.
    style: Literal["", "histogram", "dots", "crosses"] = ""  # A histogram's last point is an edge.

    @classmethod
    def of(cls, series: Series) -> "StoredCurve":
        y, style = np.asarray(series.y, float), series.style
        if len(series.x) == len(y) + 1 and len(y):
            y = np.append(y, y[-1])
        points = np.column_stack([series.x[: len(y)], y]).astype(float)
        kept = [(x, y) for x, y in points.tolist() if math.isfinite(x + y)]
        if style in ("line", "points", "rings"):
            return cls(series.name, kept, style == "points", style == "rings")
        return cls(series.name, kept, style=style)

    def series(self) -> Series:
        x, y = np.array(self.points, float).reshape(-1, 2).T
        if self.style:
            return Series(self.name, x, y[:-1] if self.style == "histogram" else y, self.style)
        if self.ringed:
            return Series(self.name, x, y, "rings")
        return Series(self.name, x, y, "points" if self.marked else "line")


class StoredShades(msgspec.Struct):
    """Values over a grid, with a row for each x."""

    label: str
    x: list[float]
    y: list[float]
    values: list[list[float | None]]

    def __post_init__(self) -> None:
        if len(self.values) != len(self.x) or any(len(row) != len(self.y) for row in self.values):
            raise ValueError("a map's values do not fill its grid")


class StoredPlot(msgspec.Struct):
    title: str
    x_label: str
    y_label: str
    curves: list[StoredCurve]
    log_x: bool = False
    log_y: bool = False
    shades: StoredShades | None = None

    @classmethod
    def of(cls, plot: Plot) -> "StoredPlot":
        curves, shades = [*map(StoredCurve.of, plot.series)], None
        if grid := plot.shades:
            shades = StoredShades(grid.label, *(a.tolist() for a in (grid.x, grid.y, grid.values)))
        return cls(plot.title, plot.x_label, plot.y_label, curves, plot.log_x, plot.log_y, shades)

    def plot(self) -> Plot:
        series, shades = tuple(curve.series() for curve in self.curves), None
        if grid := self.shades:
            x, y, values = (np.array(own, float) for own in (grid.x, grid.y, grid.values))
            shades = Heatmap(grid.label, x, y, values)
        return Plot(self.title, self.x_label, self.y_label, series, self.log_x, self.log_y, shades)


class StoredImage(msgspec.Struct):
    """Values from `low` to `high` as bytes, row by row. A large array is thinned out."""

    title: str
    codes: bytes
    columns: int
    low: float
    high: float
    stride: int = 1
    is_map: bool = False  # Of differences from the mean, and not of what the sensor sees.
    unit: str = "LSB"

    def __post_init__(self) -> None:
        if not (self.codes and self.columns > 0 and len(self.codes) % self.columns == 0):
            raise ValueError("an image's bytes do not fill its rows")
        if not (math.isfinite(self.high - self.low) and self.low < self.high and self.stride > 0):
            raise ValueError("an image has no scale")

    @property
    def values(self) -> Floats:
        codes = np.frombuffer(self.codes, np.uint8).reshape(-1, self.columns)
        return np.asarray(self.low + codes / 255 * (self.high - self.low))
