"""One line above the picture, for the most pressing thing that the operator should know."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFrame, QSizePolicy

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import ERROR, HINT, WARNING, button, label, row, tint


class Banner(QFrame):
    calibrate_asked = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._error = ""
        self._hint_wanted = True
        self._was_stale = False
        self.text = label(wrap=True)
        self.start = button("Calibrate…", "Open the wizard.", self.calibrate_asked.emit, "auto-fix")
        self._close = button("", "Dismiss", self._dismiss, "close")
        self._close.setFlat(True)
        self.setLayout(layout := row(self.text, self.start, self._close))
        layout.setStretch(0, 1)
        layout.setContentsMargins(10, 4, 4, 4)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        session.changed.connect(self._refresh)
        session.failed.connect(self._fail)
        self._refresh()

    def _fail(self, text: str) -> None:
        self._error, self._error_under = text, self._session.status.calibration
        self._refresh()

    def _dismiss(self) -> None:
        self._hint_wanted &= bool(self._error)
        self._error = ""
        self._refresh()

    def _refresh(self) -> None:
        session, status = self._session, self._session.status
        is_back = self._was_stale and not status.fault
        self._was_stale = bool(status.fault)
        if self._error and (is_back or status.calibration is not self._error_under):
            self._error = ""
        fresh = self._hint_wanted and not status.calibration.results and not session.held
        hint = "The speckle is fixed pattern noise. A flat-field calibration removes it."
        fresh = fresh and not session.reel
        messages = (
            (self._error, ERROR),
            (status.fault and f"The picture is stale. {status.fault}", ERROR),
            (
                "\n".join(
                    [*status.warnings, *(session.reel.clip.warnings[:1] if session.reel else ())]
                ),
                WARNING,
            ),
            (hint if fresh else "", HINT),
        )
        text, colour = next((message for message in messages if message[0]), ("", HINT))
        self.text.setText(text)
        tint(self, colour)
        self.start.setVisible(colour == HINT)
        self._close.setVisible(bool(self._error) or colour == HINT)
        self.setHidden(not text)
