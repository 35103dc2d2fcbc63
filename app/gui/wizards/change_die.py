"""Change die: pins and rails down, the swap, and a fresh record."""

from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.runs.dialog import RunDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import form, text_field
from sensorbench.core.analysis.wording import next_in_series
from sensorbench.core.live.identity import has_given_name

POWERS_DOWN = "The pins are released and the rails go down before you touch the die."
STAYS_ON = "The bench cannot switch this sensor off. It disconnects, and you do the rest."
NEXT = "The next die starts with its own calibration if the project has one, once you power it up."


class ChangeDieDialog(RunDialog):
    def __init__(self, session: Session, parent: QWidget, name: str = "") -> None:
        super().__init__(session, parent, "Change die")
        own = session.bench.identity if session.bench.emulator else ""
        self.die = text_field(
            "Its name in calibrations, recordings and reports.",
            "Wafer and die",
            name or next_in_series(session.die if has_given_name(session.bench) else own),
        )
        self.die.selectAll()
        is_ours = bool(session.bench.controller)
        self.start.setText("Power down" if is_ours else "Disconnect")
        self.lay_out(f"{POWERS_DOWN if is_ours else STAYS_ON} {NEXT}", form(("Next die", self.die)))

    def begin(self) -> None:
        name = self.die.text()
        self.attend(
            lambda live_session, mailbox: live_session.change_die(mailbox, name), self._finish
        )

    def _finish(self, _: None) -> str:
        self.monitor.watch(None)
        self.session.begin_die()
        self.accept()
        return "Power the new die up."
