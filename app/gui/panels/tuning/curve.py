"""A curve of the chip's, with handles to drag."""

from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.panels.parameter_form import ParameterForm
from sensorbench.app.gui.panels.tuning.preview import LastSweep, ResponsePreview
from sensorbench.app.gui.plots.plot_view import COLOURS, GREY, style, yielding
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import button, column, label, row
from sensorbench.app.gui.widgets.theme import pen
from sensorbench.core.model.tuner import Curve

MAX_HANDLES = 64


class CurvePage(QWidget):
    def __init__(self, session: Session, curve: Curve[Any], baseline: LastSweep) -> None:
        super().__init__()
        self._session = session
        self._curve = curve
        self._setup: object = None
        self._settled = self._before = session.setup  # Now, but for a drag; and before that.
        self._is_framed = False
        self._gesture: object = None
        self.handles: dict[int, Any] = {}
        self._xs: dict[int, float] = {}
        self.view = yielding(pg.PlotWidget(), 150)
        self.plot = style(self.view.getPlotItem(), curve.x_label, curve.y_label)
        self.plot.setMouseEnabled(x=False)
        self.plot.setLogMode(x=curve.log_x)
        self.ghost = self.plot.plot(pen=pen(GREY, 1.5), antialias=True)
        self._line = self.plot.plot(pen=pen(COLOURS[0], 2), antialias=True)
        known = session.chip.parameters
        self.form = ParameterForm(session, [known[key] for key in curve.parameter_keys])
        self.reset = button("Reset", "Back to the ideal curve.", partial(session.edit, curve.reset))
        hint = label("Drag a point up or down. Grey is how it was before.", wrap=True)
        self.preview = ResponsePreview(session, curve, baseline)
        self.setLayout(layout := column(self.form, self.view, row(hint, self.reset), self.preview))
        layout.setStretch(1, 1)
        layout.setStretch(3, 1)
        layout.setSpacing(3)
        self.preview.setVisible(curve.response is not None)
        session.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        setup = self._session.setup
        if setup is self._setup and not self._gesture:
            return
        self._setup = setup
        x, y = self._curve.line(setup)
        self._line.setData(x, y)
        if not np.array_equal(y, self._curve.line(self._settled)[1]):
            self._before = self._settled
            self._settled = self._settled if self._gesture else setup
        ghost = self._curve.line(self._before)
        self.ghost.setData(*ghost)
        self.preview.show_setups(setup, self._before)
        places = self._curve.handles(setup)
        numbers = range(0, len(places), len(places) // MAX_HANDLES + 1)
        for number in self.handles.keys() - set(numbers):
            self.plot.removeItem(self.handles.pop(number))
        for number in numbers:
            handle = self.handles.get(number) or self._add_handle(number)
            at = x[places[number]]
            self._xs[number] = float(np.log10(at) if self._curve.log_x else at)
            if not handle.moving:
                handle.setPos(self._xs[number], y[places[number]])
        low, high = self.plot.viewRange()[1]
        if (
            len(y)
            and not self._gesture
            and not (self._is_framed and low < y.min() <= y.max() < high)
        ):
            self._is_framed, y = True, np.concatenate([y, ghost[1]])
            margin = max(0.15 * np.ptp(y), self._curve.least_margin)
            self.plot.setYRange(y.min() - margin, y.max() + margin, padding=0)

    def _add_handle(self, number: int) -> Any:
        looks = {"size": 11, "symbol": "o", "pen": COLOURS[1], "brush": COLOURS[1]}
        handle = self.handles[number] = pg.TargetItem(**looks)
        handle.sigPositionChanged.connect(lambda: self._drag(number))
        handle.sigPositionChangeFinished.connect(self._drop)
        self.plot.addItem(handle, ignoreBounds=True)
        return handle

    def _drag(self, number: int) -> None:
        handle, move = self.handles[number], self._curve.move
        if not handle.moving:
            return
        y = handle.pos().y()
        if handle.pos().x() != self._xs[number]:
            handle.setPos(self._xs[number], y)  # This comes back here, with x in its place.
            return
        self._gesture = self._gesture or object()
        key = f"{self._curve.label} {number}"
        self._session.edit(lambda setup: move(setup, number, y), key, self._gesture)

    def _drop(self) -> None:
        self._gesture = self._setup = None
        if self._session.idle:
            self._refresh()
