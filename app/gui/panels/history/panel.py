"""The history: every stored run of this die, or of all."""

from collections.abc import Callable, Sequence
from pathlib import Path

from PySide6.QtCore import QItemSelectionModel, Qt, Signal
from PySide6.QtWidgets import QDialog, QHeaderView, QTableView, QWidget

from sensorbench.app.gui.panels.history.again import AgainDialog
from sensorbench.app.gui.panels.history.runs import RunsDialog
from sensorbench.app.gui.panels.history.table import Row, RunTable
from sensorbench.app.gui.plots.export import exportable
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import (
    button,
    check_box,
    column,
    combo_box,
    plain_tip,
    readout,
    row,
    text_field,
)
from sensorbench.core import Result
from sensorbench.core.analysis.wording import counted
from sensorbench.core.project.folder import LONGEST_NOTE, Project
from sensorbench.core.project.stored import StoredResult
from sensorbench.core.report.history import HEAD

THIS_DIE, ALL_DIES = "This die", "All dies"
MOST_OPENED = 12
LETTERS = 19, 15, 22, 9, 44, 18  # The width of each column. Found takes what is left.


class HistoryPanel(QWidget):
    frames_asked = Signal(Path)
    calibration_asked = Signal(Path)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._read_for: object = None  # What the rows were read for.
        self._is_reading, self._progress = False, ""
        self._damaged: list[str] = []
        self.dialog: QDialog | None = None
        self.scope = combo_box((THIS_DIE, ALL_DIES), "Whose runs to list.")
        self.filter = text_field("Lists the runs that have all of these words.", "Filter")
        self.count = readout()
        self.model, self.table = RunTable(), exportable(QTableView(), "history")
        self._set_up_table()
        tip = "Show the run. Several are laid over each other, with their conditions side by side."
        self.open = button("Open", tip, self._open, "chart-line")
        tip = "Run it on the die on the bench, with the same parameters."
        self.again = button("Run again…", tip, self._run_again, "replay")
        self.note = text_field("It is stored with the run when you leave the field.", "Note")
        self.note.setMaxLength(LONGEST_NOTE)
        tip = "Datasheets and comparisons then leave it out. Its files stay."
        self.aside = check_box("Set aside", tip, self._set_aside)
        self._noted: StoredResult | None = None  # The run whose note the field has.
        top = row(self.scope, self.filter, self.count)
        top.setStretch(1, 1)
        top.setStretch(2, 1)
        self.setLayout(column(top, self.table, row(self.open, self.again, self.note, self.aside)))
        self.filter.textChanged.connect(lambda: self._show(self.model.all))
        self.note.editingFinished.connect(self.store_note)
        session.ticked.connect(self._follow)
        session.changed.connect(self._refresh)
        self._refresh()

    @property
    def chosen(self) -> list[StoredResult]:
        selection, rows = self.table.selectionModel().selection(), self.model.rows
        spans = map(selection.at, range(selection.count()))
        found = {r.run.id: r.run for span in spans for r in rows[span.top() : span.bottom() + 1]}
        return [found[key] for key in sorted(found)]

    def _set_up_table(self) -> None:
        table, metrics = self.table, self.fontMetrics()
        table.setModel(self.model)
        table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        table.setWordWrap(False)
        table.setShowGrid(False)
        table.setTabKeyNavigation(False)
        table.setAlternatingRowColors(True)
        table.verticalHeader().hide()
        table.verticalHeader().setDefaultSectionSize(metrics.height() + 6)
        table.horizontalHeader().setSectionResizeMode(
            HEAD.index("Found"), QHeaderView.ResizeMode.Stretch
        )
        table.horizontalHeader().setHighlightSections(False)
        table.horizontalHeader().setSortIndicator(0, Qt.SortOrder.DescendingOrder)
        table.setSortingEnabled(True)
        for index, letters in enumerate(LETTERS):
            table.setColumnWidth(index, letters * metrics.horizontalAdvance("0"))
        table.activated.connect(self._open)
        table.selectionModel().selectionChanged.connect(self._refresh)
        self.model.modelReset.connect(self._refresh)

    def _follow(self) -> None:
        """Read what is new, while the panel can be seen."""
        session, before = self._session, self._read_for
        if self._is_reading:
            self.count.setText(self._progress)
            return
        die, is_all = session.stored_die, self.scope.currentText() == ALL_DIES
        subject = session.project, session.imports, is_all, die
        if not self.isVisible() or (now := (subject, session.stored_count)) == before:
            return
        # The bench adds to its own die alone, so the others need no new reading.
        is_update = isinstance(before, tuple) and before[0] == subject
        others = [r for r in self.model.all if r.run.die != die] if is_update else []
        project = Project(session.project.folder)

        def tick(done: int, total: int) -> None:
            self._progress = f"Reading die {done + 1} of {total}…"
            session.check_open()

        def read() -> list[Row]:
            runs = project.results(None if is_all and not is_update else die, tick)
            return [*others, *map(Row.of, runs)]

        def done(rows: list[Row]) -> None:
            self._is_reading = False
            self._damaged = [*dict.fromkeys(self._damaged * is_update + project.warnings)]
            self._show(rows)

        def failed(error: BaseException) -> None:
            done([])
            session.report(error)

        self._read_for, self._is_reading, self._progress = now, True, "Reading…"
        session.read(read, done, failed, self)

    def _show(self, rows: Sequence[Row]) -> None:
        chosen = {run.id for run in self.chosen[:MOST_OPENED]}
        self.model.show(rows, self.filter.text())
        flags = QItemSelectionModel.SelectionFlag
        for index, each in enumerate(self.model.rows if chosen else ()):
            if each.run.id in chosen:
                place = self.model.index(index, 0)
                self.table.selectionModel().setCurrentIndex(place, flags.Select | flags.Rows)
        shown, damaged = len(self.model.rows), self._damaged
        text = f"{f'{shown} of ' if shown < len(rows) else ''}{counted(len(rows), 'run')}"
        text = text if rows else "No runs yet. Each is stored as it finishes"
        left_out = f" {counted(len(damaged), 'damaged file')} left out." if damaged else ""
        self.count.setText(f"{text}.{left_out}")
        self.count.setToolTip(plain_tip(" ".join(damaged[:MOST_OPENED])))

    def _refresh(self) -> None:
        session, chosen = self._session, self.chosen
        single = chosen[0] if len(chosen) == 1 else None
        self.open.setText("Compare" if len(chosen) > 1 else "Open")
        self.open.setEnabled(0 < len(chosen) <= MOST_OPENED)
        self.again.setEnabled(bool(single) and session.is_live and not session.held)
        self.aside.setEnabled(bool(chosen))
        self.aside.setChecked(bool(chosen) and all(run.is_set_aside for run in chosen))
        if not self.note.isModified():  # A run that finishes must not wipe what is being typed.
            self._noted = single
            self.note.setEnabled(bool(single))
            if self.note.text() != (text := single.note if single else ""):
                self.note.setText(text)

    def store_note(self) -> None:
        run, text = self._noted, self.note.text()
        if run and self.note.isModified():
            self.note.setModified(False)
            self._annotate(
                [run], lambda project, run: project.annotate(run, text, run.is_set_aside)
            )

    def _set_aside(self, is_on: bool) -> None:
        self._annotate(self.chosen, lambda project, run: project.annotate(run, run.note, is_on))

    def _annotate(
        self, runs: list[StoredResult], change: Callable[[Project, StoredResult], None]
    ) -> None:
        session, project = self._session, self._session.project

        def write() -> dict[str, Row]:
            for run in runs:
                change(project, run)
                session.check_open()
            return {run.id: Row.of(run) for run in runs}

        def done(changed: dict[str, Row]) -> None:
            self._show([changed.get(each.run.id, each) for each in self.model.all])

        session.read(write, done, owner=self)

    def _open(self) -> None:
        if 0 < len(runs := self.chosen) <= MOST_OPENED:
            self._session.read(lambda: [(r, r.result()) for r in runs], self._show_runs, owner=self)

    def _show_runs(self, runs: list[tuple[StoredResult, Result]]) -> None:
        self.dialog = dialog = RunsDialog(self._session, self.window(), runs)
        dialog.frames_asked.connect(self.frames_asked)
        dialog.calibration_asked.connect(self.calibration_asked)
        dialog.show()

    def _run_again(self) -> None:
        self.dialog = AgainDialog(self._session, self.window(), self.chosen[0])
        self.dialog.show()
