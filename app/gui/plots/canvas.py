"""An array of pixels to zoom, pan and click, with marks on it."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QObject, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QPainter
from PySide6.QtWidgets import QGraphicsRectItem

from sensorbench.app.gui.widgets.theme import pen
from sensorbench.hw.arrays import Numbers

MARGIN = 4  # In the screen's dots, beside the widest number.
BRIGHT = 130  # On a colour as light as this, the text is black.
COLOUR_MAPS = ("grey", "viridis", "inferno", "turbo")
DEFECT_COLOUR = "#ff3df0"
SELECTED_COLOUR = "#00d0ff"
MARK_DOTS = 9
NEAR_DOTS = 52  # A pixel's width on the screen, when the view is moved to one.


class ValueLabels(pg.GraphicsObject):  # type: ignore[misc]
    def __init__(self, image: pg.ImageItem) -> None:
        super().__init__()
        self._image = image
        self.printed: dict[tuple[int, int], str] = {}  # By row and column, as last painted.

    def boundingRect(self) -> QRectF:
        return QRectF(self._image.boundingRect())

    def paint(self, painter: QPainter, *_: object) -> None:
        self.printed, metrics, to_screen = {}, painter.fontMetrics(), painter.transform()
        cell = to_screen.mapRect(QRectF(0, 0, 1, 1))
        values: Numbers | None = self._image.image
        least_width = metrics.horizontalAdvance("00") + MARGIN
        if values is None or cell.height() < metrics.height() or cell.width() < least_width:
            return
        seen = self.viewRect().intersected(self.boundingRect())
        top, left = int(seen.top()), int(seen.left())
        shown = values[top : math.ceil(seen.bottom()), left : math.ceil(seen.right())]
        finite = np.isfinite(shown)
        texts = _texts(
            shown[finite], int((cell.width() - MARGIN) // metrics.horizontalAdvance("0"))
        )
        if not texts:
            return
        painter.resetTransform()
        places = (np.argwhere(finite) + np.array([top, left])).tolist()
        for (row, column), text, is_light in zip(
            places, texts, self._is_light(shown[finite]), strict=True
        ):
            painter.setPen(QColor("black" if is_light else "white"))
            area = to_screen.mapRect(QRectF(column, row, 1, 1))
            painter.drawText(area, Qt.AlignmentFlag.AlignCenter, text)
            self.printed[row, column] = text

    def _is_light(self, values: Numbers) -> list[bool]:
        low, high = self._image.levels
        shades = (255 * (values - low) / max(high - low, 1e-9)).clip(0, 255).astype(int)
        if (colours := self._image.lut) is not None:
            shades = colours[shades, :3] @ np.array([0.3, 0.59, 0.11])
        return [bool(shade > BRIGHT) for shade in shades]


def _texts(values: Numbers, letters: int) -> list[str]:
    """Format the values with the decimals that fit. None if that would hide differences."""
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

    def __init__(self, plot: Any, shape: tuple[int, int], drawn_rows: int) -> None:
        super().__init__()
        self.plot = plot
        self.hovered: int | None = None
        self._shape = shape
        self._area = QRectF(0, 0, shape[1], drawn_rows)
        self._defects: Collection[int] = ()
        self.image = pg.ImageItem()
        self.defect_marks = pg.ScatterPlotItem(
            symbol="s", size=MARK_DOTS, pen=pen(DEFECT_COLOUR), brush=None
        )
        self._selection = QGraphicsRectItem()
        self._selection.setPen(pen(SELECTED_COLOUR, 2 if shape[0] > 1 else 1))
        self.labels = ValueLabels(self.image)
        for layer, item in enumerate((self.image, self.defect_marks, self._selection, self.labels)):
            item.setZValue(2 * layer)
            plot.addItem(item, ignoreBounds=True)
        plot.setMenuEnabled(False)
        plot.hideButtons()
        plot.invertY(True)
        plot.setAspectLocked(shape[0] > 1)
        plot.scene().sigMouseClicked.connect(self._click)
        plot.scene().sigMouseMoved.connect(self._hover)
        plot.vb.sigResized.connect(self._keep_fitted)
        plot.vb.sigTransformChanged.connect(self._size_marks)
        plot.vb.sigRangeChangedManually.connect(self._leave_fit)
        self.fit()

    def fit(self) -> None:
        self._fitted = True
        self.plot.setRange(self._area, padding=0.005)

    def look_at(self, pixel: int) -> None:
        """Zoom in on a pixel until the values are printed."""
        row, column = divmod(pixel, self._shape[1])
        across, down = (max(size / NEAR_DOTS, 3) for size in self.plot.vb.size().toTuple())
        top = row + 0.5 - down / 2 if self._shape[0] > 1 else 0
        self._fitted = False
        self.plot.setRange(QRectF(column + 0.5 - across / 2, top, across, down), padding=0)

    def set_colour_map(self, name: str) -> None:
        coloured = name in COLOUR_MAPS[1:]
        self.image.setLookupTable(
            pg.colormap.get(name).getLookupTable(nPts=256) if coloured else None
        )

    def show_values(self, values: Numbers, levels: tuple[float, float]) -> None:
        if self.image.image is None:
            self.labels.prepareGeometryChange()
        self.image.setImage(values, levels=levels, autoLevels=False)

    def mark_defects(self, pixels: Collection[int]) -> None:
        if pixels is not self._defects:
            self._defects = pixels
            rows, columns = np.unravel_index(
                np.array([p for p in pixels if p < math.prod(self._shape)], dtype=int), self._shape
            )
            self.defect_marks.setData(columns + 0.5, rows + 0.5)

    def mark_selected(self, pixel: int) -> None:
        row, column = divmod(pixel, self._shape[1])
        self._selection.setRect(column, row, 1, self._area.height() / self._shape[0])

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

    def _pixel_at(self, position: QPointF) -> int | None:
        point = self.plot.vb.mapSceneToView(position)
        if not (self.plot.vb.sceneBoundingRect().contains(position) and self._area.contains(point)):
            return None
        rows, columns = self._shape
        return min(int(point.y()), rows - 1) * columns + min(int(point.x()), columns - 1)

    def _hover(self, position: QPointF) -> None:
        self.hovered = self._pixel_at(position)

    def _click(self, event: Any) -> None:
        if event.double():
            self.fit()
        elif (pixel := self._pixel_at(event.scenePos())) is not None:
            self.clicked.emit(pixel)
