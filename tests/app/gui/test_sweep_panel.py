"""The Sweep panel, used with the mouse."""

import csv

import cameras
import pytest
from PySide6.QtCore import Qt


def choose(line, key, start, stop, points=None):
    line.knob.setCurrentIndex(line.knob.findData(key))
    line.knob.textActivated.emit(line.knob.currentText())
    line.start.setValue(start)
    line.stop.setValue(stop)
    if points:
        line.points.setValue(points)


@pytest.fixture
def opened(open_window):
    window = open_window(cameras.url("rows=24&columns=32", "Tunable"), "")
    window.show_dock("Sweep")
    return window.session, window.sweep, cameras.opened[-1]


def test_a_click_on_a_map_puts_the_point_in_force(opened, until, qtbot, answers, tmp_path):
    session, panel, camera = opened
    panel.form.spans.add.click()
    choose(panel.form.spans.rows[0], "a", 0.4, 0.7, 3)
    choose(panel.form.spans.rows[1], "b", 0.3, 0.6, 3)
    panel.start.click()
    until(lambda: panel.runs.count() and session.idle)
    assert (camera.a, camera.b) == (0.8, 0.3)
    assert panel.plot.plots[0].shades.values[1, 1] == pytest.approx(2.02, rel=0.03)
    view = panel.plot._view
    at = view.mapFromScene(panel.plot.position_of(5))
    qtbot.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, pos=at)
    until(lambda: panel.pointed.text() == "Applied: a=0.55, b=0.6")
    assert (camera.a, camera.b) == (0.55, 0.6)
    answers.path = tmp_path / "map.csv"
    panel.export.click()
    until(lambda: session.idle)
    assert len([*csv.DictReader(answers.path.read_text().splitlines())]) == 9


def test_it_draws_while_it_runs_and_a_cancel_keeps_the_points(opened, until):
    session, panel, camera = opened
    choose(panel.form.spans.rows[0], "a", 0.4, 0.7, 3000)
    panel.start.click()
    until(lambda: panel.plot.plots)
    panel.cancel.click()
    until(lambda: panel.runs.count() and session.idle)
    assert panel.notes.text().startswith("Cancelled.")
    assert (camera.a, panel.plot.plots[0].series[0].x[0]) == (0.8, 0.4)


def test_the_best_of_a_search_is_in_force_only_once_it_is_kept(opened, until):
    session, panel, camera = opened
    panel.form.mode.setCurrentText("Optimize")
    panel.form.mode.textActivated.emit("Optimize")
    choose(panel.form.spans.rows[0], "a", 0.4, 1)
    panel.form.points.setValue(12)
    panel.start.click()
    until(lambda: panel.runs.count() and session.idle)
    assert (camera.a, panel.verdict.isVisible()) == (0.8, True)
    assert ">0.8<" in panel.verdict.table.text()
    panel.verdict.keep.click()
    until(lambda: camera.a != 0.8)
    assert camera.a == pytest.approx(0.673, abs=0.04)


def test_the_first_range_is_about_the_value_in_force(open_window):
    (line,) = open_window().sweep.form.spans.rows
    assert (line.key, line.start.value(), line.stop.value()) == ("comparator_bias_ua", 1, 4)
