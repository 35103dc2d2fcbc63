"""The live view: the image, how it is shown, and its metrics."""

import time
from collections.abc import Iterator
from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.live.controls import ViewControls
from sensorbench.app.gui.live.figures import FiguresView
from sensorbench.app.gui.live.picture import LivePlots
from sensorbench.app.gui.live.spectrum import SpectrumPlot
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import (
    button,
    check_box,
    column,
    combo_box,
    holder,
    label,
    narrow,
    plain_tip,
    readout,
    row,
)
from sensorbench.app.gui.widgets.pacing import Throttle, in_turn
from sensorbench.core.live import viewing
from sensorbench.core.live.feed import LiveImage, waterfall_lines
from sensorbench.core.live.grid import WHOLE
from sensorbench.core.live.shown import NothingToShowError, Shown, ViewInputs
from sensorbench.core.live.statistics import LiveReading
from sensorbench.core.model.regions import Region
from sensorbench.core.model.views import PLAIN

QUICK_TIPS = {
    "dark": "Take a dark for DSNU and PRNU, and on the host for the offsets (F2). Cover the sensor "
    "first if the lamp is manual.",
    "flat": "Work out the gains from the even light that there is now (F3). Nothing is verified.",
}
REGION_TIP = (
    "Where the metrics, the spectrum and the white balance are taken. Drag a box to move it."
)
TEXT_PERIOD_S = 0.2  # Numbers that change any faster cannot be read.


class LiveView(QWidget):
    quick_asked = Signal(bool)  # True for a flat.

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._chip = session, session.chip
        self._writing = Throttle(TEXT_PERIOD_S)
        self.sides: list[Shown] = []  # What is drawn: any side A, and then the image.
        self._lack = ""  # Why nothing is.
        self._mapped: LiveReading | None = None
        self._is_written = False  # Whether the statistics are of what is drawn.
        self._levelled: tuple[str, str] | None = None  # The view that the levels are for.
        self.drawn_frames = 0
        self.plots = LivePlots(session.chip)
        self.plots.canvas.clicked.connect(self._select)
        self.spectrum: SpectrumPlot | None = None  # Made when it is first chosen.
        self.figures = FiguresView(session)
        self.host_note = label("Corrected on the host", bold=True)
        self.host_note.setStyleSheet("color: #e67e00")
        self.host_note.hide()
        self.statistics = readout()
        self.pixel = readout()
        chosen = row(self.pixel, self.host_note)
        chosen.setStretch(0, 1)
        self._images = column(self.plots)
        layout = column(self._controls(), self._images, self.statistics, chosen, self.figures)
        layout.setStretch(1, 1)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.setSpacing(3)
        self.setLayout(layout)
        session.pictured.connect(self._take)
        session.selected.connect(self._redraw)
        session.changed.connect(self._redraw)
        session.ticked.connect(self._write)
        self.plots.canvas.moved.connect(self._redraw_soon)
        self.plots.divider.sigDragged.connect(self._redraw_soon)
        self.use_box(None)
        self._use_choice()

    def set_small(self, is_small: bool) -> None:
        """Show the image alone, to leave room for other panels."""
        for widget in (self._options, self.figures):
            widget.setHidden(is_small)
        self.plots.set_small(is_small)

    def fit(self) -> None:
        self.plots.canvas.fit()
        if self.spectrum:
            self.spectrum.plot.enableAutoRange()

    def use_box(self, box: Region | None) -> None:
        """Take the metrics there, or else from the whole array."""
        rows, columns = box.window if box else WHOLE
        self._where = box.name if box else "Array"
        self.plots.region = region = (rows if self._chip.site_shape[0] > 1 else WHOLE[0]), columns
        self._session.do(lambda live_session: live_session.set_region(region), key="region")
        self._redraw_soon()

    def _controls(self) -> QWidget:
        self.controls = ViewControls(self._session, self.fit)
        self.controls.changed.connect(self._use_choice)
        self.controls.reference_asked.connect(self._keep_reference)
        self.auto_levels = check_box(
            "Auto levels", "Or drag black and white on the histogram.", lambda _: self._redraw()
        )
        self.region = narrow(combo_box([], REGION_TIP))  # The Regions panel fills it.
        self.plots.levels_dragged.connect(self._use_own_levels)
        self.quick = [
            button(f"Quick {name}", tip, partial(self.quick_asked.emit, name == "flat"))
            for name, tip in QUICK_TIPS.items()
        ]
        boxes = self.auto_levels, self.controls.marks, self.region
        self._options = holder(row(*boxes, None, *self.quick))
        layout = column(self.controls, self._options)
        layout.setSpacing(2)
        return holder(layout)

    def _use_choice(self) -> None:
        session, choice = self._session, self.controls.choice
        view = next((view for view in session.chip.views if view.name == choice.name), PLAIN)
        needs_frames = False
        for feed in (session.feed, session.compare_feed):
            needs_frames |= feed.choose(view, choice.average, choice.name == viewing.LESS_LAST)
        if needs_frames:
            self._read_again()
        if self._levelled != (choice.name, choice.colour):
            self._levelled = choice.name, choice.colour
            self.auto_levels.setChecked(True)
        self.plots.canvas.set_colour_map(self.controls.colours.currentText())
        if (is_spectrum := choice.name == viewing.SPECTRUM) and not self.spectrum:
            self.spectrum = SpectrumPlot(bool(waterfall_lines(session.chip)))
            self.spectrum.plot.vb.sigRangeChangedManually.connect(self._redraw_soon)
            self._images.addWidget(self.spectrum)
        if self.spectrum:
            self.plots.setHidden(is_spectrum)
            self.spectrum.setVisible(is_spectrum)
        self._redraw()

    def _read_again(self) -> None:
        """A file that stands still gives its frames only when it is asked."""
        if not self._session.is_live:
            self._session.do(lambda live_session: live_session.look_again(), key="again")

    def _keep_reference(self) -> None:
        session = self._session
        if (picture := session.picture) and not picture.view.of_raw:
            name = f"frame {picture.frame.number + 1} of {session.title}"
            session.feed.keep(time.strftime("%H:%M:%S") if session.is_live else name, picture)
            self._redraw()

    def _use_own_levels(self) -> None:
        self.auto_levels.setChecked(False)
        self._redraw()

    def _select(self, pixel: int) -> None:
        """Choose the pixel that is drawn there, which in a colour plane may be a neighbour."""
        columns = self._session.chip.shape[1]
        place = self.sides and self.sides[-1].nearest(
            *divmod(pixel, columns), self.plots.canvas.grid
        )
        self._session.select(place[0] * columns + place[1] if place else pixel)

    def _take(self) -> None:
        if self.controls.choice.name not in viewing.MAPS:
            self._redraw()
        self.drawn_frames += 1

    def _shown(self, picture: LiveImage, reading: LiveReading) -> Shown:
        controls, session = self.controls, self._session
        inputs = ViewInputs(
            controls.choice, controls.mosaic, reading, session.feed.reference, not session.is_live
        )
        return viewing.shown_as(picture, inputs)

    def _redraw_soon(self) -> None:
        in_turn(self, self._redraw)

    def _redraw(self) -> None:
        session, choice = self._session, self.controls.choice
        picture = session.picture
        # A redraw may still be waiting when another source has taken over.
        if not picture or picture.frame.calibration.chip is not self._chip:
            return
        name, other = session.side_a or (None, None)
        self.plots.show_sides(name)
        self.sides, self._mapped, self._is_written = [], session.reading, False
        try:
            self.sides = [self._shown(picture, session.reading)]
            if other and choice.name != viewing.SPECTRUM:
                self.sides.insert(0, self._shown(other, session.reading_of_a))
        except NothingToShowError as error:
            self._lack = str(error)
            self.plots.show_sides(None)
        if not self.sides:
            self.plots.clear()
            return
        shown, region = self.sides[-1], self.plots.region
        if self.spectrum and choice.name == viewing.SPECTRUM:
            used = [shown.square(region)]
            self.spectrum.draw(shown, used[0], self.plots.canvas.colours)
        else:
            self.plots.draw(self.sides, session.pixel, choice, self.auto_levels.isChecked())
            used = [*self.plots.used, *shown.sources(region)]
        if shown.is_partly_averaged:
            session.compare_feed.watch(used)
            if session.feed.watch(used):
                self._read_again()

    def _write(self) -> None:
        session = self._session
        for widget in self.quick:
            widget.setEnabled(not session.held)
        if not session.picture or not self._writing.is_due():
            return
        self.figures.write()
        if self.controls.choice.name in viewing.MAPS and self._mapped is not session.reading:
            self._redraw_soon()
        self.host_note.setVisible(bool(self.sides) and self.sides[-1].is_corrected)
        if not self.sides:
            texts = self._lack, ""
        elif self.spectrum and self.controls.choice.name == viewing.SPECTRUM:
            texts = self.spectrum.summary(self.sides[-1]), self.spectrum.describe(self.sides[-1])
        else:
            summary = self.statistics.text() if self._is_written else self._summary()
            texts, self._is_written = (summary, "; ".join(filter(None, self._notes()))), True
        for line, text in zip((self.statistics, self.pixel), texts, strict=True):
            line.setText(text)
            line.setToolTip(plain_tip(text))  # A narrow window cuts the line off.

    def _summary(self) -> str:
        shown = self.sides[-1]
        where = [self._where, shown.plane]
        if len(self.sides) > 1:
            where.append("side B")
        return shown.summary(", ".join(filter(None, where)), self.plots.region)

    def _notes(self) -> Iterator[str]:
        yield self._describe()
        if (gains := self.plots.gains) is not None:
            yield "gains R {:.2f}, G {:.2f}, B {:.2f}".format(*gains)
        if (hidden := self.plots.canvas.hidden_defects) and self.controls.choice.marks:
            yield f"zoom in to mark {hidden} defects"

    def _describe(self) -> str:
        """Of the pixel under the pointer, or else the one that was clicked."""
        canvas, shown = self.plots.canvas, self.sides[-1]
        chosen = divmod(self._session.pixel, self._session.chip.shape[1])
        hovered = canvas.hovered if self.plots.underMouse() else None
        place = shown.nearest(*hovered, canvas.grid) if hovered else shown.nearest(*chosen)
        if not place:
            return ""
        if len(self.sides) == 1:
            return shown.describe(*place)
        if self.plots.is_on_side_a(place[1]):
            return f"A: {self.sides[0].describe(*place)}" if self.sides[0].nearest(*place) else ""
        return f"B: {shown.describe(*place)}"
