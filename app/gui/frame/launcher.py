"""Opening the wizards, from a menu, the checklist or the banner alike."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QDialog, QWidget
from shiboken6 import isValid

from sensorbench.app.gui.frame.documents import Documents
from sensorbench.app.gui.runs.dialog import TaskDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.wizards.calibration import Wizard
from sensorbench.app.gui.wizards.change_die import ChangeDieDialog
from sensorbench.app.gui.wizards.plans.dialog import PlanDialog
from sensorbench.app.gui.wizards.power import PowerWizard
from sensorbench.app.gui.wizards.reports import ReportDialog
from sensorbench.app.gui.wizards.selftest import SelfTestWizard
from sensorbench.core.model import marks as lines
from sensorbench.core.model.parameters import Step
from sensorbench.core.plans.plan_file import RUN_ALL, built_in_plans

DIALOGS = {lines.POWER: PowerWizard, lines.SELF_TEST: SelfTestWizard, lines.REPORT: ReportDialog}
PANELS = {lines.OPERATING_POINT: "Sweep", lines.MEASUREMENTS: "Measurements"}


class Launcher(QObject):
    def __init__(
        self, window: QWidget, session: Session, files: Documents, show: Callable[[str], None]
    ) -> None:
        super().__init__(window)
        self._window, self._session, self._files, self._show_panel = window, session, files, show
        self.latest: QDialog | None = None
        self._next_plan: Path | None = None  # For the next die.
        session.changed.connect(self._go_on)

    def open_dialog(self, make: Callable[[Session, QWidget], QDialog]) -> None:
        self._show(make(self._session, self._window))

    def open_wizard(self, step: Step) -> None:
        self._show(wizard := Wizard(self._session, step, self._window))
        wizard.save_asked.connect(self._files.save_calibration)

    def open_line(self, key: str) -> None:
        if key in DIALOGS:
            self.open_dialog(DIALOGS[key])
        elif key in PANELS:
            self._show_panel(PANELS[key])
        else:
            self.open_wizard(next(step for step in self._session.chip.steps if step.name == key))

    def open_next(self) -> None:
        if key := self._session.status.checklist.next:
            self.open_line(key)
        else:
            self.change_die()

    def run_all(self) -> None:
        self.open_plan(built_in_plans()[RUN_ALL])

    def open_plan(self, path: Path | None = None) -> None:
        self._show(dialog := PlanDialog(self._session, self._window, path))
        dialog.next_asked.connect(self.change_die)

    def change_die(self, next_plan: Path | None = None, name: str = "") -> None:
        def begin() -> None:
            self._show(dialog := ChangeDieDialog(self._session, self._window, name))
            dialog.accepted.connect(lambda: setattr(self, "_next_plan", next_plan))

        if self._files.may_leave_die():
            self._files.once_safe(begin)

    def _go_on(self) -> None:
        """Open the same plan for the next die, once the window shows it."""
        if (path := self._next_plan) and self._session.idle and not self._session.held:
            self._next_plan = None
            self.open_plan(path)

    def take_quick(self, is_flat: bool) -> None:
        name = "Quick flat" if is_flat else "Quick dark"
        TaskDialog(self._session, self._window, name, self._session.quick(is_flat))

    def may_close(self) -> bool:
        """Asks first about a plan's edits."""
        plans = self._window.findChildren(PlanDialog)
        return all(dialog.may_leave() for dialog in plans if dialog.isVisible())

    def hide(self) -> None:
        if self.latest and isValid(self.latest):
            self.latest.hide()

    def _show(self, dialog: QDialog) -> None:
        self.latest = dialog
        dialog.show()
