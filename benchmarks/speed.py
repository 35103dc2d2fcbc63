"""Each kind of work beside its yardstick, in one run. docs/figures.md holds the table.

python run.py bench [PART...]

The parts are emulator, window, recording, analyze, links, solve and start.
"""

import logging
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from sensorbench.core import Bench
from sensorbench.core.chips import load_chip, write_template
from sensorbench.core.emva.analysis import analyse
from sensorbench.core.operators import Operator
from sensorbench.core.recording.writer import RecordingWriter, Shot
from sensorbench.core.stacks import Stack
from sensorbench.hw.links import urls
from sensorbench.hw.registers import DEFAULT_BASE, Memory

vars(np)["asfarray"] = partial(np.asarray, dtype=float)  # For emva1288.


def say(work: str, ratio: float, goal: str) -> None:
    sign, _, bound = goal.partition(" ")
    met = goal and ("yes" if (ratio <= float(bound)) == (sign == "<=") else "NO")
    print(
        f"| {work} | {ratio:.3g} | {goal.replace('<=', '≤').replace('>=', '≥')} | {met} |",
        flush=True,
    )


def least_s(work, rounds: int = 5) -> float:
    times_s = []
    for _ in range(rounds):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return min(times_s)


def peak_mb(work) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def emulator(_folder: Path) -> None:
    from emva1288.camera import Camera, routines

    rng = np.random.default_rng(0)
    for chip, most in (("timemode-128x128", 2.5), ("twostep-tdi", 5), ("hdr-pixel", 5)):
        with Bench.open(chip) as bench:
            bench.light.set(0.5)
            frame_s = least_s(lambda: bench.capture(200)) / 200
            size = bench.chip.pixels
            normal_s = (
                least_s(lambda n=size: [rng.standard_normal(n, np.float32) for _ in range(200)])
                / 200
            )
        say(f"{chip}: a pixel, over one normal draw", frame_s / normal_s, f"<= {most}")
        say(f"{chip}: frame rate, over real time", bench.frame_s / frame_s, "")
        if size == 128 * 128 and "time" in chip:
            efficiency = routines.Qe(width=128, height=128, wavelength=np.array([625.0]))
            camera = Camera(width=128, height=128, qe=efficiency)
            radiance = camera.get_radiance_for(mean=128)
            say(
                f"{chip}: frame rate, over emva1288's camera",
                least_s(partial(camera.grab, radiance), 30) / frame_s,
                ">= 3",
            )


def window(folder: Path) -> None:
    import pyqtgraph as pg
    from PySide6.QtCore import QEventLoop, QTimer

    from sensorbench.app.gui.session import Session
    from sensorbench.app.gui.start import prepare_application
    from sensorbench.app.gui.window import MainWindow
    from sensorbench.core.procedure import calibrate
    from sensorbench.core.report.render import write_report
    from sensorbench.core.report.survey import survey
    from sensorbench.core.settings import Settings

    def watch(seconds: float, tick=lambda: None, period_ms: int = 5, until=lambda: True) -> float:
        """Runs the event loop up to a time and a condition, and gives its longest pause in ms."""
        loop, timer, times_s = QEventLoop(), QTimer(interval=period_ms), [time.perf_counter()]
        timer.timeout.connect(lambda: (times_s.append(time.perf_counter()), tick()))
        timer.start()
        timer.timeout.connect(
            lambda: times_s[-1] > times_s[0] + seconds and until() and loop.quit()
        )
        loop.exec()
        timer.stop()
        return 1000 * np.diff(times_s).max()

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
        session.do(lambda station: (station.set_pace("flat out"), station.show("gradient")))
        (main := MainWindow(session)).show()
        watch(1.5)
        return session, main

    session, main = live(chip)
    before = main.live.drawn_frames
    say("1024x1024 live: longest pause (ms)", watch(5), "<= 100")
    say(
        "1024x1024 live: frames drawn a second",
        (main.live.drawn_frames - before) / 5,
        f">= {min(30, len(drawn) / 6):.1f}",
    )
    session.do(lambda station: station.tape.start(folder / "live.h5", ""))
    say("1024x1024 recording: longest pause (ms)", watch(3), "<= 100")
    session.do(lambda station: station.tape.stop())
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
        lambda run: write_report(folder / "r.pdf", [survey(run)], [], run.operator), bool, bool
    )
    say("128x128 report: longest pause (ms)", watch(0, until=lambda: session.idle), "<= 100")
    session.close()


def recording(folder: Path) -> None:
    with Bench.open() as bench:
        shots = [Shot(frame, 0, 0) for frame in bench.stream(4000)]

        def plain() -> None:
            with (folder / "plain").open("wb") as file:
                file.writelines(shot.frame.pixels.data for shot in shots)

        def ours() -> None:
            with RecordingWriter(folder / "ours.h5", bench, replace=True) as writer:
                for shot in shots:
                    writer.add(shot)

        def afresh(work) -> float:
            for file in folder.iterdir():
                file.unlink()
            return least_s(work, 1)

        say(
            "Recording, over a plain write",
            min(afresh(plain) for _ in range(5)) / min(afresh(ours) for _ in range(5)),
            ">= 0.7",
        )


def _series(folder: Path, count: int, width: int, height: int) -> Path:
    """A few different images, each listed many times."""
    rng, points = np.random.default_rng(0), count // 6
    for level in range(6):
        for twin in range(2):
            image = rng.normal(100 + 700 * level, 3 + 12 * level**0.5, (height, width))
            Image.fromarray(image.astype(np.uint16)).save(
                folder / f"{level}{twin}.png", compress_level=1
            )
    lines = [f"n 12 {width} {height}"]
    for step, frames in (*((n, 2) for n in range(1, points + 1)), (points // 2, count // 6)):
        for head, level in ((f"b {step}e5 {step}e3", 1 + 4 * step // points), (f"d {step}e5", 0)):
            lines += [head, *(f"i {level}{n % 2}.png" for n in range(frames))]
    (path := folder / f"{count}.txt").write_text("\n".join(lines))
    return path


def analyze(folder: Path) -> None:
    from emva1288 import process

    def theirs(path: Path) -> float:
        quiet = {"loglevel": logging.ERROR}
        images = process.LoadImageData(
            process.ParseEmvaDescriptorFile(str(path), **quiet).images, **quiet
        )
        return process.Results1288(process.Data1288(images.data, **quiet).data, **quiet).K

    for count, *size in ((300, 640, 480), (600, 2048, 512)):
        path = _series(folder, count, *size)
        ours_s, theirs_s = (
            least_s(lambda f=f, p=path: f(p), 1) for f in (lambda p: analyse(p, Operator()), theirs)
        )
        say(
            "analyze, {} PNGs of {}x{}: speed over emva1288".format(count, *size),
            theirs_s / ours_s,
            ">= 2",
        )
    few, many = (
        peak_mb(lambda n=n: analyse(_series(folder, n, 640, 480), Operator())) for n in (60, 300)
    )
    say("analyze: memory for 300 images, over that for 60", many / few, "<= 1.1")


@contextmanager
def _served(*where: str):
    command = [sys.executable, "-m", "sensorbench.app", "serve", *where]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().strip().partition("://")[2].partition("?")[0]
        finally:
            server.terminate()


def _paced(port: str, baud: int) -> str:
    """A pseudo-terminal in front of this one, that carries no more than a line of that speed."""
    import tty

    near, far = os.openpty()
    tty.setraw(far)
    board = os.open(port, os.O_RDWR | os.O_NOCTTY)

    def carry(source: int, sink: int) -> None:
        with suppress(OSError):
            while data := os.read(source, 4096):
                time.sleep(10 * len(data) / baud)
                os.write(sink, data)

    for ends in ((near, board), (board, near)):
        threading.Thread(target=carry, args=ends, daemon=True).start()
    return os.ttyname(far)


def links(_folder: Path) -> None:
    from litex.tools.remote.comm_udp import CommUDP

    with (
        _served("--pty") as port,
        Bench.open(device=f"serial://{_paced(port, 10**6)}?baud=1000000") as bench,
    ):
        line_s = 4 * 2 * bench.chip.pixels * 10 / 10**6
        say(
            "Serial frames, over the line's rate",
            line_s / least_s(lambda: bench.capture(4), 2),
            ">= 0.8",
        )
    with _served("--udp", "127.0.0.1:0") as address:
        host, port = urls.split_address(address, 0)
        client = CommUDP(host, port)
        client.socket = socket.socket(type=socket.SOCK_DGRAM)
        client.socket.bind((host, 0))
        client.socket.settimeout(1)
        for burst, options in ((16, ""), (255, "burst=255&in_flight=8")):
            link, words = urls.make_link("udp", address, options), 16 * 255
            starts = range(
                DEFAULT_BASE + 4 * Memory.RING, DEFAULT_BASE + 4 * (Memory.RING + words), 4 * burst
            )
            theirs_s = least_s(lambda n=burst, s=starts: [client.read(at, n) for at in s])
            say(
                f"UDP, bursts of {burst}, over LiteX's client",
                theirs_s / least_s(lambda k=link, n=words: k.read(Memory.RING, n)),
                ">= 2",
            )
            link.close()
        client.close()


def solve(_folder: Path) -> None:
    found = []
    for side in (128, 1024):
        chip, rng = (
            load_chip("timemode-128", {"rows": side, "columns": side}),
            np.random.default_rng(0),
        )
        gain, dark, quiet = (
            rng.normal(1, 0.025, side**2),
            1 + rng.poisson(1.5, side**2),
            np.zeros(side**2),
        )
        stacks = [
            Stack(dark + level * gain, quiet + level / 500, quiet > 0, np.zeros(8))
            for level in range(0, 420, 60)
        ]

        def work(chip=chip, stacks=stacks):
            return chip.fit_flat(chip.default_setup, stacks[0], stacks[1:], {})

        found.append(np.array([least_s(work, 1), peak_mb(work)]) / side**2)
    for what, ratio in zip(("time", "memory"), found[1] / found[0], strict=True):
        say(f"Flat solve: {what} a pixel at 1024x1024, over 128x128", ratio, "<= 1.2")
    with Bench.open() as bench:
        bench.calibrate("flat")
        slowest_s = max(
            least_s(lambda k=k: (bench.set(offset_bits=k), bench.capture()), 2) for k in range(10)
        )
    say("Slowest change of split to a new frame (s)", slowest_s, "<= 0.3")


def start(_folder: Path) -> None:
    bare = (
        "import pyqtgraph as pg, numpy; app = pg.mkQApp(); view = pg.image(numpy.eye(128)); "
        "app.processEvents()"
    )
    ours = (
        "import os; from sensorbench.app.cli import main; "
        "from sensorbench.app.gui.live_view import LiveView; "
        "LiveView._write = lambda view: view.drawn_frames and os._exit(0); main([])"
    )
    quiet = {"check": True, "stderr": subprocess.DEVNULL}
    ours_s, bare_s = (
        least_s(lambda c=code: subprocess.run([sys.executable, "-c", c], **quiet))
        for code in (ours, f"{bare}; import os; os._exit(0)")
    )
    say("Start to first frame, over a bare window", ours_s / bare_s, "<= 1.5")


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (emulator, window, recording, analyze, links, solve, start)
    }
    print("| Work | Measured | Goal | Met |\n| --- | --- | --- | --- |")
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["SENSORBENCH_CONFIG_DIR"] = scratch
            parts[name](Path(scratch))
