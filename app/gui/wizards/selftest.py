"""The self-test, with what it found."""

import logging

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QWidget

from sensorbench.app.gui.plots.plot_view import COLOURS, GREY, PlotView
from sensorbench.app.gui.runs.dialog import RunDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import icon
from sensorbench.core import Result
from sensorbench.core.analysis.wording import counted
from sensorbench.core.model.checks import SelfTestResult
from sensorbench.core.model.marks import SELF_TEST
from sensorbench.core.model.results import on_model
from sensorbench.core.procedures.self_test.sequence import SelfTest, self_test_budget

SUMMARY = (
    "For a die's first power. The bench checks the link, the controller, the wiring to the die, "
    "its response to light and its pixels. It needs even light, and leaves "
    "the calibration as it is."
)
MARKS = {
    "passed": ("check-circle", COLOURS[2]),
    "FAILED": ("close-circle", COLOURS[6]),
    "finding": ("alert-circle", COLOURS[1]),
    "skipped": ("minus-circle-outline", GREY),
}

log = logging.getLogger(__name__)


class SelfTestWizard(RunDialog):
    line = SELF_TEST

    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(session, parent, "Self-test")
        self.resize(640, 600)
        self.checks = QListWidget()
        self.checks.addItem("Press Start. Each check is listed here, with what it finds.")
        self.checks.setWordWrap(True)
        self.checks.setSpacing(3)
        self.checks.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.plots = PlotView()
        self.plots.setMinimumHeight(220)
        self.lay_out(SUMMARY, None, self.checks, self.plots)
        self.plots.hide()
        self.show_cost(self_test_budget)

    def begin(self) -> None:
        self.checks.clear()
        self.perform(SelfTest().execute, self._finish)

    def _finish(self, result: Result) -> str:
        assert isinstance(result, SelfTestResult)
        self.start.setText("Run again")
        (self.leave if result.is_usable else self.start).setDefault(True)
        for check in result.checks:
            title = f"{check.name}: {check.word}" + (f" ({check.seen})" if check.seen else "")
            text = "\n".join([title, *check.findings])
            self.checks.addItem(QListWidgetItem(icon(*MARKS[check.word]), text))
        self.plots.show_plots([check.plot for check in result.checks if check.plot])
        self.plots.setVisible(bool(self.plots.plots))
        for finding in result.findings:
            log.warning("%s", finding)
        verdict = (
            counted(len(result.findings), "finding") if result.findings else "All checks passed"
        )
        return f"{verdict}{on_model(result.emulated, result.on_design)}."
