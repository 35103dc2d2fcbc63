"""Before and after a search, to keep or to discard."""

import html

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QFrame, QLabel

from sensorbench.app.gui.widgets.basics import HINT, button, column, plain_tip, row, tint
from sensorbench.core.procedures.operating_point.optimize import Optimum

MORE_FIGURES = 3  # Beside the settings. The tool tip has all.


class Verdict(QFrame):
    decided = Signal(bool)  # Whether to keep.

    def __init__(self) -> None:
        super().__init__()
        self.table = QLabel(textFormat=Qt.TextFormat.RichText)
        tip = "Put these settings in force. Undo takes them back."
        self.keep = button("Keep", tip, lambda: self.decided.emit(True), "check")
        tip = "Leave the chip as it is. The points stay."
        self.discard = button("Discard", tip, lambda: self.decided.emit(False), "close")
        self.setLayout(row(self.table, None, column(None, self.keep, self.discard)))
        tint(self, HINT)

    def show_optimum(self, found: Optimum) -> None:
        lines = found.comparison
        cells = (
            f"<tr><td>{name}</td><td align=right>{before}</td>"
            f"<td align=right><b>{after}</b></td><td>{unit}</td></tr>"
            for line in lines[: len(found.spans) + MORE_FIGURES]
            for name, before, after, unit in [map(html.escape, line)]
        )
        head = "<tr><td></td><td align=right>Before</td><td align=right>After</td></tr>"
        self.table.setText(f"<table cellspacing=3>{head}{''.join(cells)}</table>")
        self.table.setToolTip(plain_tip("; ".join("{}: {} to {} {}".format(*x) for x in lines)))
