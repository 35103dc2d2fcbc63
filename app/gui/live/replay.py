"""A file's frames in the live view, with a scrubber."""

import logging
from concurrent.futures import Future, ThreadPoolExecutor

from PySide6.QtCore import QObject, Qt, QTimer, Signal
from PySide6.QtWidgets import QSlider, QWidget

from sensorbench.app.gui.live.view import LiveView
from sensorbench.app.gui.runs.dialog import TaskDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import button, column, icon, readout, row, tipped
from sensorbench.app.gui.widgets.dialogs import STACK_KINDS
from sensorbench.core import Calibration
from sensorbench.core.bench.run import Run
from sensorbench.core.files.clips import Clip, open_clip
from sensorbench.core.files.levels import Survey, every_frame
from sensorbench.core.live.feed import Feed, Picture, waterfall_lines
from sensorbench.core.procedures.offline_flat import solve_flat
from sensorbench.core.recording.export import export_clip
from sensorbench.core.recording.replay import ClipChip

FRAME_MS = 33

log = logging.getLogger(__name__)


class Replay(QObject):
    """Stands to the live view as the session does. Frames are read in a thread of their own."""

    changed = Signal()
    pictured = Signal()
    selected = Signal()
    ticked = Signal()

    def __init__(self, session: Session, clip: Clip, parent: QObject) -> None:
        super().__init__(parent)
        self.settings, self.chip = session.settings, ClipChip(clip)
        self.feed, self.compare_feed = Feed(), Feed()
        self.picture: Picture | None = None
        self.live_fpn: tuple[float, float] | None = None
        self.pixel = self.wanted = 0
        self.side_a = None
        self._report = session.report
        self._reader = ThreadPoolExecutor(1)
        self._reading: Future[None] | None = None
        self._read = -1
        self._timer = QTimer(self, interval=FRAME_MS)
        self._timer.timeout.connect(self._poll)
        self._timer.start()

    @property
    def caught_up(self) -> bool:
        return self._read == self.wanted and self._reading is None

    def select(self, pixel: int) -> None:
        self.pixel = pixel
        self.selected.emit()

    def close(self) -> None:
        self._timer.stop()
        self._reader.shutdown()
        self.chip.clip.close()

    def _load(self, index: int, jumped: bool) -> None:
        """After a jump, earlier frames are read too: one for the FPN figure, or a waterfall."""
        earlier = 0
        if jumped:
            self.feed.clear()
            earlier = max(waterfall_lines(self.chip) // self.chip.shape[0] - 1, 1)
        for place in range(max(index - earlier, 0), index + 1):
            self.feed.put(self.chip.frame(place))

    def _poll(self) -> None:
        if self._reading and self._reading.done():
            if error := self._reading.exception():
                self._report(error)
            self._reading, self.picture = None, self.feed.picture()
            self.pictured.emit()
        self.ticked.emit()
        if not self._reading and self._read != self.wanted:
            self._reading = self._reader.submit(
                self._load, self.wanted, self.wanted != self._read + 1
            )
            self._read = self.wanted


class ReplayView(QWidget):
    close_asked = Signal()

    def __init__(self, session: Session, clip: Clip) -> None:
        super().__init__()
        self._session, self._clip = session, clip
        self.replay = Replay(session, clip, self)
        self.live = LiveView(self.replay)
        self.scrubber = tipped(QSlider(Qt.Orientation.Horizontal), "The frame to show.")
        self.scrubber.setMaximum(clip.count - 1)
        self.scrubber.valueChanged.connect(self._seek)
        self.play = button("", "Play or pause.", self._show_playing, "play")
        self.play.setCheckable(True)
        self.place = readout()
        self.solve = button(
            "Solve flat",
            "Calibrate the open chip from this file's dark and flat frames.",
            self._solve,
        )
        self.export = button("Export…", "Save the frames as TIFF or NPY.", self._export)
        back = button(
            "Live", "Close the file, and show the chip again.", self.close_asked.emit, "close"
        )
        title = readout()
        title.setText(f"{clip.path.name}{' (emulated)' if clip.facts.get('emulated') else ''}")
        title.setStyleSheet("font-weight: bold")
        top, bar = row(title, self.solve, self.export, back), row(self.play, self.scrubber)
        top.setStretch(0, 1)
        self.setLayout(layout := column(top, bar, self.place, self.live))
        layout.setContentsMargins(2, 2, 2, 0)
        layout.setSpacing(2)
        self.replay.ticked.connect(self._advance)
        self._seek(0)
        log.info("Opened %s: %d frames. %s", clip.path, clip.count, clip.facts.get("notes", ""))

    def _seek(self, index: int) -> None:
        self.replay.wanted, dropped = index, self._clip.facts.get("dropped")
        self.place.setText(
            self._clip.describe(index) + (f"; {dropped} dropped in all" if dropped else "")
        )

    def _show_playing(self) -> None:
        self.play.setIcon(icon("pause" if self.play.isChecked() else "play"))

    def _advance(self) -> None:
        for widget in (self.solve, self.export):
            widget.setEnabled(not self._session.held)
        if self.play.isChecked() and self.replay.caught_up and not self.scrubber.isSliderDown():
            self.scrubber.setValue((self.scrubber.value() + 1) % self._clip.count)

    def _solve(self) -> None:
        session, path, chip = self._session, self._clip.path, self._session.chip

        def work(run: Run) -> Calibration:
            with open_clip(path) as clip:
                run.bench.apply(solve_flat(chip, Survey.of(every_frame([clip])), {}, run.operator))
            return run.bench.calibration

        TaskDialog(session, self.window(), "Solve flat", work, lambda _: self.close_asked.emit())

    def _export(self) -> None:
        session, source = self._session, self._clip.path
        if path := dialogs.ask_save_path(self, session.settings, "Export", *STACK_KINDS):

            def work(run: Run) -> None:
                with open_clip(source) as clip:
                    export_clip(clip, path, run.operator)

            TaskDialog(session, self.window(), path.name, work)
