"""Change die: pins and rails down, the swap, and a fresh record."""

from functools import partial

from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.runs.dialog import RunDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import form, text_field
from sensorbench.core.analysis.wording import next_in_series
from sensorbench.core.procedures.power import change_die

SUMMARY = (
    "The pins are released and the rails go down before you touch the die. The next one starts "
    "with no calibration, and stays off until you power it up."
)


class ChangeDieDialog(RunDialog):
    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(session, parent, "Change die")
        self.die = text_field(
            "Its name in calibrations, recordings and reports.",
            "Wafer and die",
            next_in_series(session.die),
        )
        self.die.selectAll()
        self.start.setText("Power down")
        self.lay_out(SUMMARY, form(("Next die", self.die)))

    def begin(self) -> None:
        self.session.do(lambda live_session: live_session.recorder.stop())
        self.perform(partial(change_die, name=self.die.text()), self._finish)

    def _finish(self, _: None) -> str:
        self.monitor.watch(None)
        self.session.begin_die()
        self.accept()
        return "Power the new die up."
