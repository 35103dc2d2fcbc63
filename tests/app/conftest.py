import json
import os
import time
from dataclasses import dataclass, field

import pytest
from PySide6.QtCore import QEvent, QEventLoop, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QWidget

from sensorbench.app.cli import main
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.start import prepare_application
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.window import MainWindow
from sensorbench.core import Bench
from sensorbench.core.io.settings import Settings
from sensorbench.core.project.folder import Project

# Set it to less, to see a failure soon.
PATIENCE_S = float(os.environ.get("SENSORBENCH_TEST_PATIENCE_S", 60))


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in a scratch folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line, *more: Ran(main([*line.split(), *map(str, more)]), *capsys.readouterr())


@dataclass
class Answers:
    """What the dialogs will return, and what they asked."""

    path: object = None
    button: object = dialogs.Answer.Discard
    asked: list = field(default_factory=list)


@pytest.fixture
def answers(monkeypatch):
    given = Answers()
    for name in ("ask_open_path", "ask_save_path"):
        monkeypatch.setattr(dialogs, name, lambda *_: given.path)
    monkeypatch.setattr(
        dialogs, "ask", lambda _, text, __: given.asked.append(text) or given.button
    )
    return given


@pytest.fixture
def until(qapp):
    """Like qtbot.waitUntil, which would keep the interpreter lock from the bench's thread."""

    def wait(condition):
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline_s, "The window never got there."
            loop = QEventLoop()
            QTimer.singleShot(10, loop.quit)
            loop.exec()

    return wait


@pytest.fixture
def open_window(qtbot, qapp, answers, until):
    """Opens live windows, and fails the test if any of their widgets outlives them."""
    prepare_application()
    QTest.keyRelease(QWidget(), Qt.Key.Key_Escape)  # Qt keeps an earlier test's Ctrl pressed.
    windows = []

    def opener(
        device="emu://?seed=1",
        chip="timemode-128",
        calibration=None,
        pace="flat out",
        is_live=True,
        bench_file=None,
    ):
        """With no device, it opens where the project was left."""
        bench = Bench.open(chip, device, calibration, bench_file) if device else None
        settings = Settings.load()
        session = Session(bench, settings, Project(settings.project))
        windows.append(window := MainWindow(session))
        session.do(
            lambda live_session: live_session.scenery and live_session.scenery.set_pace(pace)
        )
        window.show()
        until(lambda: (session.picture or not is_live) and session.idle)
        return window

    yield opener
    answers.button = dialogs.Answer.Discard
    for window in windows:
        window.close()
        window.deleteLater()
        window.session.deleteLater()
    qapp.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    assert not [widget for widget in qapp.topLevelWidgets() if widget.isVisible()]
