"""A Python console with the live bench in it."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QFontDatabase, QKeyEvent, QTextCursor
from PySide6.QtWidgets import QPlainTextEdit, QWidget

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import button, column, label, row, text_field
from sensorbench.core.live.console import Console
from sensorbench.core.live.mailbox import WindowOperator

GREETING = "bench is the open bench, and np is numpy. Try:\n  bench.capture(4).mean()\n"
MAX_LINES = 5000
MAX_LETTERS = 20_000  # Shown at a time.


class ConsolePanel(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._console = session, Console()
        self._mailbox: WindowOperator | None = None
        self._history: list[str] = []
        self._back = self._shown = 0
        self.text = QPlainTextEdit(GREETING, readOnly=True, maximumBlockCount=MAX_LINES)
        self.prompt = label(">>>")
        self.line = text_field("Python. The up and down keys bring back earlier lines.")
        self.line.returnPressed.connect(self._enter)
        self.stop = button("Stop", "End what is running.", self._cancel, "stop")
        for widget in (self.text, self.prompt, self.line):
            widget.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.setLayout(column(self.text, row(self.prompt, self.line, self.stop)))
        self.setFocusProxy(self.line)
        session.ticked.connect(self._refresh)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if step := {Qt.Key.Key_Up: 1, Qt.Key.Key_Down: -1}.get(Qt.Key(event.key())):
            self._back = min(max(self._back + step, 0), len(self._history))
            self.line.setText(self._history[-self._back] if self._back else "")

    def _enter(self) -> None:
        if self._session.held:
            return
        line, self._back = self.line.text(), 0
        if line:
            self._history.append(line)
        self._console.output.write(f"{self.prompt.text()} {line}\n")
        self.line.clear()
        self._mailbox = self._session.perform(
            lambda run: self._console.enter(run, line), self._finish, self._fail
        )
        self._session.hold(True)

    def _cancel(self) -> None:
        if self._mailbox:
            self._mailbox.cancelled = True

    def _finish(self, wants_more: bool) -> None:
        self._mailbox = None
        self.prompt.setText("..." if wants_more else ">>>")
        self._session.hold(False)

    def _fail(self, error: BaseException) -> None:
        self._finish(False)
        self._session.report(error)

    def _refresh(self) -> None:
        self.stop.setEnabled(self._mailbox is not None)
        output = self._console.output
        if output.tell() != self._shown:
            text = output.getvalue()
            self.text.moveCursor(QTextCursor.MoveOperation.End)
            self.text.insertPlainText(text[self._shown :][-MAX_LETTERS:])
            self.text.ensureCursorVisible()
            self._shown = len(text)
