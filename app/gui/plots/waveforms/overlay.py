"""A record of the pins, painted over the program's traces."""

import numpy as np
from PySide6.QtCore import QLineF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPalette, QPen

from sensorbench.app.gui.plots.waveforms.axis import Axis
from sensorbench.app.gui.plots.waveforms.drawing import draw_fitting, draw_trace, faint
from sensorbench.app.gui.plots.waveforms.recorded import RecordedSignals
from sensorbench.core.model.waveforms import Trace
from sensorbench.hw.arrays import Floats

WRONG = QColor(217, 65, 65, 110)
LEAST_DOTS = 2  # Of a difference, so that one clock shows in any view.


class Overlay:
    """Paints marks over `area`, which shows the axis from `left` to `right`."""

    def __init__(
        self, recorded: RecordedSignals, axis: Axis, left: float, right: float, area: QRectF
    ) -> None:
        self._recorded, self._area = recorded, area
        self._dots = area.left() + (axis.xs(recorded.bounds) - left) / (right - left) * area.width()
        first, last = np.searchsorted(self._dots, [area.left(), area.right()], "right")
        self._in_view = np.arange(max(first - 1, 0), min(last + 1, len(self._dots)))

    def paint_extent(self, painter: QPainter, palette: QPalette) -> None:
        """The stretch that was recorded, and its trigger."""
        area, ink = self._area, palette.text().color()
        painter.fillRect(self._across(area, *self._dots[[0, -1]]), faint(ink, 14))
        if (
            area.left()
            <= (dot := float(self._dots_of(self._recorded.trigger_clock)))
            <= area.right()
        ):
            painter.setPen(QPen(ink, 1, Qt.PenStyle.DashLine))
            painter.drawLine(QLineF(dot, area.top(), dot, area.bottom()))

    def paint_lane(
        self, painter: QPainter, palette: QPalette, name: str, box: QRectF, meant: Trace | None
    ) -> None:
        """`meant` is the trace that has been drawn there, if any."""
        trace, ink = self._recorded.observation.seen.get(name), palette.text().color()
        if not trace or len(self._in_view) < 2:
            if not meant:
                painter.setPen(palette.placeholderText().color())
                draw_fitting(painter, box.adjusted(0, -4, 0, 4), "not recorded here")
            return
        if meant and trace.is_bus:  # Two rows of numbers cannot be read through each other.
            own = self._across(box.adjusted(0, -1, 0, 2), *self._dots[[0, -1]])
            painter.fillRect(own, palette.base())
            painter.fillRect(own, faint(ink, 14))
        self.paint_differences(painter, box.adjusted(0, -1, 0, 2), name)
        shown = trace.part(self._in_view.clip(max=len(trace.values) - 1))
        draw_trace(painter, shown, self._dots[self._in_view], box, ink, meant)

    def paint_differences(self, painter: QPainter, box: QRectF, name: str = "") -> None:
        """Paint the differences of one signal or of all, once for each screen column."""
        starts, stops = np.floor(self._dots_of(self._recorded.wrong_stretches(name))).T
        stops = np.maximum(stops, starts + LEAST_DOTS)
        apart = starts[1:] > stops[:-1]
        for left, right in zip(
            [*starts[:1], *starts[1:][apart]], [*stops[:-1][apart], *stops[-1:]], strict=True
        ):
            painter.fillRect(self._across(box, left, right), WRONG)

    def _dots_of(self, clocks: Floats | float) -> Floats:
        return np.asarray(np.interp(clocks, self._recorded.bounds, self._dots))

    def _across(self, box: QRectF, left: float, right: float) -> QRectF:
        left, right = np.clip([left, right], self._area.left(), self._area.right())
        return QRectF(left, box.top(), right - left, box.height())
