"""The live view of a 20 MP sensor: its rate, its pauses and its memory."""

import logging
import subprocess
import sys
from itertools import count
from pathlib import Path

import large_camera
import pyqtgraph as pg
import tifffile
from measuring import say
from speed_window import watch

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.start import prepare_application
from sensorbench.app.gui.window import MainWindow
from sensorbench.core import Bench
from sensorbench.core.io.settings import Settings

ROWS, COLUMNS, FRAMES, LIGHT, SECONDS = 3648, 5472, 4, 0.5, 6
REPLAY = """
import os, sys
from pathlib import Path
from sensorbench.app.cli import main
from sensorbench.app.gui.live.view import LiveView

out = os.dup(1)  # The program sends what is printed to stderr.

def look(view):
    if view._session.reading.stack and not view._session.playback.playing:
        view._session.seek(0, True)
    if view.drawn_frames > 20:
        os.write(out, Path("/proc/self/status").read_bytes().split(b"VmHWM:")[1].split()[0])
        os._exit(0)

LiveView._write = look
main(["gui", sys.argv[1]])
"""


class Camera(large_camera.Camera):
    """At one light it repeats the few frames that bare pyqtgraph is given, which costs nothing."""

    def __init__(self, mosaic=""):
        super().__init__(ROWS, COLUMNS, mosaic)
        self._frames, self._turns = {}, count()

    def grab(self):
        if self.light != LIGHT:
            return super().grab()
        if (key := next(self._turns) % FRAMES) not in self._frames:
            self._frames[key] = super().grab()
        return self._frames[key]


def viewer(folder: Path) -> None:
    prepare_application()
    logging.getLogger("sensorbench").propagate = False
    bare_hz = _bare_hz(path := folder / "frames.tif")
    say("20 MP, bare pyqtgraph: frames drawn a second", bare_hz, "")
    for mosaic in ("", "RGGB"):
        _live(mosaic, bare_hz)
    if sys.platform == "linux":
        peak_kb = subprocess.check_output([sys.executable, "-c", REPLAY, path])
        say("20 MP replay: the window's peak memory (GB)", int(peak_kb) * 1024e-9, "")


def _bare_hz(path: Path) -> float:
    (camera := Camera()).set_light(LIGHT)
    frames, drawn = [camera.grab() for _ in range(FRAMES)], count()
    for frame in frames:
        tifffile.imwrite(path, frame, append=True)
    (bare := pg.ImageView()).show()
    watch(
        SECONDS,
        lambda: bare.setImage(frames[next(drawn) % FRAMES], autoRange=False) or bare.repaint(),
        0,
    )
    bare.close()
    return next(drawn) / SECONDS


def _live(mosaic: str, bare_hz: float) -> None:
    session = Session(Bench.open(device=f"py://{__file__}:Camera?mosaic={mosaic}"), Settings())
    (main := MainWindow(session, "tuning")).show()
    session.do(lambda live_session: live_session.light.set(0.6))
    session.perform(session.quick(is_flat=True), bool, print)
    session.do(lambda live_session: live_session.light.set(LIGHT))
    watch(1, until=lambda: session.idle)
    watch(1, until=lambda: not session.reading.is_old and session.reading.figures["prnu_percent"])
    live, name = main.live, f"20 MP {'in colour' if mosaic else 'grey'}"
    controls, box = live.controls, live.plots.canvas.plot.vb
    assert live.sides[-1].is_corrected

    def choose(choices, index):
        choices.setCurrentIndex(index % choices.count())
        choices.textActivated.emit(choices.currentText())

    def pause_ms(act, period_s, times):
        return max(act(turn) or watch(period_s) for turn in range(times))

    def timed(act):
        """Within the event loop, so that the time of the act itself counts."""
        return lambda turn: pg.QtCore.QTimer.singleShot(10, lambda: act(turn))

    if mosaic:
        choose(controls.colour, controls.colour.findText("Balanced"))
    before = live.drawn_frames
    say(f"{name}, corrected, with all metrics: longest pause (ms)", watch(SECONDS), "<= 100")
    rate_hz = (live.drawn_frames - before) / SECONDS
    say(f"{name}: frame rate, over bare pyqtgraph's", rate_hz / bare_hz, ">= 0.5")
    zoom = timed(lambda turn: box.scaleBy([0.75 if turn < 22 else 1 / 0.75] * 2))
    say(f"{name}, zooming in and out: longest pause (ms)", pause_ms(zoom, 0.1, 44), "<= 100")
    live.fit()
    controls.keep.click()
    worst_ms = 0.0
    for choices in (controls.view, controls.colour):
        step = timed(lambda turn, choices=choices: choose(choices, turn + 1))
        worst_ms = max(worst_ms, choices.count() and pause_ms(step, 0.7, choices.count()))
    say(f"{name}, through every view: longest pause (ms)", worst_ms, "<= 100")
    session.close()
    main.hide()
