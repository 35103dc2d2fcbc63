"""One line above the image, for the most pressing thing that the operator should know."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QDockWidget, QFrame, QSizePolicy

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import ERROR, HINT, WARNING, button, label, row, tint
from sensorbench.core.live.checklist import LINES
from sensorbench.core.model.marks import MEASUREMENTS, REPORT


class Banner(QFrame):
    next_asked = Signal()

    def __init__(self, session: Session, checklist: QDockWidget) -> None:
        """It leaves advice to the checklist while that is in sight."""
        super().__init__()
        self._checklist = checklist
        self._session = session
        self._error = ""
        self._hint_wanted = True
        self._was_stale = False
        self._unstored = 0  # So many of the project's failures have been dismissed.
        self.text = label(wrap=True)
        self.start = button("", "Open its wizard (Ctrl+Return).", self.next_asked.emit, "play")
        self._close = button("", "Dismiss", self._dismiss, "close")
        self._close.setFlat(True)
        self.setLayout(layout := row(self.text, self.start, self._close))
        layout.setStretch(0, 1)
        layout.setContentsMargins(10, 4, 4, 4)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        session.changed.connect(self._refresh)
        checklist.visibilityChanged.connect(self._refresh)
        session.failed.connect(self._fail)
        self._refresh()

    def _fail(self, text: str) -> None:
        self._error, self._error_under = text, self._session.status.calibration
        self._refresh()

    def _dismiss(self) -> None:
        failures = self._session.project.failures
        self._hint_wanted &= bool(self._error or failures[self._unstored :])
        self._unstored = len(failures)
        self._error = ""
        self._refresh()

    def _refresh(self) -> None:
        session, status = self._session, self._session.status
        is_back = self._was_stale and not status.fault
        self._was_stale = bool(status.fault)
        if self._error and (is_back or status.calibration is not self._error_under):
            self._error = ""
        checklist = status.checklist
        advises = checklist.next not in ("", MEASUREMENTS, REPORT) and not session.held
        unstored = "".join(session.project.failures[self._unstored :][-1:])
        advises = advises and session.is_live and self._hint_wanted and self._checklist.isHidden()
        messages = (
            (self._error, ERROR),
            (unstored, ERROR),
            (status.fault and f"The image is stale. {status.fault}", ERROR),
            (
                "\n".join(
                    [
                        *status.warnings,
                        *(session.playback.clip.warnings[:1] if session.playback else ()),
                    ]
                ),
                WARNING,
            ),
            (checklist.advice * advises, ERROR if checklist.has_failed else HINT),
        )
        text, colour = next((message for message in messages if message[0]), ("", HINT))
        self.text.setText(text)
        tint(self, colour)
        is_advice = advises and text == checklist.advice
        self.start.setText(f"{LINES[checklist.next][0]}…" if is_advice else "")
        self.start.setVisible(is_advice)
        self._close.setVisible(bool(self._error or unstored) or is_advice)
        self.setHidden(not text)
