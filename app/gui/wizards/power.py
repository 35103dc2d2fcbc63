"""First power: the rails in order, each current beside what is expected, and their log."""

from functools import partial

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from sensorbench.app.gui.plots.plot_view import COLOURS, GREY, PlotView
from sensorbench.app.gui.runs.dialog import RunDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import button, icon, label, row
from sensorbench.core.analysis.wording import engineering
from sensorbench.core.model.rails import Rail
from sensorbench.core.procedures.power import ADVICE, PowerUp, power_up

SUMMARY = (
    "With the pins released, each rail comes up in turn under its current limit. If one reaches "
    "its limit, all go down at once in reverse order. The pins are driven last."
)
NO_RAILS = "The chip file names no [[rails]], so the supplies are yours to switch and to watch."
HEADINGS = "Rail", "Switched by", "Voltage", "Limit", "Expected", "Current", "State"
REFRESH_MS = 200


class PowerWizard(RunDialog):
    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(session, parent, "First power")
        self.resize(760, 560)
        self._power = session.power
        self._drawn: object = None
        rails = self._power.rails
        self.table = table = QTableWidget(len(rails), len(HEADINGS))
        table.setHorizontalHeaderLabels(HEADINGS)
        table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        table.horizontalHeader().setStretchLastSection(True)
        table.setFixedHeight((min(len(rails), 6) + 1) * table.rowHeight(0) + 4)
        self.plots = PlotView("The currents are drawn here as they are read.")
        self.save = button("Save the log…", "Every reading, as CSV.", self._save, "content-save")
        self.off = button("Power off", "Take the rails down now.", session.power_off, "power")
        parts = (table, self.plots, row(self.save, None, self.off)) if rails else [label(NO_RAILS)]
        self.lay_out(SUMMARY, None, *parts)
        self.start.setText("Power up")
        self._timer = QTimer(self, interval=REFRESH_MS)
        self._timer.timeout.connect(self._refresh)
        self._timer.start()
        if self._power.is_on:
            self.headline.setText("The die is on. Powering up takes it down first.")
        self._refresh()

    def begin(self) -> None:
        self.perform(power_up, self._finish)

    def _finish(self, result: PowerUp) -> str:
        self._refresh()
        self.leave.setDefault(True)
        verdict = result.notes or ["No current is out of the ordinary."] * bool(result.rails)
        return " ".join(["The die is on.", *verdict])

    def _refresh(self) -> None:
        for place, rail in enumerate(self._power.rails):
            for column, item in enumerate(self._items(rail)):
                self.table.setItem(place, column, item)
        if self._power.tripped and not self.monitor.mailbox:
            self.headline.setText(self._power.off_because)
        if (latest := self._power.latest) is not self._drawn and self._power.log.readings:
            self._drawn = latest
            self.plots.show_plots([self._power.log.plot()])

    def _items(self, rail: Rail) -> list[QTableWidgetItem]:
        power = self._power
        reading, output = power.latest.get(rail.name), power.outputs.get(rail.name)
        state, mark = "not read" if power.is_on else "off", ("minus-circle-outline", GREY)
        if reading:
            state = rail.judge(reading.amps)
            mark = ("alert", COLOURS[1]) if state in ADVICE else ("check-circle", COLOURS[2])
        elif rail.name == power.tripped:
            state, mark = "tripped", ("close-circle", COLOURS[6])
        texts = (
            rail.name,
            ("SCPI" if output.is_real else "the emulator") if output else "you",
            f"{rail.volts:g} V",
            engineering(rail.limit_amps, "A"),
            rail.expected_text,
            engineering(reading.amps, "A") if reading else "",
        )
        return [*map(QTableWidgetItem, texts), QTableWidgetItem(icon(*mark), state)]

    def _save(self) -> None:
        settings = self.session.settings
        if path := dialogs.ask_save_path(self, settings, "Save the log", "Table (*.csv)"):
            self.session.write(path, partial(self._power.log.save, path))
