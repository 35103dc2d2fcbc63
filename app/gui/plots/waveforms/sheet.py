"""The lanes as they are painted: names, phases, traces, folds, cursors and times."""

from typing import Any

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QScrollBar, QWidget

from sensorbench.app.gui.plots.plot_view import COLOURS, GREY
from sensorbench.app.gui.plots.waveforms.drawing import CENTRE, draw_fitting, draw_trace, faint
from sensorbench.app.gui.plots.waveforms.lanes import Lane
from sensorbench.app.gui.plots.waveforms.overlay import WRONG, Overlay
from sensorbench.app.gui.plots.waveforms.scope import Scope

CURSOR_COLOURS = {"A": QColor(COLOURS[6]), "B": QColor(COLOURS[4])}
SHADE = QColor(GREY)
RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
BAR_DOTS = 18  # Of the phases above, and of the times below.
VALUES_DOTS, MOST_NAME_DOTS, TICK_DOTS = 62, 170, 130


class Sheet(QWidget):
    def __init__(self, scope: Scope) -> None:
        super().__init__()
        self.scope = scope
        self.hovered: tuple[str, int, int] | None = None  # A signal, and a pulse's clocks.
        self._area, self._area_state = QRectF(), tuple[object, ...]()
        self.scroller = QScrollBar(self)
        self.scroller.valueChanged.connect(lambda: self.update())
        self.setMinimumHeight(7 * BAR_DOTS)
        font = self.font()
        font.setPointSizeF(font.pointSizeF() * 0.9)
        self.setFont(font)
        scope.changed.connect(self.update)

    @property
    def area(self) -> QRectF:
        """The rectangle of the traces."""
        labels = [trace.label for trace in self.scope.lanes.traces.values()]
        if (state := (labels, self.size())) != self._area_state:
            widest = max(map(self.fontMetrics().horizontalAdvance, labels), default=0)
            left = min(widest + 12, MOST_NAME_DOTS) + VALUES_DOTS
            right = self.scroller.sizeHint().width()
            self._area = QRectF(self.rect()).adjusted(left, BAR_DOTS, -right, -BAR_DOTS)
            self._area_state = state
        return self._area

    @property
    def lanes(self) -> list[Lane]:
        top = BAR_DOTS - self.scroller.value()
        lanes = self.scope.lanes.laid_out(self.height() - 2 * BAR_DOTS)
        return [lane._replace(top=lane.top + top) for lane in lanes]

    def dots(self, xs: Any) -> Any:
        area, scope = self.area, self.scope
        return area.left() + (xs - scope.left) / (scope.right - scope.left) * area.width()

    def x_under(self, dot: float) -> float:
        area, scope = self.area, self.scope
        return scope.left + (dot - area.left()) / area.width() * (scope.right - scope.left)

    def paintEvent(self, _event: QPaintEvent) -> None:
        area = self.area
        self._fit_scroller(area)
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), self.palette().base())
            if area.width() < 1:
                return
            self._paint_phases(painter, area)
            self._paint_times(painter, area)
            painter.setClipRect(QRectF(0, area.top(), area.right() + 1, area.height()))
            self._paint_lanes(painter, area)
            painter.setClipping(False)
            self._paint_cursors(painter, area)

    def _fit_scroller(self, area: QRectF) -> None:
        over = round(sum(lane.height for lane in self.lanes) - area.height())
        self.scroller.setGeometry(
            QRectF(area.topRight(), QPointF(self.width(), area.bottom())).toRect()
        )
        self.scroller.setRange(0, max(over, 0))
        self.scroller.setPageStep(int(area.height()))
        self.scroller.setVisible(over > 0)

    def _box(self, area: QRectF, start: int, stop: int) -> QRectF:
        xs = np.array([self.scope.axis.x_of_step(start), self.scope.axis.x_of_step(stop)])
        left, right = self.dots(xs).clip(area.left(), area.right())
        return QRectF(left, 0, right - left, area.bottom())

    def _paint_phases(self, painter: QPainter, area: QRectF) -> None:
        """A phase's name stands clear of its folds, which say what turns they hold."""
        painter.setPen(self.palette().text().color())
        folds = [(f, self._box(area, f.start, f.stop)) for f in self.scope.axis.folds]
        for index, phase in enumerate(self.scope.program.phases):
            if not (box := self._box(area, phase.start, phase.stop)).width():
                continue
            painter.fillRect(box, faint(SHADE, 26 * (index % 2)))
            cuts = [x for _, b in folds if box.intersects(b) for x in (b.left(), b.right())]
            gaps = np.reshape([box.left(), *cuts, box.right()], (-1, 2))
            left, right = gaps[np.diff(gaps).argmax()]
            names = phase.name, *phase.name.split()[:1]
            draw_fitting(painter, QRectF(left, 0, right - left, BAR_DOTS), *names)
        for fold, box in folds:
            painter.fillRect(box, QBrush(faint(SHADE, 70), Qt.BrushStyle.BDiagPattern))
            box.setHeight(BAR_DOTS)
            painter.fillRect(box, self.palette().window())
            turns = f"{fold.turns[0]} to {fold.turns[-1]}"
            draw_fitting(painter, box, f"turns {turns}", turns, f"×{len(fold.turns)}", "…")

    def _paint_times(self, painter: QPainter, area: QRectF) -> None:
        scope, free = self.scope, area.left() - VALUES_DOTS / 2
        clocks = scope.ticks(max(2, int(area.width() // TICK_DOTS)))
        metrics = painter.fontMetrics()
        for clock, dot in zip(clocks, self.dots(scope.axis.xs(clocks)), strict=True):
            half = metrics.horizontalAdvance(text := scope.time_text(clock)) / 2 + 4
            if max(free + half, area.left()) <= dot <= min(self.width() - half, area.right()):
                painter.setPen(faint(SHADE, 60))
                painter.drawLine(QLineF(dot, area.top(), dot, area.bottom() + 3))
                painter.setPen(self.palette().text().color())
                painter.drawText(
                    QRectF(dot - half, area.bottom(), 2 * half, BAR_DOTS), CENTRE, text
                )
                free = dot + half

    def _paint_lanes(self, painter: QPainter, area: QRectF) -> None:
        scope, palette = self.scope, self.palette()
        traces = scope.traces(scope.left, scope.right, int(area.width()))
        values = scope.signals.readings(scope.cursors["A"]) if scope.is_in_view("A") else {}
        overlay = scope.recorded and Overlay(
            scope.recorded, scope.axis, scope.left, scope.right, area
        )
        if overlay:
            overlay.paint_extent(painter, palette)
        for trace, top, height in self.lanes:
            if top > area.bottom() or top + height < area.top():
                continue
            line, mark = QRectF(0, top, area.right(), height), palette.highlight().color()
            if trace.name == scope.chosen:
                painter.fillRect(line, faint(mark, 36))
            line.setRight(area.left() - VALUES_DOTS)
            if scope.recorded and len(scope.recorded.wrong_stretches(trace.name)):
                painter.fillRect(line, WRONG)
            painter.setPen(palette.text().color())
            cut = Qt.TextElideMode.ElideMiddle
            name = painter.fontMetrics().elidedText(trace.label, cut, int(line.width() - 6))
            painter.drawText(line.adjusted(4, 0, 0, 0), LEFT, name)
            if trace.name in values:
                painter.setPen(CURSOR_COLOURS["A"])
                line.setRight(area.left() - 6)
                painter.drawText(line, RIGHT, values[trace.name])
            gap = 1 if trace.is_bus and height < 20 else min(height / 5, 6)
            box = QRectF(area.left(), top + gap, area.width(), height - 2 * gap)
            if self.hovered and self.hovered[0] == trace.name:
                left, right = self.dots(scope.axis.xs(np.array(self.hovered[1:])))
                painter.fillRect(QRectF(left, top, right - left, height) & box, faint(mark, 70))
            if found := traces.get(trace.name):
                draw_trace(painter, found[0], self.dots(found[1]), box)
            if overlay:
                overlay.paint_lane(painter, palette, trace.name, box, found[0] if found else None)

    def flag(self, cursor: str) -> QRectF:
        """A cursor that is out of view waits at that side of it."""
        area, dot = self.area, self.dots(self.scope.x_of(cursor))
        shift = 0 if self.scope.is_in_view(cursor) else 12 + 26 * (cursor == "B")
        dot = min(max(dot, area.left() + shift), area.right() - shift)
        return (
            QRectF(dot - 12, area.bottom() - 15, 24, 15)
            if shift
            else QRectF(dot - 7, area.bottom() - 15, 14, 15)
        )

    def _paint_cursors(self, painter: QPainter, area: QRectF) -> None:
        for cursor, colour in CURSOR_COLOURS.items():
            flag, text = self.flag(cursor), cursor
            painter.setPen(colour)
            if not self.scope.is_in_view(cursor):
                text = f"←{cursor}" if self.scope.x_of(cursor) < self.scope.left else f"{cursor}→"
            else:
                painter.drawLine(
                    QLineF(flag.center().x(), area.top(), flag.center().x(), flag.top())
                )
                if cursor == "A":
                    painter.drawText(QRectF(0, 0, area.left() - 6, BAR_DOTS), RIGHT, "at A")
            painter.fillRect(flag, colour)
            painter.setPen(Qt.GlobalColor.white)
            painter.drawText(flag, CENTRE, text)
