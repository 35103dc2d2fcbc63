"""Panning the waveforms of a frame that has over a million steps."""

import logging
import time
from itertools import product
from pathlib import Path

from measuring import say
from speed_window import watch

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.start import prepare_application
from sensorbench.app.gui.window import MainWindow
from sensorbench.core import Bench
from sensorbench.core.io.settings import Settings
from sensorbench.core.sensors.catalog import write_template

WIDTHS = 0.5, 1e-2, 1e-3, 1e-4, 1e-6  # Of the view, as parts of the frame.
MOVES = 30


def waveforms(folder: Path) -> None:
    app = prepare_application()
    logging.getLogger("sensorbench").propagate = False
    write_template(chip := folder / "large.toml", "rolling-cds")
    session = Session(Bench.open(chip), Settings())
    (main := MainWindow(session, "timing")).show()
    watch(2, until=lambda: session.picture)
    scope, rates = main.waveforms.scope, []
    for by_pulse, folded, width in product((True, False), (True, False), WIDTHS):
        scope.set_axis(by_pulse, folded)
        start_s = time.perf_counter()
        for move in range(MOVES):
            left = 0.2 + width * move / MOVES / 2
            scope.look(left, left + width)
            main.waveforms.repaint()
            app.processEvents()
        rates.append(MOVES / (time.perf_counter() - start_s))
    steps = len(scope.program.frame) / 1e6
    say(f"Panning {steps:.1f} million steps, at the slowest zoom (frames/s)", min(rates), ">= 30")
    session.close()
    main.hide()
