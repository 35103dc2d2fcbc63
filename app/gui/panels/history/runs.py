"""Stored runs, opened: their plots laid over each other, their metrics and their conditions."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSize, Qt, Signal, SignalInstance
from PySide6.QtWidgets import QDialog, QPlainTextEdit, QSplitter, QTabWidget, QWidget

from sensorbench.app.gui.plots.export import exportable
from sensorbench.app.gui.plots.plot_view import PlotView
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import (
    TextTable,
    button,
    check_box,
    column,
    combo_box,
    holder,
    label,
    narrow,
    row,
)
from sensorbench.core import Result
from sensorbench.core.analysis.plots import Plot, overlaid
from sensorbench.core.model.results import model_note
from sensorbench.core.project.stored import FRAMES, StoredResult
from sensorbench.core.report.history import conditions_table, history_row

SIZE = (1100, 620)


class RunsDialog(QDialog):
    frames_asked = Signal(Path)
    calibration_asked = Signal(Path)

    def __init__(
        self, session: Session, parent: QWidget, runs: Sequence[tuple[StoredResult, Result]]
    ) -> None:
        super().__init__(parent)
        self._session, self._stored = session, [run for run, _ in runs]
        first, is_single = self._stored[0], len(runs) == 1
        titles = ["{2}, {1}, {0}".format(*history_row(run)) for run in self._stored]
        self._named = [(f"{n}: {run.die}", result) for n, (run, result) in enumerate(runs, 1)]
        self.setWindowTitle(titles[0] if is_single else f"{len(runs)} runs")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(parent.size().boundedTo(QSize(*SIZE)))
        self._plots = _plots(self._named)
        self.shown = narrow(combo_box([p.title for p in self._plots], "Which plot to show."))
        self.shown.currentIndexChanged.connect(self._draw)
        self.shown.setHidden(len(self._plots) < 2)
        self.plots = PlotView()
        self.metrics = exportable(TextTable(), "metrics")
        self.conditions = exportable(TextTable(), "conditions")
        self.metrics.show_rows(_metric_rows(self._named))
        self.differing = check_box("Only those that differ", "Leave out the rest.", self._compare)
        self.differing.setChecked(not is_single)
        self.differing.setHidden(is_single)
        words = (
            "\n".join([title if is_single else f"{n}: {title}", *_remarks(*run, is_single)])
            for n, (title, run) in enumerate(zip(titles, runs, strict=True), 1)
        )
        self.remarks = QPlainTextEdit("\n\n".join(words), readOnly=True)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.metrics, "Metrics")
        self.tabs.addTab(holder(column(self.conditions, self.differing)), "Conditions")
        self.tabs.setTabVisible(0, bool(self.metrics.rowCount()))
        self.message = label(wrap=True)
        self.export = button("Export…", "The points as CSV, or the plot.", self._export, "export")
        self.folder = button("Folder", first.folder, partial(self._browse, first.folder), "folder")
        frames = Path(first.folder, FRAMES)
        tip = "Show its raw frames in the window."
        self.frames = button("Frames", tip, partial(self._ask, self.frames_asked, frames))
        made = session.project.calibration_path(first.die, first.new_calibration)
        tip = "Put it in use. Undo takes it back."
        ask = partial(self._ask, self.calibration_asked, made)
        self.calibration = button("Use its calibration", tip, ask)
        self.folder.setVisible(is_single)
        self.frames.setVisible(is_single and frames.is_file())
        self.calibration.setVisible(is_single and bool(first.new_calibration))
        self._lay_out()
        session.changed.connect(self._refresh)
        self._project = session.project
        self._refresh()
        self._compare(not is_single)
        self._draw()

    def _lay_out(self) -> None:
        texts, whole = QSplitter(Qt.Orientation.Vertical), QSplitter()
        texts.addWidget(self.tabs)
        texts.addWidget(self.remarks)
        texts.setSizes([2 * SIZE[1], SIZE[1]])
        whole.addWidget(texts)
        if self._plots:
            whole.addWidget(holder(column(self.shown, self.plots)))
            whole.setSizes([SIZE[0]] * 2)
        close = button("Close", "Close this view.", self.reject, "close")
        foot = row(self.folder, self.frames, self.calibration, self.export, self.message, close)
        foot.setStretchFactor(self.message, 1)
        self.setLayout(layout := column(whole, foot))
        layout.setStretch(0, 1)

    def _refresh(self) -> None:
        session = self._session
        is_own = session.project is self._project and session.stored_die == self._stored[0].die
        self.frames.setEnabled(not session.held)
        self.calibration.setEnabled(is_own and session.is_live and not session.held)

    def _compare(self, only_differing: bool) -> None:
        _, *rows = conditions_table(self._stored, only_differing)
        self.conditions.show_rows([["Condition", *_heads(self._named)], *rows])

    def _draw(self) -> None:
        self.plots.show_plots(self._plots[self.shown.currentIndex() :][:1])

    def _ask(self, signal: SignalInstance, path: Path) -> None:
        signal.emit(path)
        self.accept()

    def _browse(self, folder: str) -> None:
        if not dialogs.show_outside(Path(folder)):
            self.message.setText(f"No program here opens a folder. It is {folder}.")

    def _export(self) -> None:
        session, kinds = self._session, dialogs.PLOT_KINDS[: None if self._plots else 1]
        if path := dialogs.ask_save_path(self, session.filing, "Export the runs", *kinds):
            session.export_runs(path, self.plots.save, self._named)


def _heads(runs: Sequence[tuple[str, Result]]) -> list[str]:
    return [name for name, _ in runs] if len(runs) > 1 else ["Value"]


def _plots(runs: Sequence[tuple[str, Result]]) -> list[Plot]:
    """Curves are merged. Maps cannot be, so each keeps its run's name."""
    drawn = [(name, result.drawings) for name, result in runs]
    maps = [
        replace(plot, title=f"{plot.title}, {name}") if len(runs) > 1 else plot
        for name, plots in drawn
        for plot in plots
        if plot.shades
    ]
    return [*overlaid([(name, [p for p in plots if not p.shades]) for name, plots in drawn]), *maps]


def _metric_rows(runs: Sequence[tuple[str, Result]]) -> list[list[str]]:
    rows: dict[tuple[str, str], list[str]] = {}
    for place, (_, result) in enumerate(runs):
        own = Result(metrics=result.uncorrected)
        for each, state in ((own, ", uncorrected"), (result, ", corrected" * result.corrected)):
            for key, (name, value, unit) in each.readings.items():
                cells = rows.setdefault((key, state), [name + state, *[""] * len(runs)])
                cells[place + 1] = f"{value} {unit}".strip()
    return [["Metric", *_heads(runs)], *rows.values()]


def _remarks(run: StoredResult, result: Result, with_method: bool) -> list[str]:
    checks = [": ".join(filter(None, check)) for check in run.checks]
    note = f"Note: {run.note}" if run.note else ""
    aside = "It is set aside." if run.is_set_aside else ""
    model = model_note(run.emulated, run.on_design)
    method = [run.method, *checks] if with_method else []
    texts = aside, note, run.failure or run.stopped, run.caveat, *result.warnings, *model, *method
    return [*dict.fromkeys(filter(None, texts))]
