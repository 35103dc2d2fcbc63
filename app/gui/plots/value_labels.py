"""Each pixel's value, printed on it once it is large enough."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter

from sensorbench.core.bench.hw_names import Numbers

MARGIN = 4  # In the screen's dots, beside the widest number.
BRIGHT = 130  # On a colour as light as this, the text is black.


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
    """With as many decimals as fit and matter. None at all if that would hide their differences."""
    most = 0 if (values % 1 == 0).all() else 3
    least = min(most, 0 if not values.size or np.ptp(values) > 5 else 2)
    for decimals in range(min(most, least + 1), least - 1, -1):
        texts = [f"{value:z.{decimals}f}" for value in values.tolist()]
        if all(len(text) - 0.5 * ("." in text) <= letters for text in texts):
            return texts
    return []
