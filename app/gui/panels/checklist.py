"""The die's checklist: each line with its state, its metric and its button."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QStringListModel, Qt, Signal
from PySide6.QtWidgets import QCompleter, QFrame, QLabel, QWidget

from sensorbench.app.gui.plots.plot_view import COLOURS, GREY
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import (
    ERROR,
    HINT,
    button,
    column,
    form,
    icon,
    label,
    plain_tip,
    readout,
    row,
    scrolling,
    text_field,
    tint,
)
from sensorbench.core.analysis.wording import natural_order
from sensorbench.core.live.checklist import LINES
from sensorbench.core.model.marks import Mark

SYMBOLS = {
    "to do": ("circle-outline", GREY),
    "optional": ("circle-small", GREY),
    "done": ("check-circle", COLOURS[2]),
    "failed": ("close-circle", COLOURS[6]),
    "outdated": ("clock-alert", COLOURS[1]),
}
SYMBOL_DOTS, MOST_LETTERS, MOST_LISTED = 20, 160, 20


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
    die_chosen = Signal(str)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.die = text_field("Its name in files and reports.", "Wafer and die")
        self.die.setFocusPolicy(Qt.FocusPolicy.ClickFocus)  # At first, keys are for the window.
        self.die.editingFinished.connect(self._name_die)
        self.names = QStringListModel(self)
        self.known = QCompleter(self.names, self, maxVisibleItems=MOST_LISTED)
        self.known.setWidget(self.die)
        self.known.activated.connect(self.die_chosen)
        self.pick = button("", "Choose one of the project's dies.", self._read_dies, "menu-down")
        self.project = readout()
        self.lines = {key: Line(key, partial(self.line_asked.emit, key)) for key in LINES}
        tip = "Every open line in turn, up to the report (Ctrl+Shift+Return)."
        self.run_all = button("Run all…", tip, self.all_asked.emit, "playlist-play")
        tip = "Power down, and start a new record."
        self.next_die = button("Next die…", tip, self.next_die_asked.emit, "chip")
        listed = QWidget()
        listed.setLayout(lines := column(*self.lines.values(), None))
        lines.setContentsMargins(0, 0, 0, 0)
        lines.setSpacing(1)
        head = form(("Project", self.project), ("Die", row(self.die, self.pick)))
        self.setLayout(column(head, scrolling(listed), row(self.run_all, self.next_die)))
        session.changed.connect(self._refresh)
        self._refresh()

    def _name_die(self) -> None:
        if self.die.isModified():
            self.die.setModified(False)
            self.die_chosen.emit(self.die.text())
            self._refresh()

    def _read_dies(self) -> None:
        def offer(names: list[str]) -> None:
            self.names.setStringList(names)
            self.die.setFocus()
            self.known.complete()

        project, own = self._session.project, self._session.stored_die
        self._session.read(
            lambda: sorted({own, *project.die_names()}, key=natural_order), offer, owner=self
        )

    def _refresh(self) -> None:
        session, folder = self._session, self._session.project.folder
        checklist, is_free = session.status.checklist, session.is_live and not session.held
        self.project.setText(folder.name)
        self.project.setToolTip(plain_tip(str(folder)))
        for key, line in self.lines.items():
            line.setVisible(key in checklist.marks)
            line.button.setEnabled(is_free)
            if mark := checklist.marks.get(key):
                line.show_mark(mark, key == checklist.next and session.is_live)
        for widget in (self.run_all, self.next_die):
            widget.setEnabled(is_free)
        for field in (self.die, self.pick):
            field.setEnabled(not session.held)
        if not self.die.isModified():
            self.die.setText(self._session.die)
