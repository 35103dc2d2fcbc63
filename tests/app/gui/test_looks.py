"""What an engineer sees at a glance, and the pacing that keeps it moving."""

import pyqtgraph as pg
import pytest
from PySide6.QtCore import QObject
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QAbstractSpinBox, QComboBox, QLineEdit, QPushButton, QSlider
from shiboken6 import delete

from sensorbench.app.gui.widgets.pacing import in_turn


@pytest.mark.parametrize("chip", ["timemode-128", "twostep-tdi", "hdr-pixel"])
def test_the_window_fits_a_small_screen_and_every_control_has_a_tip(open_window, until, chip):
    window = open_window(chip=chip)
    window.workspaces.reset()
    window.menus.wizards["flat"].trigger()
    until(window.wizard.start.isEnabled)
    kinds = QPushButton, QComboBox, QAbstractSpinBox, QSlider, QLineEdit
    controls = [widget for kind in kinds for widget in window.findChildren(kind)]
    own = [w for w in controls if not isinstance(w.parent(), kinds)]
    assert [w for w in own if not w.toolTip() and not window.failure.isAncestorOf(w)] == []
    assert window.width() <= 1366
    assert window.height() <= 700


def test_plots_and_icons_follow_the_desktop_into_the_dark(open_window, until, qapp):
    window, light = open_window(), qapp.palette()
    view = window.live.plots.view
    try:
        qapp.setPalette(QPalette(QColor("#303030")))
        until(lambda: view.backgroundBrush().color().lightness() < 80)
        axes = [item for item in view.scene().items() if isinstance(item, pg.AxisItem)]
        assert all(axis.textPen().color().lightness() > 200 for axis in axes)
        symbol = window.menus.save.icon().pixmap(32).toImage()
        inked = [c for x in range(32) if (c := symbol.pixelColor(x, 16)).alpha() == 255]
        assert min(colour.lightness() for colour in inked) > 200
    finally:
        qapp.setPalette(light)


def test_a_job_runs_once_however_often_it_is_asked_for_and_not_after_its_owner(until):
    owner, gone, done = QObject(), QObject(), []

    def job():
        done.append("job")

    for _ in range(3):
        in_turn(owner, job)
    in_turn(gone, lambda: done.append("orphan"))
    in_turn(owner, lambda: done.append("last"))
    delete(gone)
    until(lambda: "last" in done)
    assert done == ["job", "last"]
