"""Small widgets, and shorthand for laying them out."""

import html
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
import qtawesome
from PySide6.QtCore import QEvent, QLocale, QSignalBlocker, Qt
from PySide6.QtGui import (
    QIcon,
    QImage,
    QKeyEvent,
    QKeySequence,
    QPalette,
    QPixmap,
    QResizeEvent,
    QWheelEvent,
)
from PySide6.QtWidgets import (
    QBoxLayout,
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from sensorbench.app.gui.widgets.theme import FAINT_INK, INK
from sensorbench.hw.arrays import Numbers

ERROR, WARNING, HINT = "217, 65, 65", "230, 160, 0", "43, 131, 214"
WIDEST_CELL_DOTS = 260
W = TypeVar("W", bound=QWidget)
Part = QWidget | QLayout | None  # None is empty space that stretches.


class NumberField(QDoubleSpinBox):
    """Takes 0.5 and 0,5 alike, in any locale, and reports a value once it is complete."""

    def __init__(
        self, low: float, high: float, decimals: int = 0, unit: str = "", tip: str = ""
    ) -> None:
        super().__init__()
        self.setLocale(QLocale.c())
        self.setDecimals(decimals)
        self.setRange(low, high)
        self.setSuffix(f" {unit}" if unit else "")
        self.setToolTip(plain_tip(tip))
        self.setKeyboardTracking(False)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        if decimals:
            self.setStepType(QDoubleSpinBox.StepType.AdaptiveDecimalStepType)

    def validate(self, text: str, position: int) -> Any:
        return super().validate(text.replace(",", "."), position)

    def valueFromText(self, text: str) -> float:
        return super().valueFromText(text.replace(",", "."))

    def wheelEvent(self, event: QWheelEvent) -> None:
        """Scrolling past a field must not change the chip."""
        if self.hasFocus():
            super().wheelEvent(event)
        else:
            event.ignore()

    def event(self, event: QEvent) -> bool:
        """Undo and Redo are the window's. The field would take them for its own text."""
        keys = QKeySequence.StandardKey.Undo, QKeySequence.StandardKey.Redo
        if isinstance(event, QKeyEvent) and any(map(event.matches, keys)):
            event.ignore()
            return False
        return super().event(event)

    def show_value(self, value: float) -> None:
        if round(value, self.decimals()) != self.value():
            with QSignalBlocker(self):
                self.setValue(value)


class Elided(QLabel):
    """One line that loses its middle where there is no room. Its tool tip has all of it."""

    def __init__(self, text: str) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText)
        self._whole = text
        self.setToolTip(plain_tip(text))
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def resizeEvent(self, _event: QResizeEvent) -> None:
        middle = Qt.TextElideMode.ElideMiddle
        self.setText(self.fontMetrics().elidedText(self._whole, middle, self.width()))


class TextTable(QTableWidget):
    """A few rows of text, to be read."""

    def show_rows(self, rows: Sequence[Sequence[str]]) -> None:
        """The first row has the headings."""
        head, *body = rows
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setWordWrap(False)
        self.setRowCount(len(body))
        self.setColumnCount(len(head))
        self.setHorizontalHeaderLabels(head)
        for place, cells in enumerate(body):
            for index, text in enumerate(cells):
                self.setItem(place, index, item := QTableWidgetItem(text))
                item.setToolTip(plain_tip(text))
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.horizontalHeader().setStretchLastSection(True)
        self.resizeColumnsToContents()
        for index in range(len(head)):
            self.setColumnWidth(index, min(self.columnWidth(index), WIDEST_CELL_DOTS))


def icon(name: str, colour: str = "") -> QIcon:
    found: QIcon = qtawesome.icon(f"mdi6.{name}", color=colour or INK, color_disabled=FAINT_INK)
    return found


def thumbnail(pixels: Numbers, width_dots: int, height_dots: int) -> QPixmap:
    """A small grey image, stretched to its own range."""
    some = pixels[:: len(pixels) // 512 | 1, :: pixels.shape[1] // 512 | 1].astype(float)
    low, high = np.nanquantile(some, [0.005, 0.995])
    grey = (255 * np.nan_to_num((some - low) / (high - low or 1)).clip(0, 1)).astype(np.uint8)
    rows, columns = (grey := grey.repeat(-(-grey.shape[1] // 8 // len(grey)) or 1, 0)).shape
    image = QImage(grey.tobytes(), columns, rows, columns, QImage.Format.Format_Grayscale8)
    keep = Qt.AspectRatioMode.KeepAspectRatio
    return QPixmap.fromImage(image.copy()).scaled(width_dots, height_dots, keep)


def plain_tip(text: str) -> str:
    """Qt takes a tool tip for rich text if it looks like it, and wraps only rich text."""
    return f"<qt>{html.escape(text)}</qt>" if text else ""


def tipped(widget: W, tip: str) -> W:
    widget.setToolTip(plain_tip(tip))
    return widget


def label(text: str = "", wrap: bool = False, bold: bool = False, tip: str = "") -> QLabel:
    """Never rich text, so that names and notes show as they were typed."""
    made = tipped(QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap), tip)
    font = made.font()
    font.setBold(bold)
    made.setFont(font)
    return made


def hint_label(text: str) -> QLabel:
    """Make a placeholder text that says how to fill an empty view."""
    made = label(text, wrap=True)
    made.setAlignment(Qt.AlignmentFlag.AlignCenter)
    made.setForegroundRole(QPalette.ColorRole.PlaceholderText)
    return made


def readout(tip: str = "") -> QLabel:
    """A label whose changing text does not push the layout about."""
    made = label(tip=tip)
    made.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return made


def text_field(tip: str, placeholder: str = "", text: str = "") -> QLineEdit:
    return tipped(QLineEdit(text, placeholderText=placeholder), tip)


def button(text: str, tip: str, clicked: Callable[[], object], symbol: str = "") -> QPushButton:
    made = tipped(QPushButton(text, autoDefault=False), tip)
    if symbol:
        made.setIcon(icon(symbol))
    made.clicked.connect(lambda: clicked())
    return made


def check_box(text: str, tip: str, clicked: Callable[[bool], object]) -> QCheckBox:
    """`clicked` hears the user alone, not `setChecked`."""
    made = tipped(QCheckBox(text), tip)
    made.clicked.connect(lambda: clicked(made.isChecked()))
    return made


def combo_box(
    items: Iterable[str], tip: str, chosen: Callable[[str], object] | None = None
) -> QComboBox:
    made = tipped(QComboBox(), tip)
    made.addItems(list(items))
    made.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
    if chosen:
        made.textActivated.connect(chosen)
    return made


def narrow(box: QComboBox) -> QComboBox:
    """A long path in it does not widen the panel."""
    box.setMinimumContentsLength(12)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.view().setMinimumWidth(260)
    return box


def row(*parts: Part) -> QBoxLayout:
    return _filled(QHBoxLayout(), parts)


def column(*parts: Part) -> QBoxLayout:
    return _filled(QVBoxLayout(), parts)


def form(*rows: tuple[str, QWidget | QLayout]) -> QFormLayout:
    made = QFormLayout()
    made.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for name, field in rows:
        made.addRow(name, field)
    return made


def holder(layout: QLayout) -> QWidget:
    """A widget around a layout, so that it can be hidden or disabled as one."""
    made = QWidget()
    layout.setContentsMargins(0, 0, 0, 0)
    made.setLayout(layout)
    return made


def scrolling(widget: QWidget) -> QScrollArea:
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(widget)
    return area


def _filled(layout: QBoxLayout, parts: Iterable[Part]) -> QBoxLayout:
    for part in parts:
        if part is None:
            layout.addStretch()
        elif isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)
    return layout


def tint(frame: QFrame, rgb: str) -> None:
    sheet = f"#tinted {{ background: rgba({rgb}, 15%); border-left: 4px solid rgb({rgb}); }}"
    if frame.styleSheet() != sheet:
        frame.setObjectName("tinted")
        frame.setStyleSheet(sheet)
