"""A report on the die on the bench, and a comparison of several."""

from dataclasses import replace
from pathlib import Path

from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.runs.dialog import RunDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import button, form, row, text_field
from sensorbench.app.gui.widgets.dialogs import REPORT_KINDS
from sensorbench.core import InputError
from sensorbench.core.bench.run import Run
from sensorbench.core.io.writing import check_output
from sensorbench.core.live.mailbox import WindowOperator
from sensorbench.core.live.run_all import write_die_report
from sensorbench.core.live.session import LiveSession
from sensorbench.core.report.record import DieRecord, read_record
from sensorbench.core.report.summary import verdict
from sensorbench.core.report.survey import survey_budget
from sensorbench.core.report.values import Limit, judge_as_report
from sensorbench.core.report.writing import write_report

REPORT = (
    "The bench runs the self-test, and measures the die without the current calibration and with "
    "it. Beside the report it saves a record, from which dies can be compared."
)
COMPARE = "Choose die records or calibrations. The report starts with one table of them all."


class Reporting(RunDialog):
    """A run dialog that ends with a report, and offers to open it."""

    def __init__(self, session: Session, parent: QWidget, title: str) -> None:
        super().__init__(session, parent, title)
        self._report = Path()
        self.open_report = button("&Open the report", "Show it now.", self._open, "open-in-new")
        self.open_report.hide()
        self.buttons.insertWidget(0, self.open_report)

    def offer(self, report: Path) -> None:
        self._report = report
        self.open_report.show()
        self.leave.setDefault(True)

    def _open(self) -> None:
        if not dialogs.show_outside(self._report):
            self.headline.setText(f"No program here opens {self._report}. Open it in a browser.")


class ReportDialog(Reporting):
    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(session, parent, "Report")
        calibration = session.status.calibration
        self.die = text_field(
            "The name in the report, and in comparisons.",
            "Wafer and die",
            session.die,
        )
        self.notes = text_field("Printed in the report.", "Optional", calibration.notes)
        self.start.setText("Choose a file, and start…")
        self.lay_out(REPORT, form(("Die", self.die), ("Notes", self.notes)))
        self.show_cost(survey_budget)

    def begin(self) -> None:
        die, notes = self.die.text(), self.notes.text()
        filing = replace(self.session.filing, die=die.strip())
        if not (path := dialogs.ask_save_path(self, filing, "Save the report", *REPORT_KINDS)):
            return
        check_output(path, (".html", ".pdf"))
        names = (f"{path.stem}.die{n or ''}.json" for n in range(10_000))
        beside = next(path.with_name(name) for name in names if not path.with_name(name).exists())

        def job(live_session: LiveSession, mailbox: WindowOperator) -> DieRecord:
            live_session.name_die(die)
            return write_die_report(live_session, mailbox, path, beside, notes)

        def done(record: DieRecord) -> str:
            self.offer(path)
            return f"{verdict(record)[1]} Wrote {path.name}, and the record {beside.name}."

        self.attend(job, done)


class CompareDialog(Reporting):
    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(session, parent, "Compare dies")
        self._paths: list[Path] = []
        self.files = text_field("The files that were chosen.", "None yet")
        self.files.setReadOnly(True)
        self.choose = button("Choose…", "Records or calibrations, one for each die.", self._choose)
        self.limits = text_field(
            "Pass limits, divided by semicolons.", "fpn_lsb<=0.55; inl_lsb<=0.5"
        )
        self.start.setText("Choose a file, and write…")
        self.lay_out(COMPARE, form(("Dies", row(self.files, self.choose)), ("Limits", self.limits)))

    def _choose(self) -> None:
        self._paths = dialogs.ask_open_paths(
            self, self.session.settings, "Dies", "Records (*.json)"
        )
        self.files.setText(", ".join(path.name for path in self._paths))

    def begin(self) -> None:
        limits = [Limit.parse(text) for text in self.limits.text().split(";") if text.strip()]
        if not (paths := self._paths):
            raise InputError("There are no dies yet. Choose their files.")
        filing = replace(self.session.filing, die="")
        if not (path := dialogs.ask_save_path(self, filing, "Save the comparison", *REPORT_KINDS)):
            return

        def work(run: Run) -> str:
            records = judge_as_report([*map(read_record, paths)], limits)
            write_report(path, records, run.operator)
            passing = sum(not die.missed for die in records)
            return f"Wrote {path.name}: {passing} of {len(records)} dies pass."

        def done(headline: str) -> str:
            self.offer(path)
            return headline

        self.perform(work, done)
