"""The device, the frame rate, dropped frames and the current calibration."""

import time
from collections import deque

from PySide6.QtWidgets import QStatusBar

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import label, readout

SAMPLE_S = 0.5
SAMPLES = 6


class StatusBar(QStatusBar):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._counts = deque([(time.monotonic(), session.frames)], maxlen=SAMPLES)
        self.device = readout()
        self.rate = label(tip="Frames that arrive from the board.")
        self.dropped = label(tip="Frames that the board made and the host did not get.")
        self.calibration = label(tip="What is loaded into the chip.")
        self.addWidget(self.device, 1)
        for widget in (self.rate, self.dropped, self.calibration):
            widget.setContentsMargins(10, 0, 10, 0)
            self.addPermanentWidget(widget)
        session.ticked.connect(self._count)
        session.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        session = self._session
        bench = session.bench
        kind = (
            f" ({bench.emulator.die if bench.emulator else 'simulated'}, not silicon)"
            if bench.emulated
            else ""
        )
        where = "{} x {} pixels, {} bits".format(*bench.chip.shape, bench.chip.bits)
        where = f", {where}" if session.playback else f" on {bench.origin.device}"
        self.device.setText(f" {session.title}{'' if session.unconnected else where}{kind}")
        for widget in (self.dropped, self.calibration):
            widget.setHidden(bool(session.unconnected))
        self.rate.setVisible(session.is_live)
        self.dropped.setText(
            f"{bench.dropped_frames} dropped{', ● recording' if session.recorder.recorder else ''}"
        )
        unsaved = " (not saved)" if session.unsaved else ""
        self.calibration.setText(f"Calibration: {session.status.calibration.summary}{unsaved}")

    def _count(self) -> None:
        now_s, session = time.monotonic(), self._session
        if now_s - self._counts[-1][0] < SAMPLE_S:
            return
        then_s, before = self._counts[0]
        self._counts.append((now_s, session.frames))
        rate = f"{(session.frames - before) / (now_s - then_s):.1f} frames/s"
        self.rate.setText(rate if session.status.options.running or session.held else "paused")
        self._refresh()
