"""The self-test, with what it found."""

import logging

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QListWidget, QListWidgetItem, QWidget

from sensorbench.app.gui.plots import COLOURS, GREY, PlotView
from sensorbench.app.gui.run_monitor import RunMonitor
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import button, column, icon, label, row
from sensorbench.core import CancelledError
from sensorbench.core.selftest import SelfTest, self_test, self_test_budget

SUMMARY = (
    "For a die's first power. The bench checks the link, the controller, the wiring to the die, "
    "its response to light and its pixels. It takes about {} frames, needs even light, and leaves "
    "the calibration as it is."
)
MARKS = {
    "passed": ("check-circle", COLOURS[2]),
    "FAILED": ("close-circle", COLOURS[6]),
    "skipped": ("minus-circle-outline", GREY),
}

log = logging.getLogger(__name__)


class SelfTestWizard(QDialog):
    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(parent)
        self._session = session
        self.setWindowTitle("Self-test")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(640, 600)
        self.monitor = RunMonitor(session)
        self.headline = label("Press Start.", wrap=True, bold=True)
        self.checks = QListWidget()
        self.checks.setWordWrap(True)
        self.checks.setSpacing(3)
        self.checks.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.plots = PlotView()
        self.plots.setMinimumHeight(220)
        self.start = button("Start", "Run all the checks.", self._start, "play")
        self.start.setDefault(True)
        self.leave = button("Close", "Leave the self-test.", self.reject, "close")
        summary = label(SUMMARY.format(self_test_budget(session.bench).frames), wrap=True)
        buttons = row(None, self.start, self.leave)
        self.setLayout(
            column(summary, self.monitor, self.headline, self.checks, self.plots, buttons)
        )
        self.plots.hide()
        self.monitor.hide()
        session.hold(True)

    def reject(self) -> None:
        if self.monitor.mailbox:
            self.monitor.cancel()
        else:
            self._session.hold(False)
            super().reject()

    def _start(self) -> None:
        self.checks.clear()
        self.monitor.watch(self._session.perform(self_test, self._finish, self._fail))
        self._show_running(True, "")

    def _show_running(self, running: bool, headline: str) -> None:
        if not running:
            self.monitor.watch(None)
            log.info("Self-test: %s", headline)
        self.monitor.setVisible(running)
        self.start.setEnabled(not running)
        self.leave.setText("Cancel" if running else "Close")
        self.headline.setText(headline)

    def _finish(self, result: SelfTest) -> None:
        count = len(result.findings)
        verdict = f"{count} finding{'s' * (count > 1)}" if count else "All checks passed"
        self._show_running(False, f"{verdict}{', on the emulator' * result.emulated}.")
        self.start.setText("Run again")
        for check in result.checks:
            title = f"{check.name}: {check.verdict}" + f" ({check.seen})" * bool(check.seen)
            text = "\n".join([title, *check.findings])
            self.checks.addItem(QListWidgetItem(icon(*MARKS[check.verdict]), text))
        self.plots.show_plots([check.plot for check in result.checks if check.plot])
        self.plots.setVisible(bool(self.plots.plots))
        for finding in result.findings:
            log.warning("%s", finding)

    def _fail(self, error: BaseException) -> None:
        self._show_running(False, str(error))
        if not isinstance(error, CancelledError):
            self._session.report(error)
