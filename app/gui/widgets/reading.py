"""Asking what a file of frames leaves open."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLabel,
    QSpinBox,
    QWidget,
)

from sensorbench.core.io.clips import FRAME_SUFFIXES, ChoiceError, ReadOptions
from sensorbench.core.io.frames.raw import PACKINGS

FRAME_KINDS = f"Frames ({' '.join(f'*{suffix}' for suffix in FRAME_SUFFIXES)})"
LABELS = {"dataset": "Data set", "axes": "Axes", "channel": "Channel"}
LENGTHS = {
    "raw_offset": "Before the first frame",
    "raw_gap": "Between frames",
    "raw_stride": "From row to row",
}
MOST = 2**31 - 1


def ask_choice(parent: QWidget, error: ChoiceError, options: ReadOptions) -> ReadOptions | None:
    """The options to open the file with again, or None if the operator gives up."""
    dialog = ChoiceDialog(parent, error, options)
    answer = dialog.options() if dialog.exec() else None
    dialog.deleteLater()
    return answer


class ChoiceDialog(QDialog):
    """A file with no header is asked about all at once."""

    def __init__(self, parent: QWidget, error: ChoiceError, options: ReadOptions) -> None:
        super().__init__(parent)
        self.setWindowTitle("How to read the frames")
        self.setMinimumWidth(460)
        self._options = options
        is_raw = error.option not in LABELS
        self._option = "raw_packing" if is_raw else error.option
        question = QLabel(error.question, wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self._form = QFormLayout(self)
        self._form.addRow(question)
        self.choice = QComboBox()
        self.choice.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        packings = {name: packing.label for name, packing in PACKINGS.items()}
        for value, gives in (packings if is_raw else error.choices).items():
            self.choice.addItem(f"{value}: {gives}", value)
        self.numbers: dict[str, QSpinBox] = {}
        if is_raw:
            self._add_number("columns", "Columns", 1, 640)
            self._add_number("rows", "Rows", 1, 480)
        self._form.addRow(LABELS.get(error.option, "Packing"), self.choice)
        if is_raw:
            self.choice.setCurrentIndex(max(self.choice.findData(options.raw_packing or "16"), 0))
            for name, label in LENGTHS.items():
                self._add_number(name, label, 0, getattr(options, name)).setSuffix(" bytes")
            self.numbers["raw_stride"].setSpecialValueText("No padding")
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Open | kinds.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self._form.addRow(buttons)

    def options(self) -> ReadOptions:
        options = self._options.choosing(self._option, self.choice.currentData())
        if values := {name: box.value() for name, box in self.numbers.items()}:
            options = options.choosing("raw_size", "{columns}x{rows}".format(**values))
            for name in LENGTHS:
                options = options.choosing(name, values[name])
        return options

    def _add_number(self, name: str, label: str, least: int, value: int) -> QSpinBox:
        box = self.numbers[name] = QSpinBox(minimum=least, maximum=MOST)
        box.setValue(value)
        self._form.addRow(label, box)
        return box
