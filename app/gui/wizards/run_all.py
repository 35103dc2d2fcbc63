"""Run all: a die from power to its report, and on to the next."""

from dataclasses import replace
from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.plots.plot_view import PlotView
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import button, form, row, text_field
from sensorbench.app.gui.wizards.reports import Reporting
from sensorbench.core import InputError
from sensorbench.core.io.filing import OutputNaming, safe_name
from sensorbench.core.live.mailbox import WindowOperator
from sensorbench.core.live.run_all import FinishedDie, run_all, run_all_budget
from sensorbench.core.live.session import LiveSession
from sensorbench.core.report.summary import headline_figures, verdict

SUMMARY = (
    "The bench powers and tests the die, calibrates what is still open, measures it, and saves its "
    "calibration, record and report. It keeps the operating point as it is. It needs even light."
)


class RunAllDialog(Reporting):
    next_asked = Signal()

    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(session, parent, "Run all")
        self.resize(680, 600)
        self.die = text_field("It names the folder and the files.", "Wafer and die", session.die)
        self.notes = text_field("Printed in the report.", "Optional")
        self.folder = text_field("Where the die's files go.")
        self.folder.setReadOnly(True)
        choose = button("&Choose…", "Another folder for this die and the next.", self._choose)
        self.next = button("&Next die…", "Power down, and change it.", self._go_on, "chip")
        self.next.hide()
        self.buttons.insertWidget(self.buttons.count() - 1, self.next)
        self.plots = PlotView("Plots appear here as the measurements come in.")
        self.monitor.plotted.connect(lambda plots: self.plots.show_plots(plots[-1:]))
        fields = ("Die", self.die), ("Notes", self.notes), ("Folder", row(self.folder, choose))
        self.lay_out(SUMMARY, form(*fields), self.plots)
        self.die.textChanged.connect(self._show_folder)
        self._show_folder()
        self.show_cost(partial(run_all_budget, checklist=session.status.checklist))

    @property
    def _filing(self) -> OutputNaming:
        return replace(self.session.filing, die=self.die.text().strip())

    def begin(self) -> None:
        filing, notes = self._filing, self.notes.text()
        if not safe_name(filing.die):
            raise InputError("The die needs a name for its folder and its report. Give it one.")

        def job(live_session: LiveSession, mailbox: WindowOperator) -> FinishedDie:
            live_session.name_die(filing.die)
            return run_all(live_session, mailbox, filing, notes)

        self.attend(job, self._finish)

    def _show_folder(self) -> None:
        self.folder.setText(str(self._filing.folder))

    def _choose(self) -> None:
        if folder := dialogs.ask_folder(self, self.session.settings, "Folder for the dies"):
            filing = self._filing
            own = safe_name(filing.die)
            filing.use(folder if folder.name == own else folder / own)
            self._show_folder()

    def _finish(self, done: FinishedDie) -> str:
        self.offer(done.report)
        self.start.hide()
        self.next.show()
        self.next.setDefault(True)
        figures = ", ".join(headline_figures(done.record).values())
        return "\n".join(filter(None, [verdict(done.record)[1], figures]))

    def _go_on(self) -> None:
        self.reject()
        self.next_asked.emit()
