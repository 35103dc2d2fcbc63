"""EMVA 1288, tables, datasheets and comparisons in the window."""

import numpy as np
from places import FORMATS
from PySide6.QtCore import Qt

from sensorbench.app.gui.widgets import dialogs
from sensorbench.core import Bench


def finish(window, until, headline):
    window.wizard.start.click()
    until(lambda: headline in window.wizard.headline.text())
    window.wizard.leave.click()


def test_the_window_takes_a_series_and_exchanges_a_table(open_window, until, answers, tmp_path):
    window = open_window()
    window.menus.wizards["emva"].trigger()
    finish(window, until, "EMVA panel")
    assert "breaks the standard's linear model" in window.emva.warnings.toPlainText()
    window.open_file(next(window.session.filing.folder.glob("*/EMVA1288_Data.txt")))
    until(lambda: window.replay and window.session.idle and not window.session.held)
    assert window.emva.table.topLevelItem(1).text(1) == "-"
    window.replay.close_asked.emit()
    until(lambda: not window.replay)

    answers.path = tmp_path / "t.csv"
    window.documents.export_table("coefficients")
    until(answers.path.exists)
    answers.path.write_text(answers.path.read_text().replace("\n7,511", "\n7,400"))
    window.documents.import_table("coefficients")
    until(lambda: window.session.setup.correction.gain_codes[7] == 400)


def test_a_datasheet_has_earlier_results_and_needs_no_live_source(
    open_window, until, answers, tmp_path
):
    window = open_window("emu://?stuck_bit=3")
    window.session.do(lambda live: live.settled().run("measure noise", frames=4))
    answers.path = tmp_path / "first.csv"
    window.checklist.lines["report"].button.click()
    assert window.wizard.measures.isChecked()
    finish(window, until, "FAIL. The data path has a fault")
    assert window.session.status.checklist.marks["selftest"].state == "failed"
    assert "temporal_noise_lsb" in answers.path.read_text("utf-8")

    np.save(frames := tmp_path / "frames.npy", np.ones((2, 8, 8), np.uint16))
    window.open_file(frames)
    until(lambda: window.replay and window.session.idle and not window.session.held)
    answers.path = tmp_path / "second.csv"
    window.menus.report.trigger()
    until(window.wizard.die.count)
    assert not window.wizard.measures.isEnabled()
    finish(window, until, "Wrote second.csv")
    assert answers.path.read_bytes() == (tmp_path / "first.csv").read_bytes()


def test_dies_are_added_sorted_judged_and_removed(
    open_window, until, answers, tmp_path, monkeypatch
):
    window, other = open_window(), tmp_path / "lot 2"
    here = window.session.project.folder
    for die, folder, light in (("D10", here, 0.05), ("D2", here, 0.8), ("<b>D3", other, 0.3)):
        with Bench.open("timemode-128", project=folder, die=die) as bench:
            bench.run("measure noise", frames=4, light=light)
    window.menus.compare.trigger()
    dialog = window.wizard

    def shown():
        until(dialog.start.isEnabled)
        return [dialog.dies.index(at, 0).data() for at in range(dialog.dies.rowCount())]

    assert shown() == ["D2", "D10"]
    monkeypatch.setattr(dialogs, "ask_folder", lambda *_: other / "b-D3")
    dialog.limits.setText("mean_lsb >= 50,5")
    dialog.add_folder.click()
    assert shown() == ["<b>D3", "D2", "D10"]
    assert dialog.headline.text().startswith("2 of 3 dies pass")
    assert "mean_lsb ≥ 50.5: 2 pass, 1 fail" in dialog.notes.toPlainText()
    assert "light is" in dialog.notes.toPlainText()
    mean = dialog.dies.columnCount() - 1
    dialog.table.sortByColumn(mean, Qt.SortOrder.DescendingOrder)
    assert shown() == ["D2", "<b>D3", "D10"]
    dialog.table.clicked.emit(dialog.dies.index(0, mean))
    assert dialog.plots.plots[0].series[1].x[0] == 50.5

    monkeypatch.setattr(dialogs, "ask_open_paths", lambda *_: [FORMATS / "die-v1.json"])
    dialog.remove.click()
    assert shown() == ["D2", "D10"]
    dialog.add_files.click()
    assert {*shown()} > {"D2", "D10"}
    answers.path = tmp_path / "lot.csv"
    dialog.save.click()
    assert len(shown()) == len(answers.path.read_text("utf-8").splitlines()) - 1 == 3
    dialog.limits.setText("nothing<=1")
    dialog.start.click()
    assert (shown(), dialog.headline.text()[:21]) == ([], "No die has the metric")
    dialog.leave.click()
