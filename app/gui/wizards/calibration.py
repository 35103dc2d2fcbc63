"""One wizard for every calibration step that a chip offers."""

import logging
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QPoint, Qt, Signal
from PySide6.QtWidgets import QListWidget, QStackedWidget, QWidget

from sensorbench.app.gui.runs.dialog import RunDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import button, column, icon, row
from sensorbench.app.gui.wizards.calibration_pages import PlanPage, ResultPage, RunPage
from sensorbench.core import BenchError, CancelledError, Result
from sensorbench.core.bench.run import Budget
from sensorbench.core.live.identity import has_given_name
from sensorbench.core.live.session import LiveSession
from sensorbench.core.model.calibration_results import CalibrationResult
from sensorbench.core.model.parameters import Step
from sensorbench.core.procedures.calibration import Calibrate, total_budget

SIZE = (670, 620)
FIRST_STAGE, LAST_STAGE = "Plan", "Before and after"

log = logging.getLogger(__name__)


class Wizard(RunDialog):
    """Guides one calibration step. The live view behind it shows what the chip does."""

    save_asked = Signal()

    def __init__(self, session: Session, step: Step, parent: QWidget) -> None:
        super().__init__(session, parent, step.title)
        self._step, self.line = step, step.name
        self._before = session.status.calibration
        self._operator: object = None
        self.resize(*SIZE)
        # To the right, which leaves the live image in sight.
        self.move(parent.mapToGlobal(QPoint(max(0, parent.width() - SIZE[0] - 4), 24)))
        self.plan, self.run, self.verdict = PlanPage(step), RunPage(self.monitor), ResultPage()
        self.pages = QStackedWidget()
        for page in (self.plan, self.run, self.verdict):
            self.pages.addWidget(page)
        self.stages = QListWidget()
        self.stages.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.stages.setFixedWidth(156)
        self.stages.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.stages.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.keep = button("Keep", "Leave the result in the chip.", self._keep, "check")
        self.save = button("Keep and save…", "Also write it to a file.", self._save, "content-save")
        for widget in (self.save, self.keep):
            self.buttons.insertWidget(self.buttons.indexOf(self.leave), widget)
        self.setLayout(column(row(self.stages, self.pages), self.buttons))
        self.plan.mind_order(session.status.checklist)
        self.plan.changed.connect(self._estimate)
        self.monitor.staged.connect(self._mark_stage)
        self._turn_to(self.plan)
        self._estimate()

    def reject(self) -> None:
        if self.pages.currentWidget() is self.verdict:
            self.session.do(lambda live_session: live_session.edits.undo_to(self._before))
            self.session.do(LiveSession.keep_calibration)
            log.info("%s: discarded. Redo brings it back.", self._step.title)
        super().reject()

    def _turn_to(self, page: QWidget) -> None:
        self.pages.setCurrentWidget(page)
        self.start.setVisible(page is self.plan)
        for widget in (self.keep, self.save):
            widget.setVisible(page is self.verdict)
        self.leave.setText("Discard" if page is self.verdict else "Cancel")
        self.start.setDefault(page is self.plan)
        self.keep.setDefault(page is self.verdict)
        if page is self.verdict:
            self.keep.setFocus()

    def _estimate(self) -> None:
        session = self.session
        procedures = session.chip.procedures([self._step.name], self.plan.form.values)
        self.stages.clear()
        self.stages.addItems([FIRST_STAGE, *(s for p in procedures for s in p.stages), LAST_STAGE])
        self._mark_stage(FIRST_STAGE)
        self.start.setEnabled(False)

        def job(live_session: LiveSession) -> Budget:
            return total_budget(live_session.settled(), procedures)

        session.do(job, self._show_budget, self._refuse, owner=self)

    def _show_budget(self, budget: Budget) -> None:
        self.plan.show_budget(self.session.bench, budget)
        self.start.setEnabled(True)

    def _refuse(self, error: BaseException) -> None:
        self.plan.cost.setText(str(error))
        if not isinstance(error, BenchError):
            self.session.report(error)

    def _mark_stage(self, name: str) -> None:
        items = [self.stages.item(index) for index in range(self.stages.count())]
        names = [item.text() for item in items]
        if name not in names or items[now := names.index(name)].font().bold():
            return
        for index, item in enumerate(items):
            symbol = "check" if index < now else "chevron-right" if index == now else "circle-small"
            item.setIcon(icon(symbol))
            font = item.font()
            font.setBold(index == now)
            item.setFont(font)

    def begin(self) -> None:
        calibrate = Calibrate(self.session.chip, [self._step.name])
        log.info("%s: started.", self._step.title)
        self.perform(partial(calibrate.execute, **self.plan.form.values), self._finish)
        self._operator = self.monitor.mailbox
        self._turn_to(self.run)

    def _finish(self, outcome: Result) -> str:
        assert isinstance(outcome, CalibrationResult)
        calibration = self.session.status.calibration
        self.verdict.show_outcome(outcome, calibration, outcome.emulated)
        for widget in (self.keep, self.save):
            widget.setEnabled(calibration is not self._before)
        return " ".join([*outcome.headlines, *outcome.warnings])

    def ended(self, error: BaseException | None, was_cancelled: bool) -> None:
        self._mark_stage(FIRST_STAGE if error else LAST_STAGE)
        self._turn_to(self.plan if error else self.verdict)
        if was_cancelled and isinstance(error, CancelledError | None):
            self.reject()
        elif error:
            self.plan.cost.setText(f"{error}\nThe chip is as it was before.")

    def _keep(self, then_save: bool = False) -> None:
        die, notes = self.verdict.die.text(), self.verdict.notes.text()
        session, gesture = self.session, self._operator

        def job(live_session: LiveSession) -> None:
            live_session.edits.adopt(replace(live_session.status.calibration, notes=notes), gesture)
            is_first_name = not has_given_name(live_session.bench)
            live_session.name_die(die, gesture, is_same=True, renames=is_first_name)
            live_session.keep_calibration()

        def done(_: None) -> None:
            self.accept()
            if then_save:
                self.save_asked.emit()

        self.setEnabled(False)
        session.do(job, done, self._fail_to_keep, owner=self)

    def _fail_to_keep(self, error: BaseException) -> None:
        self.setEnabled(True)
        self.session.report(error)

    def _save(self) -> None:
        self._keep(then_save=True)
