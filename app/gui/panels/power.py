"""The die's rails while it runs."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.rails import CurrentPlot, RailTable
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import button, column, readout, row
from sensorbench.core.analysis.wording import engineering

HEADINGS = "Rail", "Voltage", "Current", "State"


class PowerPanel(QWidget):
    power_up_asked = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.table, self.plot = RailTable(session, HEADINGS), CurrentPlot(session)
        self.table.setMinimumHeight(self.table.height_for(2))
        self.total = readout("Volts times amps, over all rails.")
        self.up = button("Up…", "Bring the rails up in order.", self.power_up_asked.emit, "flash")
        self.off = button("Off", "Take the rails down now.", session.power_off, "power")
        self.history = button("", "Draw the currents over time.", self._turn, "chart-line")
        self.history.setCheckable(True)
        self.save = button("", "Save every reading as CSV.", self.plot.save_log, "download")
        buttons = row(self.total, self.history, self.save, self.up, self.off)
        buttons.setStretch(0, 1)
        self.setLayout(column(self.table, self.plot, buttons))
        self._turn()
        session.ticked.connect(self._refresh)

    def _turn(self) -> None:
        self.table.setHidden(self.history.isChecked())
        self.plot.setVisible(self.history.isChecked())

    def _refresh(self) -> None:
        session, power = self._session, self._session.power
        self.up.setEnabled(session.is_live and not session.held)
        self.save.setEnabled(bool(power.log.readings))
        total = "On" if (watts := power.watts) is None else engineering(watts, "W")
        self.total.setText(total if power.is_on else "Off")
