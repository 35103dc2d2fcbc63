"""The live view: the picture, how it is shown, and its figures."""

from typing import Any

from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.live.picture import LivePlots
from sensorbench.app.gui.plots.canvas import COLOUR_MAPS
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
from sensorbench.app.gui.widgets.pacing import Throttle
from sensorbench.core.live import figures
from sensorbench.core.live.feed import MAX_AVERAGE, Picture

TEXT_PERIOD_S = 0.2  # Numbers that change any faster cannot be read.


class LiveView(QWidget):
    def __init__(self, session: Any) -> None:
        super().__init__()
        self._session = session
        self._fpn, self._fpn_of_a = figures.LiveFpn(), figures.LiveFpn()
        self._writing = Throttle(TEXT_PERIOD_S)
        # A large array's figure is slow to work out, and steady from few frames.
        is_large = session.chip.pixels > figures.SAMPLE_PIXELS
        self._estimating = Throttle(TEXT_PERIOD_S / 2 if is_large else 0)
        self.drawn_frames = 0
        self.plots = LivePlots(session.chip)
        self.plots.canvas.clicked.connect(session.select)
        self.fpn = readout(
            "Fixed pattern noise, from the steps between neighbouring good pixels. Temporal "
            "noise and edges in the scene are left out; fine texture in the scene is not."
        )
        self.fpn.setStyleSheet("font-size: 14pt; font-weight: bold")
        self.host_note = label("Corrected on the host, not by the chip", bold=True)
        self.host_note.setStyleSheet("color: #e67e00")
        self.host_note.hide()
        self.statistics = readout("Of the good pixels, as they are shown.")
        self.pixel = readout("The pixel under the pointer, or else the one that was clicked.")
        headline = row(self.fpn, self.host_note)
        headline.setStretch(0, 1)
        layout = column(self._controls(), self.plots, headline, self.statistics, self.pixel)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.setSpacing(3)
        self.setLayout(layout)
        session.pictured.connect(self._take)
        session.selected.connect(self._redraw)
        session.changed.connect(self._redraw)
        session.ticked.connect(self._write)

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
            "Region", "Take the figures from a box that you drag.", plots.roi.setVisible
        )
        for box in (self.auto_levels, self.marks):
            box.setChecked(True)
        plots.levels_dragged.connect(self._use_own_levels)
        tip = "Show the whole array. The wheel zooms, and dragging pans."
        fit = button("", tip, plots.canvas.fit, "fit-to-screen-outline")
        self.view = combo_box(
            (view.name for view in session.chip.views), "What to show.", self._set_view
        )
        self._set_view()
        boxes = row(
            self.colours, self.average, self.auto_levels, self.marks, self.region, None, fit
        )
        return holder(column(row(self.view, None), boxes) if self.view.count() > 1 else boxes)

    def _set_view(self, _name: str = "") -> None:
        self.auto_levels.setChecked(True)
        for feed in (self._session.feed, self._session.compare_feed):
            feed.set_view(self._session.chip.views[self.view.currentIndex()])

    def _set_colours(self, name: str) -> None:
        self._session.settings.colour_map = name
        self.plots.canvas.set_colour_map(name)

    def _set_average(self, frames: float) -> None:
        for feed in (self._session.feed, self._session.compare_feed):
            feed.set_average(int(frames))

    def _use_own_levels(self) -> None:
        self.auto_levels.setChecked(False)
        self._redraw()

    def _side_a(self) -> Picture | None:
        side = self._session.side_a
        return side[1] if side else None

    def _take(self) -> None:
        if self.isHidden():
            return
        if self._estimating.is_due():
            self._update_fpn()
        self._redraw()
        self.drawn_frames += 1

    def _update_fpn(self) -> None:
        for fpn, picture in ((self._fpn, self._session.picture), (self._fpn_of_a, self._side_a())):
            if picture:
                fpn.update(picture, self.plots.region)

    def _redraw(self) -> None:
        session = self._session
        if session.picture:
            name, other = session.side_a or (None, None)
            self.plots.show_sides(name)
            self.plots.draw(session.picture, other, session.pixel, self.auto_levels.isChecked())

    def _write(self) -> None:
        session, picture = self._session, self._session.picture
        if not picture or not self._writing.is_due():
            return
        found, fpn_lsb = figures.statistics(picture, self.plots.region), self._fpn.lsb
        session.live_fpn = (found.mean_lsb, fpn_lsb) if found and fpn_lsb is not None else None
        both = f"A {_lsb(self._fpn_of_a.lsb)}, B " if self._side_a() else ""
        is_value = not picture.view.of_raw
        self.fpn.setText(f"FPN {both}{_lsb(fpn_lsb)} LSB" if is_value else picture.view.name)
        self.host_note.setVisible(picture.host_corrected)
        unit = " LSB" if is_value else ""
        where = "Region" if self.region.isChecked() else "Array"
        self.statistics.setText(
            f"{where}: mean {found.mean_lsb:.2f}, sigma {found.sigma_lsb:.2f}, "
            f"{found.min_lsb:.0f} to {found.max_lsb:.0f}{unit}, {found.pixels} pixels"
            if found
            else f"{where}: no good pixels"
        )
        hovered = self.plots.canvas.hovered if self.plots.underMouse() else None
        self.pixel.setText(
            figures.describe_pixel(picture, session.pixel if hovered is None else hovered)
        )


def _lsb(value: float | None) -> str:
    return "–" if value is None else f"{value:.2f}"
