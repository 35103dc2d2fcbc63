"""The live view: the image, how it is shown, and its metrics."""

import math
from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.live.figures import FiguresView
from sensorbench.app.gui.live.picture import LivePlots
from sensorbench.app.gui.plots.canvas import COLOUR_MAPS
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import (
    NumberField,
    button,
    check_box,
    column,
    combo_box,
    holder,
    label,
    readout,
    row,
)
from sensorbench.app.gui.widgets.pacing import Throttle, in_turn
from sensorbench.core.live import figures
from sensorbench.core.live.feed import MAX_AVERAGE, LiveImage
from sensorbench.core.live.figures import NOISE_MAP, PATTERN_MAP, RESIDUAL
from sensorbench.core.live.statistics import LiveReading
from sensorbench.core.model.views import PLAIN
from sensorbench.hw.arrays import Floats

RESIDUAL_SHARE = 0.01  # Of full scale: about the residual's range at the start.
VIEW_TIP = "What to show. The residual is the image less its mean. The maps need even light."
QUICK_TIPS = {
    "dark": "Take a dark for DSNU and PRNU, and on the host for the offsets (F2). Cover the sensor "
    "first if the lamp is manual.",
    "flat": "Work out the gains from the even light that there is now (F3). Nothing is verified.",
}
TEXT_PERIOD_S = 0.2  # Numbers that change any faster cannot be read.


class LiveView(QWidget):
    quick_asked = Signal(bool)  # True for a flat.

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._writing = Throttle(TEXT_PERIOD_S)
        self._shown: LiveImage | None = None
        self._shown_a: LiveImage | None = None
        self._maps: dict[bool, tuple[LiveReading, str, Floats | None]] = {}
        self.drawn_frames = 0
        self.plots = LivePlots(session.chip)
        self.plots.canvas.clicked.connect(session.select)
        self.figures = FiguresView(session)
        self.host_note = label("Corrected on the host", bold=True)
        self.host_note.setStyleSheet("color: #e67e00")
        self.host_note.hide()
        self.statistics = readout("Of the good pixels, as they are shown.")
        self.pixel = readout("The pixel under the pointer, or else the one that was clicked.")
        chosen = row(self.pixel, self.host_note)
        chosen.setStretch(0, 1)
        layout = column(self._controls(), self.plots, self.statistics, chosen, self.figures)
        layout.setStretch(1, 1)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.setSpacing(3)
        self.setLayout(layout)
        session.pictured.connect(self._take)
        session.selected.connect(self._redraw)
        session.changed.connect(self._redraw)
        session.ticked.connect(self._write)
        self.plots.roi.sigRegionChangeFinished.connect(self._send_region)
        self._send_region()

    def set_small(self, is_small: bool) -> None:
        """Show the image alone, to leave room for other panels."""
        for widget in (self._options, self.figures, self.colours):
            widget.setHidden(is_small)
        self.plots.set_small(is_small)

    def _controls(self) -> QWidget:
        plots, session = self.plots, self._session
        self.colours = combo_box(COLOUR_MAPS, "Colour map", self._set_colours)
        self.colours.setCurrentText(session.settings.colour_map)
        self._set_colours(self.colours.currentText())
        self.average = NumberField(1, MAX_AVERAGE, tip="Show the mean of so many frames.")
        self.average.setPrefix("Average ")
        self.average.valueChanged.connect(self._set_average)
        self._set_average(1)
        self.auto_levels = check_box(
            "Auto levels", "Or drag black and white on the histogram.", lambda _: self._redraw()
        )
        self.marks = check_box(
            "Marks", "Saturated pixels in red, and defective ones in a square.", plots.show_marks
        )
        self.region = check_box(
            "Region", "Take the metrics from a box that you drag.", self._use_region
        )
        for box in (self.auto_levels, self.marks):
            box.setChecked(True)
        plots.levels_dragged.connect(self._use_own_levels)
        tip = "Show the whole array. The wheel zooms, and dragging pans."
        fit = button("", tip, plots.canvas.fit, "fit-to-screen-outline")
        names = [view.name for view in session.chip.views]
        self.view = combo_box([*names, RESIDUAL, PATTERN_MAP, NOISE_MAP], VIEW_TIP, self._set_view)
        self.range = NumberField(0.1, 1e7, 1, "LSB", "The residual's range, which stays as it is.")
        self.range.setPrefix("± ")
        self.range.setValue(10 ** round(math.log10(session.chip.full_scale * RESIDUAL_SHARE) + 0.3))
        self.range.valueChanged.connect(self._redraw)
        self._set_view()
        views = row(self.view, self.range, self.colours, self.average, None, fit)
        self.quick = [
            button(f"Quick {name}", tip, partial(self.quick_asked.emit, name == "flat"))
            for name, tip in QUICK_TIPS.items()
        ]
        self._options = holder(row(self.auto_levels, self.marks, self.region, None, *self.quick))
        layout = column(views, self._options)
        layout.setSpacing(2)
        return holder(layout)

    def _set_view(self, _name: str = "") -> None:
        views, index = self._session.chip.views, self.view.currentIndex()
        self.auto_levels.setChecked(True)
        self.range.setVisible(self.view.currentText() == RESIDUAL)
        for feed in (self._session.feed, self._session.compare_feed):
            feed.set_view(views[index] if index < len(views) else PLAIN)
        self._redraw()

    def _use_region(self, used: bool) -> None:
        self.plots.roi.setVisible(used)
        self._send_region()

    def _send_region(self) -> None:
        region = self.plots.region
        self._session.do(lambda live_session: live_session.set_region(region), key="region")

    def _set_colours(self, name: str) -> None:
        self._session.settings.colour_map = name
        self.plots.set_colour_map(name)

    def _set_average(self, frames: float) -> None:
        for feed in (self._session.feed, self._session.compare_feed):
            feed.set_average(int(frames))
        if not self._session.is_live:
            self._session.do(lambda live_session: live_session.look_again(), key="again")

    def _use_own_levels(self) -> None:
        self.auto_levels.setChecked(False)
        self._redraw()

    def _take(self) -> None:
        if self.view.currentText() not in (PATTERN_MAP, NOISE_MAP):
            self._redraw()
        self.drawn_frames += 1

    def _as_chosen(self, picture: LiveImage, is_side_a: bool = False) -> LiveImage | None:
        """Get the values of the chosen view, or None if its map is not ready."""
        name, session = self.view.currentText(), self._session
        if name == RESIDUAL:
            return figures.as_residual(picture, self.range.value())
        if name not in (PATTERN_MAP, NOISE_MAP):
            return picture
        reading = session.reading_of_a if is_side_a else session.reading
        if self._maps.get(is_side_a, ())[:2] != (reading, name):
            self._maps[is_side_a] = reading, name, figures.map_of(reading, name)
        values = self._maps[is_side_a][2]
        return None if values is None else figures.as_map(picture, values, name)

    def _redraw(self) -> None:
        session = self._session
        if not session.picture:
            return
        name, other = session.side_a or (None, None)
        self.plots.show_sides(name)
        self._shown = self._as_chosen(session.picture)
        if self._shown:
            self._shown_a = other and self._as_chosen(other, is_side_a=True)
            self.plots.draw(self._shown, self._shown_a, session.pixel, self.auto_levels.isChecked())
        else:
            self.plots.clear()

    def _write(self) -> None:
        session = self._session
        for widget in self.quick:
            widget.setEnabled(not session.held)
        if not session.picture or not self._writing.is_due():
            return
        self.figures.write()
        is_map = self.view.currentText() in (PATTERN_MAP, NOISE_MAP)
        if is_map and self._maps.get(False, (None,))[0] is not session.reading:
            in_turn(self, self._redraw)
        self.host_note.setVisible(session.picture.host_corrected)
        if not (picture := self._shown):
            self.statistics.setText("There is no map until there are metrics.")
            self.pixel.clear()
            return
        found = figures.statistics(picture, self.plots.region)
        unit = "" if picture.view.of_raw else " LSB"
        places = 0 if picture.view.step == 1 else 2
        where = "Region" if self.region.isChecked() else "Array"
        where += " B" if self._shown_a else ""
        self.statistics.setText(
            f"{where}: mean {found.mean_lsb:z.2f}, sigma {found.sigma_lsb:.2f}, "
            f"{found.min_lsb:z.{places}f} to {found.max_lsb:z.{places}f}{unit}, "
            f"{found.pixels} pixels"
            if found
            else f"{where}: no good pixels"
        )
        hovered = self.plots.canvas.hovered if self.plots.underMouse() else None
        pixel, side = session.pixel if hovered is None else hovered, ""
        if self._shown_a:
            is_on_a = self.plots.is_on_side_a(pixel)
            picture, side = (self._shown_a, "A: ") if is_on_a else (picture, "B: ")
        self.pixel.setText(side + figures.describe_pixel(picture, pixel))
