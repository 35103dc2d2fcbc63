"""First power: the rails in order, with each current beside what is expected."""

from PySide6.QtWidgets import QSizePolicy, QWidget

from sensorbench.app.gui.rails import CurrentPlot, RailTable
from sensorbench.app.gui.runs.dialog import RunDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import button, row
from sensorbench.core import Result
from sensorbench.core.procedures.power import FirstPower

SUMMARY = (
    "With the pins released, each rail comes up in turn under its current limit. If one reaches "
    "its limit, all go down at once in reverse order. The pins are driven last."
)
NO_RAILS = "The chip file names no [[rails]], so the supplies are yours to switch and to watch."
MOST_SHOWN = 6


class PowerWizard(RunDialog):
    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(session, parent, "First power")
        self.resize(760, 560)
        self._power = session.power
        self.table, self.plots = RailTable(session), CurrentPlot(session)
        self.table.setFixedHeight(self.table.height_for(MOST_SHOWN))
        save = button("Save the log…", "Every reading, as CSV.", self.plots.save_log, "download")
        self.off = button("Power off", "Take the rails down now.", session.power_off, "power")
        self.lay_out(SUMMARY, None, self.table, self.plots, row(save, None, self.off))
        self.plots.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        if not self._power.rails:
            self.headline.setText(NO_RAILS)
            for widget in (self.table, self.plots, save):
                widget.hide()
            self.adjustSize()
        elif self._power.is_on:
            self.headline.setText("The die is on. Powering up takes it down first.")
        self.start.setText("Power up")
        self._was_on = self._power.is_on
        session.ticked.connect(self._refresh)

    def begin(self) -> None:
        self.perform(FirstPower().execute, self._finish)

    def _finish(self, result: Result) -> str:
        self.leave.setDefault(True)
        self._was_on = True
        verdict = result.notes or (["No current is out of the ordinary."] if result.metrics else [])
        return " ".join(["The die is on.", *verdict])

    def _refresh(self) -> None:
        power = self._power
        if not (self.monitor.mailbox or power.is_on) and (self._was_on or power.tripped):
            self.headline.setText(power.off_because)
