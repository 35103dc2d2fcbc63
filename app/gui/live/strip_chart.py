"""One live metric over the last minute, with a mark at each change."""

import math
import time
from collections import deque
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.plots.plot_view import COLOURS, GREY, add_plot, style, yielding
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import column, combo_box
from sensorbench.app.gui.widgets.pacing import Throttle, in_turn
from sensorbench.app.gui.widgets.theme import pen
from sensorbench.core.analysis.noise import LABELS, upper_bound
from sensorbench.core.live.figures import steady_range
from sensorbench.core.live.statistics import LiveReading

SPAN_S = 60
POINTS = 600
DRAW_S = 0.5
MARK_GAP_S = 1.5  # Of changes any closer, as in a drag, only the last is marked.
LABEL_LETTERS = 14
HEIGHT = 80
KEYS = {f"{label} ({unit})": key for key, (label, unit) in LABELS.items() if "sigma" not in key}


class StripChart(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._points: deque[tuple[float, list[float]]] = deque(maxlen=POINTS)
        self._drawing = Throttle(DRAW_S)
        self.marks: list[Any] = []
        self.shown = combo_box(KEYS, "The metric to chart.", lambda _: self._draw())
        self.shown.setCurrentIndex(list(KEYS.values()).index("fpn_lsb"))
        view = yielding(pg.GraphicsLayoutWidget(), HEIGHT)
        view.ci.setContentsMargins(0, 4, 10, 0)
        self._plot = style(add_plot(view))
        self._plot.setMouseEnabled(False, False)
        self._plot.hideButtons()
        self._plot.setRange(xRange=(-SPAN_S, 0), yRange=(0, 1), padding=0)
        self._plot.getAxis("left").setWidth(38)
        self._plot.getAxis("bottom").setTicks([[(-s, f"−{s} s") for s in (45, 30, 15)]])
        self.line = self._plot.plot(pen=pen(COLOURS[0], 2), connect="finite")
        self.setLayout(layout := column(self.shown, view))
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)

    def add(self, reading: LiveReading) -> None:
        found = reading.figures
        values = (
            None if reading.is_old or upper_bound(found, key) else found[key]
            for key in KEYS.values()
        )
        self._points.append((time.monotonic(), [math.nan if v is None else v for v in values]))
        if self.isVisible() and self._drawing.is_due():
            in_turn(self, self._draw)

    def _draw(self) -> None:
        now_s, index = time.monotonic(), self.shown.currentIndex()
        recent = [(at_s - now_s, values[index]) for at_s, values in self._points]
        x, y = np.array([point for point in recent if point[0] >= -SPAN_S]).reshape(-1, 2).T
        if (known := y[np.isfinite(y)]).size:
            self.line.setData(x, y, name=self.shown.currentText())
            span = np.array([min(known.min(), 0), known.max()])
            low, high = steady_range(span, self._plot.viewRange()[1], 0.1, 0.001)
            self._plot.setYRange(low, high, padding=0)
        else:
            self.line.clear()
        self._mark(now_s)

    def _mark(self, now_s: float) -> None:
        marks = self._session.status.marks
        later_s = [*(at_s for at_s, _ in marks[1:]), math.inf]
        shown = [
            (at_s - now_s, text)
            for (at_s, text), next_s in zip(marks, later_s, strict=False)
            if now_s - at_s < SPAN_S and next_s - at_s > MARK_GAP_S
        ]
        while len(self.marks) < len(shown):
            looks = {
                "position": 0.5,
                "rotateAxis": (1, 0),
                "anchors": [(0.5, 1)] * 2,
                "color": GREY,
            }
            line = pg.InfiniteLine(pen=pen(GREY), label="", labelOpts=looks)
            font = self.font()
            font.setPointSizeF(0.75 * font.pointSizeF())
            line.label.setFont(font)
            self._plot.addItem(line, ignoreBounds=True)
            self.marks.append(line)
        for number, line in enumerate(self.marks):
            line.setVisible(number < len(shown))
            if number < len(shown):
                line.setValue(shown[number][0])
                text = shown[number][1][:LABEL_LETTERS]
                line.label.setFormat(text.replace("{", "{{").replace("}", "}}"))
