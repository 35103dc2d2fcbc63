"""Dies side by side, from the stored results of any projects and records."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QListWidget, QPlainTextEdit, QSplitter, QTableView, QWidget

from sensorbench.app.gui.plots.export import exportable
from sensorbench.app.gui.plots.plot_view import PlotView
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import (
    button,
    column,
    combo_box,
    form,
    holder,
    narrow,
    row,
    text_field,
)
from sensorbench.app.gui.wizards.compare.models import DieTable, Shown
from sensorbench.app.gui.wizards.reports import KINDS, Reporting
from sensorbench.core import InputError
from sensorbench.core.live.mailbox import WindowOperator
from sensorbench.core.report.dies import compare
from sensorbench.core.report.values import Limit
from sensorbench.core.report.writing import write_comparison

SUMMARY = "The dies of all these projects, folders and records are compared."
LIST_DOTS, NOTES_DOTS = 56, 96


class CompareDialog(Reporting):
    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(session, parent, "Compare dies", "comparison")
        self.resize(1100, 640)
        self._shown = Shown()
        self.sources = QListWidget()
        self.sources.setFixedHeight(LIST_DOTS)
        tip = "A project, a die's folder or a folder of those."
        self.add_folder = button("Add a &folder…", tip, self._add_folder, "folder-plus")
        self.add_files = button("Add r&ecords…", "Or calibrations.", self._add_files, "file-plus")
        self.remove = button("&Remove", "Take it off the list.", self._remove, "minus")
        self.limits = text_field(
            "Divided by semicolons, with the names of the table. Return applies them.",
            "As in prnu_percent<=1.5; corrected_fpn_lsb<=0.55. By default those of the last plans.",
        )
        self.dies, self.table = DieTable(), QTableView(sortingEnabled=True, wordWrap=False)
        exportable(self.table, "dies")
        self.table.setModel(self.dies)
        (names := self.table.verticalHeader()).hide()  # Until the first column scrolls away.
        names.setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.table.horizontalScrollBar().valueChanged.connect(lambda at: names.setVisible(at > 0))
        self.table.horizontalHeader().setResizeContentsPrecision(20)
        self.table.horizontalHeader().setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        self.table.horizontalHeader().sectionClicked.connect(self._show_column)
        self.table.clicked.connect(lambda index: self._show_column(index.column()))
        self.graphs = narrow(combo_box([], "A click on a column shows its distribution too."))
        self.graphs.currentIndexChanged.connect(self._show_plot)
        self.plots = PlotView("A metric's distribution, or the dies' curves.")
        self.notes = QPlainTextEdit(readOnly=True)
        self.notes.setFixedHeight(NOTES_DOTS)
        self.save = button("&Save…", "As a page or a table.", self._save, "content-save")
        self.buttons.insertWidget(self.buttons.count() - 1, self.save)
        self.start.setText("Compare")
        sides = QSplitter()
        sides.addWidget(self.table)
        sides.addWidget(holder(column(self.graphs, self.plots)))
        sides.setSizes([640, 440])
        edits = row(self.add_folder, self.add_files, self.remove)
        edits.setAlignment(Qt.AlignmentFlag.AlignTop)
        (choice := row(self.sources, edits)).setStretch(0, 1)
        self._fields = holder(column(choice, form(("Limits", self.limits))))
        self.lay_out(SUMMARY, self._fields, below := column(sides, self.notes))
        below.setStretch(0, 1)
        self._add([session.project.folder])

    @property
    def _paths(self) -> list[Path]:
        return [Path(self.sources.item(at).text()) for at in range(self.sources.count())]

    def begin(self, output: Path | None = None) -> None:
        """Saving compares afresh, so that the file has the limits that the dialog shows."""
        chosen = self.graphs.currentText()
        self._show(Shown())
        limits = [Limit.parse(text) for text in self.limits.text().split(";") if text.strip()]
        if not (paths := self._paths):
            raise InputError("There are no dies yet. Add a project, a folder or records.")

        def job(_: object, mailbox: WindowOperator) -> Shown:
            found = compare(paths, limits, mailbox)
            if output:
                write_comparison(output, found, mailbox)
            return Shown.of(found)

        def done(shown: Shown) -> str:
            self._show(shown)
            self.graphs.setCurrentText(chosen)
            if not output:
                return shown.headline
            self.offer(output, self.start)
            return f"{shown.headline} Wrote {output.name}."

        self.attend(job, done)
        self._fields.setEnabled(False)

    def ended(self, error: BaseException | None, was_cancelled: bool) -> None:
        self._fields.setEnabled(True)

    def _compare(self, output: Path | None = None) -> None:
        try:
            self.begin(output)
        except InputError as error:
            self.headline.setText(str(error))

    def _add(self, paths: Sequence[Path]) -> None:
        known = self._paths
        self.sources.addItems([str(path) for path in paths if path not in known])
        self.sources.setCurrentRow(self.sources.count() - 1)
        self._compare()

    def _add_folder(self) -> None:
        if folder := dialogs.ask_folder(self, self.session.settings, "Dies"):
            self._add([folder])

    def _add_files(self) -> None:
        if paths := dialogs.ask_open_paths(self, self.session.settings, "Dies", "Records (*.json)"):
            self._add(paths)

    def _remove(self) -> None:
        self.sources.takeItem(self.sources.currentRow())
        self._compare()

    def _save(self) -> None:
        filing = replace(self.session.filing, die="")
        if path := dialogs.ask_save_path(self, filing, "Save the comparison", *KINDS):
            self._compare(path)

    def _show(self, shown: Shown) -> None:
        self._shown, header = shown, self.table.horizontalHeader()
        self.dies.show(shown)
        self.dies.sort(header.sortIndicatorSection(), header.sortIndicatorOrder())
        self.table.resizeColumnsToContents()
        self.notes.setPlainText("\n".join(shown.notes))
        self.notes.setVisible(bool(shown.notes))
        self.graphs.clear()
        self.graphs.addItems([title for title, _ in shown.plots])
        self.save.setEnabled(bool(shown.texts))

    def _show_column(self, at: int) -> None:
        self.graphs.setCurrentText(f"Distribution: {self._shown.titles[at]}")

    def _show_plot(self, at: int) -> None:
        self.plots.show_plots([self._shown.plots[at][1]] if at >= 0 else [])
