"""The list of fields or registers, with an editor that suits each cell."""

from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QAbstractItemModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QBrush, QColor
from PySide6.QtWidgets import (
    QComboBox,
    QHeaderView,
    QLineEdit,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from sensorbench.app.gui.panels.sensor_registers.rows import Row, from_hex
from sensorbench.app.gui.plots.export import exportable
from sensorbench.app.gui.widgets.basics import ERROR, NumberField, combo_box, plain_tip
from sensorbench.core.model.parameters import Setting

NAME, VALUE, ASKED, READ = range(4)
WRONG = QBrush(QColor(*map(int, f"{ERROR}, 90".split(","))))
FINE_STEPS = 1024  # With more codes than this, the arrows take larger steps than one.
Index = QModelIndex | QPersistentModelIndex


class FieldTable(QTreeWidget):
    edited = Signal(object)  # A function from one setup to the next.

    def __init__(self) -> None:
        super().__init__()
        exportable(self, "sensor registers")
        self.setRootIsDecorated(False)
        self.setAlternatingRowColors(True)
        self.setUniformRowHeights(True)
        self.rows: list[Row] = []
        self.setColumnCount(READ + 1)
        self.setItemDelegate(_Editors(self))
        self.header().setStretchLastSection(False)
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.header().setResizeContentsPrecision(0)
        self.clicked.connect(self.edit)

    def start_anew(self, *headings: str, stretched: int) -> None:
        self.clear()
        self.rows = []
        self.setHeaderLabels(headings)
        for column in NAME, VALUE:
            modes = QHeaderView.ResizeMode
            mode = modes.Stretch if column == stretched else modes.ResizeToContents
            self.header().setSectionResizeMode(column, mode)

    def show_rows(self, rows: list[Row]) -> None:
        """Update only the cells that changed, so that an open editor stays."""
        before, self.rows = self.rows, rows
        for at, row in enumerate(rows):
            if at < len(before) and before[at][:4] == row[:4]:
                continue
            item = self.topLevelItem(at) or QTreeWidgetItem(self)
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
            item.setToolTip(NAME, plain_tip(row.about))
            (font := self.font()).setBold(row.is_changed)
            for column, text in enumerate(row.cells):
                item.setText(column, text)
                item.setFont(column, font)
            item.setBackground(READ, WRONG if row.differs else QBrush())

    def keep_only(self, is_wanted: Callable[[Row], bool]) -> None:
        for at, row in enumerate(self.rows):
            if (item := self.topLevelItem(at)) and item.isHidden() == is_wanted(row):
                item.setHidden(not item.isHidden())


class _Editors(QStyledItemDelegate):
    """A cell changes only once the chip has taken the value."""

    def __init__(self, table: FieldTable) -> None:
        super().__init__(table)
        self._table = table

    def createEditor(self, parent: QWidget, _option: QStyleOptionViewItem, index: Index) -> Any:
        row = self._table.rows[index.row()]
        if index.column() == ASKED and row.with_code:
            return QLineEdit(row.cells[ASKED], parent)
        if index.column() != VALUE or not row.knob:
            return None
        (editor := self._for_value(row.knob)).setParent(parent)
        return editor

    def _for_value(self, knob: Setting[Any]) -> QWidget:
        def turned(value: float | str) -> None:
            self._table.edited.emit(lambda setup: knob.apply(setup, value))

        if knob.names:
            return combo_box(knob.names.values(), "", turned)
        field = NumberField(knob.low, knob.high, knob.decimals, knob.unit)
        if knob.scale and abs(knob.scale.step) * FINE_STEPS > knob.high - knob.low:
            field.setStepType(NumberField.StepType.DefaultStepType)
            field.setSingleStep(abs(knob.scale.step))
        field.valueChanged.connect(turned)
        return field

    def updateEditorGeometry(self, editor: QWidget, option: Any, _index: Index) -> None:
        """Let the editor cover its neighbours, since the columns are narrow."""
        place = option.rect.adjusted(0, -2, 0, 2)
        place.setLeft(max(min(place.left(), place.right() - editor.sizeHint().width()), 0))
        editor.setGeometry(place)

    def setEditorData(self, editor: QWidget, index: Index) -> None:
        """Also while it is open, so that it follows an undo."""
        text = self._table.rows[index.row()].cells[VALUE]
        if isinstance(editor, QComboBox):
            editor.setCurrentText(text)
        elif isinstance(editor, NumberField):
            editor.show_value(float(text.partition(" ")[0]))
        if isinstance(editor, QLineEdit | NumberField) and not editor.hasFocus():
            editor.selectAll()

    def setModelData(self, editor: QWidget, _model: QAbstractItemModel, index: Index) -> None:
        with_code = self._table.rows[index.row()].with_code
        if isinstance(editor, NumberField):
            editor.interpretText()
        elif isinstance(editor, QLineEdit) and editor.isModified() and with_code:
            text = editor.text()
            editor.setModified(False)
            self._table.edited.emit(lambda setup: with_code(setup, from_hex(text)))
