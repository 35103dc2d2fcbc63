"""Where the panels go."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDockWidget, QMainWindow, QTabWidget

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
