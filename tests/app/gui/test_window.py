import gc
import logging
import os
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from PIL import Image
from places import ROOT
from PySide6.QtCore import QCoreApplication, QEvent, QPointF, Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QCheckBox

from sensorbench.app.gui.frame.failures import log_path, log_to_file
from sensorbench.app.gui.panels.bench import OWN_PICTURE
from sensorbench.app.gui.runs.form import ProcedureForm
from sensorbench.app.gui.widgets.dialogs import Answer
from sensorbench.core import Parameter, load_procedures
from sensorbench.core.io.settings import Origin


def type_into(qtbot, field, text):
    field.selectAll()
    qtbot.keyClicks(field, text)
    qtbot.keyClick(field, Qt.Key.Key_Return)


def test_over_a_thousand_live_frames_and_a_clean_exit():
    command = [sys.executable, ROOT / "benchmarks" / "live_frames.py", "1500"]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert (ran.returncode, ran.stdout) == (0, "1500 0\n"), ran.stderr
    assert "Traceback" not in ran.stderr


def test_a_screenshot_needs_no_display(tmp_path):
    bare = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and k != "QT_QPA_PLATFORM"}
    command = [sys.executable, "-m", "sensorbench.app", "--screenshot", tmp_path / "s.png"]
    subprocess.run(command, env=bare, check=True)
    with Image.open(tmp_path / "s.png") as picture:
        assert picture.width <= 1366
        assert picture.height <= 768
        assert np.asarray(picture.convert("L"))[250:450, 400:600].std() > 10


def test_a_click_picks_the_pixel_for_the_read_out_and_the_waveforms(open_window, until, qtbot):
    window = open_window(chip="timemode-128x128")
    plots = window.live.plots
    until(lambda: window.live.drawn_frames > 3)
    place = plots.view.mapFromScene(plots.canvas.plot.vb.mapViewToScene(QPointF(20.5, 10.5)))
    qtbot.mouseClick(plots.view.viewport(), Qt.MouseButton.LeftButton, pos=place)
    until(lambda: "Row 10, column 20" in window.live.pixel.text())
    window.show_dock("Waveforms")
    until(lambda: "row 10, column 20" in window.waveforms.pixel.text())
    names = set(window.waveforms.scope.lanes.shown)
    assert names >= {"reset", "clock", "down", "bus8", "ramp_volts", "clock_enable", "count"}


def test_a_one_row_sensor_is_a_profile_and_a_waterfall(open_window, until):
    plots = open_window().live.plots
    until(lambda: plots.canvas.grid.shape == (128, 128))
    assert np.isfinite(plots.canvas.values).all()
    assert np.ptp(plots.row_profile.getViewBox().viewRange()[0]) >= 128


def test_fields_take_a_decimal_comma_and_act_on_the_chip(open_window, until, qtbot):
    window = open_window()
    session = window.session
    window.bench.scene.textActivated.emit("flat")
    type_into(qtbot, window.bench.light.field, "0,25")
    until(lambda: abs(session.picture.mean.mean() - 133) < 8)
    type_into(qtbot, window.timing.form.fields["last_time_pulse"], "10")
    until(lambda: "do not join" in window.banner.text.text())
    window.menus.undo.trigger()
    until(lambda: "do not join" not in window.banner.text.text())


def test_a_pixel_is_edited_and_marked(open_window, until, qtbot, calibration_file):
    window = open_window(calibration=calibration_file)
    session, page = window.session, window.tuning.pixels
    window.show_dock("Tuning")
    window.tuning.setCurrentIndex(1)
    window.bench.scene.textActivated.emit("flat")
    type_into(qtbot, page.column, "7")
    type_into(qtbot, page.fields["Gain code"], "400")
    until(lambda: session.picture.mean[0, 7] < 0.92 * np.median(session.picture.mean))
    assert len(page.plots.plots) == 2
    page.defective.click()
    until(lambda: "defective: marked" in window.live.pixel.text())


def test_a_drag_of_the_ramp_reaches_the_chip_and_undoes_as_one(open_window, until):
    window = open_window()
    session, handle = window.session, window.tuning.curves["Ramp"].handles[5]
    before = session.status.calibration
    handle.moving = True
    for volts in (0.73, 0.75):
        handle.setPos(0, volts)
        until(lambda: session.idle)
    assert session.setup.timing.ramp_volts[5] == 0.75
    window.menus.undo.trigger()
    until(lambda: session.status.calibration is before)


def test_snapshots_the_a_b_view_and_the_host_label(open_window, until, calibration_file):
    window = open_window(calibration=calibration_file)
    page = window.tuning.snapshots
    page.compare.click()
    until(lambda: window.live.figures.fpn.text().startswith("FPN A"))
    page.name.setText("{good}")
    page.take.click()
    window.menus.clear.trigger()
    until(lambda: page.list.count() == 2 and window.session.idle)
    page.restore.click()
    until(lambda: window.session.status.calibration.summary == "flat")
    until(window.tuning.correction.host.isEnabled)
    window.tuning.correction.host.click()
    until(window.live.host_note.isVisible)


def test_runs_overlay_and_everything_exports(open_window, until, answers, tmp_path):
    window = open_window()
    panel = window.measurements
    window.show_dock("Measurements")
    panel.kind.setCurrentIndex(index := panel.kind.findData("fpn"))
    panel.kind.textActivated.emit(panel.kind.itemText(index))
    for count in (1, 2):
        panel.start.click()
        until(lambda n=count: panel.runs.count() == n)
    assert len(panel.plots.plots[0].series) == 6
    exports = dict.fromkeys(("m.csv", "m.png", "m.svg"), panel.export.click)
    exports |= {"w.vcd": window.waveforms.export, "f.tif": window.menus.frame.trigger}
    for name, export in exports.items():
        answers.path = tmp_path / name
        export()
        until(answers.path.exists)
    assert len((tmp_path / "m.csv").read_text("utf-8").splitlines()) == 1 + 2 * 18
    assert "Spatial sigma (LSB)" in "".join(
        ElementTree.parse(tmp_path / "m.svg").getroot().itertext()
    )
    assert "<image" not in (tmp_path / "m.svg").read_text("utf-8")
    assert "$scope module pins" in (tmp_path / "w.vcd").read_text()
    assert tifffile.imread(tmp_path / "f.tif").shape == (1, 1, 128)


def test_changes_of_chip_leave_no_controls_behind(open_window, until):
    window, counts = open_window(), []
    for _ in range(3):
        window.session.connect_to(Origin("hdr-pixel", "emu://"))
        until(lambda: window.session.idle)
        for _ in range(2):  # What Qt deletes frees more for the collector.
            QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            gc.collect()
        counts.append(sum(type(thing) in (QAction, QCheckBox) for thing in gc.get_objects()))
    assert counts[2] <= counts[1]


def test_the_users_own_picture(open_window, until, answers, tmp_path):
    window = open_window(chip="timemode-128x128")
    answers.path = tmp_path / "wedge.png"
    Image.linear_gradient("L").save(answers.path)
    window.bench.scene.textActivated.emit(OWN_PICTURE)
    until(lambda: (np.diff(window.session.picture.mean.mean(axis=1)[::8]) > 0).all())
    assert window.session.picture.mean[-1].mean() == pytest.approx(0.7 * 511, rel=0.05)


def test_a_bad_file_or_device_leaves_the_bench_as_it_was(open_window, until, answers, tmp_path):
    window = open_window()
    answers.path = tmp_path / "bad.json"
    answers.path.write_text("[")
    window.menus.open.trigger()
    until(lambda: "bad.json is damaged" in window.banner.text.text())
    window.session.connect_to(Origin("timemode-128", "emu://?sed=1"))
    until(lambda: "no option 'sed'" in window.banner.text.text())
    frames = window.session.frames
    until(lambda: window.session.frames > frames + 5)
    window.bench.chip.textActivated.emit("timemode-128x128")
    until(lambda: window.session.picture and window.session.picture.mean.shape == (128, 128))
    assert window.windowTitle().startswith("timemode-128x128")


def test_closing_asks_only_about_what_the_project_lacks(open_window, until, answers):
    window = open_window()
    window.docks["Log"].close()
    window.measurements.start.click()
    until(lambda: window.measurements.runs.count() and not window.session.held)
    window.timing.form.fields["ramp_steps"].setValue(20)
    window.tuning.snapshots.take.click()
    until(lambda: window.session.status.snapshots)
    answers.button = Answer.Cancel
    assert not window.close()
    assert answers.asked == ["Closing loses 1 snapshot, which no file holds."]
    answers.button = Answer.Discard
    assert window.close()
    window.session.settings.save()
    again = open_window()
    assert not again.docks["Log"].isVisible()
    assert again.timing.form.fields["ramp_steps"].value() == 20


def test_the_console_has_the_live_bench_and_can_be_stopped(open_window, until, qtbot):
    window = open_window()
    console, session = window.console, window.session
    for line, shown in (
        ("bench.set(ramp_steps=20); bench.capture(3).shape", "(3, 1, 128)"),
        ("bench.light.set(-1)", "out of range"),
        ("1 +* 2", "SyntaxError"),
    ):
        type_into(qtbot, console.line, line)
        until(lambda shown=shown: shown in console.text.toPlainText() and not session.held)
    assert window.timing.form.fields["ramp_steps"].value() == 20
    type_into(qtbot, console.line, "while True: pass")
    until(lambda: console.prompt.text() == "...")
    type_into(qtbot, console.line, "")
    until(console.stop.isEnabled)
    console.stop.click()
    until(lambda: "Cancelled" in console.text.toPlainText() and not session.held)


def test_an_unexpected_error_shows_a_dialog_and_goes_to_the_log_file(open_window, until):
    window, logger = open_window(), logging.getLogger("sensorbench")
    log_to_file()
    try:
        window.session.do(lambda _: 1 / 0)
        until(window.failure.isVisible)
    finally:
        logger.handlers.pop().close()
    assert "ZeroDivisionError" in window.failure.text()
    assert "Traceback" in log_path().read_text()
    window.failure.close()


def test_a_short_endurance_run():
    script = ROOT / "benchmarks" / "endurance.py"
    ran = subprocess.run([sys.executable, script, "8"], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert " 0 wrong" in ran.stdout


def test_a_users_measurement_gets_a_form_and_a_plot(open_window, until):
    load_procedures(ROOT / "resources/procedures/row_fpn.py")
    window = open_window(chip="timemode-128x128")
    window.show_dock("Measurements")
    panel = window.measurements
    for title, text in (("Dark current against exposure", "on a real bench"), ("Row FPN", "bench")):
        panel.kind.setCurrentText(title)
        panel.kind.textActivated.emit(title)
        assert text in panel.cost.text()
    panel.form.fields["frames"].setValue(4)
    panel.start.click()
    until(lambda: panel.runs.count() and not window.session.held)
    assert panel.figures.text().startswith("Row FPN: ")
    assert panel.shown.currentText() == "Row means"


def test_a_form_neither_rounds_nor_pads_a_default(qtbot):
    qtbot.addWidget(form := ProcedureForm())
    defaults = {"light": 0.5, "leak_a": 1.25e-9, "frames": 100}
    form.offer([Parameter(key, key, "", value) for key, value in defaults.items()], defaults)
    assert form.values == defaults
    assert [field.text() for field in form.fields.values()] == ["0.5", "0.00000000125", "100"]
