"""The die's rails: each current beside what is expected, and their log."""

from collections.abc import Sequence
from functools import partial

from PySide6.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

from sensorbench.app.gui.plots.export import exportable
from sensorbench.app.gui.plots.plot_view import COLOURS, GREY, PlotView
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import icon, plain_tip
from sensorbench.core.analysis.wording import engineering
from sensorbench.core.model.rails import Bias, Rail
from sensorbench.core.procedures.power import ADVICE

HEADINGS = "Rail", "Switched by", "Voltage", "Limit", "Expected", "Current", "State"


class RailTable(QTableWidget):
    """A table of the rails. Columns that are left out are in each row's tool tip."""

    def __init__(self, session: Session, headings: Sequence[str] = HEADINGS) -> None:
        super().__init__(len(session.power.rails), len(headings))
        self._power, self._headings = session.power, headings
        self._shown: object = None
        self.setHorizontalHeaderLabels(headings)
        exportable(self, "currents")
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QTableWidget.SelectionMode.NoSelection)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setStretchLastSection(True)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 8)
        self.verticalHeader().hide()
        session.ticked.connect(self.refresh)
        self.refresh()

    def height_for(self, rails: int) -> int:
        rows = min(rails, self.rowCount()) * self.verticalHeader().defaultSectionSize()
        return rows + self.horizontalHeader().sizeHint().height() + 2 * self.frameWidth()

    def refresh(self) -> None:
        power = self._power
        if (state := (power.latest, power.is_on, power.tripped)) == self._shown:
            return
        self._shown = state
        for place, rail in enumerate(power.rails):
            texts, mark = self._describe(rail)
            tip = plain_tip("; ".join(f"{name}: {text}" for name, text in texts.items() if text))
            for column, heading in enumerate(self._headings):
                self.setItem(place, column, item := QTableWidgetItem(texts[heading]))
                item.setToolTip(tip)
                if heading == "State":
                    item.setIcon(icon(*mark))

    def _describe(self, rail: Rail) -> tuple[dict[str, str], tuple[str, str]]:
        power = self._power
        reading, output = power.latest.get(rail.name), power.outputs.get(rail.name)
        state, mark = "not read" if power.is_on else "off", ("minus-circle-outline", GREY)
        if reading:
            state = rail.judge(reading.amps)
            mark = ("alert", COLOURS[1]) if state in ADVICE else ("check-circle", COLOURS[2])
        elif rail.name == power.tripped:
            state, mark = "tripped", ("close-circle", COLOURS[6])
        rated = f"{'up to ' if isinstance(rail, Bias) else ''}{rail.volts:g} V"
        texts = (
            rail.name,
            ("SCPI" if output.is_real else "the emulator") if output else "you",
            f"{reading.volts:.2f} V" if reading and output else rated,
            engineering(rail.limit_amps, "A"),
            rail.expected_text,
            engineering(reading.amps, "A") + ("" if output else ", as typed") if reading else "",
            state,
        )
        return dict(zip(HEADINGS, texts, strict=True)), mark


class CurrentPlot(PlotView):
    def __init__(self, session: Session) -> None:
        super().__init__("The currents are drawn here as they are read.")
        self._session, self._power = session, session.power
        self._latest: object = None
        session.ticked.connect(self._refresh)

    def save_log(self) -> None:
        filing = self._session.filing
        if path := dialogs.ask_save_path(self, filing, "Save the currents", "Table (*.csv)"):
            self._session.write(path, partial(self._power.log.save, path))

    def _refresh(self) -> None:
        log = self._power.log
        if self.isVisible() and (latest := self._power.latest) is not self._latest:
            self._latest = latest
            self.show_plots([log.plot()] if log.readings else [])
