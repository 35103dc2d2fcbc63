"""A plot whose points can be pointed at, and clicked."""

import math
from typing import Any

import numpy as np
from PySide6.QtCore import QPointF, Qt, Signal

from sensorbench.app.gui.plots.plot_view import PlotView
from sensorbench.core.analysis.plots import Plot
from sensorbench.hw.arrays import Numbers

REACH = 24  # In dots of the screen. On a map, a point has its whole cell.


class PickingView(PlotView):
    hovered = Signal(int)  # The point's number, or -1.
    picked = Signal(int)

    def __init__(self, hint: str) -> None:
        super().__init__(hint)
        self._places: Numbers = np.zeros((0, 2))
        self._view.scene().sigMouseMoved.connect(self._hover)
        self._view.scene().sigMouseClicked.connect(self._click)

    def show_points(self, plot: Plot, places: Numbers) -> None:
        """`places` has a row of x and y for each."""
        self._places = places.copy()
        for axis in np.flatnonzero([plot.log_x, plot.log_y]):
            self._places[:, axis] = np.log10(np.where(places[:, axis] > 0, places[:, axis], np.nan))
        self.show_plots([plot])

    def position_of(self, number: int) -> QPointF:
        """Give a point's position in scene coordinates."""
        found: QPointF = self._items[0][0].vb.mapViewToScene(QPointF(*self._places[number]))
        return found

    def _nearest(self, position: QPointF) -> int:
        if not (self.plots and self._items and np.isfinite(self._places).all(axis=1).any()):
            return -1
        box = self._items[0][0].vb
        at = box.mapSceneToView(position)
        away = np.hypot(*((self._places - [at.x(), at.y()]) / box.viewPixelSize()).T)
        nearest, reach = int(np.nanargmin(away)), math.inf if self.plots[0].shades else REACH
        is_near = box.sceneBoundingRect().contains(position) and away[nearest] <= reach
        return nearest if is_near else -1

    def _hover(self, position: QPointF) -> None:
        self.hovered.emit(self._nearest(position))

    def _click(self, event: Any) -> None:
        is_plain = event.button() == Qt.MouseButton.LeftButton and not event.double()
        if is_plain and (number := self._nearest(event.scenePos())) >= 0:
            self.picked.emit(number)
