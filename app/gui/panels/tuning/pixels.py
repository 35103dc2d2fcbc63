"""Maps and histograms of the pixels' codes, and one pixel to edit."""

from functools import partial
from typing import Any

import pyqtgraph as pg
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QGridLayout, QWidget

from sensorbench.app.gui.plots.canvas import Canvas
from sensorbench.app.gui.plots.export import exportable
from sensorbench.app.gui.plots.plot_view import COLOURS, PlotView, add_plot, style, yielding
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import NumberField, check_box, column, combo_box, label, row
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.live.figures import histogram
from sensorbench.core.model.tuner import PixelMap
from sensorbench.core.report.view_data import ViewData
from sensorbench.hw.arrays import Ints


class PixelsPage(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        chip = session.chip
        self._maps = {codes.label: codes for codes in chip.tuner.maps}
        self.shown = combo_box(self._maps, "Which codes to show.", lambda _: self._refresh())
        self._view = yielding(pg.GraphicsLayoutWidget(), 150)
        self.canvas = Canvas(add_plot(self._view), chip.site_shape, chip.site_shape[0])
        self.canvas.set_colour_map("viridis")
        self.canvas.plot.showAxes(False)
        self.canvas.clicked.connect(session.select)
        place = (0, 1) if chip.tuner.has_live_aids else (1, 0)  # Below, if no plots are.
        self._spread = style(
            add_plot(self._view, *place), "Code", f"{chip.site_name.capitalize()}s"
        )
        for side in ("bottom", "left"):
            self._spread.getAxis(side).counts = True
        self.histogram = self._spread.plot(
            stepMode="center", fillLevel=0, pen=None, brush=COLOURS[0]
        )
        tip = "Counted from 0. Or click a pixel, here or in the live view."
        self.row, self.column = (NumberField(0, size - 1, tip=tip) for size in chip.site_shape)
        for prefix, field in (("Row ", self.row), ("Column ", self.column)):
            field.setPrefix(prefix)
            field.valueChanged.connect(self._select)
        self.defective = check_box("Defective", "Leave it out of all metrics.", self._mark)
        self.fields = {
            name: NumberField(0, 1, len(str(codes.steps)) - 1, codes.unit, "Acts at once.")
            for name, codes in self._maps.items()
        }
        editors = QGridLayout()
        for number, (name, field) in enumerate(self.fields.items()):
            line, at = divmod(2 * number, 4)  # Two on a line, or a chip's trims would not fit.
            field.valueChanged.connect(partial(self._put, self._maps[name]))
            editors.addWidget(label(name), line, at)
            editors.addWidget(field, line, at + 1)
            editors.setColumnStretch(at + 1, 1)
        self.plots = PlotView("Calibrate the flat field to see this pixel's response and INL.")
        self.plots.setMinimumHeight(290)
        top = row(self.shown, None, self.row, self.column, self.defective)
        self.setLayout(layout := column(top, self._view, editors, self.plots))
        layout.setStretch(1, 2)
        layout.setStretch(3, 3)
        self.row.setVisible(chip.site_shape[0] > 1)
        self.plots.setVisible(chip.tuner.has_live_aids)
        session.changed.connect(self._refresh)
        session.selected.connect(self._refresh)

    def showEvent(self, _event: QShowEvent) -> None:
        self._refresh()

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        session, setup, pixel = self._session, self._session.setup, self._session.pixel
        defects = session.status.configuration.defects
        if shown := self._maps.get(self.shown.currentText()):
            edges, counts = histogram(codes := shown.get(setup).reshape(session.chip.site_shape))
            edges /= shown.steps
            self._spread.getAxis("bottom").counts = shown.steps == 1
            self.canvas.show_values(codes, (edges[0], edges[-1]), shown.steps)
            self.histogram.setData(edges, counts)
            name = shown.label + (f" ({shown.unit})" if shown.unit else "")
            self._spread.setLabel("bottom", name)
            self._offer_data(name, codes, shown.steps)
        self.canvas.mark_defects(defects)
        self.canvas.mark_selected(pixel)
        for place, at in zip(
            (self.row, self.column), divmod(pixel, session.chip.shape[1]), strict=True
        ):
            place.show_value(at)
        self.defective.setChecked(pixel in defects)
        for name, field in self.fields.items():
            edited = self._maps[name]
            field.blockSignals(True)
            field.setRange(*(limit / edited.steps for limit in edited.limits(setup)))
            field.blockSignals(False)
            field.show_value(float(edited.get(setup)[pixel]) / edited.steps)
        self.plots.show_plots(session.chip.tuner.pixel_plots(setup, pixel))

    def _offer_data(self, name: str, codes: Ints, steps: int) -> None:
        sites = self._spread.getAxis("left").labelText

        def spread() -> list[Plot]:
            edges, counts = histogram(codes, is_exact=True)
            return [Plot("Histogram", name, sites, (Series("", edges / steps, counts),))]

        exportable(self._view, "map", lambda: ViewData(image=lambda: codes / steps))
        exportable(self._view, "histogram", lambda: ViewData(spread), self._spread)

    def _select(self) -> None:
        columns = self._session.chip.site_shape[1]
        self._session.select(int(self.row.value() * columns + self.column.value()))

    def _put(self, codes: PixelMap[Any], value: float) -> None:
        pixel = self._session.pixel
        key = f"{codes.label} {pixel}"
        self._session.edit(
            lambda setup: codes.with_pixel(setup, pixel, round(value * codes.steps)), key
        )

    def _mark(self, defective: bool) -> None:
        pixel, tuner = self._session.pixel, self._session.chip.tuner
        self._session.edit(lambda setup: tuner.with_defect(setup, pixel, defective))
