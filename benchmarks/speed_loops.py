"""The 1280 x 1024 rolling shutter, whose cost should follow its file and not its unrolled frame."""

import logging
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from endurance import memory_mb
from measuring import least_s, say
from speed_window import watch

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.start import prepare_application
from sensorbench.app.gui.window import MainWindow
from sensorbench.core import Bench
from sensorbench.core.io.settings import Settings
from sensorbench.core.sensors.catalog import write_template


def loops(folder: Path) -> None:
    write_template(plain := folder / "plain.toml", "rolling")
    plain.write_text(plain.read_text().replace("= 480", "= 1024").replace("= 640", "= 1280"))
    write_template(cds := folder / "cds.toml", "rolling-cds")
    for chip, name in ((plain, "1280x1024 rolling"), (cds, "The same with CDS")):
        with Bench.open(chip) as bench:
            bench.light.set(0.5)
            frame_s = least_s(lambda: sum(1 for _ in bench.stream(20)), 3) / 20
            rng, size = np.random.default_rng(0), bench.chip.pixels
        normal_s = least_s(lambda r=rng, n=size: r.standard_normal(n, np.float32), 20)
        say(f"{name}: a pixel, over one normal draw", frame_s / normal_s, "<= 3")
        # In a process of its own, so that the memory is this window's alone.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            delay_s, cpu_s, memory_gb = pool.submit(_in_the_window, chip).result()
        say(f"{name}: slowest change to image and waveforms (s)", delay_s, "<= 0.5")
        say(f"{name}: the same in CPU time, of both threads (s)", cpu_s, "")
        say(f"{name}: the window's memory (GB)", memory_gb, "<= 1")


def _in_the_window(chip: Path) -> tuple[float, float, float]:
    prepare_application()
    logging.getLogger("sensorbench").propagate = False
    session = Session(Bench.open(chip), Settings())
    (main := MainWindow(session, "timing")).show()
    sizes, delays_s = [], []

    def weigh() -> None:
        sizes.append(memory_mb())

    def is_shown(rows: int) -> bool:
        frame = session.picture.frame
        is_new = frame.calibration.setup.settings.get("exposure_rows") == rows
        return is_new and main.waveforms.scope.program is frame.configuration.program

    watch(2, weigh, until=lambda: session.picture)
    for rows in range(10, 18):
        start_s, start_cpu_s = time.perf_counter(), time.process_time()
        main.timing.form.fields["exposure_rows"].setValue(rows)
        watch(0, weigh, until=lambda r=rows: is_shown(r))
        delays_s.append((time.perf_counter() - start_s, time.process_time() - start_cpu_s))
        watch(0.5, weigh)
    session.close()
    main.hide()
    return *np.max(delays_s, axis=0), max(sizes) / 1000
