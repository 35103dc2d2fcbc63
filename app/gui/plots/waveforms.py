"""Traces in lanes under named phases, against true time or step by step, with two cursors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.plots.plot_view import COLOURS
from sensorbench.app.gui.widgets.basics import column
from sensorbench.app.gui.widgets.theme import pen
from sensorbench.core.analysis.wording import format_time
from sensorbench.core.bench.hw_names import Floats, TimingProgram
from sensorbench.core.model.waveforms import Trace

ANALOG_LANES = 3
GAP = 0.3
SNAP_PIXELS = 6
LETTER_PIXELS = 7
CURSOR_COLOURS = {"A": COLOURS[6], "B": COLOURS[4]}


class WaveformPlot(QWidget):
    cursors_moved = Signal()

    def __init__(self, program: TimingProgram) -> None:
        super().__init__()
        self.program = program
        self.traces: Sequence[Trace] = ()
        self._by_pulse = True
        self._curves: list[Any] = []
        self._bands: list[Any] = []
        view = pg.PlotWidget()
        self.setLayout(layout := column(view))
        layout.setContentsMargins(0, 0, 0, 0)
        self.plot = view.getPlotItem()
        self.plot.setMenuEnabled(False)
        self.plot.hideButtons()
        self.plot.setMouseEnabled(y=False)
        self.plot.disableAutoRange()
        self.plot.showAxes(True, showValues=(True,) * 4)
        for side in ("left", "right", "top"):
            self.plot.getAxis(side).setStyle(tickLength=0)
        self.plot.getAxis("right").setWidth(60)
        self.plot.getAxis("top").setHeight(20)
        self.plot.getAxis("bottom").enableAutoSIPrefix(False)
        self.cursors = [self._add_cursor(name, colour) for name, colour in CURSOR_COLOURS.items()]
        self.plot.sigXRangeChanged.connect(self._draw)
        self.plot.vb.sigResized.connect(self._draw)
        self._lay_out()

    @property
    def cursor_times_s(self) -> list[float]:
        return [self._time_s(cursor.value()) for cursor in self.cursors]

    def show_traces(self, program: TimingProgram, traces: Sequence[Trace]) -> None:
        self.traces = traces
        if program is not self.program:
            self.program = program
            self._lay_out()
        while len(self._curves) < len(traces):
            self.plot.addItem(curve := pg.PlotCurveItem())
            self._curves.append(curve)
        self._draw()

    def set_by_pulse(self, by_pulse: bool) -> None:
        """The view and the cursors keep their places in the program."""
        before = self._places
        xs = [*self.plot.viewRange()[0], *(cursor.value() for cursor in self.cursors)]
        self._by_pulse = by_pulse
        self._lay_out()
        left, right, *cursors = np.interp(xs, before, self._places)
        self.plot.setXRange(left, right, padding=0)
        for cursor, x in zip(self.cursors, cursors, strict=True):
            cursor.setValue(x)

    def zoom_to(self, start: int, stop: int) -> None:
        """Show these steps, and bring the cursors along."""
        self.plot.setXRange(self._places[start], self._places[stop], padding=0.02)
        for cursor, thirds in zip(self.cursors, (1, 2), strict=True):
            cursor.setValue(self._places[round(start + (stop - start) * thirds / 3)])

    def _add_cursor(self, name: str, colour: str) -> Any:
        looks = {"position": 0.015, "color": colour}
        cursor = pg.InfiniteLine(0, pen=pen(colour, 1.5), movable=True, label=name, labelOpts=looks)
        cursor.sigDragged.connect(self._snap)
        cursor.sigPositionChanged.connect(self._read_cursors)
        cursor.setZValue(5)
        self.plot.addItem(cursor)
        return cursor

    def _lay_out(self) -> None:
        self._edges_s = self.program.steps.edges_clocks / self.program.clock_hz
        steps = np.arange(len(self._edges_s), dtype=float)
        self._places: Floats = steps if self._by_pulse else self._edges_s
        end = self._places[-1]
        least = 2 if self._by_pulse else 10 / self.program.clock_hz
        self.plot.setLimits(xMin=-0.02 * end, xMax=1.02 * end, minXRange=least)
        for cursor in self.cursors:
            cursor.setBounds((0, end))
        for band in self._bands:
            self.plot.removeItem(band)
        self._bands = [
            pg.LinearRegionItem(movable=False, brush=(128, 139, 150, 36), pen=pg.mkPen(None))
            for _ in self.program.phases[::2]
        ]
        for band in self._bands:
            band.setZValue(-1)
            self.plot.addItem(band)
        axis = "Time in the frame"
        self.plot.setLabel("bottom", f"{axis} (steps drawn evenly)" if self._by_pulse else axis)

    def _time_s(self, x: float) -> float:
        return float(np.interp(x, self._places, self._edges_s))

    def _step_at(self, x: float) -> int:
        return int(np.clip(np.searchsorted(self._places, x, "right") - 1, 0, len(self._places) - 2))

    def _lanes(self) -> list[tuple[float, float]]:
        """The foot and the height of each trace, the first on top."""
        heights = [
            ANALOG_LANES if trace.unit or trace.of_pixel > trace.is_digital else 1
            for trace in self.traces
        ]
        return [(-foot, h - GAP) for foot, h in zip(np.cumsum(heights), heights, strict=True)]

    def _draw(self) -> None:
        """Only what is in view: a line that runs far off the screen is slow to draw."""
        if not self.traces:
            return
        left, right = self.plot.viewRange()[0]
        first, last = self._step_at(left), self._step_at(right) + 1
        edges = self._places[first : last + 1].clip(left, right)
        lanes = self._lanes()
        for trace, curve, (foot, height) in zip(self.traces, self._curves, lanes, strict=False):
            seen = trace.values[first : last + trace.sloped]
            low, high = (0, 1) if trace.is_digital else (seen.min(), seen.max())
            y = foot + height * (trace.values - float(low)) / (float(high - low) or 1)
            line = pen(COLOURS[1 if trace.of_pixel else 0 if trace.is_digital else 2])
            if trace.sloped:
                curve.setData(edges, np.interp(edges, self._places[:-1], y), pen=line)
            else:
                curve.setData(edges.repeat(2)[1:-1], y[first:last].repeat(2), pen=line)
        self.plot.setYRange(lanes[-1][0] - 0.8, 0, padding=0)
        self._label_lanes("left", [trace.label.replace(" (", "\n(") for trace in self.traces])
        self._label_time(left, right)
        self._read_cursors()

    def _label_lanes(self, side: str, texts: Sequence[str]) -> None:
        middles = [foot + height / 2 for foot, height in self._lanes()]
        self.plot.getAxis(side).setTicks([list(zip(middles, texts, strict=True))])

    def _label_time(self, left: float, right: float) -> None:
        pixels = self.plot.vb.width() / (right - left)
        names = []
        for index, phase in enumerate(self.program.phases):
            start, stop = self._places[[phase.start, phase.stop]].clip(left, right)
            if index % 2 == 0:
                self._bands[index // 2].setRegion((start, stop))
            room = (stop - start) * pixels / LETTER_PIXELS
            fitting = [
                text for text in (phase.name, phase.name.split()[0]) if len(text) <= room + 1
            ]
            names += [((start + stop) / 2, text) for text in fitting[:1] if room > 0]
        self.plot.getAxis("top").setTicks([names])
        count = max(2, int(self.plot.vb.width() // 90))
        gap = (right - left) / count
        if self._by_pulse:
            xs = np.rint(left + (np.arange(count) + 0.5) * gap)
        else:
            decade = 10 ** np.floor(np.log10(gap))
            gap = decade * next(size for size in (1, 2, 5, 10) if 1.25 * size * decade >= gap)
            xs = gap * np.arange(np.ceil(left / gap), right / gap)
        self.plot.getAxis("bottom").setTicks([[(x, format_time(self._time_s(x), 7)) for x in xs]])

    def _snap(self, cursor: Any) -> None:
        nearest = self._places[np.abs(self._places - cursor.value()).argmin()]
        if abs(nearest - cursor.value()) <= SNAP_PIXELS * self.plot.vb.viewPixelSize()[0]:
            cursor.setValue(nearest)

    def _read_cursors(self) -> None:
        if self.traces:
            step = self._step_at(self.cursors[0].value())
            self._label_lanes("right", [trace.text_at(step) for trace in self.traces])
            self.cursors_moved.emit()
