"""The window: how fast it draws, how long it pauses, and how soon it starts."""

import logging
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from measuring import least_s, say
from PySide6.QtCore import QEventLoop, QTimer

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.start import prepare_application
from sensorbench.app.gui.window import MainWindow
from sensorbench.core import Bench
from sensorbench.core.io.settings import Settings
from sensorbench.core.procedures.calibration import calibrate
from sensorbench.core.report.survey import survey
from sensorbench.core.report.values import judge
from sensorbench.core.report.writing import write_report
from sensorbench.core.sensors.catalog import write_template


def watch(seconds: float, tick=lambda: None, period_ms: int = 5, until=lambda: True) -> float:
    """Runs the event loop up to a time and a condition, and gives its longest pause in ms."""
    loop, timer, times_s = QEventLoop(), QTimer(interval=period_ms), [time.perf_counter()]
    timer.timeout.connect(lambda: (times_s.append(time.perf_counter()), tick()))
    timer.start()
    timer.timeout.connect(lambda: times_s[-1] > times_s[0] + seconds and until() and loop.quit())
    loop.exec()
    timer.stop()
    return 1000 * np.diff(times_s).max()


def window(folder: Path) -> None:
    prepare_application()
    logging.getLogger("sensorbench").propagate = False
    frames, drawn = (
        np.random.default_rng(0).integers(256, size=(4, 1024, 1024), dtype=np.uint16),
        [],
    )
    bare = pg.ImageView()
    bare.show()
    watch(
        3,
        lambda: drawn.append(
            bare.setImage(frames[len(drawn) % 4], autoRange=False) or bare.repaint()
        ),
        0,
    )
    bare.close()
    write_template(chip := folder / "large.toml")
    chip.write_text(chip.read_text().replace("= 64", "= 1024"))

    def live(name):
        session = Session(Bench.open(name), Settings())
        session.do(
            lambda live_session: (
                live_session.scenery.set_pace("flat out"),
                live_session.scenery.show("flat"),
            )
        )
        (main := MainWindow(session)).show()
        watch(1.5)
        return session, main

    session, main = live(chip)
    # With a flat field in use and a dark at hand, every metric is worked out.
    session.perform(session.quick(is_flat=True), bool, bool)
    watch(1, until=lambda: session.idle and session.reading.figures["prnu_percent"] is not None)
    before = main.live.drawn_frames
    say("1024x1024 live: longest pause (ms)", watch(5), "<= 100")
    say(
        "1024x1024 live, corrected, with all metrics: frames drawn a second",
        (main.live.drawn_frames - before) / 5,
        f">= {min(30, len(drawn) / 6):.1f}",
    )
    session.do(lambda live_session: live_session.recorder.start(folder / "live.h5", ""))
    say("1024x1024 recording: longest pause (ms)", watch(3), "<= 100")
    session.do(lambda live_session: live_session.recorder.stop())
    session.perform(lambda run: calibrate(run, run.bench.chip.procedures(["flat"], {})), bool, bool)
    say("1024x1024 calibrating: longest pause (ms)", watch(0, until=lambda: session.idle), "<= 100")
    session.close()
    main.hide()

    session, main = live("timemode-128x128")
    main.menus.wizards["all"].trigger()
    watch(0.5)
    main.wizard.start.click()
    pause_ms = max(watch(0, until=main.wizard.keep.isVisible), watch(2))
    say("128x128 wizard, to its result page: longest pause (ms)", pause_ms, "<= 100")
    main.wizard.keep.click()
    session.perform(
        lambda run: write_report(folder / "r.pdf", judge([survey(run)]), run.operator), bool, bool
    )
    say("128x128 report: longest pause (ms)", watch(0, until=lambda: session.idle), "<= 100")
    session.close()


def start(folder: Path) -> None:
    bare = (
        "import pyqtgraph as pg, numpy; app = pg.mkQApp(); view = pg.image(numpy.eye(128)); "
        "app.processEvents()"
    )
    ours = (
        "import os; from sensorbench.app.cli import main; "
        "from sensorbench.app.gui.live.view import LiveView; "
        "LiveView._write = lambda view: view.drawn_frames and os._exit(0); main([])"
    )
    # Both keep their byte code, as on a user's machine. Without that, only ours would be compiled.
    cached = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder)}
    quiet = {"check": True, "stderr": subprocess.DEVNULL, "env": cached}
    ours_s, bare_s = (
        least_s(lambda c=code: subprocess.run([sys.executable, "-c", c], **quiet))
        for code in (ours, f"{bare}; import os; os._exit(0)")
    )
    say("Start to first frame, over a bare window", ours_s / bare_s, "<= 1.5")
