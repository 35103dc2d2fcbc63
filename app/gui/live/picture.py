"""The live image with its profiles, its histogram, its region and the A/B divider."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Signal
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.plots.canvas import Canvas
from sensorbench.app.gui.plots.plot_view import COLOURS, DIGIT_WIDTH, add_plot, style, yielding
from sensorbench.app.gui.widgets.basics import column
from sensorbench.app.gui.widgets.theme import pen
from sensorbench.core.live import figures
from sensorbench.core.live.feed import LiveImage, waterfall_lines
from sensorbench.core.live.statistics import WHOLE, Region
from sensorbench.core.model.chip import Chip
from sensorbench.hw.arrays import Bools

AXIS_WIDTH = 46
SIDE_WIDTH, PROFILE_HEIGHT = 78, 96
LEAST_HEIGHT, SMALL_HEIGHT = 200, 110
BAR_WIDTH = 0.4  # Of the histogram's.
SATURATED_COLOURS = np.array([(0, 0, 0, 0), (255, 40, 40, 200)], dtype=np.uint8)


class LivePlots(QWidget):
    levels_dragged = Signal()

    def __init__(self, chip: Chip[Any]) -> None:
        super().__init__()
        self._shape = shape = chip.site_shape
        self._unit = "LSB"
        self._axis_width = AXIS_WIDTH + DIGIT_WIDTH * max(0, len(str(chip.full_scale)) - 3)
        self._one_row = shape[0] == 1
        self.view = yielding(pg.GraphicsLayoutWidget(), LEAST_HEIGHT)
        self.setLayout(layout := column(self.view))
        layout.setContentsMargins(0, 0, 0, 0)
        drawn_rows = waterfall_lines(chip) or shape[0]
        self.canvas = Canvas(add_plot(self.view, 0, 0), shape, drawn_rows)
        self._add_overlays(drawn_rows)
        self._add_profiles(drawn_rows)
        self._add_histogram()

    @property
    def region(self) -> Region:
        if not self.roi.isVisible():
            return WHOLE
        (x, y), (width, height) = (map(round, pair) for pair in (self.roi.pos(), self.roi.size()))
        return slice(None) if self._one_row else slice(y, y + height), slice(x, x + width)

    def draw(self, picture: LiveImage, other: LiveImage | None, pixel: int, auto: bool) -> None:
        """`other` is side A of the A/B view."""
        values, drawn = picture.mean, figures.drawn(picture)
        if other:
            divide = round(self.divider.value())
            values = figures.side_by_side(other.mean, values, divide)
            drawn = figures.side_by_side(figures.drawn(other), drawn, divide)
        view = picture.view
        values, drawn = view.scale(values), view.scale(drawn)
        # What has scrolled by counts too, or the levels would pump with each new line.
        lines = [len(p.waterfall) for p in (picture, other) if p and p.waterfall is not None]
        spread = drawn[: min(lines)] if lines else values
        defects = picture.frame.configuration.defects
        if not lines:
            spread = figures.without(spread, defects)
        if view.unit != self._unit:
            self._unit = view.unit
            self._along.setLabel("left", view.unit)
            self._spread.setLabel("right", f"Histogram and levels ({view.unit})")
        if auto:
            now = self.levels.getRegion()
            self.levels.setRegion(view.levels or figures.steady_levels(spread, now, view.step))
        low, high = self.levels.getRegion()
        self.canvas.show_values(drawn, (low, max(high, low + 0.01)))
        self.canvas.mark_selected(pixel)
        self.canvas.mark_defects(defects)
        self._mark_saturated(figures.saturated_mask(picture))
        row, column = divmod(pixel, self._shape[1])
        self.row_profile.setData(np.arange(self._shape[1]) + 0.5, values[row])
        self._frame_on(self._along, "y", values[row], view.step)
        if not self._one_row:
            self.column_profile.setData(values[:, column], np.arange(self._shape[0]) + 0.5)
            self._frame_on(self._down, "x", values[:, column], view.step)
        edges, counts = figures.histogram(spread, view.step)
        self.histogram.setData(np.pad(counts.repeat(2), 1) / counts.max(), edges.repeat(2))
        self.colour_bar.setRect(QRectF(1.1, low, BAR_WIDTH, max(high - low, 0.01)))
        if not self.levels.moving and not any(line.moving for line in self.levels.lines):
            self._frame_on(self._spread, "y", np.array([low, high, edges[0], edges[-1]]), view.step)

    def is_on_side_a(self, pixel: int) -> bool:
        return bool(pixel % self._shape[1] < round(self.divider.value()))

    def set_small(self, is_small: bool) -> None:
        """Hide the profiles. A single row keeps its profile, and loses the image."""
        self.view.setMinimumHeight(SMALL_HEIGHT if is_small else LEAST_HEIGHT)
        self._spread.getAxis("right").showLabel(not is_small)
        for plot in (self.canvas.plot,) if self._one_row else (self._along, self._down):
            plot.setVisible(not is_small)
            plot.setMaximumSize(*(0, 0) if is_small else (-1, -1))
        if self._one_row:
            return
        grid = self.view.ci.layout
        grid.setRowFixedHeight(1, 0 if is_small else PROFILE_HEIGHT)
        grid.setColumnFixedWidth(1, 0 if is_small else SIDE_WIDTH)

    def clear(self) -> None:
        for item in (self.canvas.image, self.row_profile, self.histogram, self.saturated):
            item.clear()
        if not self._one_row:
            self.column_profile.clear()

    def set_colour_map(self, name: str) -> None:
        self.canvas.set_colour_map(name)
        self.colour_bar.setLookupTable(self.canvas.image.lut)

    def show_marks(self, shown: bool) -> None:
        self.saturated.setVisible(shown)
        self.canvas.defect_marks.setVisible(shown)

    def show_sides(self, name: str | None) -> None:
        self.divider.setVisible(name is not None)
        self._side_a.setFormat(f"A: {name}".replace("{", "{{").replace("}", "}}"))

    def _mark_saturated(self, mask: Bools) -> None:
        if mask.any():
            self.saturated.setImage(
                mask[:: -1 if self._one_row else 1].view(np.uint8), levels=(0, 1)
            )
        else:
            self.saturated.clear()

    def _add_overlays(self, drawn_rows: int) -> None:
        plot, columns = self.canvas.plot, self._shape[1]
        self.saturated = pg.ImageItem(lut=SATURATED_COLOURS)
        self.roi = pg.RectROI(
            (columns // 16, drawn_rows // 4),
            (max(columns // 4, 1), max(drawn_rows // 4, 1)),
            pen=pen(COLOURS[1], 2),
            maxBounds=pg.QtCore.QRectF(0, 0, columns, drawn_rows),
            scaleSnap=True,
            translateSnap=True,
        )
        self.divider = pg.InfiniteLine(
            columns / 2, pen=pen(COLOURS[1], 2), movable=True, bounds=(0, columns)
        )
        looks = {"position": 0.78, "color": "w", "fill": (0, 0, 0, 170)}
        self._side_a = pg.InfLineLabel(self.divider, "A", anchors=[(1, 0.5)] * 2, **looks)
        self._side_b = pg.InfLineLabel(self.divider, "B: now", anchors=[(0, 0.5)] * 2, **looks)
        for layer, item in ((1, self.saturated), (5, self.roi), (6, self.divider)):
            plot.addItem(item, ignoreBounds=True)
            item.setZValue(layer)
        self.roi.hide()
        self.divider.hide()

    def _add_profiles(self, drawn_rows: int) -> None:
        picture, grid = self.canvas.plot, self.view.ci.layout
        picture.setLabel("left", "Lines ago" if self._one_row else "Row")
        picture.hideAxis("bottom")
        self._along = self._side_plot(1, 0, "Column", "LSB")
        axes = picture.getAxis("left"), self._along.getAxis("bottom")
        for axis, length in zip(axes, (drawn_rows, self._shape[1]), strict=True):
            axis.counts, axis.bounds = True, (0, length)
        self.row_profile = self._along.plot(pen=pen(COLOURS[0]))
        for plot in (picture, self._along):
            plot.getAxis("left").setWidth(self._axis_width)
        if self._one_row:
            grid.setRowStretchFactor(0, 1)
            grid.setRowStretchFactor(1, 1)
        else:
            grid.setRowFixedHeight(1, PROFILE_HEIGHT)
            grid.setColumnFixedWidth(1, SIDE_WIDTH)
            self._down = self._side_plot(0, 1)
            self._down.invertY(True)
            self._down.showAxes(False)
            self.column_profile = self._down.plot(pen=pen(COLOURS[0]))
        picture.sigRangeChanged.connect(self._follow_zoom)
        self._follow_zoom()

    def _add_histogram(self) -> None:
        place = 1 if self._one_row else 2
        self._spread = self._side_plot(0, place, rowspan=2)
        self._spread.showAxes((False, False, True, False), showValues=(False, False, True, False))
        self._spread.setLabel("right", "Histogram and levels (LSB)")
        self._spread.getAxis("right").enableAutoSIPrefix(False)
        self._spread.getAxis("right").setWidth(self._axis_width)
        self._spread.setXRange(0, 1.1 + BAR_WIDTH, padding=0)
        self.colour_bar = pg.ImageItem(np.linspace(0, 1, 256)[:, None], levels=(0, 1))
        self.colour_bar.setZValue(5)
        self._spread.addItem(self.colour_bar, ignoreBounds=True)
        self.view.ci.layout.setColumnFixedWidth(place, self._axis_width + 50)
        self.histogram = self._spread.plot(pen=pen(COLOURS[0]))
        self.levels = pg.LinearRegionItem(
            (0, 1),
            "horizontal",
            brush=pg.mkBrush(f"{COLOURS[1]}20"),
            pen=pen(COLOURS[1], 2),
        )
        self.levels.setToolTip("Drag to set black and white.")
        self.levels.sigRegionChanged.connect(self._note_drag)
        self._spread.addItem(self.levels, ignoreBounds=True)

    def _side_plot(self, row: int, column: int, *labels: str, rowspan: int = 1) -> Any:
        plot = style(add_plot(self.view, row, column, rowspan=rowspan), *labels)
        plot.showGrid(False, False)
        plot.setMouseEnabled(False, False)
        plot.hideButtons()
        plot.disableAutoRange()
        return plot

    def _note_drag(self) -> None:
        if self.levels.moving or any(line.moving for line in self.levels.lines):
            self.levels_dragged.emit()

    def _follow_zoom(self) -> None:
        across, down = self.canvas.plot.viewRange()
        self._along.setXRange(*across, padding=0)
        if not self._one_row:
            self._down.setYRange(*down, padding=0)

    @staticmethod
    def _frame_on(plot: Any, axis: str, values: Any, step: float) -> None:
        """An axis that followed each frame's noise would shake, and cost a redraw each time."""
        shown = plot.viewRange()["xy".index(axis)]
        wanted = figures.steady_range(values, shown, step=step)
        if wanted != tuple(shown):
            plot.setRange(**{f"{axis}Range": wanted}, padding=0)
