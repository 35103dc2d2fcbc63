"""Where the panels go. Each workspace gives the window to one job."""

import re
from dataclasses import dataclass
from itertools import filterfalse

from PySide6.QtCore import QByteArray, QCoreApplication, QEvent, QObject, Qt, Signal
from PySide6.QtWidgets import QDockWidget, QMainWindow, QTabWidget, QWidget

from sensorbench.core.io.settings import Settings

LEFT, RIGHT = Qt.DockWidgetArea.LeftDockWidgetArea, Qt.DockWidgetArea.RightDockWidgetArea
BOTTOM = Qt.DockWidgetArea.BottomDockWidgetArea
ACROSS, DOWN = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
# Each panel with its key. Saved layouts go by these names. One that is never filled stays away.
PANELS = {
    "Checklist": "Ctrl+L",
    "Bench": "Ctrl+1",
    "Timing": "Ctrl+2",
    "Settings": "Ctrl+2",  # A driver's, which has no timing.
    "Waveforms": "Ctrl+3",
    "Tuning": "Ctrl+4",
    "Pixel": "Ctrl+I",
    "Regions": "Ctrl+Shift+R",
    "Measurements": "Ctrl+5",
    "Sweep": "Ctrl+G",
    "History": "Ctrl+H",
    "Power": "Ctrl+U",
    "Sensor registers": "Ctrl+B",
    "Registers": "Ctrl+6",
    "Log": "Ctrl+7",
    "Record": "Ctrl+8",
    "EMVA": "Ctrl+9",
    "Console": "Ctrl+J",
}
GUESTS = "Log", "Console", "Registers"  # They join any workspace that they are asked for in.
NEWER = {"Regions"}  # Not in the names of saved layouts, so that those of a release still fit.
LAYOUT_DEPTH = 6  # At least the widgets from the live view's controls out to the window.
LAYOUT_VERSION = 1  # Layouts of version 0 may be broken.
# In Qt's saved state: a dock's name, its flag "visible", its place, and size limits of 0, which
# only the placeholder of a removed dock has.
_SHOWN_PLACEHOLDER = re.compile(rb"(\xfb\0\0\0.(?:\0[ -~])+)\x01(.{8}\0{8})", re.DOTALL)


@dataclass(frozen=True)
class Side:
    area: Qt.DockWidgetArea
    share: float  # Of the window's width, or at the bottom of its height.
    places: dict[tuple[str, ...], int]  # The tabs of each, and its weight.
    order: Qt.Orientation = DOWN
    filler: str = ""  # A panel that is left out where two others need the room.


@dataclass(frozen=True)
class Workspace:
    title: str
    symbol: str
    tip: str
    needs: tuple[str, ...]  # Any one of these panels.
    sides: tuple[Side, ...]
    is_picture_small: bool = False
    has_wide_bottom: bool = False

    @property
    def panels(self) -> set[str]:
        return {name for side in self.sides for tabs in side.places for name in tabs}


WORKSPACES = {
    "bring-up": Workspace(
        "Bring-up",
        "clipboard-check-outline",
        "The die's checklist, its supplies and its registers",
        ("Checklist", "Power", "Sensor registers"),
        (
            Side(LEFT, 0.25, {("Checklist",): 4, ("Log",): 1}),
            Side(
                RIGHT,
                0.27,
                {
                    ("Bench",): 3,
                    ("Power",): 3,
                    ("Settings",): 3,
                    ("Sensor registers",): 5,
                    ("Pixel",): 5,
                },
                filler="Pixel",
            ),
        ),
    ),
    "timing": Workspace(
        "Timing",
        "square-wave",
        "The waveforms at full width, with the timing that makes them",
        ("Waveforms",),
        (
            Side(LEFT, 0.27, {("Timing", "Sensor registers"): 1}),
            Side(RIGHT, 0.22, {("Bench",): 1}),
            Side(BOTTOM, 0.56, {("Waveforms",): 1}),
        ),
        is_picture_small=True,
        has_wide_bottom=True,
    ),
    "tuning": Workspace(
        "Tuning",
        "tune-vertical",
        "Correction by hand, beside the live metrics",
        ("Tuning",),
        (
            Side(LEFT, 0.2, {("Bench",): 4, ("Settings",): 2, ("Pixel",): 5}),
            Side(RIGHT, 0.36, {("Tuning", "Regions"): 1}),
        ),
    ),
    "measure": Workspace(
        "Measure",
        "chart-bell-curve-cumulative",
        "Measurements, sweeps, EMVA 1288 and recording",
        ("Measurements", "EMVA"),
        (
            Side(RIGHT, 0.7, {("Measurements", "EMVA"): 1, ("Sweep",): 1}, ACROSS),
            Side(BOTTOM, 0.33, {("Bench", "Record"): 1}),
        ),
        is_picture_small=True,
    ),
    "history": Workspace(
        "History",
        "history",
        "The project's stored runs, beside the die's checklist",
        ("History",),
        (Side(LEFT, 0.25, {("Checklist",): 1}), Side(BOTTOM, 0.6, {("History",): 1})),
        is_picture_small=True,
    ),
}


class Workspaces(QObject):
    """A layout is remembered for each workspace and each set of panels that a source gives it."""

    changed = Signal()

    def __init__(self, window: QMainWindow, settings: Settings) -> None:
        super().__init__(window)
        self._window, self._settings = window, settings
        self._filled: set[str] = set()
        self._key = ""
        self._is_rough = False
        self.name = ""
        self.lacking: set[str] = set()  # Panels that are filled, but of no use with this source.
        self.keeps_choice = True  # Whether the next start is in the workspace that was last chosen.
        self.docks = {name: QDockWidget(name, window) for name in PANELS}
        for name, dock in self.docks.items():
            dock.setObjectName(name)
            dock.hide()
        window.setDockNestingEnabled(True)
        window.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.North)

    @property
    def current(self) -> Workspace:
        return WORKSPACES[self.name]

    def fill(self, panel: str, widget: QWidget | None) -> None:
        """Set a panel's widget, or None if the source has no use for it. Then call `enter`."""
        self.docks[panel].setWidget(widget or QWidget())
        (self._filled.add if widget else self._filled.discard)(panel)

    def has(self, panel: str) -> bool:
        return panel in self._filled and panel not in self.lacking

    def offers(self, name: str) -> bool:
        return name in WORKSPACES and any(map(self.has, WORKSPACES[name].needs))

    def enter(self, name: str) -> None:
        """Switch to a workspace, or to another if this source has nothing for that one."""
        self.name = name = next(filter(self.offers, (name, "tuning", "history")))
        if self.keeps_choice:
            self._settings.workspace = name
        key = f"{name}: {', '.join(sorted(filter(self.has, self.current.panels - NEWER)))}"
        if key != self._key:
            self.remember()
            self._key = key
            self.changed.emit()  # The image must be able to shrink first.
            self._restore(self._settings.layouts.get(key))
        else:
            self._hide_lacking()
            self.changed.emit()

    def remember(self) -> None:
        if self._key and not self._is_rough:
            self._settings.layouts[self._key] = bytes(self._window.saveState(LAYOUT_VERSION).data())

    def settle(self) -> None:
        """Arrange the docks again once the window is shown: before that, Qt ignores sizes."""
        if self._is_rough:
            self._restore(None)

    def reset(self) -> None:
        self._restore(None)

    def use_single_layout(self) -> None:
        """The one layout that settings held before there were workspaces."""
        self._restore(self._settings.layout, may_mix=True)

    def show_panel(self, panel: str) -> None:
        if not self.has(panel):
            return
        dock, window = self.docks[panel], self._window
        if dock.isHidden() and panel not in (*GUESTS, *self.current.panels):
            self.enter(
                next(n for n, w in WORKSPACES.items() if panel in w.panels and self.offers(n))
            )
        if window.dockWidgetArea(dock) == Qt.DockWidgetArea.NoDockWidgetArea:
            window.addDockWidget(RIGHT, dock, DOWN)
        dock.show()
        dock.raise_()
        dock.widget().setFocus()

    def _restore(self, state: bytes | None, may_mix: bool = False) -> None:
        window = self._window
        self._clear()
        # Or the sizes would give way to what the image needed in the last workspace. If an outer
        # layout is first in the queue, each round takes the news only one widget further out.
        for _ in range(LAYOUT_DEPTH):
            QCoreApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        is_restored = bool(state) and (
            window.restoreState(QByteArray(state or b""), LAYOUT_VERSION)
            or self._restore_old(state or b"", may_mix)
        )
        if not is_restored:
            self._clear()
            self._arrange(self.current)
        self._is_rough = not (is_restored or window.isVisible())
        self._hide_lacking()

    def _restore_old(self, state: bytes, may_mix: bool) -> bool:
        """Restore a version 0 layout, unless other workspaces' panels are in it."""
        if not self._window.restoreState(QByteArray(_SHOWN_PLACEHOLDER.sub(b"\\1\0\\2", state))):
            return False
        shown = {name for name, dock in self.docks.items() if not dock.isHidden()}
        return may_mix or shown <= {*self.current.panels, *GUESTS}

    def _clear(self) -> None:
        for dock in self.docks.values():
            dock.hide()  # First, or Qt keeps a placeholder that brings the dock back.
            dock.setFloating(False)
            self._window.removeDockWidget(dock)

    def _hide_lacking(self) -> None:
        for panel in filterfalse(self.has, PANELS):
            self.docks[panel].hide()

    def _arrange(self, workspace: Workspace) -> None:
        window = self._window
        for corner, area in (
            (Qt.Corner.BottomLeftCorner, LEFT),
            (Qt.Corner.BottomRightCorner, RIGHT),
        ):
            window.setCorner(corner, BOTTOM if workspace.has_wide_bottom else area)
        placed = [(side, self._place(side)) for side in workspace.sides]
        for side, weights in placed:
            docks, is_low = list(weights), side.area == BOTTOM
            size = round(side.share * (window.height() if is_low else window.width()))
            whole = size if side.order == ACROSS else window.height()
            if side.order == DOWN:
                window.resizeDocks(docks, [size] * len(docks), DOWN if is_low else ACROSS)
            if not is_low:
                parts = [whole * weight // sum(weights.values()) for weight in weights.values()]
                window.resizeDocks(docks, parts, side.order)

    def _place(self, side: Side) -> dict[QDockWidget, int]:
        """Each becomes a tab before it is shown, or a stack of them would stretch the window."""
        places = [([*filter(self.has, tabs)], weight) for tabs, weight in side.places.items()]
        places = [place for place in places if place[0]]
        weights = {}
        for names, weight in places:
            if names == [side.filler] and len(places) > 2:
                continue
            first, *others = (self.docks[name] for name in names)
            self._window.addDockWidget(side.area, first, side.order)
            for dock in others:
                self._window.tabifyDockWidget(first, dock)
            for dock in (first, *others):
                dock.show()
            first.raise_()
            weights[first] = weight
        return weights
