"""Plots and icons to suit the desktop, which may turn dark in the middle of a day."""

import pyqtgraph as pg
from PySide6.QtGui import QColor, QPalette, QPen
from PySide6.QtWidgets import QApplication

# Icons hold these very objects, and read them each time that they are painted.
INK, FAINT_INK = QColor(), QColor()
# The colours of windows, of fields, of text, of faint text and of links.
THEMES = {
    "light": ("#efefef", "#ffffff", "#000000", "#8a8a8a", "#1a62b3"),
    "dark": ("#33363b", "#202226", "#eceff1", "#8b9096", "#6cb2f5"),
}
HIGHLIGHT = "#2f74c0"


def pen(colour: str, width: float = 1) -> QPen:
    """Make a pen that looks as wide at any scaling. pyqtgraph counts device pixels."""
    made: QPen = pg.mkPen(colour, width=width * QApplication.primaryScreen().devicePixelRatio())
    return made


def set_theme(name: str) -> None:
    """Not every desktop lets Qt choose a colour scheme, so each has a palette of ours."""
    palette = QPalette()  # With no colour set, it is the desktop's.
    if name in THEMES:
        window, base, ink, faint, link = map(QColor, THEMES[name])
        palette, role = QPalette(window, window), QPalette.ColorRole
        palette.setColor(role.Base, base)
        palette.setColor(role.AlternateBase, window)
        palette.setColor(role.PlaceholderText, faint)
        palette.setColor(role.Link, link)
        palette.setColor(role.Highlight, QColor(HIGHLIGHT))
        palette.setColor(role.HighlightedText, QColor("white"))
        for text in (role.Text, role.WindowText, role.ButtonText):
            palette.setColor(text, ink)
            palette.setColor(QPalette.ColorGroup.Disabled, text, faint)
    QApplication.setPalette(palette)
    follow_palette()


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
