"""The menus, the tool bar and their shortcuts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path

from PySide6.QtCore import QObject, Qt
from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMainWindow, QMenu, QMessageBox

from sensorbench.app.gui.frame.documents import Documents
from sensorbench.app.gui.frame.launcher import Launcher
from sensorbench.app.gui.frame.manual import Manual
from sensorbench.app.gui.frame.projects import Projects
from sensorbench.app.gui.frame.workspaces import PANELS, WORKSPACES, Workspaces
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import HINT, icon
from sensorbench.app.gui.widgets.theme import THEMES, set_theme
from sensorbench.app.gui.wizards.compare.dialog import CompareDialog
from sensorbench.app.gui.wizards.descramble import DescrambleDialog
from sensorbench.app.gui.wizards.reports import ReportDialog
from sensorbench.app.gui.wizards.selftest import SelfTestWizard
from sensorbench.core.model.parameters import Step

ABOUT = """sensorbench {}

A bench for bringing up prototype CMOS image sensors.

Results on emu:// are results on a model. Nothing here has been tried on silicon."""


@dataclass(frozen=True)
class Commands:
    """The window's functions that the menus call."""

    connect: Callable[[], None]
    launcher: Launcher
    projects: Projects
    export_waveforms: Callable[[], None]
    record: Callable[[], None]
    ask_for_frames: Callable[[bool], None]  # True for a folder.
    fit_picture: Callable[[], None]
    open_wizard: Callable[[Step], None]
    open_emva: Callable[[], None]
    deploy: Callable[[], None]


class Menus(QObject):
    def __init__(
        self,
        window: QMainWindow,
        session: Session,
        files: Documents,
        workspaces: Workspaces,
        commands: Commands,
    ) -> None:
        super().__init__(window)
        self._window = window
        self._session = session
        self._files, self._workspaces, self._commands = files, workspaces, commands
        bar = window.menuBar()
        add = partial(self._add, file := bar.addMenu("&File"))
        projects = commands.projects
        self.new_project = add("&New project…", partial(projects.ask_for, True), "Ctrl+N")
        self.open_project = add("Open pro&ject…", partial(projects.ask_for, False))
        self.recent = file.addMenu("Recent projects")
        self.recent.aboutToShow.connect(self._list_projects)
        self.import_dies = add("Import dies…", projects.import_dies)
        self.keeps_frames: QAction = add(
            "&Keep raw frames with results",
            lambda: session.keep_frames(self.keeps_frames.isChecked()),
        )
        self.keeps_frames.setCheckable(True)
        self.keeps_frames.setChecked(session.settings.keeps_frames)
        file.addSeparator()
        self.connect_board = add("&Connect…", commands.connect, "Ctrl+K", "lan-connect")
        self.change_die = add("C&hange die…", commands.launcher.change_die, "Ctrl+Shift+D", "chip")
        self.open = add("&Open calibration…", files.open_calibration, "Ctrl+O", "folder-open")
        self.save = add("&Save calibration…", files.save_calibration, "Ctrl+S", "content-save")
        self.frame = add("Save &frame…", files.save_frame, "Ctrl+Shift+S", "image-outline")
        self._waveforms = add("&Export waveforms…", commands.export_waveforms, "Ctrl+E", "export")
        self._imports, self._exports = file.addMenu("&Import table"), file.addMenu("Export &table")
        self._maps = file.addMenu("Export m&ap")
        self.deploy = add("Deplo&y the correction…", commands.deploy, "", "chip")
        file.addSeparator()
        self.record = add("&Record…", commands.record, "Ctrl+R", "record")
        self.frames = add(
            "Open fra&mes…", partial(commands.ask_for_frames, False), "Ctrl+Shift+O", "filmstrip"
        )
        self.folder = add("Open a fo&lder of images…", partial(commands.ask_for_frames, True))
        self.descramble = add(
            "Descram&ble a dump…", partial(commands.launcher.open_dialog, DescrambleDialog)
        )
        file.addSeparator()
        self.report = add(
            "Re&port…",
            partial(commands.launcher.open_dialog, ReportDialog),
            "Ctrl+P",
            "file-chart-outline",
        )
        self.compare = add("Compare &dies…", partial(commands.launcher.open_dialog, CompareDialog))
        file.addSeparator()
        add("&Quit", window.close, "Ctrl+Q", "exit-to-app")

        add = partial(self._add, bar.addMenu("&Edit"))
        self.undo = add("&Undo", partial(session.do, lambda s: s.edits.undo()), "Ctrl+Z", "undo")
        self.redo = add(
            "&Redo", partial(session.do, lambda s: s.edits.redo()), "Ctrl+Shift+Z", "redo"
        )
        self.clear = add(
            "&Clear calibration", partial(session.do, lambda s: s.edits.clear()), "", "eraser"
        )

        view = bar.addMenu("&View")
        add = partial(self._add, view)
        self.run = add("Pause", self._toggle_run, "F5", "pause")
        add("&Fit image", commands.fit_picture, "Ctrl+0", "fit-to-screen")
        view.addSeparator()
        self.workspaces = {}
        for number, (name, found) in enumerate(WORKSPACES.items(), 1):
            action = add(
                found.title, partial(workspaces.enter, name), f"Alt+{number}", found.symbol
            )
            action.setCheckable(True)
            action.setToolTip(f"{found.tip} (Alt+{number})")
            self.workspaces[name] = action
        view.addSeparator()
        self._panels = {
            name: add(name, partial(workspaces.show_panel, name), keys)
            for name, keys in PANELS.items()
        }
        view.addSeparator()
        self.themes = self._add_themes(view.addMenu("&Theme"))
        add("&Reset layout", workspaces.reset, "", "view-dashboard-outline")
        single = add("Your layout from before workspaces", workspaces.use_single_layout)
        single.setVisible(bool(session.settings.layout))

        self._calibrate = bar.addMenu("&Calibrate")
        self.wizards: dict[str, QAction] = {}
        add = partial(self._add, bar.addMenu("&Help"))
        self.manual: Manual | None = None
        self.help = add("&Manual", self._open_manual, "F1", "book-open-outline")
        self.help.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        add("&About", self._about, "", "information-outline")

        self._tools = window.addToolBar("Tools")
        self._tools.setObjectName("Tools")
        self._tools.setMovable(False)
        # In the dark, the style's own mark on the present workspace can hardly be seen.
        self._tools.setStyleSheet(f"QToolButton:checked {{ background: rgba({HINT}, 35%) }}")
        self._tools.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        groups = [*self.workspaces.values()], [self.run], [self.open, self.save]
        for group in (*groups, [self.undo, self.redo]):
            self._tools.addActions(group)
            self._tools.addSeparator()
        workspaces.changed.connect(self._show_workspace)
        session.changed.connect(self._refresh)
        session.opened.connect(self._list_wizards)
        self._list_wizards()

    def _add(
        self, menu: QMenu, text: str, run: Callable[[], object], keys: str = "", symbol: str = ""
    ) -> QAction:
        # An action made by `addAction(text)` would keep its slot for good after `clear`.
        menu.addAction(action := QAction(text, menu))
        action.setShortcut(QKeySequence(keys))
        if symbol:
            action.setIcon(icon(symbol))
        action.triggered.connect(lambda: run())
        return action

    def _add_themes(self, menu: QMenu) -> dict[str, QAction]:
        def choose(name: str) -> None:
            self._session.settings.theme = name
            set_theme(name)

        group, actions = QActionGroup(menu), {}
        for name in ("", *THEMES):
            text = name.capitalize() or "As the desktop"
            actions[name] = action = group.addAction(self._add(menu, text, partial(choose, name)))
            action.setCheckable(True)
            action.setChecked(name == self._session.settings.theme)
        return actions

    def _open_manual(self) -> None:
        self.manual = self.manual or Manual(self._window)
        self.manual.show_for_focus()

    def _list_projects(self) -> None:
        self.recent.clear()
        for place, folder in enumerate(self._session.settings.projects):
            choose = partial(self._commands.projects.open, Path(folder))
            self._add(self.recent, folder.replace("&", "&&"), choose).setEnabled(bool(place))

    def _list_wizards(self) -> None:
        self._calibrate.clear()
        launcher, add = self._commands.launcher, partial(self._add, self._calibrate)
        self.wizards = {
            "next": add("&Next on the checklist…", launcher.open_next, "Ctrl+Return", "play"),
            "run all": add("Run &all…", launcher.run_all, "Ctrl+Shift+Return", "playlist-play"),
            "plan": add("&Test plan…", launcher.open_plan, "Ctrl+T", "playlist-edit"),
        }
        self._calibrate.addSeparator()
        start: Callable[[], None] = partial(self._commands.launcher.open_dialog, SelfTestWizard)
        action = self._add(self._calibrate, "Self-test…", start, "F4", "stethoscope")
        action.setToolTip("Check the link, the wiring and the pixels (F4)")
        self.wizards["selftest"] = action
        for number, step in enumerate(self._session.chip.steps, 6):
            start = partial(self._commands.open_wizard, step)
            action = self._add(self._calibrate, f"{step.title}…", start, f"F{number}", "auto-fix")
            action.setToolTip(f"{step.summary.partition('. ')[0]} (F{number})")
            self.wizards[step.name] = action
        self.wizards["emva"] = self._add(
            self._calibrate, "EMVA 1288…", self._commands.open_emva, "F12", "chart-bell-curve"
        )
        self._calibrate.addSeparator()
        for name, key in (("dark", "F2"), ("flat", "F3")):
            take = partial(self._commands.launcher.take_quick, name == "flat")
            self.wizards[f"quick {name}"] = self._add(self._calibrate, f"Quick {name}", take, key)
        files = self._files
        self._maps.clear()
        for name in self._session.chip.tuner.map_names:
            self._add(self._maps, f"{name.capitalize()}…", partial(files.export_map, name))
        self._suit_source()
        for menu, act in ((self._imports, files.import_table), (self._exports, files.export_table)):
            menu.clear()
            for name, table in self._session.chip.tables.items():
                self._add(menu, f"{table.title}…", partial(act, name))
        self._refresh()

    def _show_workspace(self) -> None:
        workspaces = self._workspaces
        for name, action in self.workspaces.items():
            action.setVisible(workspaces.offers(name))
            action.setChecked(name == workspaces.name)
        for name, action in self._panels.items():
            action.setVisible(workspaces.has(name))
        self._waveforms.setVisible(workspaces.has("Waveforms"))

    def _suit_source(self) -> None:
        session = self._session
        self._maps.menuAction().setVisible(bool(session.chip.tuner.map_names))
        self.deploy.setVisible(bool(session.chip.tuner.word_keys))
        wizards = (self.wizards[name] for name in ("next", "run all", "plan", "selftest", "emva"))
        for action in (self.run, self.record, self.change_die, *wizards):
            action.setVisible(session.is_live)

    def _refresh(self) -> None:
        status, free = self._session.status, not self._session.held
        for action in (
            self.new_project,
            self.open_project,
            self.recent.menuAction(),
            self.import_dies,
            self.connect_board,
            self.frames,
            self.folder,
            self.descramble,
            self.report,
            self.compare,
        ):
            action.setEnabled(free)
        for action in (
            self.change_die,
            self.record,
            self._imports.menuAction(),
            self._exports.menuAction(),
            self._maps.menuAction(),
            self.deploy,
            self.open,
            self.save,
            self.frame,
            self.clear,
            self.run,
            *self.wizards.values(),
        ):
            action.setEnabled(free and not self._session.unconnected)
        self.undo.setEnabled(free and status.can_undo)
        self.redo.setEnabled(free and status.can_redo)
        text = "Pause" if status.options.running else "Run"
        if self.run.text() != text:
            self.run.setText(text)
            self.run.setIcon(icon("pause" if status.options.running else "play"))

    def _toggle_run(self) -> None:
        self._session.set_options(running=not self._session.status.options.running)

    def _about(self) -> None:
        QMessageBox.about(self._window, "About", ABOUT.format(metadata.version("sensorbench")))
