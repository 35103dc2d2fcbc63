"""The die's rails in the window."""

import csv

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog


def started(window, until):
    window.menus.wizards["flat"].trigger()
    until(window.wizard.start.isEnabled)
    window.wizard.start.click()
    return window.wizard


def cells(table, row):
    return [table.item(row, column).text() for column in range(table.columnCount())]


def test_first_power_names_a_short(open_window, until):
    window = open_window("emu://?short=vdda", is_live=False)
    until(lambda: "The die is off" in window.banner.text.text())
    window.power.up.trigger()
    window.wizard.start.click()
    until(lambda: window.wizard.table.item(1, 6).text() == "tripped")
    until(lambda: "vdda draws 10 mA" in window.wizard.headline.text())
    assert cells(window.rails.table, 1)[::3] == ["vdda", "tripped"]


def test_power_off_ends_a_wizard_and_power_up_brings_the_picture_back(open_window, until):
    window = open_window(pace="brisk")
    before, wizard = window.session.status.calibration, started(window, until)
    until(lambda: wizard.run.monitor.bar.value() > 0)
    window.power.off.trigger()
    until(lambda: window.power.state.text() == "Power off" and not wizard.monitor.mailbox)
    wizard.reject()
    until(lambda: window.session.idle and not window.session.held)
    assert window.session.status.calibration is before
    until(window.power.up.isEnabled)
    window.power.up.trigger()
    window.wizard.start.click()
    until(lambda: window.wizard.headline.text().startswith("The die is on. No current"))
    window.wizard.reject()
    until(lambda: not window.session.status.fault and window.power.state.text().endswith("µW"))


def test_the_panel_shows_the_currents_and_saves_their_log(open_window, until, answers, tmp_path):
    window = open_window(chip="twostep-tdi")
    panel = window.rails
    window.show_dock("Power")
    until(lambda: panel.total.text().endswith("mW"))
    rows = [cells(panel.table, row) for row in range(2)]
    milliwatts = sum(float(row[1].split()[0]) * float(row[2].split()[0]) for row in rows)
    assert float(panel.total.text().split()[0]) == pytest.approx(milliwatts, rel=0.01)
    assert [row[3] for row in rows] == ["as expected"] * 2
    panel.history.click()
    until(lambda: panel.plot.plots)
    answers.path = tmp_path / "log.csv"
    panel.save.click()
    until(answers.path.exists)
    with answers.path.open() as file:
        assert {row["rail"] for row in csv.DictReader(file)} == {"vddd", "vdda"}


def test_the_key_works_under_a_modal_dialog(open_window, until, qtbot):
    window = open_window()
    dialog = QDialog(window, modal=True)
    dialog.show()
    until(lambda: dialog.actions() and dialog.isActiveWindow())
    both = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.ShiftModifier
    qtbot.keyClick(dialog, Qt.Key.Key_X, both)
    until(lambda: not window.session.power.is_on)
    dialog.close()


@pytest.fixture
def by_hand(open_window, until, tmp_path):
    """A window whose die is up, with vdda switched by the operator."""
    path = tmp_path / "bench.toml"
    path.write_text('format_version = 1\n[[supplies]]\nkind = "manual"\nrails = ["vdda"]\n')
    window = open_window(is_live=False, bench_file=path)
    window.rails.up.click()
    window.wizard.start.click()
    monitor, last = window.wizard.monitor, None
    for _ in range(3):
        until(lambda last=last: monitor.request and monitor.request is not last)
        last = monitor.request
        monitor.reading.setText("0,02")
        monitor.go_on.click()
    until(lambda: window.wizard.headline.text().startswith("The die is on"))
    assert cells(window.rails.table, 1)[2] == "20 µA, as typed"
    return window


def test_closing_asks_for_a_manual_rail_in_its_turn(by_hand, until, answers):
    by_hand.wizard.reject()
    assert not by_hand.close()
    monitor, power = by_hand.wizard.monitor, by_hand.session.power
    until(lambda: monitor.request)
    assert monitor.request.text == "Switch the rail vdda off."
    assert power.outputs["vddd"].measure()[0] == 1.2
    monitor.go_on.click()
    until(lambda: not by_hand.isVisible())
    assert (power.outputs["vddd"].measure()[0], answers.asked) == (0, [])


def test_closing_during_a_wizard_says_what_is_left_on(by_hand, answers):
    assert by_hand.close()
    assert answers.asked == ["Switch off by hand now: vdda."]
