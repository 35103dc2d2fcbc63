"""Drawing the plots that core describes, and saving them."""

import html
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtGui import QColor, QShowEvent
from PySide6.QtWidgets import QSizePolicy, QWidget

from sensorbench.app.gui.plots.export import exportable, save_view
from sensorbench.app.gui.widgets.basics import column, hint_label
from sensorbench.app.gui.widgets.pacing import in_turn
from sensorbench.app.gui.widgets.theme import pen
from sensorbench.core.analysis.plots import Heatmap, Plot, Series
from sensorbench.core.report.view_data import ViewData
from sensorbench.hw.arrays import Numbers

COLOUR_MAP = "viridis"
BAR_WIDTH = 12
# Told apart with any colour vision, on a light or a dark ground.
COLOURS = ("#2b83d6", "#e67e00", "#12a37a", "#cc5fa3", "#8a6fe0", "#b59b00", "#d94141")
GREY = "#808b96"
LEGEND_LETTERS = 56
MOST_NAMED = 14
MARKS = {"dots": ("o", 6, True), "crosses": ("x", 8, True), "rings": ("o", 14, False)}
AXIS_WIDTH = 66  # For the label beside ticks of five digits.
DIGIT_WIDTH = 8
LINE_WIDTH = 1.5
MOST_SMOOTHED = 2000  # Points in a plot. More are drawn thin, or they would block the window.
LEAST_HEIGHT = 130
LEGEND_ROW = 20  # Under all plots, where it hides no data.


def add_colour_bar(item: Any, shades: Heatmap) -> None:
    item.colour_bar = bar = pg.ColorBarItem(
        width=BAR_WIDTH, colorMap=COLOUR_MAP, interactive=False, colorMapMenu=False
    )
    bar.axis.enableAutoSIPrefix(False)
    bar.axis.setLabel(shades.label)
    bar.axis.setWidth(None)
    bar.setImageItem([], insert_in=item)


def draw_shades(item: Any, plot: Plot, shades: Heatmap) -> None:
    """The view spans the whole grid, also while it is still being filled."""
    x, y = _edges(shades.x, plot.log_x), _edges(shades.y, plot.log_y)
    item.setRange(xRange=(x.min(), x.max()), yRange=(y.min(), y.max()), padding=0)
    if not len(known := shades.values[np.isfinite(shades.values)]):
        return
    levels = (known.min(), known.max()) if np.ptp(known) else (known[0] - 1, known[0] + 1)
    colours = pg.colormap.get(COLOUR_MAP)
    if shades.is_image:  # A mesh of a whole sensor would block the window.
        cells = pg.ImageItem(shades.values, axisOrder="col-major", colorMap=colours, levels=levels)
        cells.setRect(x[0], y[0], x[-1] - x[0], y[-1] - y[0])
    else:
        corners = np.meshgrid(x, y, indexing="ij")
        cells = pg.PColorMeshItem(
            *corners, shades.values, colorMap=colours, levels=levels, enableAutoLevels=False
        )
    item.invertY(shades.is_image)
    item.addItem(cells)
    item.colour_bar.setLevels(levels)


def _edges(middles: Numbers, is_log: bool) -> Numbers:
    at = np.log10(middles) if is_log else middles.astype(float)
    ends = [2 * at[0] - at[1], 2 * at[-1] - at[-2]] if len(at) > 1 else [at[0] - 1, at[0] + 1]
    wider = np.concatenate([ends[:1], at, ends[1:]])
    return np.asarray((wider[1:] + wider[:-1]) / 2)


class _Axis(pg.AxisItem):  # type: ignore[misc]
    counts = False  # Nothing lies between its whole numbers.
    bounds = -math.inf, math.inf  # Nothing lies outside them.

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        least, most = self.bounds
        levels = super().tickValues(low, high, size)
        return [(step, [at for at in ticks if least <= at <= most]) for step, ticks in levels]

    def tickSpacing(self, *span: float) -> list[tuple[float, float]]:
        levels: list[tuple[float, float]] = super().tickSpacing(*span)
        if not self.counts:
            return levels
        return [level for level in levels if level[0] >= 1 and level[0] % 1 == 0] or [(1, 0)]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        """pyqtgraph takes the room beyond the bounds for room between the labels."""
        texts: list[str] = super().tickStrings(values, scale, spacing)
        if self.orientation != "bottom" or math.isinf(self.bounds[1]) or not texts:
            return texts
        room = self.width() * spacing / (abs(self.range[1] - self.range[0]) or 1)
        return texts if room > DIGIT_WIDTH * (max(map(len, texts)) + 1) else [""] * len(texts)

    def logTickStrings(self, values: Sequence[float], *_: float) -> list[str]:
        """pyqtgraph's own labels run into each other."""
        digits = "125" if abs(self.range[1] - self.range[0]) < 3 else "1"
        return [f"{10**v:.3g}" if f"{10**v:.0e}"[0] in digits else "" for v in values]


def add_plot(view: Any, *place: int, **options: int) -> Any:
    """A PlotItem in a GraphicsLayoutWidget, made without the parts that `style` would replace."""
    return view.addPlot(*place, axisItems=_axes(), enableMenu=False, **options)


def _axes() -> dict[str, _Axis]:
    return {side: _Axis(side) for side in ("bottom", "left")}


def style(item: Any, x_label: str = "", y_label: str = "") -> Any:
    """Give a PlotItem the validator that all plots share."""
    if not isinstance(item.getAxis("left"), _Axis):
        item.setAxisItems(_axes())
    item.setMenuEnabled(False)
    item.showGrid(x=True, y=True, alpha=0.12)
    for side, text in (("bottom", x_label), ("left", y_label)):
        item.getAxis(side).enableAutoSIPrefix(False)
        if text:
            item.setLabel(side, text)
    return item


def yielding(view: Any, least_height: int) -> Any:
    """A view that takes the room that is left, where it would ask for 600 by 480."""
    view.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
    view.setMinimumHeight(least_height)
    return exportable(view)


class PlotView(QWidget):
    """Plots in a grid. A single column if `columns` is 1; else the first has a row to itself.

    A plot is slow to build, so each is built and filled in turns of the event loop of its own,
    and only while it can be seen.
    """

    def __init__(self, hint: str = "", columns: int = 1) -> None:
        super().__init__()
        self.plots: tuple[Plot, ...] = ()
        self._columns = columns
        self._items: list[tuple[Any, Plot]] = []  # Each with the plot that it was built for.
        self._drawn: tuple[Plot, ...] = ()
        self._work: Iterator[None] | None = None
        self._view = yielding(pg.GraphicsLayoutWidget(), LEAST_HEIGHT)
        exportable(self._view, data=self._data)
        self._legend = self._view.addLabel("", LEGEND_ROW, 0, 1, columns)
        self.hint = hint_label(hint)
        self.setLayout(layout := column(self._view, self.hint))
        layout.setContentsMargins(0, 0, 0, 0)
        self.show_plots(())

    @property
    def is_drawn(self) -> bool:
        return self._drawn == self.plots and not self._work

    def show_plots(self, plots: Sequence[Plot]) -> None:
        self._view.setVisible(bool(plots))
        self.hint.setVisible(not plots)
        self.plots = tuple(plots)
        self._go_on()

    def showEvent(self, _event: QShowEvent) -> None:
        self._go_on()

    def save(self, path: Path) -> None:
        """Write the plot as PNG or SVG, by the suffix."""
        while not self.is_drawn:
            self._take_turn()
        self._view.ci.layout.activate()
        save_view(self._view, path)

    def _data(self) -> ViewData:
        grid = self.plots[0].shades if len(self.plots) == 1 else None
        return ViewData(self.plots, image=grid.values.transpose if grid and grid.is_image else None)

    def _go_on(self) -> None:
        if self.isVisible() and not self.is_drawn:
            in_turn(self, self._take_turn)

    def _take_turn(self) -> None:
        self._work = self._work or self._drawing(self.plots)
        next(self._work, None)
        self._go_on()

    def _drawing(self, plots: tuple[Plot, ...]) -> Iterator[None]:
        colours = _colours(plots)
        while [_frame(old) for _, old in self._items] != [*map(_frame, plots[: len(self._items)])]:
            self._view.removeItem(self._items.pop()[0])
        for index, plot in enumerate(plots):
            if index == len(self._items):
                self._add(plot, len(plots))
                yield
            item = self._items[index][0]
            item.clear()
            item.getAxis("bottom").counts = _counts(plot)
            if plot.shades:
                draw_shades(item, plot, plot.shades)
            for series in plot.series:
                unnamed = GREY if len(plot.series) > 1 else COLOURS[0]
                _draw(item, series, colours.get(series.name, unnamed), plot)
            yield
        self._legend.setText(_legend(colours))
        self._drawn, self._work = plots, None

    def _add(self, plot: Plot, count: int) -> None:
        index = len(self._items)
        place = divmod(index + self._columns - 1, self._columns) if index else (0, 0)
        span = self._columns if index == 0 or count == 2 else 1
        item = add_plot(self._view, *place, colspan=span)
        style(item, plot.x_label, plot.y_label).setTitle(plot.title or None, size="10pt")
        item.setLogMode(plot.log_x, plot.log_y)
        item.getAxis("left").setWidth(AXIS_WIDTH)
        if plot.shades:
            add_colour_bar(item, plot.shades)
        self._items.append((item, plot))


def _colours(plots: Sequence[Plot]) -> dict[str, str]:
    """Choose the series' colours. Of many iterations, only the first and last get one."""
    names = [*dict.fromkeys(s.name for plot in plots if len(plot.series) > 1 for s in plot.series)]
    return dict(
        zip(names if len(names) <= MOST_NAMED else names[:: len(names) - 1], cycle(COLOURS))
    )


def _legend(colours: Mapping[str, str]) -> str:
    text, letters = "", 0
    for name, colour in colours.items():
        short = name[:LEGEND_LETTERS]
        if letters and letters + len(short) > LEGEND_LETTERS:
            text, letters = f"{text}<br>", 0
        text += f'<span style="color: {colour}">■</span> {html.escape(short)} &nbsp; '
        letters += len(short) + 4
    return text


def _counts(plot: Plot) -> bool:
    drawn = [plot.shades] if plot.shades else plot.series
    return not plot.log_x and all((np.mod(one.x, 1) == 0).all() for one in drawn)


def _frame(plot: Plot) -> tuple[object, ...]:
    shaded = plot.shades and plot.shades.label
    return plot.title, plot.x_label, plot.y_label, plot.log_x, plot.log_y, shaded


def _draw(item: Any, series: Series, colour: str, plot: Plot) -> None:
    options: dict[str, Any] = {"pen": pen(colour, LINE_WIDTH), "antialias": True}
    if series.style == "line" and sum(len(one.x) for one in plot.series) > MOST_SMOOTHED:
        options = {"pen": pen(colour), "antialias": False}
    elif series.style == "points":
        size = 9 if len(series.x) == 1 else 4
        options |= {"symbol": "o", "symbolSize": size, "symbolBrush": colour, "symbolPen": None}
    elif series.style in MARKS:
        symbol, size, is_filled = MARKS[series.style]
        options |= {"pen": None, "symbol": symbol, "symbolSize": size}
        brush, outline = (colour, None) if is_filled else (None, pen(colour, 2))
        options |= {"symbolBrush": brush, "symbolPen": outline}
    elif series.style == "histogram":
        (fill := QColor(colour)).setAlpha(90)
        options |= {"stepMode": "center", "fillLevel": 0, "brush": fill, "antialias": False}
    y = np.where(series.y > 0, series.y, np.nan) if plot.log_y else series.y
    if np.isfinite(y).any():
        item.plot(series.x, y, **options)
