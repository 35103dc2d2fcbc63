"""A die's datasheet, from its stored results."""

from pathlib import Path

from PySide6.QtWidgets import QPushButton, QWidget

from sensorbench.app.gui.runs.dialog import RunDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import (
    button,
    check_box,
    combo_box,
    form,
    holder,
    narrow,
    row,
    text_field,
)
from sensorbench.core import InputError
from sensorbench.core.analysis.wording import natural_order
from sensorbench.core.live.mailbox import WindowOperator
from sensorbench.core.live.plan_runs import die_filing, measure_for_report, write_datasheet
from sensorbench.core.live.session import LiveSession
from sensorbench.core.model.marks import MEASUREMENTS
from sensorbench.core.project.folder import Project
from sensorbench.core.project.stored import UNNAMED
from sensorbench.core.report.survey import survey_budget
from sensorbench.core.report.writing import check_path

KINDS = *dialogs.REPORT_KINDS, "Table (*.csv)", "LaTeX table (*.tex)"
SUMMARY = "The datasheet has the die's latest stored result of each kind, with EMVA and sweeps."


class Reporting(RunDialog):
    """A run dialog that ends with a report, and offers to open it."""

    def __init__(self, session: Session, parent: QWidget, title: str, what: str) -> None:
        super().__init__(session, parent, title)
        self._report = Path()
        self.open_report = button(f"&Open the {what}", "Show it now.", self._open, "open-in-new")
        self.open_report.hide()
        self.buttons.insertWidget(0, self.open_report)

    def offer(self, report: Path, default: QPushButton) -> None:
        self._report = report
        self.open_report.show()
        default.setDefault(True)

    def _open(self) -> None:
        if not dialogs.show_outside(self._report):
            self.headline.setText(f"No program here opens {self._report}. Open it by hand.")


class ReportDialog(Reporting):
    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(session, parent, "Report", "datasheet")
        self._project = session.project
        self.folder = text_field("The project that holds the results.")
        self.folder.setReadOnly(True)
        self.choose = button("&Choose…", "Another project, for this datasheet.", self._choose)
        self.die = narrow(combo_box([], "The dies that have results.", self._suit))
        tip = "The self-test, and each measurement without the calibration and with it."
        self.measures = check_box("&Measure the die first", tip, self._suit)
        self.measures.setChecked(session.status.checklist.is_open(MEASUREMENTS))
        self.notes = text_field(
            "Stored with the measurement, and printed.",
            "Optional",
            session.status.calibration.notes,
        )
        self.start.setText("Choose a file, and write…")
        fields = ("Project", row(self.folder, self.choose)), ("Die", self.die)
        self._fields = holder(form(*fields, ("", self.measures), ("Notes", self.notes)))
        self.lay_out(SUMMARY, self._fields)
        self._use(session.project)
        self.start.setFocus()

    @property
    def _die_on_bench(self) -> str:
        is_here = self._project.folder == self.session.project.folder
        return (self.session.bench.die or UNNAMED) if is_here and self.session.is_live else ""

    @property
    def _is_on_bench(self) -> bool:
        return bool(self._die_on_bench) and self.die.currentText() == self._die_on_bench

    def begin(self) -> None:
        project, die = self._project, self.die.currentText()
        if not die:
            raise InputError("There are no stored results. Choose a project that has some.")
        is_on_bench, measures, notes = (
            self._is_on_bench,
            self.measures.isChecked(),
            self.notes.text(),
        )
        filing = die_filing(project, die)
        if not (path := dialogs.ask_save_path(self, filing, "Save the datasheet", *KINDS)):
            return
        check_path(path)

        def job(live_session: LiveSession, mailbox: WindowOperator) -> str:
            if is_on_bench and measures:
                measure_for_report(live_session, mailbox, notes)
            return write_datasheet(
                project, die, path, mailbox, live_session if is_on_bench else None
            )

        def done(verdict: str) -> str:
            self.measures.setChecked(False)  # Another format needs no new measurement.
            self.offer(path, self.leave)
            return f"{verdict} Wrote {path.name}."

        self.attend(job, done)
        self._fields.setEnabled(False)

    def ended(self, error: BaseException | None, was_cancelled: bool) -> None:
        self._fields.setEnabled(True)
        self.notes.setEnabled(self._is_on_bench and self.measures.isChecked())

    def _choose(self) -> None:
        if folder := dialogs.ask_folder(self, self.session.settings, "Project"):
            try:
                self._use(Project.open(folder))
            except InputError:
                self.headline.setText(f"{folder} is no project. Choose the folder above the dies'.")

    def _use(self, project: Project) -> None:
        def add(dies: list[str]) -> None:
            if project is self._project:
                self.die.addItems([name for name in dies if name != self._die_on_bench])
                if self.session.unconnected:
                    self.die.setCurrentText(self.session.die)

        self._project = project
        self.folder.setText(str(project.folder))
        self.die.clear()
        self.die.addItems([*filter(None, [self._die_on_bench])])
        self.session.read(lambda: sorted(project.die_names(), key=natural_order), add, owner=self)
        self._suit()

    def _suit(self, _: object = None) -> None:
        """Only the die on the bench can be measured."""
        self.measures.setEnabled(self._is_on_bench)
        self.measures.setChecked(measures := self._is_on_bench and self.measures.isChecked())
        self.notes.setEnabled(measures)
        self.headline.clear()
        if measures:
            self.show_cost(survey_budget)
