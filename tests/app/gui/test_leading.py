"""The window leads from power to a signed-off die, also with the keyboard alone."""

from datetime import date

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication, QDialog

from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.dialogs import ask_save_path
from sensorbench.app.gui.wizards.plans.dialog import PlanDialog
from sensorbench.core.io.filing import OutputNaming
from sensorbench.core.io.settings import Settings


def test_the_advice_after_a_failed_self_test_is_no_flat_field(open_window, until):
    window = open_window("emu://?stuck_bit=3")
    line = window.checklist.lines["selftest"]
    line.button.click()
    window.wizard.start.click()
    until(lambda: line.heading.text() == "Self-test: failed")
    window.wizard.leave.click()
    assert window.banner.isHidden()
    window.menus.workspaces["tuning"].trigger()
    until(lambda: window.banner.text.text().startswith("Self-test failed. "))
    assert line.figure.text()[:40] in window.banner.text.text()


def test_return_alone_gets_through_a_wizard(open_window, until, qtbot):
    window = open_window()
    window.checklist.lines["flat"].button.click()
    wizard = window.wizard
    assert "Linearity is still to do" in wizard.plan.order.text()
    for ready in (wizard.start.isEnabled, wizard.keep.isVisible):
        until(ready)
        qtbot.keyClick(wizard.focusWidget() or wizard, Qt.Key.Key_Return)
    until(lambda: not window.session.held)
    assert window.checklist.lines["flat"].heading.text() == "Flat field: done"


def test_run_all_ends_at_the_next_die(open_window, until, monkeypatch):
    window, opened = open_window("emu://?stuck_bit=3"), []
    monkeypatch.setattr(dialogs, "show_outside", lambda path: opened.append(path) or True)
    project = window.session.project.folder
    window.checklist.run_all.click()
    window.wizard.die.setText("W3-09")
    window.wizard.start.click()
    until(window.wizard.next.isVisible)
    assert window.wizard.headline.text().startswith("FAIL. The data path has a fault")
    assert window.session.power.is_on
    window.wizard.open_report.click()
    assert opened == [project / "W3-09" / f"W3-09_{date.today()}_datasheet.html"]
    window.wizard.next.click()
    window.wizard.start.click()
    until(lambda: isinstance(window.wizard, PlanDialog))
    assert (window.wizard.windowTitle(), window.wizard.die.text()) == ("Run all", "W3-10")
    until(lambda: window.session.idle)
    assert (window.session.status.checklist.next, window.session.held) == ("power", True)
    assert window.checklist.lines["flat"].heading.text() == "Flat field"


def test_a_name_is_suggested_and_a_folder_that_is_not_used_goes_again(qapp, tmp_path):
    filing = OutputNaming(Settings(projects=[str(tmp_path)]), "W3-09", "chip")

    def asked(answer):
        QTimer.singleShot(0, lambda: answer(QApplication.activeModalWidget()))
        return ask_save_path(None, filing, "Export the gain map", "TIFF (*.tif)")

    assert (asked(QDialog.reject), [*tmp_path.iterdir()]) == (None, [])
    path = asked(lambda dialog: dialog.accept())
    assert path == tmp_path / "W3-09" / f"W3-09_{date.today()}_gain-map.tif"
