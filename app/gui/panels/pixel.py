"""The chosen pixel in time, and the table of defects to choose one from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtWidgets import QHeaderView, QTableView, QWidget

from sensorbench.app.gui.plots.export import exportable
from sensorbench.app.gui.plots.plot_view import COLOURS, add_plot, style, yielding
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import column, label, readout, tipped
from sensorbench.app.gui.widgets.pacing import Throttle, in_turn
from sensorbench.app.gui.widgets.theme import pen
from sensorbench.core.analysis.wording import counted
from sensorbench.core.live.figures import steady_range

DRAW_S = 0.25
HEAD = "Row", "Column", "Kind"
Index = QModelIndex | QPersistentModelIndex
ROOT = QModelIndex()


class Defects(QAbstractTableModel):
    """A model of its own, since a bad die has a hundred thousand."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.rows: list[tuple[int, int, str]] = []
        self._order = 0, Qt.SortOrder.AscendingOrder

    def show_rows(self, rows: list[tuple[int, int, str]]) -> None:
        key, order = self._order
        rows = sorted(sorted(rows), key=lambda row: row[key], reverse=bool(order.value))
        if rows != self.rows:
            self.beginResetModel()
            self.rows = rows
            self.endResetModel()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self._order = column, order
        self.show_rows(self.rows)

    def rowCount(self, parent: Index = ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, _parent: Index = ROOT) -> int:
        return len(HEAD)

    def data(self, index: Index, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        is_text = role == Qt.ItemDataRole.DisplayRole
        return str(self.rows[index.row()][index.column()]) if is_text else None

    def headerData(self, section: int, side: Qt.Orientation, role: int = 0) -> Any:
        is_text = role == Qt.ItemDataRole.DisplayRole and side == Qt.Orientation.Horizontal
        return HEAD[section] if is_text else None


class PixelPanel(QWidget):
    located = Signal(int)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._drawing, self._drawn = Throttle(DRAW_S), -1
        self._listed: Mapping[int, str] | None = None
        self.place = readout("Click a pixel in the image to choose it.")
        self.summary = readout("Of the values since the last change, as they are shown.")
        view = yielding(pg.GraphicsLayoutWidget(), 90)
        view.ci.setContentsMargins(3, 4, 8, 4)
        self._plot = style(add_plot(view), "Line" if session.chip.scans_lines else "Frame", "LSB")
        self._plot.setMouseEnabled(False, False)
        self._plot.hideButtons()
        self._plot.getAxis("bottom").counts = True
        self.line = self._plot.plot(pen=pen(COLOURS[0]))
        self.count = label(wrap=True)
        self.defects = Defects(self)
        self.table = tipped(QTableView(), "Choose one to look at it. Click a heading to sort.")
        self.table.setModel(self.defects)
        self.table.setSortingEnabled(True)
        self.table.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        exportable(self.table, "defects")
        self.table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        self.table.setTabKeyNavigation(False)
        self.table.setColumnHidden(0, session.chip.site_shape[0] == 1)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setDefaultSectionSize(self.fontMetrics().lineSpacing() + 4)
        head = self.table.horizontalHeader()
        head.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        head.setResizeContentsPrecision(0)
        head.setStretchLastSection(True)
        self.table.selectionModel().currentRowChanged.connect(self._go_to)
        layout = column(self.place, self.summary, view, self.count, yielding(self.table, 60))
        layout.setStretch(2, 1)
        layout.setStretch(4, 1)
        layout.setSpacing(2)
        self.setLayout(layout)
        session.changed.connect(self._list)
        session.ticked.connect(self._look)
        self._list()

    def _list(self) -> None:
        chip, defects = self._session.chip, self._session.status.configuration.defects
        if defects is self._listed:
            return
        self._listed, columns = defects, chip.site_shape[1]
        rows = [(*divmod(at, columns), kind) for at, kind in defects.items() if at < chip.sites]
        self.defects.show_rows(rows)
        self.table.setVisible(bool(rows))
        self.count.setText(counted(len(rows), "defect") if rows else "No defects are marked.")

    def _go_to(self, index: QModelIndex) -> None:
        if index.isValid():
            row, place, _ = self.defects.rows[index.row()]
            self._session.select(pixel := row * self._session.chip.site_shape[1] + place)
            self.located.emit(pixel)

    def _look(self) -> None:
        if self.isVisible() and self._drawn != self._session.trace.count and self._drawing.is_due():
            in_turn(self, self._draw)

    def _draw(self) -> None:
        session = self._session
        self._drawn, values = session.trace.count, session.trace.values_lsb
        self.place.setText(session.chip.place_of(session.pixel).capitalize())
        self.line.setData(np.arange(1, len(values) + 1), values)
        if len(values) < 2:
            self.summary.clear()
            return
        self.summary.setText(f"Mean {values.mean():z.2f}, sigma {values.std(ddof=1):.2f} LSB")
        self._plot.setYRange(*steady_range(values, self._plot.viewRange()[1]), padding=0)
