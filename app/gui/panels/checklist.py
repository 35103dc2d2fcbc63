"""The die's checklist: each line with its state, its metric and its button."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QFrame, QLabel, QWidget

from sensorbench.app.gui.plots.plot_view import COLOURS, GREY
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import (
    ERROR,
    HINT,
    button,
    column,
    icon,
    label,
    plain_tip,
    row,
    scrolling,
    text_field,
    tint,
)
from sensorbench.core.live.checklist import LINES
from sensorbench.core.model.marks import Mark

SYMBOLS = {
    "to do": ("circle-outline", GREY),
    "optional": ("circle-small", GREY),
    "done": ("check-circle", COLOURS[2]),
    "failed": ("close-circle", COLOURS[6]),
    "outdated": ("clock-alert", COLOURS[1]),
}
SYMBOL_DOTS, MOST_LETTERS = 20, 160


class Line(QFrame):
    def __init__(self, key: str, asked: Callable[[], object]) -> None:
        super().__init__()
        self._title, self._advice = LINES[key]
        self._shown: object = None
        self.symbol, self.heading, self.figure = QLabel(), label(bold=True), label(wrap=True)
        self.button = button("", self._advice, asked)
        words = column(self.heading, self.figure)
        words.setSpacing(0)
        self.setLayout(layout := row(self.symbol, words, self.button))
        layout.setStretch(1, 1)
        layout.setContentsMargins(8, 3, 4, 3)
        for widget in (self.symbol, self.button):
            layout.setAlignment(widget, Qt.AlignmentFlag.AlignTop)

    def show_mark(self, mark: Mark, is_next: bool) -> None:
        if (mark, is_next) == self._shown:
            return
        self._shown, state = (mark, is_next), mark.state
        symbol = ("alert-circle", COLOURS[1]) if mark.is_minor else SYMBOLS[state]
        self.symbol.setPixmap(icon(*symbol).pixmap(SYMBOL_DOTS))
        word = "with a finding" if mark.is_minor else state
        self.heading.setText(self._title + ("" if state == "to do" else f": {word}"))
        text = self._advice if is_next and state == "to do" else mark.text
        self.figure.setText(text if len(text) < MOST_LETTERS else f"{text[:MOST_LETTERS]}…")
        self.figure.setToolTip(plain_tip(text))
        self.figure.setVisible(bool(text))
        self.button.setText("Start…" if state in ("to do", "optional") else "Again…")
        self.button.setFlat(not is_next)
        if is_next:
            tint(self, ERROR if state == "failed" else HINT)
        else:
            self.setStyleSheet("")


class ChecklistPanel(QWidget):
    line_asked = Signal(str)
    all_asked = Signal()
    next_die_asked = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.die = text_field("Its name in files and reports.", "Wafer and die")
        self.die.setFocusPolicy(Qt.FocusPolicy.ClickFocus)  # At first, keys are for the window.
        self.die.editingFinished.connect(self._name_die)
        self.lines = {key: Line(key, partial(self.line_asked.emit, key)) for key in LINES}
        tip = "Every open line in turn, up to the report (Ctrl+Shift+Return)."
        self.run_all = button("Run all…", tip, self.all_asked.emit, "playlist-play")
        tip = "Power down, and start a new record."
        self.next_die = button("Next die…", tip, self.next_die_asked.emit, "chip")
        listed = QWidget()
        listed.setLayout(lines := column(*self.lines.values(), None))
        lines.setContentsMargins(0, 0, 0, 0)
        lines.setSpacing(1)
        head = row(label("Die"), self.die)
        self.setLayout(column(head, scrolling(listed), row(self.run_all, self.next_die)))
        session.changed.connect(self._refresh)
        self._refresh()

    def _name_die(self) -> None:
        if self.die.isModified():
            self.die.setModified(False)
            name = self.die.text()
            self._session.do(lambda live_session: live_session.name_die(name))

    def _refresh(self) -> None:
        checklist, is_free = self._session.status.checklist, not self._session.held
        for key, line in self.lines.items():
            line.setVisible(key in checklist.marks)
            line.button.setEnabled(is_free)
            if mark := checklist.marks.get(key):
                line.show_mark(mark, key == checklist.next)
        for widget in (self.die, self.run_all, self.next_die):
            widget.setEnabled(is_free)
        if not self.die.isModified():
            self.die.setText(self._session.die)
