"""Traces in lanes under named phases, against true time or step by step, with two cursors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.plots.plot_view import COLOURS
from sensorbench.app.gui.widgets.basics import column
from sensorbench.app.gui.widgets.theme import pen
from sensorbench.core.analysis.wording import format_time
from sensorbench.core.bench.hw_names import Floats, Ints, Numbers, TimingProgram
from sensorbench.core.model.waveforms import Trace, program_traces

ANALOG_LANES = 3
GAP = 0.3
MOST_OF_A_STEP = 600  # Of a step that is played more often in the view, only some are drawn.
MOST_CLOCK_PERIODS = 300  # More are drawn as a band.
SNAP_PIXELS = 6
LETTER_PIXELS = 7
CURSOR_COLOURS = {"A": COLOURS[6], "B": COLOURS[4]}


class WaveformPlot(QWidget):
    cursors_moved = Signal()

    def __init__(self, program: TimingProgram) -> None:
        super().__init__()
        self.program = program
        self.inside: Sequence[Trace] = ()  # Of a pixel, with a value for every step.
        self.traces: Sequence[Trace] = ()  # As drawn.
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

    def show_program(self, program: TimingProgram, inside: Sequence[Trace] = ()) -> None:
        self.inside = inside
        if program is not self.program:
            self.program = program
            self._lay_out()
        self._draw()

    def set_by_pulse(self, by_pulse: bool) -> None:
        """The view and the cursors keep their places in the program."""
        xs = [*self.plot.viewRange()[0], *(cursor.value() for cursor in self.cursors)]
        clocks = self._clocks(np.array(xs))
        self._by_pulse = by_pulse
        self._lay_out()
        left, right, *cursors = self._xs_at(clocks)
        self.plot.setXRange(left, right, padding=0)
        for cursor, x in zip(self.cursors, cursors, strict=True):
            cursor.setValue(x)

    def zoom_to(self, start: int, stop: int) -> None:
        """Show these steps, and bring the cursors along."""
        left, *cursors, right = self._xs(np.rint(np.linspace(start, stop, 4)).astype(np.int64))
        self.plot.setXRange(left, right, padding=0.02)
        for cursor, x in zip(self.cursors, cursors, strict=True):
            cursor.setValue(x)

    def _add_cursor(self, name: str, colour: str) -> Any:
        looks = {"position": 0.015, "color": colour}
        cursor = pg.InfiniteLine(0, pen=pen(colour, 1.5), movable=True, label=name, labelOpts=looks)
        cursor.sigDragged.connect(self._snap)
        cursor.sigPositionChanged.connect(self._read_cursors)
        cursor.setZValue(5)
        self.plot.addItem(cursor)
        return cursor

    def _lay_out(self) -> None:
        for band in self._bands:
            self.plot.removeItem(band)
        self._bands = [
            pg.LinearRegionItem(movable=False, brush=(128, 139, 150, 36), pen=pg.mkPen(None))
            for _ in self.program.phases[::2]
        ]
        for band in self._bands:
            band.setZValue(-1)
            self.plot.addItem(band)
        end = len(self.program.frame) if self._by_pulse else self.program.frame_s
        least = 2 if self._by_pulse else 10 / self.program.clock_hz
        self.plot.setLimits(xMin=-0.02 * end, xMax=1.02 * end, minXRange=least)
        for cursor in self.cursors:
            cursor.setBounds((0, end))
        axis = "Time in the frame"
        self.plot.setLabel("bottom", f"{axis} (steps drawn evenly)" if self._by_pulse else axis)

    def _xs(self, places: Ints) -> Floats:
        """Where steps start on the axis."""
        if self._by_pulse:
            return places.astype(float)
        return self.program.frame.starts_clocks(places) / self.program.clock_hz

    def _xs_at(self, clocks: Numbers) -> Floats:
        if not self._by_pulse:
            return clocks / self.program.clock_hz
        played = self.program.frame.at(
            places := self.program.frame.places_at(clocks.astype(np.int64))
        )
        return np.asarray(places + (clocks - played.starts_clocks) / played.steps.clocks)

    def _clocks(self, xs: Floats) -> Floats:
        frame = self.program.frame
        if not self._by_pulse:
            return (xs * self.program.clock_hz).clip(0, frame.clocks)
        played = frame.at(places := xs.clip(0, len(frame) - 1).astype(np.int64))
        return np.asarray(played.starts_clocks + (xs - places).clip(0, 1) * played.steps.clocks)

    def _time_s(self, x: float) -> float:
        return float(self._clocks(np.array([x]))[0] / self.program.clock_hz)

    def _step_at(self, x: float) -> int:
        # A cursor that has snapped to an edge may lie a rounding error before it.
        return int(
            self.program.frame.places_at((self._clocks(np.array([x])) + 1e-4).astype(np.int64))[0]
        )

    def _traces_at(self, places: Ints) -> list[Trace]:
        inside = [replace(trace, values=trace.values[places]) for trace in self.inside]
        return [*program_traces(self.program, places), *inside]

    def _lanes(self) -> list[tuple[float, float]]:
        """The foot and the height of each trace, the first on top."""
        heights = [
            ANALOG_LANES if trace.unit or trace.of_pixel > trace.is_digital else 1
            for trace in self.traces
        ]
        return [(-foot, h - GAP) for foot, h in zip(np.cumsum(heights), heights, strict=True)]

    def _draw(self) -> None:
        """Only what is in view: a line that runs far off the screen is slow to draw."""
        left, right = self.plot.viewRange()[0]
        first, last = self._step_at(left), self._step_at(right) + 1
        places = self.program.frame.outline(first, last, MOST_OF_A_STEP)
        # One step more, for a sloped trace to lead to.
        self.traces = self._traces_at(np.append(places, min(last, len(self.program.frame) - 1)))
        while len(self._curves) < len(self.traces):
            self.plot.addItem(curve := pg.PlotCurveItem())
            self._curves.append(curve)
        for curve in self._curves[len(self.traces) :]:
            curve.clear()
        starts, lanes = self._xs(np.append(places, last)), self._lanes()
        edges = starts.clip(left, right)
        for trace, curve, (foot, height) in zip(self.traces, self._curves, lanes, strict=False):
            x, y = (
                _outline(trace, starts, edges) if not trace.clock else self._ticking(trace, edges)
            )
            line = pen(COLOURS[1 if trace.of_pixel else 0 if trace.is_digital else 2])
            curve.setData(x, foot + height * y, pen=line)
        self.plot.setYRange(lanes[-1][0] - 0.8, 0, padding=0)
        self._label_lanes("left", [trace.label.replace(" (", "\n(") for trace in self.traces])
        self._label_time(left, right)
        self._read_cursors()

    def _ticking(self, trace: Trace, edges: Floats) -> tuple[Floats, Floats]:
        assert trace.clock
        start, stop = self._clocks(edges[[0, -1]])
        if stop - start > MOST_CLOCK_PERIODS * trace.clock.period:
            teeth = np.arange(2 * MOST_CLOCK_PERIODS)
            return np.linspace(edges[0], edges[-1], len(teeth)), teeth % 2.0
        clocks = np.append(int(start), trace.clock.edges(int(start) + 1, int(stop) + 1))
        xs = np.append(self._xs_at(clocks), edges[-1]).clip(edges[0], edges[-1])
        return xs.repeat(2)[1:-1], trace.clock.level(clocks).repeat(2).astype(float)

    def _label_lanes(self, side: str, texts: Sequence[str]) -> None:
        middles = [foot + height / 2 for foot, height in self._lanes()]
        self.plot.getAxis(side).setTicks([list(zip(middles, texts, strict=True))])

    def _label_time(self, left: float, right: float) -> None:
        pixels = self.plot.vb.width() / (right - left)
        names = []
        bounds = np.array([(p.start, p.stop) for p in self.program.phases], dtype=np.int64)
        spans = self._xs(bounds.ravel()).clip(left, right).reshape(-1, 2)
        for index, (phase, (start, stop)) in enumerate(
            zip(self.program.phases, spans, strict=True)
        ):
            if index % 2 == 0:
                self._bands[index // 2].setRegion((start, stop))
            room = (stop - start) * pixels / LETTER_PIXELS
            fitting = [
                text for text in (phase.name, *phase.name.split()[:1]) if len(text) <= room + 1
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
        texts = (format_time(clocks / self.program.clock_hz, 7) for clocks in self._clocks(xs))
        self.plot.getAxis("bottom").setTicks([list(zip(xs, texts, strict=True))])

    def _snap(self, cursor: Any) -> None:
        edges = self._xs(self._step_at(cursor.value()) + np.arange(2))
        nearest = edges[np.abs(edges - cursor.value()).argmin()]
        if abs(nearest - cursor.value()) <= SNAP_PIXELS * self.plot.vb.viewPixelSize()[0]:
            cursor.setValue(nearest)

    def _read_cursors(self) -> None:
        x = self.cursors[0].value()
        traces, clocks = self._traces_at(np.array([self._step_at(x)])), self._clocks(np.array([x]))
        if self.traces and len(traces) == len(self.traces):
            for at, trace in enumerate(traces):
                if trace.clock:
                    traces[at] = replace(
                        trace, values=trace.clock.level((clocks + 1e-4).astype(np.int64))
                    )
            self._label_lanes("right", [trace.text_at(0) for trace in traces])
            self.cursors_moved.emit()


def _outline(trace: Trace, starts: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Its line, from 0 to 1. A released pin lies halfway."""
    seen = trace.values if trace.sloped else trace.values[:-1]
    low, high = (0, 1) if trace.is_digital else (seen.min(), seen.max())
    y = (trace.values - float(low)) / (float(high - low) or 1)
    if trace.sloped:
        return edges, np.interp(edges, starts, y)
    if trace.released is not None:
        y = np.where(trace.released, 0.5, y)
    return edges.repeat(2)[1:-1], y[:-1].repeat(2)
