"""An array of pixels to zoom, pan and click, with marks on it."""

import math
import weakref
from collections.abc import Collection
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QObject, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QPainter, QTransform
from PySide6.QtWidgets import QApplication, QGraphicsRectItem

from sensorbench.app.gui.widgets.theme import pen
from sensorbench.core.live.grid import Grid
from sensorbench.core.live.rendering import WHITE, shades
from sensorbench.core.model.regions import Window
from sensorbench.hw.arrays import Ints, Numbers

MARGIN = 4  # In the screen's dots, beside the widest number.
BRIGHT = 130  # On a colour as light as this, the text is black.
LUMA = np.array([0.3, 0.59, 0.11])
COLOUR_MAPS = {
    "grey": [0, 255],
    "inverted": [255, 0],
    "viridis": "viridis",
    "inferno": "inferno",
    "turbo": "turbo",
    "blue-red": "CET-D1",
}
DEFECT_COLOUR = "#ff3df0"
SELECTED_COLOUR = "#00d0ff"
MARK_DOTS = 9
MOST_MARKS = 1000  # More squares than this in sight would hide the image, and are slow to draw.
NEAR_DOTS = 52  # A pixel's width on the screen, when the view is moved to one.


def colour_table(name: str) -> Ints:
    """Give each shade its colour. The blank one is transparent."""
    if isinstance(colours := COLOUR_MAPS.get(name, COLOUR_MAPS["grey"]), str):
        found = pg.colormap.get(colours)
    else:
        found = pg.ColorMap(None, [(grey, grey, grey) for grey in colours])
    return np.pad(found.getLookupTable(nPts=WHITE, alpha=True), ((1, 0), (0, 0)))


class ValueLabels(pg.GraphicsObject):  # type: ignore[misc]
    def __init__(self, canvas: "Canvas") -> None:
        super().__init__()
        self._canvas = weakref.proxy(canvas)
        self._area = canvas.area
        self.printed: dict[tuple[int, int], str] = {}  # By row and column, as last painted.

    def boundingRect(self) -> QRectF:
        return self._area

    def paint(self, painter: QPainter, *_: object) -> None:
        self.printed, metrics, canvas = {}, painter.fontMetrics(), self._canvas
        to_screen = canvas.image.transform() * painter.transform()
        cell, values = to_screen.mapRect(QRectF(0, 0, 1, 1)), canvas.values
        least_width = metrics.horizontalAdvance("00") + MARGIN
        if values is None or cell.height() < metrics.height() or cell.width() < least_width:
            return
        seen = canvas.image.mapRectFromParent(self.viewRect()) & canvas.image.boundingRect()
        top, left = int(seen.top()), int(seen.left())
        part = np.s_[top : math.ceil(seen.bottom()), left : math.ceil(seen.right())]
        finite, colours = np.isfinite(values[part]), canvas.image.image[part]
        texts = _texts(
            values[part][finite], int((cell.width() - MARGIN) // metrics.horizontalAdvance("0"))
        )
        if not texts:
            return
        painter.resetTransform()
        places = (np.argwhere(finite) + np.array([top, left])).tolist()
        colours = colours if colours.ndim == 3 else canvas.colours[colours, :3]
        for (row, column), text, light in zip(places, texts, colours[finite] @ LUMA, strict=True):
            painter.setPen(QColor("black" if light > BRIGHT else "white"))
            area = to_screen.mapRect(QRectF(column, row, 1, 1))
            painter.drawText(area, Qt.AlignmentFlag.AlignCenter, text)
            self.printed[canvas.grid.rows[row], canvas.grid.columns[column]] = text


def _texts(values: Numbers, letters: int) -> list[str]:
    """Format the values with the decimals that fit. None if that would hide differences."""
    if values.size and 0 < np.abs(values).max() < 0.1:
        texts = [f"{value:z.3g}" for value in values.tolist()]
        return texts if max(map(len, texts)) <= letters else []
    most = 0 if (values % 1 == 0).all() else 3
    least = min(most, 0 if not values.size or np.ptp(values) > 5 else 2)
    for decimals in range(min(most, least + 1), least - 1, -1):
        texts = [f"{value:z.{decimals}f}" for value in values.tolist()]
        if all(len(text) - 0.5 * ("." in text) <= letters for text in texts):
            return texts
    return []


class Canvas(QObject):
    """Draws into a PlotItem. A one-row sensor may be drawn as many rows, all of them its one."""

    clicked = Signal(int)
    moved = Signal()  # Another part is in sight.

    def __init__(self, plot: Any, shape: tuple[int, int], drawn_rows: int) -> None:
        super().__init__()
        self.plot = plot
        self.hovered: tuple[int, int] | None = None  # The row and the column, as drawn.
        self._shape = shape
        self.area = QRectF(0, 0, shape[1], drawn_rows)
        self.grid = Grid.whole((0, 0))  # The pixels that are drawn.
        self.values: Numbers | None = None
        self.colours = colour_table("grey")
        self._whole: tuple[Numbers, tuple[float, float], int] | None = None
        self._defects: Collection[int] = ()
        self._defect_sites: Ints = np.zeros(0, np.intp)
        self.hidden_defects = 0  # In sight, but too many to mark.
        self.image = pg.ImageItem()
        self.defect_marks = pg.ScatterPlotItem(
            symbol="s", size=MARK_DOTS, pen=pen(DEFECT_COLOUR), brush=None
        )
        self._selection = QGraphicsRectItem()
        self._selection.setPen(pen(SELECTED_COLOUR, 2 if shape[0] > 1 else 1))
        self.labels = ValueLabels(self)
        for layer, item in enumerate((self.image, self.defect_marks, self._selection, self.labels)):
            item.setZValue(2 * layer)
            plot.addItem(item, ignoreBounds=True)
        plot.setMenuEnabled(False)
        plot.hideButtons()
        plot.invertY(True)
        plot.setAspectLocked(shape[0] > 1)
        plot.setLimits(minXRange=min(2, shape[1]), minYRange=min(2, drawn_rows))
        plot.scene().sigMouseClicked.connect(self._click)
        plot.scene().sigMouseMoved.connect(self._hover)
        plot.vb.sigResized.connect(self._keep_fitted)
        plot.vb.sigTransformChanged.connect(self._size_marks)
        plot.vb.sigRangeChanged.connect(self._follow_view)
        plot.vb.sigResized.connect(self._follow_view)
        plot.vb.sigRangeChangedManually.connect(self._leave_fit)
        self.fit()

    def fit(self) -> None:
        self._fitted = True
        self.plot.setRange(self.area, padding=0.005)

    def look_at(self, pixel: int) -> None:
        """Zoom in on a pixel until the values are printed."""
        row, column = divmod(pixel, self._shape[1])
        across, down = (max(size / NEAR_DOTS, 3) for size in self.plot.vb.size().toTuple())
        top = row + 0.5 - down / 2 if self._shape[0] > 1 else 0
        self._fitted = False
        self.plot.setRange(QRectF(column + 0.5 - across / 2, top, across, down), padding=0)

    @property
    def seen(self) -> Window:
        """The rows and columns in sight. They may reach past the array."""
        across, down = (slice(math.floor(a), math.ceil(b)) for a, b in self.plot.viewRange())
        return down, across

    def on_screen(self, grid: Grid, side: int = 1) -> Grid:
        """Choose the pixels to draw, of those that there are. `side` is that of their mosaic."""
        size = self.plot.vb.size() * QApplication.primaryScreen().devicePixelRatio()
        return grid.on_screen(self.seen, (size.height(), size.width()), side)

    def set_colour_map(self, name: str) -> None:
        self.colours = colour_table(name)

    def show_values(self, codes: Numbers, levels: tuple[float, float], steps: int) -> None:
        """Show a whole array over `steps`, and draw the part in sight whenever the view moves."""
        self._whole = codes, levels, steps
        self._draw_whole()

    def show_part(
        self, grid: Grid, values: Numbers, shaded: Ints, corner: tuple[int, int] | None = None
    ) -> None:
        """Draw shades, or bytes of red, green and blue, as blocks of the grid's step."""
        if not grid.size:
            self.clear()
            return
        self.grid, self.values = grid, values
        colours = self.colours if shaded.ndim == 2 else None
        self.image.setImage(shaded, lut=colours, levels=None, autoLevels=False)
        top, left = corner or (grid.rows.start, grid.columns.start)
        self.image.setTransform(QTransform(grid.columns.step, 0, 0, grid.rows.step, left, top))

    def clear(self) -> None:
        self.grid, self.values = Grid.whole((0, 0)), None
        self.image.clear()

    def mark_defects(self, pixels: Collection[int]) -> None:
        if pixels is not self._defects:
            self._defects, self._defect_sites = pixels, np.fromiter(pixels, np.intp, len(pixels))
            self._draw_defects()

    def mark_selected(self, pixel: int) -> None:
        row, column = divmod(pixel, self._shape[1])
        self._selection.setRect(column, row, 1, self.area.height() / self._shape[0])

    def _follow_view(self) -> None:
        self._draw_whole()
        self._draw_defects()
        self.moved.emit()

    def _draw_whole(self) -> None:
        if self._whole:
            codes, levels, steps = self._whole
            grid = self.on_screen(Grid.whole(codes.shape))
            self.show_part(grid, values := grid.of(codes) / steps, shades(values, levels))

    def _draw_defects(self) -> None:
        seen = Grid.whole(self._shape).inside(self.seen)
        rows, columns = seen.find(self._defect_sites, self._shape[1])
        self.hidden_defects = len(rows) if len(rows) > MOST_MARKS else 0
        if self.hidden_defects or not len(rows):
            self.defect_marks.clear()
        else:
            self.defect_marks.setData(
                columns + seen.columns.start + 0.5, rows + seen.rows.start + 0.5
            )

    def _keep_fitted(self) -> None:
        if self._fitted:
            self.fit()

    def _size_marks(self) -> None:
        """Size the marks, so that close up they frame a pixel and do not hide its value."""
        pixel_dots = self.plot.vb.width() / max(self.plot.vb.viewRect().width(), 1e-9)
        size = max(MARK_DOTS, min(round(pixel_dots) - 4, 200)) if self._shape[0] > 1 else MARK_DOTS
        if size != self.defect_marks.opts["size"]:
            self.defect_marks.setSize(size)

    def _leave_fit(self) -> None:
        self._fitted = False

    def _place_at(self, position: QPointF) -> tuple[int, int] | None:
        point = self.plot.vb.mapSceneToView(position)
        if not (self.plot.vb.sceneBoundingRect().contains(position) and self.area.contains(point)):
            return None
        return int(min(point.y(), self.area.height() - 1)), min(int(point.x()), self._shape[1] - 1)

    def _hover(self, position: QPointF) -> None:
        self.hovered = self._place_at(position)

    def _click(self, event: Any) -> None:
        if event.double():
            self.fit()
        elif place := self._place_at(event.scenePos()):
            self.clicked.emit(min(place[0], self._shape[0] - 1) * self._shape[1] + place[1])
