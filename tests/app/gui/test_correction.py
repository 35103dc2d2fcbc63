"""From the gain and a flat field to a deployed correction, in the window."""

import json

import physical

from sensorbench.app.gui.panels.tuning.words import ask_to_deploy
from sensorbench.core import Bench


def test_photon_transfer_shows_its_plot_and_then_electrons(open_window, until):
    window = open_window(physical.url("rows=64&columns=64"), "any")
    window.resize(1366, 700)
    window.show_dock("Measurements")
    panel = window.measurements
    panel.kind.setCurrentText("Gain, by photon transfer")
    panel.start.click()
    until(lambda: "Conversion gain" in panel.figures.text())
    assert panel.plots.height() > 200
    until(lambda: "Calibration: gain" in window.statusBar().calibration.text())
    window.show_dock("Tuning")
    until(lambda: "In electrons: noise 8." in window.live.figures.electrons.text())


def test_a_word_length_acts_on_the_image_and_is_deployed(open_window, until, answers, tmp_path):
    with Bench.open(device=(device := physical.url("rows=24&columns=24&dsnu=60"))) as bench:
        bench.calibrate("flat")
        bench.calibration.save(tmp_path / "c.json")
    window = open_window(device, "any", tmp_path / "c.json")
    window.show_dock("Tuning")
    page, session = window.tuning.words, window.session
    window.tuning.setCurrentIndex([*map(window.tuning.tabText, range(4))].index("Word lengths"))
    until(lambda: page.summary.text().startswith("Enough"))
    until(lambda: 0 < (session.reading.figures["fpn_lsb"] or 0) < 1)
    page.form.fields["dark_bits"].setValue(1)
    until(lambda: "1 dark bits" in page.summary.text())
    until(lambda: (session.reading.figures["fpn_lsb"] or 0) > 5)
    answers.path = tmp_path / "out"
    ask_to_deploy(window, session)
    until(lambda: any("Wrote" in text for text in answers.asked))
    stored = json.loads((tmp_path / "out" / "calibration.json").read_text())["correction"]
    assert stored["dark_bits"] == 1
    assert page.summary.text().startswith(f"{stored['gain_bits']} gain bits and 1 dark bits")
