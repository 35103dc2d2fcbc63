"""The bar above a file's frames: its scrubber, and what can be done with them."""

import logging
from typing import Any

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import QSlider, QWidget

from sensorbench.app.gui.runs.dialog import TaskDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import button, column, icon, readout, row, tipped
from sensorbench.core import Calibration
from sensorbench.core.analysis.wording import counted
from sensorbench.core.bench.playback import Playback
from sensorbench.core.bench.run import Run
from sensorbench.core.io.levels import LevelSurvey, every_frame, to_check_on
from sensorbench.core.procedures.calibration import CalibratedChip
from sensorbench.core.procedures.flat_field.offline import solve_flat
from sensorbench.core.recording.export import export_clip

log = logging.getLogger(__name__)


class ReplayBar(QWidget):
    close_asked = Signal()

    def __init__(self, session: Session, playback: Playback) -> None:
        super().__init__()
        self._session, self._playback = session, playback
        clip, behind = playback.clip, session.behind
        self.scrubber = tipped(QSlider(Qt.Orientation.Horizontal), "The frame to show.")
        self.scrubber.setMaximum(clip.count - 1)
        self.scrubber.setValue(playback.position)
        self.scrubber.valueChanged.connect(self._seek)
        self.play = button("", "Play or stop.", self._seek, "play")
        self.play.setCheckable(True)
        self.place = readout()
        tip = "Work out gains and offsets from this file's dark and flat frames (F6)."
        self.solve = button("Solve flat", tip, self.solve_flat, "auto-fix")
        tip = "Calibrate the live chip from these frames, and go back to it."
        self.solve_live = button("Solve for the chip", tip, self._solve_live)
        self.export = button("Export…", "Save the frames as they are corrected now.", self._export)
        back = button("Live", "Close the file, and show the chip.", self.close_asked.emit, "close")
        top = row(self.place, self.solve, self.solve_live, self.export, back)
        top.setStretch(0, 1)
        self.setLayout(layout := column(top, row(self.play, self.scrubber)))
        layout.setContentsMargins(2, 2, 2, 0)
        layout.setSpacing(2)
        back.setVisible(behind is not None)
        if behind and not behind.bench.source.is_live:
            back.setText("Close")
            behind = None
        self.solve_live.setVisible(bool(behind and behind.bench.chip.shape == clip.shape))
        session.ticked.connect(self._follow)
        log.info("Opened %s: %d frames. %s", clip.path, clip.count, clip.facts.get("notes", ""))
        for warning in clip.warnings:
            log.warning("%s", warning)

    def solve_flat(self) -> None:
        session, chip, playback = self._session, self._session.chip, self._playback

        def work(run: Run) -> int | None:
            survey = LevelSurvey.of(every_frame([playback.clip]), run.operator.tick)
            run.bench.apply(_solved(chip, survey, run))
            return to_check_on(survey, playback.position, run.bench.configuration.saturation)

        def done(index: int | None) -> None:
            if index is not None:
                self.scrubber.setValue(index)

        TaskDialog(session, self.window(), "Solve flat", work, done)

    def _solve_live(self) -> None:
        session, playback, behind = self._session, self._playback, self._session.behind

        def work(run: Run) -> None:
            assert behind
            survey = LevelSurvey.of(every_frame([playback.clip]), run.operator.tick)
            behind.edits.adopt(_solved(behind.bench.chip, survey, run))

        TaskDialog(session, self.window(), "Solve flat", work, lambda _: self.close_asked.emit())

    def _seek(self, _index: int = 0) -> None:
        self.play.setIcon(icon("pause" if self.play.isChecked() else "play"))
        self._session.seek(self.scrubber.value(), self.play.isChecked())

    def _follow(self) -> None:
        session, clip = self._session, self._playback.clip
        self.setEnabled(not session.held)
        if self.play.isChecked() and session.idle and not self.scrubber.isSliderDown():
            with QSignalBlocker(self.scrubber):
                self.scrubber.setValue(self._playback.position)
        self.place.setText(clip.describe(self.scrubber.value()))

    def _export(self) -> None:
        session, playback = self._session, self._playback
        if path := dialogs.ask_save_path(
            self, session.filing, "Export the frames", *dialogs.STACK_KINDS
        ):
            TaskDialog(
                session,
                self.window(),
                path.name,
                lambda run: export_clip(playback.clip, path, run.operator, run.bench.configuration),
            )


def _solved(chip: CalibratedChip[Any], survey: LevelSurvey, run: Run) -> Calibration:
    calibration = solve_flat(chip, survey, {}, run.operator)
    found = calibration.results["flat"]
    log.info("Solved from a dark and %s.", counted(found["levels"], "flat"))
    for warning in found["warnings"]:
        log.warning("%s", warning)
    return calibration
