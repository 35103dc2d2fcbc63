"""The main window: it makes the panels, and joins them up."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QEvent, QSize
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QGuiApplication, QShowEvent
from PySide6.QtWidgets import QDialog, QMainWindow, QScrollArea, QWidget

from sensorbench.app.gui.frame.banner import Banner
from sensorbench.app.gui.frame.chip_watch import ChipWatch
from sensorbench.app.gui.frame.connection.dialog import ConnectionDialog
from sensorbench.app.gui.frame.documents import Documents
from sensorbench.app.gui.frame.failures import FailureBox
from sensorbench.app.gui.frame.launcher import Launcher
from sensorbench.app.gui.frame.menus import Commands, Menus
from sensorbench.app.gui.frame.power_bar import PowerBar
from sensorbench.app.gui.frame.projects import Projects
from sensorbench.app.gui.frame.status_bar import StatusBar
from sensorbench.app.gui.frame.unconnected import UnconnectedPage
from sensorbench.app.gui.frame.workspaces import PANELS, Workspaces
from sensorbench.app.gui.live.replay import ReplayBar
from sensorbench.app.gui.live.view import LiveView
from sensorbench.app.gui.panels.bench import BenchPanel
from sensorbench.app.gui.panels.checklist import ChecklistPanel
from sensorbench.app.gui.panels.console import ConsolePanel
from sensorbench.app.gui.panels.emva import EmvaPanel
from sensorbench.app.gui.panels.history.panel import HistoryPanel
from sensorbench.app.gui.panels.history.runs import RunsDialog
from sensorbench.app.gui.panels.log import LogPanel
from sensorbench.app.gui.panels.measure import MeasurePanel
from sensorbench.app.gui.panels.pixel import PixelPanel
from sensorbench.app.gui.panels.power import PowerPanel
from sensorbench.app.gui.panels.record import RecordPanel
from sensorbench.app.gui.panels.regions import RegionPanel
from sensorbench.app.gui.panels.registers import RegisterPanel
from sensorbench.app.gui.panels.sensor_registers.panel import SensorRegisterPanel
from sensorbench.app.gui.panels.sweep.panel import SweepPanel
from sensorbench.app.gui.panels.timing import TimingPanel
from sensorbench.app.gui.panels.tuning.panel import TuningPanel
from sensorbench.app.gui.panels.tuning.words import ask_to_deploy
from sensorbench.app.gui.panels.waveforms import WaveformPanel
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import column, holder, icon, scrolling
from sensorbench.app.gui.widgets.pacing import in_turn
from sensorbench.app.gui.widgets.reading import FRAME_KINDS
from sensorbench.app.gui.widgets.theme import follow_palette, set_theme
from sensorbench.app.gui.wizards.emva import EmvaWizard
from sensorbench.core import InputError
from sensorbench.core.api import with_chip
from sensorbench.core.io.settings import Origin
from sensorbench.core.model.marks import POWER
from sensorbench.core.model.parameters import Step
from sensorbench.core.model.sequenced import SequencedChip
from sensorbench.core.project.folder import MARKER, is_project

SIZE = (1360, 700)  # With its title bar and a task bar, this fits 1366x768.
FRAME = (6, 34)  # What a window manager adds.
LIVE_PANELS = "Checklist", "Measurements", "Record", "Sweep"  # A file has no use for them.
STORED_PANELS = "Checklist", "History", "Log"  # They need no source.

log = logging.getLogger(__name__)


class MainWindow(QMainWindow):
    def __init__(self, session: Session, workspace: str | None = None) -> None:
        super().__init__()
        self.session = session
        if session.settings.theme:
            set_theme(session.settings.theme)
        self.documents = Documents(session, self)
        self._may_close = False
        self._room = QSize(*SIZE)
        if QGuiApplication.platformName() != "offscreen":  # Which has a small screen of its own.
            self._room = self._room.boundedTo(self.screen().availableSize() - QSize(*FRAME))
        self.setWindowIcon(icon("camera-iris"))
        self.workspaces = Workspaces(self, session.settings)
        self.docks = self.workspaces.docks
        self.show_dock = self.workspaces.show_panel
        self.launcher = launcher = Launcher(self, session, self.documents, self.show_dock)
        self.projects = Projects(
            session, self, self.documents, lambda name: launcher.change_die(name=name)
        )
        self.checklist = ChecklistPanel(session)
        self.checklist.die_chosen.connect(self.projects.choose_die)
        self.checklist.line_asked.connect(launcher.open_line)
        self.checklist.all_asked.connect(launcher.run_all)
        self.checklist.next_die_asked.connect(launcher.change_die)
        self._fill("Checklist", self.checklist)
        self.log = LogPanel(session)
        self.history = HistoryPanel(session)
        self.history.frames_asked.connect(self.open_file)
        self.history.calibration_asked.connect(self.open_file)
        self._fill("History", self.history)
        self.measurements = MeasurePanel(session)
        self._fill("Log", self.log)
        self._fill("Measurements", scrolling(self.measurements))
        self.sweep = SweepPanel(session)
        self._fill("Sweep", scrolling(self.sweep))
        self.registers = RegisterPanel(session)
        self._fill("Registers", self.registers)
        self.emva = EmvaPanel(session)
        self._fill("EMVA", scrolling(self.emva))
        self.console = ConsolePanel(session)
        self._fill("Console", self.console)
        self.failure = FailureBox(self)
        session.crashed.connect(self.failure.tell)
        self.setAcceptDrops(True)
        self.setStatusBar(StatusBar(session))
        self._centre = column()
        self.setCentralWidget(self._fitted(holder(self._centre)))
        self._build_for_chip()
        self._watch = ChipWatch(session, self)
        self.power = PowerBar(self, session, partial(launcher.open_line, POWER))
        self.menus = Menus(self, session, self.documents, self.workspaces, self._commands())
        session.opened.connect(self._rebuild)
        session.settled.connect(self._show_title)
        self.workspaces.changed.connect(
            lambda: self.live.set_small(self.workspaces.current.is_picture_small)
        )
        self.resize(self._room)
        self.restoreGeometry(QByteArray(session.settings.geometry))
        self._suit_source(workspace)

    def _commands(self) -> Commands:
        return Commands(
            connect=self.open_connection,
            launcher=self.launcher,
            projects=self.projects,
            export_waveforms=lambda: self.waveforms.export() if self.waveforms else None,
            record=lambda: self.recording.toggle(),
            ask_for_frames=self.ask_for_frames,
            fit_picture=lambda: self.live.fit(),
            open_wizard=self.open_wizard,
            open_emva=self.open_emva,
            deploy=partial(ask_to_deploy, self, self.session),
        )

    @property
    def wizard(self) -> QDialog | None:
        return self.launcher.latest

    def open_wizard(self, step: Step) -> None:
        if self.replay:
            self.replay.solve_flat()
        else:
            self.launcher.open_wizard(step)

    def open_emva(self) -> None:
        self.show_dock("EMVA")
        self.launcher.open_dialog(partial(EmvaWizard, found=self.emva.show_findings))

    def ask_for_frames(self, folder: bool = False) -> None:
        settings = self.session.settings
        if folder:
            paths = [*filter(None, [dialogs.ask_folder(self, settings, "Open")])]
        else:
            kinds = f"{FRAME_KINDS};;All files (*)"
            paths = dialogs.ask_open_paths(self, settings, "Open", kinds)
        if paths:
            self.show_frames(paths)

    def open_file(self, path: Path) -> None:
        """Open a project; or a calibration, a chip file or frames, by the file's ending."""
        suffix, origin = path.suffix.lower(), self.session.bench.origin
        if path.name == MARKER or (path.is_dir() and is_project(path)):
            self.projects.open(path if path.is_dir() else path.parent)
        elif suffix in (".json", ".toml") and self.session.unconnected:
            self.session.report(
                InputError(f"Nothing is connected. Connect, then open {path.name}.")
            )
        elif suffix == ".json":
            self.documents.open_calibration(path)
        elif suffix == ".toml":
            self._connect(with_chip(origin, str(path)))
        else:
            self.show_frames([path])

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        urls = event.mimeData().urls()
        are_files = bool(urls) and all(url.isLocalFile() for url in urls)
        event.setAccepted(are_files and not self.session.held)

    def dropEvent(self, event: QDropEvent) -> None:
        first, *others = paths = [Path(url.toLocalFile()) for url in event.mimeData().urls()]
        if others:
            self.show_frames(paths)
        else:
            self.open_file(first)

    def show_frames(self, paths: Sequence[Path]) -> None:
        """A live chip stays behind them. Other frames are closed."""
        if self.session.playback:
            self.documents.once_safe(partial(self.documents.open_frames, paths))
        else:
            self.documents.open_frames(paths)

    def open_connection(self) -> None:
        self.connection = ConnectionDialog(self.session, self, self._connect)
        self.connection.open()

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self.workspaces.settle()

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange:
            follow_palette()
        super().changeEvent(event)

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self._may_close and self.launcher.may_close():
            self.documents.once_all_safe(self._allow_close)
        event.setAccepted(self._may_close)
        if self._may_close:
            self.remember()
            self.history.store_note()
            known = len(failures := self.session.project.failures)
            self.session.close()
            self.launcher.hide()
            for dialog in self.findChildren(RunsDialog):
                dialog.hide()
            if text := " ".join([self.session.power.left_on, *failures[known:]]).strip():
                dialogs.ask(self, text, dialogs.Answer.Ok)

    def remember(self) -> None:
        self.workspaces.remember()
        self.session.settings.geometry = bytes(self.saveGeometry().data())

    def _allow_close(self) -> None:
        if dialog := self.documents.once_powered_down(self._close_now):
            self.launcher.latest = dialog

    def _close_now(self) -> None:
        self._may_close = True
        self.close()  # Does nothing from within closeEvent, and is needed after a save.

    def _rebuild(self) -> None:
        for old in filter(None, (self.banner, self.replay, self.live, self.unconnected)):
            self.session.forget(old)
            old.hide()
            old.deleteLater()
        self._build_for_chip()
        self._suit_source()

    def _show_title(self) -> None:
        session = self.session
        die = "" if session.playback else session.stored_die
        parts = session.title, die, session.project.folder.name, "sensorbench"
        self.setWindowTitle(" – ".join(dict.fromkeys(filter(None, parts))).replace("[*]", "[*][*]"))

    def _build_for_chip(self) -> None:
        session = self.session
        self._show_title()
        self.banner = Banner(session, self.docks["Checklist"])
        self.banner.next_asked.connect(self.launcher.open_next)
        self.live = LiveView(session)
        self.live.quick_asked.connect(self.launcher.take_quick)
        self.replay = ReplayBar(session, session.playback) if session.playback else None
        if self.replay:
            self.replay.close_asked.connect(partial(self.documents.once_safe, session.leave_file))
        shown = session.unconnected
        self.unconnected = UnconnectedPage(session, shown, self.open_connection) if shown else None
        for widget in filter(None, (self.banner, self.replay, self.live, self.unconnected)):
            self._centre.addWidget(widget)
        if shown:
            self.live.hide()
        self.bench = BenchPanel(session)
        self.bench.connect_asked.connect(self._connect)
        self.bench.dialog_asked.connect(self.open_connection)
        self.timing = TimingPanel(session)
        chip = session.chip
        self.waveforms = WaveformPanel(session, chip) if isinstance(chip, SequencedChip) else None
        if self.waveforms:
            self.waveforms.parameters_found.connect(self.timing.form.mark)
        self.tuning = TuningPanel(session)
        self._fill("Bench", scrolling(self.bench))
        knobs = scrolling(self.timing)
        self._fill("Timing", knobs if self.waveforms else None)
        self._fill("Settings", None if self.waveforms else knobs)
        self.recording = RecordPanel(session)
        self._fill("Record", scrolling(self.recording))
        self._fill("Waveforms", self.waveforms)
        self.pixel = PixelPanel(session)
        self.pixel.located.connect(self.live.plots.canvas.look_at)
        self._fill("Pixel", self.pixel)
        self._fill("Tuning", self.tuning)
        self.regions = RegionPanel(session, self.live.plots.canvas, self.live.region)
        self.regions.box_used.connect(self.live.use_box)
        self._fill("Regions", self.regions)
        self.rails = PowerPanel(session) if session.power.rails and session.is_live else None
        if self.rails:
            self.rails.power_up_asked.connect(partial(self.launcher.open_line, POWER))
        self._fill("Power", self.rails)
        self.sensor_registers = None
        if isinstance(chip, SequencedChip) and chip.has_ports and session.is_live:
            self.sensor_registers = SensorRegisterPanel(session, chip)
        self._fill("Sensor registers", self.sensor_registers)
        if session.is_live:
            log.info("Connected to %s on %s.", session.chip.name, session.bench.origin.device)

    def _suit_source(self, workspace: str | None = None) -> None:
        """A file opens in the tuning workspace, and the live chip comes back to its own."""
        session, playback = self.session, self.session.playback
        lacks = {
            "Registers": not session.bench.controller,
            "Settings": not session.chip.timing_parameters,
            **dict.fromkeys(LIVE_PANELS, bool(playback)),
        }
        if session.unconnected:
            lacks = {panel: panel not in STORED_PANELS for panel in PANELS}
        self.workspaces.lacking = {panel for panel, is_lacking in lacks.items() if is_lacking}
        self.workspaces.keeps_choice = session.is_live
        usual = session.settings.workspace if session.is_live else "history"
        self.workspaces.enter(workspace or ("tuning" if playback else usual))
        if playback and playback.clip.points:
            in_turn(self, partial(self.emva.analyse, playback.clip.path))

    def _fill(self, name: str, widget: QWidget | None) -> None:
        if old := self.docks[name].widget():
            self.session.forget(old)
            old.deleteLater()
        self.workspaces.fill(name, widget and self._fitted(widget))

    def _fitted(self, widget: QWidget) -> QWidget:
        """Wrap a widget in a scroll area on a small screen, so that the window fits."""
        has_room = self._room == QSize(*SIZE) or isinstance(widget, QScrollArea)
        return widget if has_room else scrolling(widget)

    def _connect(self, origin: Origin) -> None:
        if self.documents.may_connect(origin):
            self.documents.once_safe(lambda: self.session.connect_to(origin))
