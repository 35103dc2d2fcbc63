"""A running procedure: its progress, and what it asks of the operator."""

import math

from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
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
from sensorbench.app.gui.widgets.light_control import LightControl
from sensorbench.core.analysis.wording import format_duration
from sensorbench.core.bench.operators import HIGH_DARK, OperatorRequest, Progress
from sensorbench.core.live.mailbox import WindowOperator
from sensorbench.core.model.parameters import parse_number

HEIGHT_DOTS, BAR_DOTS, LETTER_DOTS, NEEDLE_DOTS = 128, 44, 56, 6
GOOD, DIM, BRIGHT, PLAIN = map(QColor, ("#12a37a", "#2b83d6", "#d94141", "#808b96"))
LOOKS = {"good": ("✔", GOOD), "too dim": ("▲", DIM), "too bright": ("▼", BRIGHT), "": ("", PLAIN)}
LOOKS["covered?"] = LOOKS[""]


class LevelMeter(QWidget):
    """The target lies in the middle of the scale, so that a narrow one is as easy to hit."""

    def __init__(self) -> None:
        super().__init__()
        self._level, self._advice = 0.0, ""
        self._band: tuple[float, float] | None = None
        self.setFixedHeight(HEIGHT_DOTS)
        self.setToolTip("The median pixel, of full scale. The green band is the target.")

    def text(self) -> str:
        return f"{self._level:.1%}  {LOOKS[self._advice][0]} {self._advice}".strip()

    def show_level(self, level: float, band: tuple[float, float] | None, advice: str) -> None:
        if (level, band, advice) != (self._level, self._band, self._advice):
            self._level, self._band, self._advice = level, band, advice
            self.setAccessibleName(self.text())
            self.update()

    def paintEvent(self, _event: QPaintEvent) -> None:
        low, high = self._band or (0, 0)
        top = min(max(low + high, 4 * (high - low)), 1) or 1
        bar = QRectF(0, HEIGHT_DOTS - BAR_DOTS, self.width(), BAR_DOTS)
        sure = high if low else min(high, HIGH_DARK)  # Above it, a dark may be a lamp that is on.
        start, stop, now = (
            min(max(at / top, 0), 1) * bar.width() for at in (low, sure, self._level)
        )
        colour, font = LOOKS[self._advice][1], self.font()
        font.setPixelSize(min(LETTER_DOTS, self.width() // 11))
        font.setBold(True)
        with QPainter(self) as painter:
            painter.fillRect(QRectF(0, 0, bar.width(), bar.top() - 4), colour)
            painter.setFont(font)
            painter.setPen(Qt.GlobalColor.white)
            words = QRectF(0, 0, bar.width(), bar.top() - 4)
            painter.drawText(words, Qt.AlignmentFlag.AlignCenter, self.text())
            painter.fillRect(bar, self.palette().base())
            painter.fillRect(QRectF(start, bar.top(), stop - start, BAR_DOTS), GOOD)
            painter.setPen(QPen(self.palette().text(), NEEDLE_DOTS))
            now = min(max(now, NEEDLE_DOTS / 2), bar.width() - NEEDLE_DOTS / 2)
            painter.drawLine(round(now), round(bar.top()) + 3, round(now), HEIGHT_DOTS)


class RunMonitor(QWidget):
    plotted = Signal(list)
    staged = Signal(str)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.mailbox: WindowOperator | None = None
        self.request: OperatorRequest | None = None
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

    def watch(self, mailbox: WindowOperator | None) -> None:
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

    def _show_request(self, request: OperatorRequest | None) -> None:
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
