"""Draws so many live frames in the window, and ends cleanly.

python benchmarks/live_frames.py [FRAMES]

PySide6 6.12.0 aborts after about a thousand on Python 3.11. Prints the frames drawn and dropped.
"""

import sys

from sensorbench.app.gui import session, start, window
from sensorbench.core import Bench
from sensorbench.core.io.settings import Settings


def main(frames: int) -> None:
    session.POLL_MS = 1
    app = start.prepare_application()
    live = session.Session(Bench.open("timemode-128"), Settings())
    live.do(lambda station: setattr(station.bench.emulator.bus, "pace_hz", 1000))
    shown = window.MainWindow(live)
    shown.show()
    live.ticked.connect(lambda: shown.live.drawn_frames >= frames and shown.close())
    app.exec()
    print(shown.live.drawn_frames, live.bench.dropped_frames)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5000)
