"""The level of light beside its target, to be read from across the bench."""

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

HEIGHT_DOTS, BAR_DOTS, LETTER_DOTS, NEEDLE_DOTS = 128, 44, 56, 6
GOOD, DIM, BRIGHT, PLAIN = map(QColor, ("#12a37a", "#2b83d6", "#d94141", "#808b96"))
LOOKS = {"good": ("✔", GOOD), "too dim": ("▲", DIM), "too bright": ("▼", BRIGHT), "": ("", PLAIN)}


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
        start, stop, now = (
            min(max(at / top, 0), 1) * bar.width() for at in (low, high, self._level)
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
