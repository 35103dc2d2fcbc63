"""Regions, copying and saving, the manual and the themes."""

import csv
import re

import cameras
import numpy as np
import pyqtgraph as pg
import pytest
from PySide6.QtGui import QGuiApplication, QImage
from PySide6.QtWidgets import QDialog, QTableView, QTreeView

from sensorbench.app.gui.frame import manual
from sensorbench.app.gui.frame.workspaces import PANELS
from sensorbench.app.gui.plots.export import Exporter
from sensorbench.app.gui.widgets.theme import set_theme
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.report.view_data import ViewData


def test_a_region_is_dragged_named_and_kept(open_window, until):
    window = open_window(cameras.url("noise=5&shot=0"), "")
    window.show_dock("Regions")
    panel = window.regions
    until(lambda: window.session.idle)
    panel.add_box.click()
    panel.add_line.click()
    panel.shapes[0].setPos(8, 4)
    panel.shapes[0].setSize((32, 40))
    panel.table.topLevelItem(0).setText(0, "4T")
    panel.table.topLevelItem(1).setText(0, "4T")
    box = panel.table.topLevelItem(0)
    until(lambda: box.text(6) == "1280" and box.text(3) != "–" and panel.plots.plots)
    assert (box.text(7), float(box.text(3))) == ("4,8,40,32", pytest.approx(5, rel=0.1))
    until(lambda: window.session.idle)
    assert [region.name for region in window.session.project.regions()] == ["4T", "line 1"]
    panel.remove.click()
    until(lambda: window.session.idle)
    assert [region.name for region in window.session.project.regions()] == ["line 1"]


def test_every_view_can_be_copied_and_saved(open_window, until, answers, tmp_path):
    window = open_window()
    views = [
        view
        for kind in (pg.GraphicsView, QTableView, QTreeView)
        for view in window.findChildren(kind)
    ]
    assert [view for view in views if not view.findChild(Exporter)] == []
    window.show_dock("Measurements")
    plots = window.measurements.plots
    plots.show_plots(
        [Plot("T", "x", "y", (Series("=a", np.array([1, 2]), np.array([-3.5, np.nan])),))]
    )
    until(lambda: plots.is_drawn)
    copy, picture, data, image = plots.findChild(Exporter).menu().actions()
    copy.trigger()
    until(lambda: "T\t'=a\tx\t1.0\ty\t-3.5\n" in QGuiApplication.clipboard().text())
    picture.trigger()
    assert QGuiApplication.clipboard().image().width() > 100
    for action, name in ((data, "p.csv"), (image, "p.svg"), (image, "p.png")):
        answers.path = tmp_path / name
        action.trigger()
        until(answers.path.exists)
    with (tmp_path / "p.csv").open(encoding="utf-8-sig") as file:
        assert [row["y"] for row in csv.DictReader(file)] == ["-3.5", ""]
    assert "<polyline" in (tmp_path / "p.svg").read_text()
    answers.path = tmp_path / "w.png"
    window.show_dock("Waveforms")
    window.waveforms.export()
    assert QImage(answers.path).width() == 2 * window.waveforms.view.width()


def test_cells_stay_what_they_were(tmp_path):
    cells = ["007", "-1.5", "=1+1", "1e5", "0x2A", "a\tb"]
    assert ViewData(rows=[cells]).text() == "007\t-1.5\t'=1+1\t100000.0\t0x2A\ta b\n"
    ViewData(image=lambda: np.arange(6, dtype=np.uint16).reshape(2, 3)).save(tmp_path / "i.npy")
    assert np.load(tmp_path / "i.npy").tolist() == [[0, 1, 2], [3, 4, 5]]


def test_f1_opens_the_page_of_each_panel(open_window):
    window = open_window()
    assert manual.page_for(window.sweep) == "how-to/sweeps.md"
    window.menus.help.trigger()
    browser = window.menus.manual.browser
    kinds, dialogs = [QDialog], set()
    while kinds:
        dialogs.add((kind := kinds.pop()).__name__)
        kinds += kind.__subclasses__()
    assert set(PANELS) <= manual.PAGES.keys() <= {*PANELS, *dialogs, type(window.live).__name__}
    for page in {*manual.PAGES.values(), manual.CONTENTS}:
        window.menus.manual.show_page(page)
        heading = browser.textCursor().block()
        assert heading.blockFormat().headingLevel(), page
        assert page.partition("#")[2] in ("", re.sub(r"\W", "-", heading.text().lower()))


def test_dark_can_be_chosen_and_left(open_window):
    window = open_window()
    try:
        window.menus.themes["dark"].trigger()
        assert (
            pg.getConfigOption("background").lightness() < 60,
            window.session.settings.theme,
        ) == (True, "dark")
    finally:
        set_theme("")
    assert pg.getConfigOption("background").lightness() > 200
