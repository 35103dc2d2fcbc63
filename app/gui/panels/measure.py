"""Any measurement from its declaration, with earlier runs laid over each other."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QWidget

from sensorbench.app.gui.plots.plot_view import PlotView
from sensorbench.app.gui.runs.form import ProcedureForm
from sensorbench.app.gui.runs.monitor import RunMonitor
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import (
    button,
    column,
    combo_box,
    label,
    plain_tip,
    row,
    tipped,
)
from sensorbench.core import InputError
from sensorbench.core.analysis.plots import Plot, overlaid
from sensorbench.core.analysis.wording import format_duration
from sensorbench.core.model.results import Result
from sensorbench.core.procedure import Measurement
from sensorbench.core.procedures.light_sweeps import PIXEL
from sensorbench.core.procedures.measuring import measurements_of

BEFORE_A_RUN = "Press Measure. Runs are laid over each other here."
FIRST_KIND = "fpn"
LEAST_PLOT_DOTS, LISTED_RUNS = 260, 4
NO_PLOT = "This measurement has no plot. Its values are below."

log = logging.getLogger(__name__)


class MeasurePanel(QWidget):
    """Runs measurements. It keeps results across connections, so that dies can be compared."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._results: list[Result] = []
        self._live: Sequence[Plot] = ()
        self.kind = combo_box((), "What to measure.", self._choose)
        self.form = ProcedureForm()
        self.cost = label(wrap=True)
        self.start = button("Measure", "The single pixel is the one clicked.", self._start, "play")
        self.monitor = RunMonitor(session)
        self.cancel = button("Cancel", "The points taken are kept.", self.monitor.cancel, "stop")
        self.export = button(
            "Export…",
            "Save the ticked runs as CSV, or the plot as PNG or SVG.",
            self._export,
            "export",
        )
        self.shown = combo_box((), "Which plot to show.", lambda _: self._draw())
        self.plots = PlotView(BEFORE_A_RUN)
        self.runs = tipped(QListWidget(), "Tick runs to compare. Double-click one to rename it.")
        self.plots.setMinimumHeight(LEAST_PLOT_DOTS)
        self.figures = label(wrap=True)
        layout = column(
            row(self.kind, None, self.start, self.cancel),
            row(self.form, self.cost),
            self.monitor,
            row(self.shown, None, self.export),
            self.plots,
            self.runs,
            self.figures,
        )
        layout.setStretch(4, 1)
        self.setLayout(layout)
        self.form.changed.connect(self._refresh)
        self.monitor.plotted.connect(self._show_live)
        self.runs.itemChanged.connect(self._draw)
        self.runs.currentRowChanged.connect(self._describe)
        session.changed.connect(self._refresh)
        session.opened.connect(self._list_kinds)
        self._list_kinds()

    @property
    def _measurement(self) -> Measurement:
        return self._kinds[self.kind.currentData()]

    @property
    def _values(self) -> dict[str, Any]:
        has_pixel = PIXEL in self._measurement.parameters
        return self.form.values | ({PIXEL.key: self._session.pixel} if has_pixel else {})

    def _list_kinds(self) -> None:
        """The runs so far are of another die or chip. They stay, to be ticked for a comparison."""
        for index in range(self.runs.count()):
            self.runs.item(index).setCheckState(Qt.CheckState.Unchecked)
        chosen = self.kind.currentText()
        self.kind.clear()
        self._kinds = measurements_of(self._session.chip)
        for key, kind in self._kinds.items():
            self.kind.addItem(kind.title, key)
        self.kind.setCurrentText(chosen or self._kinds[FIRST_KIND].title)
        self._choose()

    def _choose(self, _title: str = "") -> None:
        measurement = self._measurement
        parameters = [parameter for parameter in measurement.parameters if parameter != PIXEL]
        self.form.offer(parameters, measurement.defaults(self._session.bench))
        self.kind.setToolTip(plain_tip(measurement.method))
        for index, result in enumerate(self._results):
            self.runs.item(index).setHidden(result.procedure != measurement.name)
        self.runs.setCurrentRow(-1)
        self._refresh()
        self._draw()

    def _refresh(self) -> None:
        bench, running = self._session.bench, self.monitor.mailbox is not None
        self.start.setEnabled(not self._session.held)
        for widget in (self.kind, self.form):
            widget.setEnabled(not running)
        self.start.setHidden(running)
        self.cancel.setVisible(running)
        self.monitor.setVisible(running)
        try:
            seconds = self._measurement.estimate(bench, **self._values).bench_seconds(bench)
            self.cost.setText(f"{format_duration(seconds)} on a real bench")
        except InputError as error:
            self.cost.setText(str(error))
            self.start.setEnabled(False)

    def _start(self) -> None:
        work = partial(self._measurement.execute, **self._values)
        self.monitor.watch(self._session.perform(work, self._finish, self._fail))
        self._session.hold(True)

    def _stop_watching(self) -> None:
        self._live = ()
        self.monitor.watch(None)
        self._session.hold(False)
        self._draw()

    def _fail(self, error: BaseException) -> None:
        self._stop_watching()
        self._session.report(error)

    def _finish(self, result: Result) -> None:
        if not result.is_empty:
            self._results.append(result)
            session = self._session
            calibration = session.status.calibration.summary.replace("none", "uncalibrated")
            die = " ".join(filter(None, (session.title, session.die)))
            item = QListWidgetItem(f"{len(self._results)}: {calibration}, {die}")
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
            item.setCheckState(Qt.CheckState.Checked)
            self.runs.addItem(item)
            self.runs.setCurrentItem(item)
        log.info("%s: %s", self.kind.currentText(), " ".join(result.summary))
        self._stop_watching()

    def _ticked(self) -> list[tuple[str, Result]]:
        items = (self.runs.item(index) for index in range(self.runs.count()))
        return [
            (item.text(), result)
            for item, result in zip(items, self._results, strict=True)
            if item.checkState() == Qt.CheckState.Checked and not item.isHidden()
        ]

    def _show_live(self, plots: Sequence[Plot]) -> None:
        self._live = plots
        self._draw()

    def _draw(self) -> None:
        runs = [(name, result.drawings) for name, result in self._ticked()]
        plots = overlaid([*runs, ("running", self._live)])
        titles = [plot.title for plot in plots]
        if titles != [self.shown.itemText(index) for index in range(self.shown.count())]:
            self.shown.clear()
            self.shown.addItems(titles)
        self.shown.setVisible(bool(titles))
        self.export.setVisible(bool(titles or runs))
        count = sum(result.procedure == self._measurement.name for result in self._results)
        self.runs.setVisible(bool(count))
        self.runs.setFixedHeight(min(count, LISTED_RUNS) * self.runs.sizeHintForRow(0) + 8)
        self.plots.hint.setText(NO_PLOT if runs else BEFORE_A_RUN)
        self.plots.show_plots([plot for plot in plots if plot.title == self.shown.currentText()])
        self.export.setEnabled(bool(runs))

    def _describe(self, index: int) -> None:
        self.figures.setText("\n".join(self._results[index].summary) if index >= 0 else "")

    def _export(self) -> None:
        session, kinds = self._session, dialogs.PLOT_KINDS
        if path := dialogs.ask_save_path(self, session.filing, "Export the runs", *kinds):
            session.export_runs(path, self.plots.save, self._ticked())
