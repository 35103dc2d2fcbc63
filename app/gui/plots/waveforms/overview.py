"""The whole frame in a strip, with the part that is in view. A click or a drag moves that."""

import numpy as np
from PySide6.QtCore import QLineF, QRectF
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent, QPixmap
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.plots.waveforms.drawing import draw_trace, faint
from sensorbench.app.gui.plots.waveforms.overlay import Overlay
from sensorbench.app.gui.plots.waveforms.sheet import CURSOR_COLOURS, LEFT, SHADE, Sheet

HEIGHT_DOTS, LEAST_VIEW_DOTS = 24, 4


class Overview(QWidget):
    def __init__(self, sheet: Sheet) -> None:
        super().__init__()
        self._sheet, self._scope = sheet, sheet.scope
        self._ground, self._drawn = QPixmap(), tuple[object, ...]()
        self.setFixedHeight(HEIGHT_DOTS)
        self.setFont(sheet.font())
        self._scope.changed.connect(self.update)

    @property
    def area(self) -> QRectF:
        area = self._sheet.area
        return QRectF(area.left(), 0, max(area.width(), 1), HEIGHT_DOTS - 1)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._scope.centre_on((event.position().x() - self.area.left()) / self.area.width())

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)

    def paintEvent(self, _event: QPaintEvent) -> None:
        scope, area, mark = self._scope, self.area, self.palette().highlight().color()
        state = scope.axis, scope.signals, scope.chosen, area, self.palette().cacheKey()
        if state != self._drawn:
            self._drawn = state
            self._draw_ground(area)
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._ground)
            width = max((scope.right - scope.left) * area.width(), LEAST_VIEW_DOTS)
            painter.setPen(mark)
            painter.setBrush(faint(mark, 50))
            painter.drawRect(
                QRectF(area.left() + scope.left * area.width(), 0, width, area.height())
            )
            for cursor, colour in CURSOR_COLOURS.items():
                dot = area.left() + scope.x_of(cursor) * area.width()
                painter.setPen(colour)
                painter.drawLine(QLineF(dot, 0, dot, area.height()))

    def _draw_ground(self, area: QRectF) -> None:
        scope = self._scope
        self._ground = QPixmap(self.size() * self.devicePixelRatioF())
        self._ground.setDevicePixelRatio(self.devicePixelRatioF())
        self._ground.fill(self.palette().window().color())
        with QPainter(self._ground) as painter:
            painter.setFont(self.font())
            painter.setPen(self.palette().text().color())
            painter.drawText(QRectF(4, 0, area.left(), area.height()), LEFT, "Whole frame")
            painter.fillRect(area, self.palette().base())
            for phase in scope.program.phases[1::2]:
                xs = scope.axis.xs_of_steps(np.array([phase.start, phase.stop]))
                left, right = area.left() + xs * area.width()
                painter.fillRect(QRectF(left, 0, right - left, area.height()), faint(SHADE, 40))
            if found := scope.traces(0, 1, int(area.width())).get(scope.chosen):
                starts = area.left() + found[1] * area.width()
                draw_trace(painter, found[0], starts, area.adjusted(0, 5, 0, -5))
            if scope.recorded:
                overlay = Overlay(scope.recorded, scope.axis, 0, 1, area)
                overlay.paint_extent(painter, self.palette())
                overlay.paint_differences(painter, area)
