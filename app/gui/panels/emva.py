"""The EMVA 1288 metrics of any series."""

from pathlib import Path

from PySide6.QtWidgets import QPlainTextEdit, QTreeWidget, QTreeWidgetItem, QWidget

from sensorbench.app.gui.plots.export import exportable
from sensorbench.app.gui.plots.plot_view import PlotView
from sensorbench.app.gui.runs.dialog import TaskDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import (
    button,
    column,
    combo_box,
    plain_tip,
    readout,
    row,
    text_field,
)
from sensorbench.app.gui.widgets.dialogs import REPORT_KINDS
from sensorbench.app.gui.widgets.reading import ask_choice
from sensorbench.core.bench.run import Run
from sensorbench.core.io.clips import NO_OPTIONS, ChoiceError, ReadOptions
from sensorbench.core.procedures.emva.analysis import analyse
from sensorbench.core.procedures.emva.metrics import METHOD, METRICS, EmvaMetrics
from sensorbench.core.report.survey import of_emva
from sensorbench.core.report.values import judge
from sensorbench.core.report.writing import write_report

MOST_LINES = 8


class EmvaPanel(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.findings: EmvaMetrics | None = None
        self.open = button(
            "Analyse…", "A descriptor file, or a recorded sweep.", self._open, "folder-open"
        )
        self.save = button("Report…", "Save these metrics and plots.", self._save, "export")
        self.name = readout()
        self.mosaic = text_field(
            "The colour pattern of the next file, row by row, if it does not say.", "Mosaic: RGGB"
        )
        self.mosaic.setMaximumWidth(self.fontMetrics().horizontalAdvance("Mosaic: RGGB RG"))
        self.table = exportable(QTreeWidget(), "EMVA metrics")
        self.table.setRootIsDecorated(False)
        self.warnings = QPlainTextEdit(METHOD, readOnly=True)
        self.shown = combo_box((), "Which plot to show.", lambda _: self._draw())
        self.plots = PlotView("Take a series with Calibrate > EMVA 1288, or analyse a file.")
        top = row(self.name, self.mosaic, self.open, self.save)
        top.setStretch(0, 1)
        self.setLayout(layout := column(top, self.table, self.warnings, self.shown, self.plots))
        layout.setStretch(1, 1)
        layout.setStretch(4, 1)
        session.changed.connect(self._refresh)
        self._refresh()

    def analyse(self, path: Path, options: ReadOptions = NO_OPTIONS) -> None:
        mosaic = self.mosaic.text()

        def work(run: Run) -> EmvaMetrics | ChoiceError:
            try:
                return analyse(path, run.operator, None, mosaic, options)
            except ChoiceError as error:
                return error

        def done(found: EmvaMetrics | ChoiceError) -> None:
            if isinstance(found, EmvaMetrics):
                self.show_findings(found)
            elif chosen := ask_choice(self, found, options):
                self.analyse(path, chosen)

        TaskDialog(self._session, self, "EMVA 1288", work, done)

    def show_findings(self, found: EmvaMetrics) -> None:
        self.findings = found
        self.name.setText(f"{found.name}{' (emulated)' if found.emulated else ''}")
        self.table.clear()
        head = ["Figure", *found.columns, "Unit"]
        self.table.setColumnCount(len(head))
        self.table.setHeaderLabels(head)
        # A reason is too long for a cell, and goes with the warnings.
        reasons = []
        for (*cells, last), (_, unit) in zip(found.rows, METRICS.values(), strict=True):
            QTreeWidgetItem(self.table, [*cells, unit]).setToolTip(1, plain_tip(last))
            if last != unit:
                reasons.append(f"{cells[0]}: {last.removeprefix(f'{unit} ')}")
        for index in range(len(head)):
            self.table.resizeColumnToContents(index)
        self.warnings.setPlainText("\n".join([*found.remarks, *reasons, METHOD]))
        lines = min(4 + 2 * len(found.remarks) + len(reasons), MOST_LINES)
        self.warnings.setMaximumHeight(lines * self.fontMetrics().lineSpacing() + 10)
        self.shown.clear()
        self.shown.addItems([plot.title for plot in found.plots])
        self._draw()
        self._refresh()

    def _refresh(self) -> None:
        self.open.setEnabled(not self._session.held)
        self.save.setEnabled(not self._session.held and self.findings is not None)
        for widget in (self.table, self.warnings, self.shown):
            widget.setVisible(self.findings is not None)

    def _draw(self) -> None:
        plots = self.findings.plots if self.findings else []
        self.plots.show_plots([plot for plot in plots if plot.title == self.shown.currentText()])

    def _open(self) -> None:
        kinds = "Descriptors and recordings (*.txt *.h5)"
        if path := dialogs.ask_open_path(self, self._session.settings, "Analyse", kinds):
            self.analyse(path)

    def _save(self) -> None:
        session = self._session
        if self.findings and (
            path := dialogs.ask_save_path(
                self, session.filing, "Save the EMVA report", *REPORT_KINDS
            )
        ):
            dies = judge([of_emva(self.findings)])
            TaskDialog(
                session,
                self,
                path.name,
                lambda run: write_report(path, dies, run.operator),
            )
