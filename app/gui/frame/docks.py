"""Where the panels go."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDockWidget, QMainWindow, QTabWidget

from sensorbench.app.gui.session import Session

LEFT, RIGHT = Qt.DockWidgetArea.LeftDockWidgetArea, Qt.DockWidgetArea.RightDockWidgetArea
# In the order of their shortcuts. A saved layout goes by these names.
NAMES = (
    "Bench",
    "Timing",
    "Waveforms",
    "Tuning",
    "Measurements",
    "Registers",
    "Log",
    "Record",
    "EMVA",
    "Console",
)
TABS = (
    (LEFT, ("Bench", "Timing", "Record")),
    (LEFT, ("Log",)),
    (RIGHT, ("Waveforms", "Tuning", "Measurements", "EMVA", "Registers", "Console")),
)


def make_docks(window: QMainWindow) -> dict[str, QDockWidget]:
    window.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.North)
    docks = {name: QDockWidget(name, window) for name in NAMES}
    for name, dock in docks.items():
        dock.setObjectName(name)
    return docks


def arrange(window: QMainWindow, docks: dict[str, QDockWidget]) -> None:
    """Each becomes a tab before it is shown, or a stack of them would stretch the window."""
    for dock in docks.values():
        dock.setFloating(False)
        window.removeDockWidget(dock)
    for area, (first, *others) in TABS:
        window.addDockWidget(area, docks[first])
        for name in others:
            window.tabifyDockWidget(docks[first], docks[name])
        for name in (first, *others):
            docks[name].show()
        docks[first].raise_()
    window.resizeDocks([docks["Bench"], docks["Waveforms"]], [260, 480], Qt.Orientation.Horizontal)
    window.resizeDocks([docks["Bench"], docks["Log"]], [420, 190], Qt.Orientation.Vertical)


def unused_docks(session: Session) -> set[str]:
    """Those that need something that the source of frames lacks."""
    needs = {
        "Waveforms": session.bench.controller,
        "Registers": session.bench.controller,
        "Timing": session.bench.controller or session.chip.timing_parameters,
        "Record": not session.reel,
        "Measurements": not session.reel,
    }
    return {name for name, has in needs.items() if not has}


class Aside:
    """Hides docks for a while. They come back as they were, so the saved layout has them."""

    def __init__(self, docks: dict[str, QDockWidget]) -> None:
        self._docks = docks
        self._hidden: list[QDockWidget] = []

    def set_aside(self, names: set[str]) -> None:
        self._hidden = [self._docks[name] for name in names if not self._docks[name].isHidden()]
        for dock in self._hidden:
            dock.hide()
        if "Waveforms" in names:
            self._docks["Tuning"].raise_()

    def put_back(self) -> None:
        while self._hidden:
            self._hidden.pop().show()
