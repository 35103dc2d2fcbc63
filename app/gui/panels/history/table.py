"""The model of the table of runs."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt
from PySide6.QtGui import QColor

from sensorbench.app.gui.plots.plot_view import COLOURS, GREY
from sensorbench.app.gui.widgets.basics import plain_tip
from sensorbench.core.project.stored import StoredResult
from sensorbench.core.report.history import HEAD, history_row

Index = QModelIndex | QPersistentModelIndex
STATE = HEAD.index("State")
INKS = {"failed": COLOURS[6], "stopped": COLOURS[1], "finding": COLOURS[1]}


class Row(NamedTuple):
    """A run with its texts, which are made where it is read."""

    run: StoredResult
    cells: tuple[str, ...]
    words: str

    @classmethod
    def of(cls, run: StoredResult) -> Self:
        cells = history_row(run)
        return cls(run, cells, " ".join([*cells, run.note]).casefold())


class RunTable(QAbstractTableModel):
    """Sorts and filters by itself, since a proxy would call into Python for every comparison."""

    def __init__(self) -> None:
        super().__init__()
        self.all: Sequence[Row] = ()
        self.rows: list[Row] = []
        self._words: list[str] = []
        self._column, self._is_reversed = 0, True

    def show(self, rows: Sequence[Row], wanted: str) -> None:
        self.all, self._words = rows, wanted.casefold().split()
        self._arrange()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self._column, self._is_reversed = column, order == Qt.SortOrder.DescendingOrder
        self._arrange()

    def rowCount(self, parent: Index = QModelIndex()) -> int:  # noqa: B008
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: Index = QModelIndex()) -> int:  # noqa: B008
        return 0 if parent.isValid() else len(HEAD)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        is_title = orientation == Qt.Orientation.Horizontal and role == Qt.ItemDataRole.DisplayRole
        return HEAD[section] if is_title else None

    def data(self, index: Index, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        row, column = self.rows[index.row()], index.column()
        if role == Qt.ItemDataRole.DisplayRole:
            return row.cells[column]
        if role == Qt.ItemDataRole.ToolTipRole:
            return plain_tip(row.cells[column])
        if role == Qt.ItemDataRole.ForegroundRole:
            ink = GREY if row.run.is_set_aside else column == STATE and INKS.get(row.cells[STATE])
            return QColor(ink) if ink else None
        return None

    def _arrange(self) -> None:
        rows, column = list(self.all), self._column
        for word in self._words:
            rows = [row for row in rows if word in row.words]
        # Ids are in the order of time, whatever zone each date was written in.
        rows.sort(key=lambda row: (column and row.cells[column], row.run.id))
        self.beginResetModel()
        self.rows = rows[::-1] if self._is_reversed else rows
        self.endResetModel()
