"""Plots and icons to suit the desktop, which may turn dark in the middle of a day."""

import pyqtgraph as pg
from PySide6.QtGui import QColor, QPalette, QPen
from PySide6.QtWidgets import QApplication

# Icons hold these very objects, and read them each time that they are painted.
INK, FAINT_INK = QColor(), QColor()


def pen(colour: str, width: float = 1) -> QPen:
    """Make a pen that looks as wide at any scaling. pyqtgraph counts device pixels."""
    made: QPen = pg.mkPen(colour, width=width * QApplication.primaryScreen().devicePixelRatio())
    return made


def follow_palette() -> None:
    palette = QApplication.palette()
    ground, ink = palette.base().color(), palette.text().color()
    INK.setRgba(ink.rgba())
    FAINT_INK.setRgba(palette.color(QPalette.ColorGroup.Disabled, QPalette.ColorRole.Text).rgba())
    if pg.getConfigOption("background") == ground and pg.getConfigOption("foreground") == ink:
        return
    pg.setConfigOptions(background=ground, foreground=ink)
    for widget in QApplication.allWidgets():
        if isinstance(widget, pg.GraphicsView):
            _recolour(widget)
        elif sheet := widget.styleSheet():
            widget.setStyleSheet(sheet)  # A style sheet freezes the palette that it found.


def _recolour(view: pg.GraphicsView) -> None:
    view.setBackground("default")
    for item in view.scene().items():
        if isinstance(item, pg.AxisItem):
            item.setPen()
            item.setTextPen()
        elif isinstance(item, pg.LabelItem):
            item.setText(item.text)
