"""A dialog that holds the bench, runs one piece of work, and can be cancelled."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QPushButton, QWidget

from sensorbench.app.gui.runs.monitor import RunMonitor
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import Part, button, column, label, row
from sensorbench.core import BenchError, CancelledError, InputError
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.live.mailbox import WindowOperator
from sensorbench.core.live.session import LiveSession

T = TypeVar("T")

log = logging.getLogger(__name__)


class RunDialog(QDialog):
    line = ""  # Of the checklist, which fails if the work does.

    def __init__(self, session: Session, parent: QWidget, title: str) -> None:
        super().__init__(parent)
        self.session = session
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setMinimumWidth(560)
        self.monitor = RunMonitor(session)
        self.headline = label(wrap=True, bold=True)
        self.start = button("Start", "Begin.", self._try_to_begin, "play")
        self.start.setDefault(True)
        self.leave = button("Close", "Leave, or cancel what is running.", self.reject, "close")
        self.buttons = row(None, self.start, self.leave)
        session.hold(True)

    def lay_out(self, summary: str, above: Part, *below: Part) -> None:
        parts = (
            label(summary, wrap=True),
            *filter(None, [above]),
            self.monitor,
            self.headline,
            *below,
        )
        self.setLayout(layout := column(*parts, self.buttons))
        if below:
            layout.setStretch(len(parts) - 1, 1)
        self.monitor.hide()

    def show_cost(self, budget: Callable[[Any], Budget]) -> None:
        bench = self.session.bench
        try:
            found = budget(bench)
        except InputError as error:
            self.headline.setText(str(error))
            return
        self.headline.setText(f"It takes about {found.frames} frames: {found.duration(bench)}.")

    def begin(self) -> None:
        """Start the work. It may raise InputError."""
        raise NotImplementedError

    def perform(self, work: Callable[[Run], T], done: Callable[[T], str]) -> None:
        """`done` returns the headline."""
        self.attend(
            lambda live_session, mailbox: live_session.perform(work, mailbox, self.line), done
        )

    def attend(
        self, job: Callable[[LiveSession, WindowOperator], T], done: Callable[[T], str]
    ) -> None:
        mailbox = self.session.attend(job, lambda result: self._end(done(result)), self._fail)
        self.monitor.watch(mailbox)
        self._show_running(True, "")

    def reject(self) -> None:
        if self.monitor.mailbox:
            self.monitor.cancel()
        else:
            super().reject()

    def done(self, result: int) -> None:
        self.session.hold(False)
        super().done(result)

    def ended(self, error: BaseException | None, was_cancelled: bool) -> None:
        """React to the end of a run, in a dialog with pages of its own."""

    def _try_to_begin(self) -> None:
        try:
            self.begin()
        except InputError as error:
            self.headline.setText(str(error))

    def _show_running(self, running: bool, headline: str) -> None:
        self.monitor.setVisible(running)
        self.start.setEnabled(not running)
        self.leave.setText("Cancel" if running else "Close")
        self.headline.setText(headline)

    def _end(self, headline: str, error: BaseException | None = None) -> None:
        is_failure = error and not isinstance(error, CancelledError)
        log.log(
            logging.ERROR if is_failure else logging.INFO, "%s: %s", self.windowTitle(), headline
        )
        was_cancelled = bool(self.monitor.mailbox and self.monitor.mailbox.cancelled)
        self.monitor.watch(None)
        self._show_running(False, headline)
        buttons = self.findChildren(QPushButton)
        next((b for b in buttons if b.isDefault() and b.isVisible()), self.leave).setFocus()
        self.ended(error, was_cancelled)

    def _fail(self, error: BaseException) -> None:
        self._end(str(error), error)
        if not isinstance(error, BenchError):
            self.session.report(error)


class TaskDialog(RunDialog):
    """A dialog for work with no choices. It starts at once, and closes on success."""

    def __init__(
        self,
        session: Session,
        parent: QWidget,
        title: str,
        work: Callable[[Run], T],
        done: Callable[[T], object] = lambda _: None,
    ) -> None:
        super().__init__(session, parent, title)
        self.lay_out("", None)
        self.start.hide()

        def finish(result: T) -> str:
            self.monitor.watch(None)
            self.reject()
            done(result)
            return "Done."

        self.perform(work, finish)
        self.show()
