"""Power on and off, in a tool bar of their own that no wizard disables, and the currents."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QApplication, QMainWindow, QToolBar

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import icon, label
from sensorbench.core.analysis.wording import engineering

RED = "#d94141"


class PowerBar(QToolBar):
    def __init__(self, window: QMainWindow, session: Session, power_up: Callable[[], None]) -> None:
        super().__init__("Power", window)
        self._session = session
        self.setObjectName("Power")
        self.setMovable(False)
        self.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.toggleViewAction().setVisible(False)
        self.off = QAction(icon("power", RED), "Power off", self)
        self.off.setShortcut(QKeySequence("Ctrl+Shift+X"))
        self.off.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        self.off.setToolTip("Release the pins and take the rails down, now (Ctrl+Shift+X)")
        self.off.triggered.connect(session.power_off)
        self.up = QAction(icon("flash"), "Power up…", self)
        self.up.setToolTip("Bring the rails up in order, and see their currents")
        self.up.triggered.connect(power_up)
        self.addActions([self.off, self.up])
        self.state = label()
        self.state.setContentsMargins(10, 0, 10, 0)
        window.statusBar().addPermanentWidget(self.state)
        window.addToolBar(self)
        session.ticked.connect(self._refresh)

    def _refresh(self) -> None:
        # A modal dialog blocks every shortcut but its own.
        if (modal := QApplication.activeModalWidget()) and self.off not in modal.actions():
            modal.addAction(self.off)
        session, power = self._session, self._session.power
        self.setVisible(bool((session.behind or session).bench.controller) or not power.is_on)
        self.up.setEnabled(session.is_live and not session.held)
        readings, watts = power.latest.values(), power.watts
        off = "Power off" if power.rails else "Not driven"
        text = ("" if watts is None else engineering(watts, "W")) if power.is_on else off
        if text != self.state.text():
            self.state.setText(text)
            self.state.setToolTip(
                "\n".join(f"{r.rail}: {engineering(r.amps, 'A')}" for r in readings)
            )
