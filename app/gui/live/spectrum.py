"""The live image's spectrum in two dimensions."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.plots.export import exportable
from sensorbench.app.gui.plots.plot_view import BAR_WIDTH, add_plot, style, yielding
from sensorbench.app.gui.widgets.basics import column
from sensorbench.core.live import figures, rendering
from sensorbench.core.live.grid import Grid
from sensorbench.core.live.shown import Shown
from sensorbench.core.report.view_data import ViewData
from sensorbench.hw.arrays import Floats, Ints

LEAST_HEIGHT = 110
FLOOR_STEPS = 1e-3  # A frame with no noise has amplitudes of 0.
BELOW_DB, LEAST_ABOVE_DB = 15, 20  # The levels, about the median.
BLOCKS = 128  # Zoomed out, a peak that is one frequency wide must not fall between the dots.


class SpectrumPlot(QWidget):
    def __init__(self, is_lines: bool) -> None:
        super().__init__()
        self.view = yielding(pg.GraphicsLayoutWidget(), LEAST_HEIGHT)
        self.setLayout(layout := column(self.view))
        layout.setContentsMargins(0, 0, 0, 0)
        self._is_lines = is_lines
        self._units = "cycles/pixel", "cycles/line" if is_lines else "cycles/pixel"
        self.plot = style(
            add_plot(self.view), f"Across ({self._units[0]})", f"Down ({self._units[1]})"
        )
        self.plot.showGrid(False, False)
        self.plot.invertY(True)
        self.plot.addItem(image := pg.ImageItem())
        self.image = image
        self.bar = pg.ColorBarItem(width=BAR_WIDTH, interactive=False, colorMapMenu=False)
        self.bar.axis.setLabel("Amplitude (dB of 1 LSB)")
        self.bar.axis.setWidth(None)
        self.bar.setImageItem(image, insert_in=self.plot)
        self.amplitudes: Floats = np.zeros((1, 1))
        exportable(self.view, "spectrum", lambda: ViewData(image=self.amplitudes.view))
        self.grid = Grid.pixel(0, 0)
        self._colours: Ints | None = None
        self._hovered: QPointF | None = None
        self.plot.scene().sigMouseMoved.connect(self._hover)

    def draw(self, shown: Shown, grid: Grid, colours: Ints) -> None:
        self.grid, self.amplitudes = grid, rendering.spectrum(shown.varying(grid))
        peaks, blocks = self.amplitudes, []
        spans, size = np.ptp(self.plot.viewRange(), axis=1)[::-1], self.plot.vb.size().toTuple()
        for axis, own in enumerate((grid.rows, grid.columns)):
            per_dot = min(spans[axis] * own.step, 1) * len(own) / max(size[1 - axis], BLOCKS)
            blocks.append(max(math.ceil(per_dot), 1))
            peaks = np.maximum.reduceat(peaks, np.arange(0, len(own), blocks[axis]), axis)
        decibels = 20 * np.log10(np.maximum(peaks, FLOOR_STEPS * shown.view.step))
        usual = float(np.median(decibels[::3, ::3]))
        ends = np.array([usual - BELOW_DB, max(usual + LEAST_ABOVE_DB, decibels.max())])
        if colours is not self._colours:
            self._colours = colours
            self.bar.setColorMap(pg.ColorMap(None, colours[1:]))
        if (levels := figures.steady_range(ends, self.bar.levels())) != self.bar.levels():
            self.bar.setLevels(levels)
        self.image.setImage(decibels, levels=levels, autoLevels=False)
        top, left = self._frequencies(-0.5, -0.5)
        bottom, right = self._frequencies(*(np.multiply(peaks.shape, blocks) - 0.5))
        self.image.setRect(QRectF(QPointF(left, top), QPointF(right, bottom)))

    def summary(self, shown: Shown) -> str:
        rows, columns = self.grid.rows, self.grid.columns
        frames = shown.picture.averaged(self.grid)
        return (
            f"Spectrum of {'lines' if self._is_lines else 'rows'} {rows[0]} to {rows[-1]}, "
            f"columns {columns[0]} to {columns[-1]}"
            + (f", mean of {frames} frames" if frames > 1 else "")
        )

    def describe(self, shown: Shown) -> str:
        """Say what is under the pointer, or else where the highest peak is."""
        shape = self.amplitudes.shape
        name, place = "Highest", np.unravel_index(self.amplitudes.argmax(), shape)
        if self._hovered is not None and self.underMouse():
            start, step = np.array(self._frequencies(0, 0)), np.array(self._frequencies(1, 1))
            at = np.rint((self._hovered.toTuple()[::-1] - start) / (step - start)).astype(int)
            if ((at >= 0) & (at < shape)).all():
                name, place = "Wave", tuple(at)
        down, across = self._frequencies(*place)
        # A wave shows at two places, but for one that alternates from pixel to pixel.
        is_single = all(2 * (at - n // 2) % n == 0 for at, n in zip(place, shape, strict=True))
        wave_lsb = (1 if is_single else 2) * self.amplitudes[place] / math.sqrt(math.prod(shape))
        return (
            f"{name}: ±{shown.number(wave_lsb, 3)} LSB at {across:z.4f} "
            f"{self._units[0]} across, {down:z.4f} {self._units[1]} down"
        )

    def _frequencies(self, *place: Any) -> tuple[float, float]:
        down, across = (
            (at - len(own) // 2) / (len(own) * own.step)
            for at, own in zip(place, (self.grid.rows, self.grid.columns), strict=True)
        )
        return down, across

    def _hover(self, position: QPointF) -> None:
        self._hovered = self.plot.vb.mapSceneToView(position)
