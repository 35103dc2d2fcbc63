"""One trace, painted into a box at a cost that follows the box's width."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter

from sensorbench.app.gui.plots.plot_view import COLOURS
from sensorbench.core.model.waveforms import Trace
from sensorbench.hw.arrays import Floats

CENTRE = Qt.AlignmentFlag.AlignCenter
CROSSING_DOTS = 2  # Half the width of a bus's change.
CLEAR_DOTS = 8  # Between changes that are closer, a bus is a plain band.


def colour_of(trace: Trace) -> QColor:
    return QColor(COLOURS[1 if trace.of_pixel else 2 if trace.unit else 0])


def faint(colour: QColor, alpha: int) -> QColor:
    return QColor(colour.red(), colour.green(), colour.blue(), alpha)


def draw_trace(
    painter: QPainter,
    trace: Trace,
    starts: Floats,
    box: QRectF,
    colour: QColor | None = None,
    scaled_as: Trace | None = None,
) -> None:
    """`starts` has the x of each value. The last value only ends the one before it."""
    painter.setPen(colour or colour_of(trace))
    edges = starts.clip(box.left(), box.right())
    levels = trace.levels
    fresh = np.flatnonzero(np.diff(levels[:-1], prepend=np.nan) != 0)
    bounds = np.append(edges[fresh], edges[-1])
    if trace.is_bus:
        _draw_bus(painter, trace, fresh.tolist(), bounds, box)
        return
    seen = (scaled_as or trace).values[: None if trace.sloped else -1]
    low, high = (0.0, 1.0) if trace.is_digital else (float(seen.min()), float(seen.max()))
    heights = (trace.values - low) / (high - low) if high > low else np.full(len(levels), 0.5)
    if trace.released is not None:
        heights = np.where(trace.released, 0.5, heights)
    if trace.sloped:
        xs, heights = edges, np.interp(edges, starts, heights)
    else:
        xs, heights = bounds.repeat(2)[1:-1], heights[fresh].repeat(2)
    _draw_line(painter, xs, box.bottom() - heights * box.height())


def _draw_line(painter: QPainter, xs: Floats, ys: Floats) -> None:
    """Draw a trace, with only the first, least, most and last value of each screen column."""
    xs = np.floor(xs)
    firsts = np.flatnonzero(np.diff(xs, prepend=-np.inf))
    if len(xs) > 4 * len(firsts):
        lasts = np.append(firsts[1:], len(xs)) - 1
        parts = ys[firsts], np.minimum.reduceat(ys, firsts), np.maximum.reduceat(ys, firsts)
        xs, ys = xs[firsts].repeat(4), np.column_stack([*parts, ys[lasts]]).ravel()
    painter.drawPath(pg.arrayToQPath(xs, np.rint(ys), finiteCheck=False))


def _draw_bus(
    painter: QPainter, trace: Trace, steps: list[int], bounds: Floats, box: QRectF
) -> None:
    clear = np.flatnonzero(np.diff(bounds) >= CLEAR_DOTS)
    lefts, rights = bounds[clear], bounds[clear + 1]
    for left, right in zip([bounds[0], *rights], [*lefts, bounds[-1]], strict=True):
        if right > left:
            band = QRectF(left, box.top(), right - left, box.height() + 1)
            painter.fillRect(band, faint(painter.pen().color(), 120))
    inner = lefts + CROSSING_DOTS, rights - CROSSING_DOTS
    xs = np.column_stack([lefts, *inner, rights, *inner[::-1], lefts]).ravel()
    ys = np.tile(box.top() + box.height() * np.array([0.5, 0, 0, 0.5, 1, 1, 0.5]), len(clear))
    joined = np.tile([1, 1, 1, 1, 1, 1, 0], len(clear))
    painter.drawPath(pg.arrayToQPath(np.floor(xs), np.rint(ys), joined, finiteCheck=False))
    painter.setPen(pg.getConfigOption("foreground"))
    for at, left, right in zip(clear.tolist(), lefts.tolist(), rights.tolist(), strict=True):
        room = QRectF(left + CROSSING_DOTS, box.top() - 4, right - left - 4, box.height() + 9)
        draw_fitting(painter, room, trace.text_at(steps[at]))


def draw_fitting(painter: QPainter, box: QRectF, *texts: str) -> None:
    """The first of the texts that has room, if any has."""
    for text in texts:
        if painter.fontMetrics().horizontalAdvance(text) <= box.width():
            painter.drawText(box, CENTRE, text)
            return
