"""The response and its INL beside a curve's handles, with the ones before as ghosts."""

from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.plots.plot_view import COLOURS, GREY, add_plot, style, yielding
from sensorbench.app.gui.runs.dialog import TaskDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import button, column, label, row
from sensorbench.app.gui.widgets.theme import pen
from sensorbench.core.model.tuner import Baseline, Curve
from sensorbench.core.procedures.flat_field.quick import quick_response

LEAST_INL_LSB = 0.5


class LastSweep(QObject):
    """The response that was last measured, with its setup. All curves go by it."""

    changed = Signal()
    measured: Baseline[Any] | None = None


class ResponsePreview(QWidget):
    def __init__(self, session: Session, curve: Curve[Any], baseline: LastSweep) -> None:
        super().__init__()
        self._session, self._curve, self._baseline = session, curve, baseline
        self._setups = session.setup, session.setup
        view = yielding(pg.GraphicsLayoutWidget(), 150)
        self._plots = [
            style(add_plot(view, 0, place), "Light", name)
            for place, name in enumerate(("Value (LSB)", "INL (LSB)"))
        ]
        self.ghosts = [plot.plot(pen=pen(GREY, 1.5), antialias=True) for plot in self._plots]
        self.lines = [plot.plot(pen=pen(COLOURS[0], 2), antialias=True) for plot in self._plots]
        self._spans: list[tuple[float, float] | None] = [None, None]
        self.words = label(wrap=True)
        tip = "Sweep the lamp once. What a drag does is then worked out from that."
        self.measure = button("Measure", tip, self._measure, "play")
        self.setLayout(layout := column(view, under := row(self.words, self.measure)))
        under.setStretch(0, 1)
        layout.setStretch(0, 1)
        layout.setContentsMargins(0, 0, 0, 0)
        baseline.changed.connect(self._start_anew)

    def show_setups(self, now: Any, before: Any) -> None:
        self._setups = now, before
        self._draw()

    def showEvent(self, _event: QShowEvent) -> None:
        self._draw()

    def _measure(self) -> None:
        baseline = self._baseline

        def done(measured: Baseline[Any]) -> None:
            baseline.measured = measured
            baseline.changed.emit()

        TaskDialog(self._session, self.window(), "Response", quick_response, done)

    def _start_anew(self) -> None:
        self._spans = [None, None]
        self._draw()

    def _draw(self) -> None:
        if not (self.isVisible() and (predict := self._curve.response)):
            return
        measured = self._baseline.measured
        now, before = (predict(setup, measured) for setup in self._setups)
        now, before = (r.where(r.light <= self._curve.top_light) for r in (now, before))
        for items, response in ((self.lines, now), (self.ghosts, before)):
            for item, y in zip(items, (response.value_lsb, response.inl_lsb), strict=True):
                item.setData(response.light, y)
        inl_lsb = max(now.worst_inl_lsb, before.worst_inl_lsb, LEAST_INL_LSB)
        self._frame(0, 0, float(now.value_lsb.max()))
        self._frame(1, -inl_lsb, inl_lsb)
        basis = (
            "predicted from the last sweep" if measured else "of an ideal pixel, until you measure"
        )
        self.words.setText(
            f"INL {now.worst_inl_lsb:.2f} LSB, before {before.worst_inl_lsb:.2f}: {basis}."
        )

    def _frame(self, index: int, low: float, high: float) -> None:
        """An axis grows when it must, and never shrinks, so that better looks better."""
        span = self._spans[index]
        if span is None or low < span[0] or high > span[1]:
            span = self._spans[index] = 1.2 * low, 1.2 * high
            self._plots[index].setYRange(*span, padding=0)
