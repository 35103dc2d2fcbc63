"""A comparison as a table to sort, notes and plots."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt
from PySide6.QtGui import QColor

from sensorbench.app.gui.plots.plot_view import COLOURS
from sensorbench.app.gui.widgets.basics import (
    plain_tip,
)
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.wording import natural_order
from sensorbench.core.report.comparison import Comparison
from sensorbench.core.report.datasheet import model_alert

Index = QModelIndex | QPersistentModelIndex
Role = Qt.ItemDataRole


@dataclass(frozen=True)
class Shown:
    """A comparison as the dialog shows it. It is worked out on the bench's thread."""

    headline: str = ""
    titles: Sequence[str] = ()
    names: Sequence[str] = ()  # As limits have them.
    texts: Sequence[Sequence[str]] = ()
    keys: Sequence[Sequence[Any]] = ()  # What each cell sorts by.
    notes: Sequence[str] = ()
    plots: Sequence[tuple[str, Plot]] = ()

    @classmethod
    def of(cls, found: Comparison) -> "Shown":
        metrics = [own[1] for own in found.spread_table()[1:]]
        names = ["die", *["passed"] * found.has_limits, *metrics]
        keys = [[natural_order(own["die"]), *map(own.get, names[1:])] for own in found.rows()]
        table = found.table()
        if found.has_limits:  # The verdict stands where it is seen without scrolling.
            table = [[die, verdict, *cells] for die, *cells, verdict in table]
        titles, *texts = table
        notes = [
            f"{limit}: {passed} pass, {failed} fail, {absent} not measured."
            for limit, passed, failed, absent, _ in found.yield_table()[1:]
        ]
        if all(die.record.emulated for die in found.dies):
            notes += [block.text for block in model_alert(found.dies[0].record)]
        notes += found.warnings
        notes += [
            f"{o.die} is an outlier: its {o.name} is {o.value:.4g}, and the median {o.median:.4g}."
            for o in found.outliers
        ]
        plots = [(f"Distribution: {own.title}", own.plot()) for own in found.distributions()]
        plots += [(f"Curves: {own.title}", _with_one_crowd(own.plot())) for own in found.overlays()]
        return cls(found.headline, titles, names, texts, keys, notes, plots)


def _with_one_crowd(plot: Plot) -> Plot:
    """Join the curves that have no name, since hundreds of plot items would block the window."""
    if not (crowd := [series for series in plot.series if not series.name]):
        return plot
    x = np.concatenate([np.append(own.x[: len(own.y)], np.nan) for own in crowd])
    y = np.concatenate([np.append(own.y, np.nan) for own in crowd])
    return replace(plot, series=(Series("other dies", x, y), *(s for s in plot.series if s.name)))


class DieTable(QAbstractTableModel):
    """It sorts by the numbers behind the texts. A die with no value comes last either way."""

    def __init__(self) -> None:
        super().__init__()
        self._shown = Shown()
        self._order: list[int] = []

    def show(self, shown: Shown) -> None:
        self.beginResetModel()
        self._shown, self._order = shown, [*range(len(shown.texts))]
        self.endResetModel()

    def rowCount(self, _parent: Index | None = None) -> int:
        return len(self._order)

    def columnCount(self, _parent: Index | None = None) -> int:
        return len(self._shown.titles)

    def data(self, index: Index, role: int = Role.DisplayRole) -> Any:
        text = self._shown.texts[self._order[index.row()]][index.column()]
        if role == Role.ForegroundRole and index.column() and text.endswith(("FAIL", "(fails)")):
            return QColor(COLOURS[6])
        return text if role == Role.DisplayRole else None

    def headerData(self, at: int, side: Qt.Orientation, role: int = Role.DisplayRole) -> Any:
        if side == Qt.Orientation.Vertical:
            return self.index(at, 0).data() if role == Role.DisplayRole else None
        if at >= len(self._shown.titles):
            return None
        if role == Role.ToolTipRole:
            return plain_tip(self._shown.titles[at])
        return self._shown.names[at] if role == Role.DisplayRole else None

    def sort(self, at: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= at < len(self._shown.titles):
            keys = [own[at] for own in self._shown.keys]
            known = [die for die, key in enumerate(keys) if key is not None]
            known.sort(key=keys.__getitem__, reverse=order == Qt.SortOrder.DescendingOrder)
            self.beginResetModel()
            self._order = known + [die for die, key in enumerate(keys) if key is None]
            self.endResetModel()
