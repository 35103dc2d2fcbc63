"""A running procedure: its progress, and what it asks of the operator."""

import math

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFrame, QProgressBar, QWidget

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import (
    HINT,
    WARNING,
    button,
    column,
    form,
    holder,
    label,
    readout,
    row,
    text_field,
    tint,
)
from sensorbench.app.gui.widgets.level_meter import LevelMeter
from sensorbench.app.gui.widgets.light_control import LightControl
from sensorbench.core.analysis.wording import format_duration
from sensorbench.core.bench.operators import Progress, Request
from sensorbench.core.live.mailbox import Mailbox
from sensorbench.core.model.knobs import parse_number


class RunMonitor(QWidget):
    plotted = Signal(list)
    staged = Signal(str)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.mailbox: Mailbox | None = None
        self.request: Request | None = None
        self._plots: object = None
        self.bar = QProgressBar()
        self.stage = readout()
        self.instruction = label(wrap=True, bold=True)
        self.meter = LevelMeter()
        self.knob = LightControl()
        self.knob.turned.connect(self._turn_knob)
        self._knob_row = holder(form(("Emulated lamp's knob", self.knob)))
        self.go_on = button("Continue", "Go on once this is done (Return).", self._answer, "play")
        self.go_on.setAutoDefault(True)
        self.overrule = button(
            "&Go on anyway", "Overrule this. The result records that you did.", self._overrule
        )
        self.reading = text_field(
            "What the meter shows, in any one unit.", "A number, such as 0.5 or 2e-6"
        )
        self.reading.returnPressed.connect(self._answer)
        self._prompt = QFrame()
        self._prompt.setLayout(
            column(
                self.instruction,
                self.meter,
                row(self.reading, None, self.overrule, self.go_on),
                self._knob_row,
            )
        )
        self.setLayout(layout := column(self.stage, self.bar, self._prompt))
        layout.setContentsMargins(0, 0, 0, 0)
        self.watch(None)
        session.ticked.connect(self._refresh)

    def watch(self, mailbox: Mailbox | None) -> None:
        self.mailbox, self.request = mailbox, None
        self.bar.reset()
        self.stage.clear()
        self._prompt.hide()

    def cancel(self) -> None:
        if self.mailbox:
            self.mailbox.cancelled = True

    def _refresh(self) -> None:
        mailbox = self.mailbox
        if not mailbox:
            return
        if mailbox.progress:
            self._show_progress(mailbox.progress, mailbox.cancelled)
        if (plots := mailbox.plots) is not self._plots:
            self._plots = plots
            self.plotted.emit(list(plots.values()))
        if (request := mailbox.request) is not self.request:
            self._show_request(request)
        if request and request.ends_with == "go":
            self.meter.show_level(level := mailbox.level, request.band, request.advice(level))

    def _show_progress(self, progress: Progress, cancelled: bool) -> None:
        self.bar.setFormat("%v of up to %m frames" if progress.in_frames else "%p%")
        self.bar.setMaximum(progress.total_frames)
        self.bar.setValue(progress.frames)
        left_s = None if self.request else progress.seconds_left
        left = f", about {format_duration(left_s)} left" if left_s and left_s >= 1 else ""
        self.stage.setText("Cancelling…" if cancelled else f"{progress.stage}{left}")
        self.staged.emit(progress.stage)

    def _show_request(self, request: Request | None) -> None:
        self.request = request
        self._prompt.setVisible(request is not None)
        if request:
            bench = self._session.bench
            by_hand = bench.emulator is not None and not bench.light.programmable
            self.instruction.setText(request.text)
            self.go_on.setText("Try again" if request.is_problem else "Continue")
            self.go_on.setVisible(request.ends_with != "board")
            self.overrule.setVisible(request.can_overrule)
            self.meter.setVisible(request.ends_with == "go")
            self.reading.setVisible(request.ends_with == "reading")
            self.reading.clear()
            (self.reading if request.ends_with == "reading" else self.go_on).setFocus()
            tint(self._prompt, WARNING if request.is_problem else HINT)
            self._knob_row.setVisible(by_hand and request.ends_with == "go")
            if bench.emulator:
                self.knob.show_level(bench.emulator.knob)

    def _turn_knob(self, level: float) -> None:
        emulator = self._session.bench.emulator
        if self.mailbox and emulator:
            self.mailbox.errand = lambda: setattr(emulator, "knob", level)

    def _overrule(self) -> None:
        if self.mailbox and self.request:
            self.mailbox.answer(self.request, overrules=True)

    def _answer(self) -> None:
        if not (self.mailbox and self.request):
            return
        reading = parse_number(self.reading.text())
        if self.request.ends_with == "reading" and not math.isfinite(reading):
            self.instruction.setText(f"{self.request.text} Type a number alone, without its unit.")
        else:
            self.mailbox.answer(self.request, reading)
