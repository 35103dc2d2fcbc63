"""Recording the live frames."""

from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import NumberField, button, column, form, label, text_field
from sensorbench.core import CheckError
from sensorbench.core.recording.recorder import MAX_PRETRIGGER_S, Recorder
from sensorbench.core.recording.writer import MAX_NOTES

IDLE = "A recording holds the frames as the chip delivers them, with their light and calibration."


class RecordPanel(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._latest: Recorder | None = None
        self._reported: Recorder | None = None
        tip = "The recording starts so long before you press the button, as far as 256 MB reach."
        self.pretrigger = NumberField(0, MAX_PRETRIGGER_S, 1, "s", tip)
        self.pretrigger.show_value(session.recorder.pretrigger_s)
        self.pretrigger.valueChanged.connect(lambda s: setattr(session.recorder, "pretrigger_s", s))
        self.notes = text_field("Saved in the recording.", "Optional")
        self.notes.setMaxLength(MAX_NOTES)
        self.button = button("Record…", "Start or stop (Ctrl+R).", self.toggle, "record")
        self.state = label(IDLE, wrap=True)
        fields = form(("Pre-trigger", self.pretrigger), ("Notes", self.notes))
        self.setLayout(column(fields, self.button, self.state, None))
        session.ticked.connect(self._refresh)

    def toggle(self) -> None:
        session, notes = self._session, self.notes.text()
        if session.held:
            return
        if session.recorder.recorder:
            session.do(lambda live_session: live_session.recorder.stop())
            return
        # The seconds before the button was pressed must not run out while a name is chosen.
        session.recorder.hold_recent(True)
        if path := dialogs.ask_save_path(
            self, session.filing, "Save the recording", "Recording (*.h5)"
        ):
            session.do(lambda live_session: live_session.recorder.start(path, notes))
        else:
            session.recorder.hold_recent(False)

    def _refresh(self) -> None:
        session, recorder = self._session, self._session.recorder.recorder
        self.button.setText("Stop" if recorder else "Record…")
        self.button.setEnabled(not session.held)
        self.notes.setEnabled(not recorder)
        # The writer goes on for a moment after Stop, with the frames that it has queued.
        self._latest = recorder or self._latest
        if self._latest:
            writer = self._latest.writer
            self.state.setText(
                f"{writer.path.name}: {writer.frames} frames, {writer.dropped} dropped."
            )
        if recorder and recorder.failure and recorder is not self._reported:
            self._reported = recorder
            session.report(CheckError(recorder.failure))
            session.do(lambda live_session: live_session.recorder.stop())
