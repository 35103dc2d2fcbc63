"""Opening the window and running it until it closes."""

import gc
import logging
import sys
from pathlib import Path
from types import TracebackType

import pyqtgraph as pg
from PySide6.QtWidgets import QApplication

from sensorbench.app.gui.frame.failures import log_to_file
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.theme import follow_palette
from sensorbench.app.gui.window import MainWindow
from sensorbench.core import Bench, BoardError, CancelledError
from sensorbench.core.io.settings import Settings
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


def run_window(bench: Bench, screenshot: Path | None, workspace: str | None = None) -> None:
    """A signal only leaves a note: an exception that is raised inside Qt would crash it."""
    signals: list[int] = []
    with on_ending_signal(signals.append):
        _run_window(bench, screenshot, workspace, signals)
    if signals and screenshot:
        raise CancelledError("Cancelled.")


def _run_window(
    bench: Bench, screenshot: Path | None, workspace: str | None, signals: list[int]
) -> None:
    app = prepare_application()
    logging.getLogger("sensorbench").propagate = False  # The window has its own log.
    if not screenshot:
        log_to_file()
    settings = Settings() if screenshot else Settings.load()
    session = Session(bench, settings, None if screenshot else Project(settings.project))
    try:
        window = MainWindow(session, workspace)
        window.show()

        def report(_: object, error: BaseException, __: TracebackType | None) -> None:
            session.report(error)

        def leave_when_live() -> None:
            is_live = window.live.drawn_frames >= (1 if session.playback else SCREENSHOT_FRAMES)
            if (
                is_live and session.idle and window.live.figures.is_written
            ) or session.status.fault:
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
            session.settings.save()
        elif session.status.fault:
            raise BoardError(session.status.fault)
        elif not signals:
            with atomic_write(screenshot) as scratch:
                if not window.grab().save(str(scratch)):
                    raise OSError("the image could not be saved")
    finally:
        logging.getLogger("sensorbench").propagate = True  # What stays on must be seen.
        session.close()
