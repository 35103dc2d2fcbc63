"""The project in the window: opening it, its dies, and its history."""

import shutil

import cameras
from places import ROOT
from PySide6.QtCore import Qt

from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.dialogs import Answer
from sensorbench.core import Bench
from sensorbench.core.io.settings import Settings
from sensorbench.core.project.folder import Project

CAMERA = cameras.url("rows=16&columns=16")


def measured(folder, die, *biases, **more):
    with Bench.open(device=CAMERA, project=folder, die=die, **more) as bench:
        for bias_v in biases:
            bench.set(bias_v=bias_v)
            bench.run("measure fpn", levels=3, frames=2)


def column(table, index):
    return [table.item(row, index).text() for row in range(table.rowCount())]


def test_a_project_is_read_and_annotated_with_no_driver_until_connect(
    open_window, until, qtbot, tmp_path
):
    measured(folder := tmp_path / "project", "A", 0.8)
    measured(folder, "<b>B", 0.5, 0.6, keep_frames=True)
    count, window = len(cameras.opened), open_window("", is_live=False)
    session, history = window.session, window.history
    assert window.windowTitle() == "Not connected – <b>B – project – sensorbench"
    assert CAMERA in window.unconnected.text.text()
    window.menus.report.trigger()
    until(lambda: window.wizard.die.currentText() == "<b>B")
    window.wizard.reject()
    until(lambda: history.count.text() == "2 runs.")
    history.table.selectAll()
    history.open.click()
    until(lambda: history.dialog)
    assert "bias_v" in column(history.dialog.conditions, 0)
    assert {series.name[:2] for series in history.dialog.plots.plots[0].series} == {"1:", "2:"}
    history.dialog.reject()

    history.table.selectRow(0)
    qtbot.keyClicks(history.note, "lid was open")
    qtbot.keyClick(history.note, Qt.Key.Key_Return)
    history.aside.click()
    history.scope.setCurrentIndex(1)
    history.filter.setText("LID aside")
    until(lambda: history.count.text() == "1 of 3 runs.")
    last = Project(folder).results()[-1]
    assert (last.note, last.is_set_aside) == ("lid was open", True)

    history.dialog = None
    history.table.selectRow(0)
    history.open.click()
    until(lambda: history.dialog)
    history.dialog.frames.click()
    until(lambda: window.replay and session.picture)
    window.replay.close_asked.emit()
    until(lambda: window.unconnected)
    window.checklist.die_chosen.emit("A")
    until(lambda: session.die == "A" and session.idle)
    assert len(cameras.opened) == count
    window.unconnected.go.click()
    until(lambda: session.is_live and session.picture)
    assert (session.bench.journal.die, len(cameras.opened)) == ("A", count + 1)


def test_a_run_again_changes_a_bias_only_if_asked(open_window, until, tmp_path):
    measured(tmp_path / "project", "A", 0.5)
    window = open_window(CAMERA, "")
    history, camera = window.history, cameras.opened[-1]
    window.show_dock("History")
    until(lambda: history.model.rows)
    history.table.selectRow(0)
    history.again.click()
    dialog = history.dialog
    assert [column(dialog.settings, n) for n in range(3)] == [["bias_v"], ["0.8"], ["0.5"]]
    for is_asked, bias_v in ((False, 0.8), (True, 0.5)):
        dialog.uses_settings.setChecked(is_asked)
        dialog.start.click()
        until(dialog.start.isEnabled)
        last = window.session.project.results()[-1]
        assert camera.bias_v == last.conditions["settings"]["bias_v"] == bias_v
        assert last.parameters["levels"] == 3
    until(lambda: history.model.rows[0].run.id == last.id)
    dialog.reject()


def test_projects_are_made_filled_and_gone_back_to(
    open_window, until, answers, tmp_path, monkeypatch
):
    measured(real := tmp_path / "real", "A", 0.8)
    window = open_window()
    session = window.session
    monkeypatch.setattr(dialogs, "ask_folder", lambda *_: answers.path)
    answers.path = new = tmp_path / "new"
    window.menus.new_project.trigger()
    until(lambda: session.project.folder == new and session.idle)
    assert session.bench.journal.project is session.project
    answers.path = old = tmp_path / "old"
    old.mkdir()
    shutil.copy(ROOT / "tests/formats/die-v1.json", old)
    window.menus.import_dies.trigger()
    until(lambda: answers.asked)
    assert answers.asked.pop().startswith("The project has 1 die from there")
    window.menus.open_project.trigger()
    until(lambda: "is no project" in window.banner.text.text())
    window.open_file(real)
    until(lambda: window.unconnected)
    window.unconnected.go.click()
    until(lambda: session.is_live and session.idle)
    answers.button = Answer.Cancel
    window.open_file(new)
    until(lambda: answers.asked)
    assert "closes the connection" in answers.asked[0]
    assert session.settings.projects[:2] == [str(real), str(new)]


def test_a_project_that_cannot_be_written_does_not_stop_a_measurement(
    open_window, until, answers, tmp_path
):
    (tmp_path / "file").touch()
    Settings(projects=[str(tmp_path / "file" / "lot")]).save()
    window = open_window(CAMERA, "")
    window.measurements.start.click()
    until(
        lambda: (
            window.measurements.runs.count() and "cannot be written" in window.banner.text.text()
        )
    )
    spare = window.session.project.spare
    assert str(spare.folder) in window.banner.text.text()
    assert [result.state for result in spare.results()] == ["done"]
    answers.button = Answer.Cancel
    assert not window.close()
    assert "could not take 1 run" in answers.asked[0]


def test_gui_takes_a_project_and_a_die(cli, tmp_path):
    measured(tmp_path / "lot", "A", 0.8)
    count = len(cameras.opened)
    assert cli("gui lot --screenshot a.png").status == 0
    assert len(cameras.opened) == count
    assert "'A' is real" in cli("gui --project lot --die A --device emu:// --screenshot b.png").err
