"""Live view, recording and replay on every kind of source, with wizards that are cancelled.

python run.py endure [SECONDS]

The dies have no noise and the light is even, so every frame that is shown or recorded outside a
wizard must equal the source's own. Exits with 1 if one does not, if a lost one is not counted,
or if the memory keeps growing.
"""

import logging
import os
import random
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from importlib import resources
from itertools import chain
from pathlib import Path

import h5py
import numpy as np
from measuring import served
from PySide6.QtCore import QEventLoop, QTimer

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.start import prepare_application
from sensorbench.app.gui.window import MainWindow
from sensorbench.core import Bench
from sensorbench.core.io.settings import WORKSPACES, Origin, Settings

SENSORS = resources.files("sensorbench.resources.sensors")
VGA = str(SENSORS / "rolling.toml")
# Each one's link, and the options of its URL. Over UDP, frames come as a stream unless it is off.
CHIPS = {
    "timemode-128": ("udp", "?burst=255&stream_port=0"),
    "timemode-128x128": ("udp", ""),
    "hdr-pixel": ("tcp", "?burst=255"),
    "twostep-tdi": ("udp", ""),
    VGA: ("udp", ""),
}
DIE, LIGHT, FAULTS = "emu://?seed=1&noise=0", 0.7, "0.01"
VERILOG = Path(__file__).parents[1] / "tests/core/chip_file/dies/ntnu.v"
DEMO_CAMERA = """Device,Camera,DemoCamera,DCam
Property,Core,Initialize,1
Property,Core,Camera,Camera
"""
MOST_GROWTH = 1.1  # From the second quarter, by which every source has been loaded.
LONG_S = 60  # A shorter run is not worth the build of a simulator.


class Camera:
    """For `py://`."""

    bits, level = 12, 0.0

    def set_light(self, level: float) -> None:
        self.level = level

    def grab(self) -> np.ndarray:
        time.sleep(0.005)
        return np.rint(100 + self.level * np.linspace(3000, 3100, 96 * 128)).reshape(96, 128)


def serve(held: ExitStack, chip: str, kind: str, query: str) -> str:
    options = ["--chip", chip, "--device", DIE, f"--{kind}", "127.0.0.1:0", "--faults", FAULTS]
    return f"{held.enter_context(served(*options))}{query}"


def streams(held: ExitStack, folder: Path) -> dict[Origin, np.ndarray]:
    """The tests' firmware, which sends one frame again and again."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    import firmware

    chip, right, found = str(firmware.chip_file(folder)), firmware.numbered(0), {}
    for kind in ("tcp", "udp", "serial"):
        board = firmware.Firmware(kind, folder, partial(firmware.plain, pixels=right), 0.01)
        held.callback(board.close)
        found[Origin(chip, board.url)] = right
    return found


def cameras(folder: Path) -> dict[Origin, None]:
    """Simulated ones, which reach no network. Their frames change, so none is known to be right."""
    (path := folder / "demo.cfg").write_text(DEMO_CAMERA)
    viky = resources.files("genicam") / "viky.cti"
    return dict.fromkeys(Origin("", url) for url in (f"mm://{path}", f"genicam://?cti={viky}"))


def sources(held: ExitStack, seconds: float, folder: Path) -> dict[Origin, np.ndarray | None]:
    """Each with its right frame."""
    found = {Origin(c, serve(held, c, *link)): right_frame(c, DIE) for c, link in CHIPS.items()}
    direct = [("timemode-128x128", DIE), ("", f"py://{__file__}:Camera")]
    direct += [(str(SENSORS / "ntnu-pixel.toml"), f"sim://{VERILOG}")] * (seconds > LONG_S)
    found |= streams(held, folder) | cameras(folder)
    return found | {Origin(*origin): right_frame(*origin) for origin in direct}


def right_frame(chip: str, device: str) -> np.ndarray:
    with Bench.open(chip, device) as bench:
        bench.light.set(LIGHT)
        return bench.capture()[0]


def is_right(frame: np.ndarray, right: np.ndarray | None) -> bool:
    return right is None or np.array_equal(frame, right)


def wait(condition=lambda: True, seconds: float = 0.0) -> None:
    start_s = time.monotonic()
    while not condition() or time.monotonic() < start_s + seconds:
        if time.monotonic() > start_s + seconds + 120:
            sys.exit("The window is stuck.")
        QTimer.singleShot(10, (loop := QEventLoop()).quit)
        loop.exec()


def memory_mb() -> float:
    pages = Path("/proc/self/statm")
    return (
        int(pages.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
        if pages.exists()
        else 0
    )


def record(session: Session, path: Path, seconds: float, right: np.ndarray) -> np.ndarray:
    """Frames recorded, wrong, lost, and lost without being counted."""
    session.do(lambda live_session: live_session.scenery and live_session.scenery.show("flat"))
    if session.bench.light.programmable:
        session.do(lambda live_session: live_session.light.set(LIGHT))
    session.do(lambda live_session: setattr(live_session.recorder, "pretrigger_s", 0))
    session.do(lambda live_session: live_session.recorder.start(path, "endurance"))
    wait(lambda: session.idle and session.recorder.recorder.writer.frames, seconds)
    shown = session.picture.frame.pixels
    session.do(lambda live_session: live_session.recorder.stop())
    wait(lambda: session.idle)
    with h5py.File(path) as file:
        numbers, counted = file["numbers"][:], int(file["dropped"][0])
        wrong = sum(not is_right(frame, right) for frame in chain([shown], file["frames"]))
    lost = int(numbers[-1] - numbers[0]) + 1 - len(numbers)
    return np.array([len(numbers), wrong, lost, max(lost - counted, 0)])


def replay(window: MainWindow, path: Path, right: np.ndarray) -> bool:
    """Whether the recording looks right in the window."""
    session = window.session
    window.documents.open_frames([path])
    wait(lambda: session.idle and session.playback)
    session.seek(0, playing=True)
    wait(lambda: session.picture, 0.5)
    looks_right = is_right(session.picture.frame.pixels, right)
    session.leave_file()
    wait(lambda: session.idle)
    return looks_right


def cancel_a_wizard(window: MainWindow, rng: random.Random) -> None:
    session = window.session
    window.menus.wizards[
        rng.choice(["selftest", *(step.name for step in session.chip.steps)])
    ].trigger()
    wizard = window.wizard
    wait(lambda: wizard.start.isEnabled() or session.idle)
    wizard.start.click()
    wait(seconds=rng.uniform(0, 1.5))
    wait(lambda: not session.held or wizard.reject())
    wait(lambda: session.idle)


def main(seconds: float) -> None:
    prepare_application()
    logging.getLogger("sensorbench").propagate = False
    rng = random.Random(0)
    with ExitStack() as held:
        path = Path(held.enter_context(tempfile.TemporaryDirectory()), "endurance.h5")
        right = sources(held, seconds, path.parent)
        session, errors = Session(Bench.open(), Settings()), []
        held.callback(session.close)
        session.failed.connect(errors.append)
        sys.excepthook = lambda _, error, __: errors.append(repr(error))
        (window := MainWindow(session)).show()
        totals, memory, end_s = np.zeros(4, dtype=int), [], time.monotonic() + seconds
        while time.monotonic() < end_s:
            session.connect_to(origin := rng.choice(list(right)))
            wait(lambda: session.idle)
            window.workspaces.enter(rng.choice(WORKSPACES))
            cancel_a_wizard(window, rng)
            totals += record(session, path, rng.uniform(0.5, min(10, seconds / 10)), right[origin])
            totals[1] += not replay(window, path, right[origin])
            memory.append(memory_mb())
    sys.excepthook = sys.__excepthook__
    print("{} frames recorded, {} wrong, {} lost, {} of those not counted.".format(*totals))
    quarters = [round(np.median(part)) for part in np.array_split(memory, min(4, len(memory)))]
    print(f"{len(memory)} changes of source, each with a cancelled wizard and a replay.")
    print(f"Memory by quarter: {quarters} MB.")
    if seconds > LONG_S * 10 and quarters[-1] > MOST_GROWTH * quarters[1]:
        errors.append("The memory grows.")
    if errors or totals[1] or totals[3]:
        sys.exit(f"Failed. {errors}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1200)
