import json

import pytest
from PySide6.QtCore import Qt
from yardstick import fpn_lsb


def started(window, until, step="flat", **choices):
    window.menus.wizards[step].trigger()
    wizard = window.wizard
    for key, text in choices.items():
        wizard.plan.form.fields[key].setCurrentText(text)
    until(wizard.start.isEnabled)
    assert "on a real bench" in wizard.plan.cost.text()
    wizard.start.click()
    return wizard


def settle(window, until):
    until(lambda: window.session.idle and not window.session.held)
    return window.session.status.calibration


def test_the_speckle_goes_and_the_result_is_saved(
    open_window, open_bench, until, answers, tmp_path
):
    window = open_window()
    window.bench.scene.textActivated.emit("flat")
    until(lambda: (window.session.reading.figures["fpn_lsb"] or 0) > 5)
    wizard = started(window, until)
    assert not window.bench.isEnabled()
    until(wizard.keep.isVisible)
    assert "FPN, rms over the range: 7." in wizard.verdict.headline.text()
    wizard.verdict.notes.setText("<b>first</b>")
    answers.path = tmp_path / "flat.json"
    wizard.save.click()
    until(lambda: answers.path.exists() and not window.session.unsaved)
    until(lambda: (window.session.reading.figures["fpn_lsb"] or 1) < 0.8)
    until(lambda: window.statusBar().calibration.text() == "Calibration: flat")
    assert json.loads(answers.path.read_text())["notes"] == "<b>first</b>"
    bench = open_bench("seed=1")
    bench.load_calibration(answers.path)
    assert fpn_lsb(bench) <= 0.55


@pytest.mark.parametrize(("step", "summary"), [("ramp", "ramp"), ("all", "linearity + flat")])
def test_the_other_wizards(open_window, until, step, summary):
    window = open_window()
    wizard = started(window, until, step)
    until(wizard.keep.isVisible)
    wizard.keep.click()
    assert settle(window, until).summary == summary


def test_discard_puts_the_chip_back(open_window, until):
    window = open_window()
    before = window.session.status.calibration
    wizard = started(window, until, method="Published recipe")
    until(wizard.keep.isVisible)
    assert window.session.status.calibration.results["flat"]["method"] == "paper"
    wizard.leave.click()
    assert settle(window, until) is before
    until(lambda: window.session.picture.frame.calibration is before)


def test_cancel_and_close_work_in_the_middle_of_a_run(open_window, until):
    window = open_window(pace="real time")
    before = window.session.status.calibration
    wizard = started(window, until)
    until(lambda: wizard.run.monitor.bar.value() >= 1)
    wizard.leave.click()
    assert settle(window, until) is before
    started(window, until)
    assert window.close()


def test_a_manual_lamp_is_set_beside_a_level_meter(open_window, until, qtbot):
    window = open_window("emu://?lamp=manual")
    wizard = started(window, until)
    monitor, asked = wizard.run.monitor, [None]

    def next_request():
        until(lambda: wizard.keep.isVisible() or (monitor.request or asked[-1]) is not asked[-1])
        asked.append(monitor.request)
        return monitor.request

    next_request()
    until(lambda: "too bright" in monitor.meter.text())
    monitor.go_on.click()  # With the lamp still on.
    while request := next_request():
        corrected = "Verify" in monitor.stage.text()
        monitor.knob.field.setValue(max(0, sum(request.band) / 2 - 0.008) * (1 + 0.08 * corrected))
        until(lambda: "good" in monitor.meter.text())
        qtbot.keyClick(monitor.go_on, Qt.Key.Key_Return)
    assert "Light leaks" in asked[2].text
    assert window.session.status.calibration.results["flat"]["fpn_lsb"] < 0.55


@pytest.mark.parametrize(
    ("chip", "step"), [("twostep-tdi", "linearity"), ("twostep-tdi", "flat"), ("hdr-pixel", "flat")]
)
@pytest.mark.usefixtures("brief_exposure_ratios")
def test_the_other_families(open_window, until, chip, step):
    window = open_window(chip=chip)
    wizard = started(window, until, step)
    until(wizard.keep.isVisible)
    wizard.keep.click()
    assert settle(window, until).summary == step
    until(lambda: window.live.host_note.isVisible() == (step == "flat"))
    for index, view in enumerate(window.session.chip.views):
        window.live.controls.view.setCurrentIndex(index)
        window.live.controls.view.textActivated.emit(view.name)
        until(lambda view=view: window.session.picture.view is view)
    window.show_dock("Waveforms")
    until(lambda: "Orange" in window.waveforms.pixel.text())
    window.show_dock("Tuning")
    until(lambda: window.tuning.correction.plots.plots)


def test_change_die_starts_a_fresh_record(open_window, until, answers, calibration_file):
    window = open_window(calibration=calibration_file)
    session = window.session
    session.do(lambda live_session: live_session.edits.take_snapshot("good"))
    until(lambda: session.idle and session.status.snapshots)
    window.menus.change_die.trigger()
    assert "1 snapshot" in answers.asked[0]
    assert window.wizard.die.text() == "emulated die 2"
    window.wizard.start.click()
    until(lambda: session.idle and not session.held)
    status = session.status
    assert (status.calibration.is_blank, status.can_undo, status.snapshots) == (True, False, {})
    assert (session.bench.die, session.power.is_on) == ("emulated die 2", False)


def test_the_plan_counts_the_operators_time(open_window, until):
    window = open_window("emu://?lamp=manual")
    window.menus.wizards["linearity"].trigger()
    until(window.wizard.start.isEnabled)
    plan = window.wizard.plan
    assert "up to 44 times" in plan._advice.text()
    assert "15 min on a real bench, with about 15 min by hand" in plan.cost.text()  # 20 s each.
