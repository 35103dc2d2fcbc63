"""Walk an emulated die from first power to its report, and save the manual's pictures.

xvfb-run -s "-screen 0 1920x1080x24" .venv/bin/python docs/pictures/make.py [FOLDER]
"""

import os
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image, ImageQt
from PySide6.QtCore import QEventLoop, QTimer
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.start import prepare_application
from sensorbench.app.gui.window import MainWindow
from sensorbench.core import Bench
from sensorbench.core.io.settings import Settings

FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent).resolve()
PATIENCE_S = 900


def wait(condition=lambda: True, seconds: float = 0.7) -> None:
    """Until the condition holds, and then so long that the window has caught up."""
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline_s:
            sys.exit("The window is stuck.")
        wait(seconds=0.02)
    QTimer.singleShot(round(1000 * seconds), (loop := QEventLoop()).quit)
    loop.exec()


def save(widget: QWidget, name: str) -> None:
    """With a palette, which makes it a third of the size."""
    picture = ImageQt.fromqpixmap(widget.grab()).convert("RGB")
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=3).save(FOLDER / f"{name}.png")


def run_line(window: MainWindow, key: str):
    window.checklist.lines[key].button.click()
    wizard = window.wizard
    wait(wizard.start.isEnabled)
    wizard.start.click()
    wait(lambda: window.session.idle, 2)
    return wizard


def walk(window: MainWindow) -> None:
    session, enter = window.session, window.workspaces.enter
    session.do(lambda station: station.name_die("W3-07"))
    for key in ("power", "selftest"):
        save(wizard := run_line(window, key), key)
        wizard.close()
    enter("timing")
    wait(seconds=2)
    save(window, "timing")
    enter("bring-up")
    for key in ("linearity", "flat"):
        wizard = run_line(window, key)
        if key == "flat":
            save(wizard, key)
        wizard.keep.click()
        wait(lambda: not session.held)
    wait(seconds=2)
    save(window, "bring-up")
    enter("tuning")
    window.bench.scene.textActivated.emit("flat")
    wait(lambda: session.reading.figures["fpn_lsb"], 8)
    save(window, "tuning")
    enter("measure")
    for panel in (window.measurements, window.sweep):
        wait(panel.start.isEnabled)
        panel.start.click()
        wait(lambda: session.idle and not session.held, 2)
    save(window, "measure")
    window.launcher.run_all()
    window.wizard.start.click()
    wait(window.wizard.next.isVisible, 2)
    save(window.wizard, "run-all")


if __name__ == "__main__":
    prepare_application()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        bench = Bench.open("timemode-128x128", "emu://?seed=1&dead=2&hot=1")
        (main := MainWindow(Session(bench, Settings(folder=".")), "bring-up")).show()
        try:
            wait(lambda: main.session.picture)
            walk(main)
        finally:
            main.session.close()
