"""Workspaces, pixels close up, and what must not look current when it is not."""

import logging

import numpy as np
import pytest
from places import ROOT
from PySide6.QtCore import QEvent, Qt

from sensorbench.app.gui.frame.workspaces import WORKSPACES
from sensorbench.core.io.settings import Origin, settings_path
from sensorbench.core.live.figures import histogram, steady_levels


def in_sight(window):
    return {name for name, dock in window.docks.items() if not dock.visibleRegion().isEmpty()}


def test_each_workspace_shows_its_job_and_a_panels_key_leads_there(open_window, until):
    window = open_window()
    for name, panel in (("timing", "Waveforms"), ("tuning", "Tuning"), ("bring-up", "Checklist")):
        window.menus.workspaces[name].trigger()
        until(lambda p=panel: in_sight(window) & {"Waveforms", "Tuning", "Checklist"} == {p})
    window.show_dock("Waveforms")
    assert window.workspaces.name == "timing"
    until(lambda: window.docks["Waveforms"].width() == window.width())


def test_layouts_that_were_saved_broken_are_repaired(open_window, until):
    settings_path().parent.mkdir(parents=True)
    settings_path().write_bytes((ROOT / "tests/formats/settings-v1-layouts.json").read_bytes())
    window = open_window(chip="timemode-128x128")
    for name, workspace in [*WORKSPACES.items()] * 2:
        window.menus.workspaces[name].trigger()
        shown = {panel for panel, dock in window.docks.items() if not dock.isHidden()}
        assert shown <= workspace.panels
        assert shown & set(workspace.needs)


def test_closing_stores_a_calibration_behind_a_file(open_window, until, answers, tmp_path):
    window = open_window()
    session = window.session
    session.edit(lambda setup: session.chip.with_settings(setup, {"ramp_steps": 20}))
    np.save(frames := tmp_path / "frames.npy", np.ones((2, 8, 8), "u2"))
    window.show_frames([frames])
    until(lambda: session.playback and session.idle)
    assert window.close()
    assert not answers.asked
    assert open_window().session.setup.timing.ramp_steps == 20


def test_the_histogram_of_a_large_mosaic_has_every_colour():
    values = np.tile([[1000.0, 2000], [2000, 300]], (600, 960))
    _, counts = histogram(values)
    assert counts[counts > 0] / counts.sum() == pytest.approx([0.25, 0.25, 0.5], abs=0.01)
    assert steady_levels(values, (0, 0))[0] < 300


def test_the_table_of_defects_sorts_and_leads_to_a_pixel_with_its_value_on_it(open_window, until):
    window = open_window("emu://?seed=1&noise=0", "timemode-128x128")
    session, canvas = window.session, window.live.plots.canvas
    window.show_dock("Pixel")
    for site in (3 * 128 + 100, 90 * 128 + 7):
        session.edit(lambda setup, at=site: session.chip.tuner.with_defect(setup, at, True))
    until(lambda: len(window.pixel.defects.rows) == 2)
    window.pixel.table.sortByColumn(1, Qt.SortOrder.AscendingOrder)
    assert [row[:2] for row in window.pixel.defects.rows] == [(90, 7), (3, 100)]
    window.pixel.table.selectRow(0)
    until(lambda: window.pixel.place.text() == "Row 90, column 7")
    until(lambda: (90, 8) in canvas.labels.printed and "sigma" in window.pixel.summary.text())
    values = session.picture.frame.pixels
    assert canvas.labels.printed[90, 8] == str(values[90, 8])
    assert window.pixel.summary.text() == f"Mean {values[90, 7]:.2f}, sigma 0.00 LSB"


def test_a_pixels_trace_has_the_figures_of_its_line(open_window, until):
    window = open_window()
    window.show_dock("Pixel")
    until(lambda: len(window.pixel.line.getData()[1] if window.pixel.summary.text() else ()) > 20)
    values = window.pixel.line.getData()[1]
    shown = f"Mean {np.mean(values):.2f}, sigma {np.std(values, ddof=1):.2f} LSB"
    assert (window.pixel.summary.text(), np.ptp(values) > 0) == (shown, True)


def test_undo_works_from_within_a_field_and_edits_are_logged(open_window, until, qtbot, caplog):
    caplog.set_level(logging.INFO, "sensorbench")
    window = open_window()
    window.show_dock("Timing")
    window.activateWindow()
    field = window.timing.form.fields["blanking_ms"]
    before = field.value()
    field.setFocus()
    field.setValue(5)
    until(lambda: window.menus.undo.isEnabled() and field.hasFocus())
    assert "By hand: Blanking" in caplog.text
    qtbot.keyClick(field, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    until(lambda: field.value() == before and window.menus.redo.isEnabled())


def test_an_edit_that_is_taken_back_leaves_no_mark(open_window, until, calibration_file):
    session = open_window(calibration=calibration_file).session
    for state in ("off", "on"):
        session.edit(lambda setup, s=state: session.chip.with_settings(setup, {"gain_on": s}))
        until(lambda: session.idle)
        assert ("edited" in session.status.calibration.summary) == (state == "off")


def test_snapshots_outlive_a_reconnection(open_window, until, calibration_file):
    session = open_window(calibration=calibration_file).session
    session.do(lambda live_session: live_session.edits.take_snapshot("first"))
    session.connect_to(Origin("timemode-128", "emu://?seed=1&noise=0"))
    until(lambda: session.idle and not session.held)
    assert [*session.status.snapshots] == ["first"]


def test_the_banner_clears_once_the_board_is_back(open_window, until, serve):
    board = serve("tcp")
    window = open_window(board.url)
    session = window.session
    board.unplug()
    until(lambda: "stale" in window.banner.text.text())
    session.edit(lambda setup: session.chip.with_settings(setup, {"blanking_ms": 5}))
    until(lambda: session.idle)
    assert not window.banner.isHidden()
    serve("tcp", address=board.address)
    until(window.banner.isHidden)


def test_a_workspace_keeps_its_sizes_though_the_window_was_about_to_lay_out(open_window, qapp):
    window, widths = open_window(), []
    for name in ("measure", "tuning", "measure"):
        qapp.postEvent(window, QEvent(QEvent.Type.LayoutRequest))
        window.workspaces.enter(name)
        for _ in range(5):
            qapp.processEvents()
        widths.append(window.live.width())
    assert widths[0] == widths[2] < widths[1]
