"""A real window under Xvfb and a window manager, driven by its keys."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

from sensorbench.app import display
from sensorbench.app.gui.frame.workspaces import WORKSPACES

# The program as users start it. For each line of input, it tells what it shows.
WATCHED = """
import json, select, sys
from PySide6.QtCore import QTimer
from sensorbench.app.cli import main
from sensorbench.app.gui import start

class Watched(start.MainWindow):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.timer = QTimer(self, timeout=self.tell)
        self.timer.start(30)

    def tell(self):
        if select.select([sys.stdin], [], [], 0)[0] and sys.stdin.readline():
            docks = {n: d for n, d in self.docks.items() if not d.visibleRegion().isEmpty()}
            button = self.measurements.start
            print(json.dumps({
                "workspace": self.workspaces.name,
                "is_active": self.isActiveWindow(),
                "docks": {name: dock.geometry().getRect() for name, dock in docks.items()},
                "shows_measure": button.visibleRegion().boundingRect() == button.rect(),
                "fits": self.screen().availableGeometry().contains(self.frameGeometry()),
            }), file=sys.__stdout__, flush=True)

start.MainWindow = Watched
sys.exit(main(["gui"]))
"""


@contextmanager
def running(*command, **keys):
    with subprocess.Popen(command, text=True, **keys) as child:
        try:
            yield child
        finally:
            child.terminate()


@pytest.fixture(scope="module")
def screen():
    missing = [name for name in ("Xvfb", "openbox", "xdotool") if not shutil.which(name)]
    if missing := missing or display.missing_libraries(on_screen=True):
        give_up = pytest.fail if os.environ.get("SENSORBENCH_REQUIRE_DISPLAY") else pytest.skip
        give_up(f"A real window needs {', '.join(missing)}.")
    quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with ExitStack() as stack:
        command = "Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1920x1080x24"
        server = stack.enter_context(running(*command, "-noreset", **quiet))
        keys = {"DISPLAY": f":{server.stdout.readline().strip()}", "QT_QPA_PLATFORM": "xcb"}
        manager = running("openbox", "--startup", "echo ready", env=os.environ | keys, **quiet)
        assert any("ready" in line for line in stack.enter_context(manager).stdout)
        yield keys


@contextmanager
def window(screen, **more):
    def shown(condition):
        """Once it holds, and the window has stopped moving."""
        before, deadline_s = None, time.monotonic() + 60
        while time.monotonic() < deadline_s:
            print(file=child.stdin, flush=True)
            if (now := json.loads(child.stdout.readline())) == before and condition(now):
                return now
            before = now
            time.sleep(0.1)
        pytest.fail(f"The window stays at {before}.")

    def visit(name):
        key = f"alt+{1 + list(WORKSPACES).index(name)}"
        subprocess.run(["xdotool", "key", key], env=env, check=True)
        return shown(lambda now: now["workspace"] == name)

    env = os.environ | screen | more
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with running(sys.executable, "-c", WATCHED, env=env, **pipes) as child:
        yield shown(lambda now: now["is_active"]), visit


def test_each_workspace_keeps_its_layout_through_visits_and_a_restart(screen):
    order = "measure", "bring-up", "timing", "tuning"
    with window(screen) as (_, visit):
        first = [visit(name) for name in order]
        assert [visit(name) for name in order] == first
    for seen in first:
        assert seen["docks"].keys() <= WORKSPACES[seen["workspace"]].panels
    assert first[0]["shows_measure"]
    with window(screen) as (opened, visit):
        assert opened == first[-1]
        assert [visit(name) for name in order] == first


def test_the_window_fits_a_scaled_screen(screen):
    with window(screen, QT_SCALE_FACTOR="2") as (opened, visit):
        assert all(seen["fits"] for seen in [opened, *map(visit, WORKSPACES)])
