"""Opening the window and running it until it closes."""

import copy
import gc
import logging
import os
import sys
from pathlib import Path
from types import TracebackType

import pyqtgraph as pg
from PySide6.QtWidgets import QApplication

from sensorbench.app.gui.frame.failures import log_to_file
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.theme import follow_palette
from sensorbench.app.gui.window import MainWindow
from sensorbench.core import Bench, BoardError, CancelledError, InputError
from sensorbench.core.io.settings import Settings, first_project
from sensorbench.core.io.writing import atomic_write
from sensorbench.core.project.folder import Project
from sensorbench.hw.guard import on_ending_signal

SCREENSHOT_FRAMES = 16
# Qt takes the interpreter lock hundreds of times to paint, and waits each time. Windows counts
# whole milliseconds, and with less its threads spin.
SWITCH_S = 0.001 if sys.platform == "win32" else 0.0002


def prepare_application() -> QApplication:
    existing = QApplication.instance()
    app = existing if isinstance(existing, QApplication) else QApplication(["sensorbench"])
    app.setStyle("Fusion")
    gc.freeze()  # What the imports made lives for good, and would lengthen every collection.
    sys.setswitchinterval(SWITCH_S)
    pg.setConfigOptions(imageAxisOrder="row-major")
    follow_palette()
    return app


def run_window(
    bench: Bench | None,
    screenshot: Path | None,
    workspace: str | None = None,
    project: Project | None = None,
    die: str = "",
) -> None:
    """A signal only leaves a note: an exception that is raised inside Qt would crash it."""
    signals: list[int] = []
    with on_ending_signal(signals.append):
        app = prepare_application()
        settings, lost = Settings() if screenshot else Settings.load(), ""
        if not (project or screenshot):
            project, lost = _last_project(settings)
        session = Session(bench, settings, project, die)
        _run_window(app, session, screenshot, workspace, signals, lost)
    if signals and screenshot:
        raise CancelledError("Cancelled.")


def _last_project(settings: Settings) -> tuple[Project, str]:
    """Give the last project, or else the first one and why."""
    folder, first = settings.project, first_project()
    try:
        if folder == first or os.path.isdir(folder):  # noqa: PTH112 (it raises nothing)
            return Project.at(folder), ""
        why = f"The last project, {folder}, is not there. If it has moved, open it again."
    except InputError as error:
        why = str(error)
    return Project(first), f"{why} For now, results go to {first}."


def _run_window(
    app: QApplication,
    session: Session,
    screenshot: Path | None,
    workspace: str | None,
    signals: list[int],
    warning: str,
) -> None:
    def save_settings() -> None:
        session.read(copy.deepcopy(session.settings).save, bool)

    logging.getLogger("sensorbench").propagate = False  # The window has its own log.
    if not screenshot:
        log_to_file()
        session.settled.connect(save_settings)  # Or a kill would lose the project and the die.
        save_settings()
    try:
        window = MainWindow(session, workspace)
        window.show()
        if warning:
            session.report(InputError(warning))

        def report(_: object, error: BaseException, __: TracebackType | None) -> None:
            session.report(error)

        def leave_when_live() -> None:
            is_live = window.live.drawn_frames >= (1 if session.playback else SCREENSHOT_FRAMES)
            is_ready = session.unconnected or (is_live and window.live.figures.is_written)
            if (is_ready and session.idle) or session.status.fault:
                app.exit()

        sys.excepthook = report
        if screenshot:
            session.ticked.connect(leave_when_live)
        session.ticked.connect(lambda: signals and app.exit())
        if not signals:
            app.exec()
        if not screenshot:
            if window.isVisible():  # A signal has ended it.
                window.remember()
        elif session.status.fault:
            raise BoardError(session.status.fault)
        elif not signals:
            with atomic_write(screenshot) as scratch:
                if not window.grab().save(str(scratch)):
                    raise OSError("the image could not be saved")
        window.hide()
    finally:
        logging.getLogger("sensorbench").propagate = True  # What stays on must be seen.
        session.close()
        if not screenshot:
            session.settings.save()
