"""The live image with its profiles, its histogram and the A/B divider."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Signal
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.plots.canvas import Canvas, colour_table
from sensorbench.app.gui.plots.export import exportable
from sensorbench.app.gui.plots.plot_view import COLOURS, DIGIT_WIDTH, add_plot, style, yielding
from sensorbench.app.gui.widgets.basics import column
from sensorbench.app.gui.widgets.theme import pen
from sensorbench.core.analysis.mosaic import period, planes
from sensorbench.core.io.settings import ViewChoice
from sensorbench.core.live import figures, rendering
from sensorbench.core.live.drawn import Drawn
from sensorbench.core.live.feed import waterfall_lines
from sensorbench.core.live.grid import WHOLE, Grid
from sensorbench.core.live.shown import Shown
from sensorbench.core.model.chip import Chip
from sensorbench.core.model.regions import Window
from sensorbench.core.report.view_data import ViewData
from sensorbench.hw.arrays import Floats

AXIS_WIDTH = 46
SIDE_WIDTH, PROFILE_HEIGHT = 78, 96
LEAST_HEIGHT, SMALL_HEIGHT = 200, 110
MOST_SHARP_PER_DOT = 0.5  # A finer mosaic would beat with the screen's dots.
BAR_WIDTH = 0.4  # Of the histogram's.
CLIPPED_COLOURS = np.array([(0, 0, 0, 0), (255, 40, 40, 200), (40, 110, 255, 200)], np.uint8)
FILTER_COLOURS = {"": COLOURS[0], "R": COLOURS[6], "G": COLOURS[2], "B": COLOURS[0]}
OTHER_COLOURS = COLOURS[3:6]


class LivePlots(QWidget):
    levels_dragged = Signal()

    def __init__(self, chip: Chip[Any]) -> None:
        super().__init__()
        self._shape = shape = chip.site_shape
        self._labels = "LSB", "LSB"
        self.region: Window = WHOLE  # What a white balance makes grey.
        self.gains: Floats | None = None  # Of the white balance, as last drawn.
        self._drawn: Drawn | None = None
        self.used: list[Grid] = []  # The pixels that the last drawing took.
        self._axis_width = AXIS_WIDTH + DIGIT_WIDTH * max(0, len(str(chip.full_scale)) - 3)
        self._one_row = shape[0] == 1
        self.view = yielding(pg.GraphicsLayoutWidget(), LEAST_HEIGHT)
        self.setLayout(layout := column(self.view))
        layout.setContentsMargins(0, 0, 0, 0)
        drawn_rows = waterfall_lines(chip) or shape[0]
        self.canvas = Canvas(add_plot(self.view, 0, 0), shape, drawn_rows)
        self._add_overlays()
        self._add_profiles(drawn_rows)
        self._add_histogram()
        self._offer_data()

    def draw(self, sides: Sequence[Shown], pixel: int, choice: ViewChoice, auto: bool) -> None:
        """`sides` are the image, and before it any side A. A line sensor's are waterfalls."""
        shown, canvas, self.used = sides[-1], self.canvas, []
        view, frame = shown.view, shown.picture.frame
        self._drawn = drawn = Drawn(
            sides, round(self.divider.value()), divmod(pixel, self._shape[1])
        )
        self._draw_histograms(drawn, auto)
        low, high = self.levels.getRegion()
        levels = low, max(high, low + view.step / 100)
        shade = partial(
            rendering.shades, levels=levels, scale=choice.scale, gamma=choice.gamma, step=view.step
        )
        grid = canvas.on_screen(shown.grid, period(shown.mosaic))
        values, self.gains = self._values(drawn, grid), None
        if shown.is_colour and grid.size:
            shaded = rendering.demosaic(shade(self._balanced(shown, values, low)), shown.mosaic)
        elif shown.has_colours and grid.size and max(self._per_dot(grid)) > MOST_SHARP_PER_DOT:
            shaded = rendering.blend(shade(values), shown.mosaic)
        else:
            shaded = shade(values)
        canvas.show_part(grid, values, shaded, shown.corner_of(grid))
        canvas.mark_selected(pixel)
        canvas.mark_defects(frame.configuration.defects)
        canvas.defect_marks.setVisible(choice.marks)
        self.clipped.clear()
        if choice.marks and grid.size:
            self._mark_clipped(shown, grid)
        self._draw_profiles(drawn)
        colours = colour_table("grey") if shown.is_colour else canvas.colours
        bar = shade(np.linspace(*levels, 512))[:, None]
        self.colour_bar.setImage(bar, lut=colours, levels=None, autoLevels=False)
        self.colour_bar.setRect(QRectF(1.1, low, BAR_WIDTH, levels[1] - low))
        scale = "" if choice.scale == rendering.LINEAR else f", {choice.scale}"
        if (labels := (view.unit, view.unit + scale)) != self._labels:
            self._labels = labels
            self._along.setLabel("left", view.unit)
            self._spread.setLabel("right", f"Histogram and levels ({labels[1]})")

    def is_on_side_a(self, column: int) -> bool:
        return bool(column < round(self.divider.value()))

    def _per_dot(self, grid: Grid) -> tuple[float, float]:
        """Count the grid's pixels in one of the screen's dots, down and across."""
        (across, down), size = np.ptp(self.canvas.plot.viewRange(), 1), self.canvas.plot.vb.size()
        return (
            down / max(size.height(), 1) / grid.rows.step,
            across / max(size.width(), 1) / grid.columns.step,
        )

    def _mark_clipped(self, shown: Shown, grid: Grid) -> None:
        """A mark is at least a dot wide, or the screen could leave it out."""
        tall, wide = map(math.ceil, self._per_dot(grid))
        marks = rendering.clipped(shown.picture.frame, grid[::tall, ::wide], shown.among)
        if marks.any():
            self.clipped.setImage(marks, levels=(0, len(CLIPPED_COLOURS) - 1), autoLevels=False)
            self.clipped.setTransform(self.canvas.image.transform().scale(wide, tall))

    def _values(self, drawn: Drawn, grid: Grid) -> Floats:
        self.used.append(grid)
        return drawn.at(grid)

    def _data(self, give: Callable[[Drawn], ViewData]) -> ViewData:
        return give(self._drawn) if self._drawn else ViewData()

    def _offer_data(self) -> None:
        """What is drawn is thinned and shaded, so the numbers are worked out anew."""
        offers: dict[Any, tuple[str, Callable[[Drawn], ViewData]]] = {
            None: ("image", lambda drawn: ViewData(image=drawn.image)),
            self._spread: ("histogram", lambda drawn: ViewData(drawn.histogram)),
            self._along: ("profile", lambda drawn: ViewData(partial(drawn.profile, True))),
        }
        if not self._one_row:
            offers[self._down] = "profile", lambda drawn: ViewData(partial(drawn.profile, False))
        for part, (what, give) in offers.items():
            exportable(self.view, what, partial(self._data, give), part)

    def _balanced(self, shown: Shown, values: Floats, black: float) -> Floats:
        if not shown.is_balanced:
            return values
        grey = shown.grid.inside(self.region, period(shown.mosaic))
        found = shown.by_colour(grey.sample(shown.mosaic, figures.SAMPLE_PIXELS))
        self.gains = rendering.white_balance(found, black)
        gains = dict(zip(rendering.PRIMARIES, self.gains.tolist(), strict=True))
        values = values - black
        for name, plane in planes(shown.mosaic).items():
            values[plane] *= gains.get(name[0], 1)
        return values + black

    def _draw_profiles(self, drawn: Drawn) -> None:
        step, (down, across) = drawn.sides[-1].view.step, self.canvas.seen
        line, ink = drawn.line(is_row=True), pen(FILTER_COLOURS.get(drawn.colour[:1], COLOURS[0]))
        at, values = figures.profile(line.columns, self._values(drawn, line), across)
        self.row_profile.setData(at, values, pen=ink)
        self._frame_on(self._along, "y", values, step)
        if not self._one_row:
            line = drawn.line(is_row=False)
            at, values = figures.profile(line.rows, self._values(drawn, line), down)
            self.column_profile.setData(values, at, pen=ink)
            self._frame_on(self._down, "x", values, step)

    def _draw_histograms(self, drawn: Drawn, auto: bool) -> None:
        """What has scrolled by counts too, or the levels would pump with each new line."""
        shown, view, colours = drawn.sides[-1], drawn.sides[-1].view, drawn.by_colour()
        for letter in self.histograms.keys() - colours.keys():
            self.histograms[letter].clear()
        if not colours:
            return
        every = np.concatenate([*colours.values()])
        if auto:
            self.levels.setRegion(shown.levels(every, self.levels.getRegion()))
        for number, (letter, values) in enumerate(colours.items()):
            if letter not in self.histograms:
                colour = FILTER_COLOURS.get(letter, OTHER_COLOURS[number % len(OTHER_COLOURS)])
                self.histograms[letter] = self._spread.plot(pen=pen(colour))
            edges, counts = figures.histogram(values, view.step, every)
            heights = np.pad(counts.repeat(2), 1) / counts.max()
            self.histograms[letter].setData(heights, edges.repeat(2))
        if not self.levels.moving and not any(line.moving for line in self.levels.lines):
            ends = np.array([*self.levels.getRegion(), edges[0], edges[-1]])
            self._frame_on(self._spread, "y", ends, view.step)

    def set_small(self, is_small: bool) -> None:
        """Hide the profiles. A single row keeps its profile, and loses the image."""
        self.view.setMinimumHeight(SMALL_HEIGHT if is_small else LEAST_HEIGHT)
        self._spread.getAxis("right").showLabel(not is_small)
        for plot in (self.canvas.plot,) if self._one_row else (self._along, self._down):
            plot.setVisible(not is_small)
            plot.setMaximumSize(*(0, 0) if is_small else (-1, -1))
        if self._one_row:
            return
        grid = self.view.ci.layout
        grid.setRowFixedHeight(1, 0 if is_small else PROFILE_HEIGHT)
        grid.setColumnFixedWidth(1, 0 if is_small else SIDE_WIDTH)

    def clear(self) -> None:
        self._drawn = None
        curves = self.row_profile, *self.histograms.values()
        for item in (self.canvas, self.clipped, self.colour_bar, *curves):
            item.clear()
        if not self._one_row:
            self.column_profile.clear()
        self.view.viewport().update()  # A curve that is cleared stays on the screen.

    def show_sides(self, name: str | None) -> None:
        self.divider.setVisible(name is not None)
        self._side_a.setFormat(f"A: {name}".replace("{", "{{").replace("}", "}}"))

    def _add_overlays(self) -> None:
        plot, columns = self.canvas.plot, self._shape[1]
        self.clipped = pg.ImageItem(lut=CLIPPED_COLOURS)
        self.divider = pg.InfiniteLine(
            columns / 2, pen=pen(COLOURS[1], 2), movable=True, bounds=(0, columns)
        )
        looks = {"position": 0.78, "color": "w", "fill": (0, 0, 0, 170)}
        self._side_a = pg.InfLineLabel(self.divider, "A", anchors=[(1, 0.5)] * 2, **looks)
        self._side_b = pg.InfLineLabel(self.divider, "B: now", anchors=[(0, 0.5)] * 2, **looks)
        for layer, item in ((1, self.clipped), (6, self.divider)):
            plot.addItem(item, ignoreBounds=True)
            item.setZValue(layer)
        self.divider.hide()

    def _add_profiles(self, drawn_rows: int) -> None:
        picture, grid = self.canvas.plot, self.view.ci.layout
        picture.setLabel("left", "Lines ago" if self._one_row else "Row")
        picture.hideAxis("bottom")
        self._along = self._side_plot(1, 0, "Column", "LSB")
        axes = picture.getAxis("left"), self._along.getAxis("bottom")
        for axis, length in zip(axes, (drawn_rows, self._shape[1]), strict=True):
            axis.counts, axis.bounds = True, (0, length)
        self.row_profile = self._along.plot(pen=pen(COLOURS[0]))
        for plot in (picture, self._along):
            plot.getAxis("left").setWidth(self._axis_width)
        if self._one_row:
            grid.setRowStretchFactor(0, 1)
            grid.setRowStretchFactor(1, 1)
        else:
            grid.setRowFixedHeight(1, PROFILE_HEIGHT)
            grid.setColumnFixedWidth(1, SIDE_WIDTH)
            self._down = self._side_plot(0, 1)
            self._down.invertY(True)
            self._down.showAxes(False)
            self.column_profile = self._down.plot(pen=pen(COLOURS[0]))
        picture.sigRangeChanged.connect(self._follow_zoom)
        self._follow_zoom()

    def _add_histogram(self) -> None:
        place = 1 if self._one_row else 2
        self._spread = self._side_plot(0, place, rowspan=2)
        self._spread.showAxes((False, False, True, False), showValues=(False, False, True, False))
        self._spread.setLabel("right", "Histogram and levels (LSB)")
        self._spread.getAxis("right").enableAutoSIPrefix(False)
        self._spread.getAxis("right").setWidth(self._axis_width)
        self._spread.setXRange(0, 1.1 + BAR_WIDTH, padding=0)
        self.colour_bar = pg.ImageItem()
        self.colour_bar.setZValue(5)
        self._spread.addItem(self.colour_bar, ignoreBounds=True)
        self.view.ci.layout.setColumnFixedWidth(place, self._axis_width + 50)
        self.histograms: dict[str, Any] = {}  # By the letter of the colour.
        self.levels = pg.LinearRegionItem(
            (0, 1),
            "horizontal",
            brush=pg.mkBrush(f"{COLOURS[1]}20"),
            pen=pen(COLOURS[1], 2),
        )
        self.levels.setToolTip("Drag to set black and white.")
        self.levels.sigRegionChanged.connect(self._note_drag)
        self._spread.addItem(self.levels, ignoreBounds=True)

    def _side_plot(self, row: int, column: int, *labels: str, rowspan: int = 1) -> Any:
        plot = style(add_plot(self.view, row, column, rowspan=rowspan), *labels)
        plot.showGrid(False, False)
        plot.setMouseEnabled(False, False)
        plot.hideButtons()
        plot.disableAutoRange()
        return plot

    def _note_drag(self) -> None:
        if self.levels.moving or any(line.moving for line in self.levels.lines):
            self.levels_dragged.emit()

    def _follow_zoom(self) -> None:
        across, down = self.canvas.plot.viewRange()
        self._along.setXRange(*across, padding=0)
        if not self._one_row:
            self._down.setYRange(*down, padding=0)

    @staticmethod
    def _frame_on(plot: Any, axis: str, values: Any, step: float) -> None:
        """An axis that followed each frame's noise would shake, and cost a redraw each time."""
        shown = plot.viewRange()["xy".index(axis)]
        if not len(values := values[np.isfinite(values)]):
            return
        wanted = figures.steady_range(values, shown, step=step)
        if wanted != tuple(shown):
            plot.setRange(**{f"{axis}Range": wanted}, padding=0)
