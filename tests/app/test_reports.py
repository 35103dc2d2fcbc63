"""Reports, and the window's EMVA 1288 and table commands."""

import html
import json
import re
from pathlib import Path

from places import FORMATS

from sensorbench.app.gui.widgets import dialogs

ROW = "--chip timemode-128"
NOTES = '<script>alert("$x^{")</script> & żółw'
SAMPLE = FORMATS / "die-v1.json"


def cells(page):
    rows = re.findall(r"<tr>(.*?)</tr>", page, re.DOTALL)
    return [
        [html.unescape(c) for c in re.findall(r"<t[dh]>(.*?)</t[dh]>", row, re.DOTALL)]
        for row in rows
    ]


def test_a_report_is_whole_and_self_contained(cli):
    die = f"{ROW} --device emu://?seed=1&dead=1"
    cli(f"calibrate all {die} -o c.json")
    assert (
        cli(f"report {die} --calibration c.json -o r.html -o r.pdf -o r.json --notes", NOTES).status
        == 0
    )
    page = Path("r.html").read_text("utf-8")
    rows = {row[0]: row[1:] for row in cells(page)}
    assert rows["Notes"] == [NOTES]
    assert "<script" not in page
    assert rows["Pixels"][0] == "FAILED"
    before, after, unit, method = rows["FPN, rms over the range"]
    assert (float(before) > 5, float(after) < 0.55, unit, "sigma" in method) == (
        True,
        True,
        "LSB",
        True,
    )
    assert "Dead, 1, by row-major index" in page
    assert "from an emulator" in page
    assert {source[:19] for source in re.findall(r'(?:src|href)="([^"]*)', page)} == {
        "data:image/svg+xml;"
    }
    assert Path("r.pdf").read_bytes().count(b"/Subtype /Image") >= page.count("<img") == 7


def test_dies_compare_against_limits(cli, calibration_file):
    record = json.loads(SAMPLE.read_text())
    record["figures"][0]["value"], record["die"] = 0.9, "<i>bad</i>"
    Path("bad.json").write_text(json.dumps(record), "utf-16")
    ran = cli("report -o c.html --json --limit fpn_lsb<=0,55", SAMPLE, "bad.json", calibration_file)
    assert (ran.status, json.loads(ran.out)["failing"]) == (1, ["<i>bad</i>"])
    table = cells(Path("c.html").read_text("utf-8"))[1:4]
    assert [(row[0], row[-1]) for row in table] == [
        ("sample die", "pass"),
        ("<i>bad</i>", "FAIL"),
        ("emulated die 1", "pass"),
    ]
    assert "Choose from fpn_lsb" in cli("report -o c.html --limit fpn<=1", SAMPLE).err
    assert "also a file to read" in cli("report bad.json -o bad.json").err


def test_analyze_gives_the_documented_keys(cli):
    cli("new-chip")
    taken = cli("emva --chip my-sensor.toml --photons 6e4 -o series --json").json
    found = cli("analyze series -o e.html --json").json
    assert found == {key: value for key, value in taken.items() if key != "descriptor"}
    assert (found["dark_current_e_per_s"], found["emulated"]) == (None, True)
    assert found["prnu_percent"] > 1.8
    assert "no certified result" in Path("e.html").read_text("utf-8")
    assert "exists already" in cli("emva --chip my-sensor.toml -o series").err


def test_a_table_goes_out_and_comes_back(cli):
    assert cli(f"table ramp {ROW} -o r.csv").status == 0
    Path("r.csv").write_text(
        Path("r.csv").read_text().replace("0.45333", "0.47").replace(",", ";").replace(".", ",")
    )
    assert cli(f"table ramp r.csv {ROW} -o c.json").status == 0
    assert cli(f"timing {ROW} --calibration c.json --json").json["ramp_volts"][:2] == [
        0.47,
        0.50667,
    ]


def finish(window, until, headline):
    window.wizard.start.click()
    until(lambda: headline in window.wizard.headline.text())
    window.wizard.leave.click()


def test_the_window_takes_a_series_reports_and_compares(
    open_window, until, answers, tmp_path, monkeypatch
):
    window = open_window()
    answers.path = tmp_path / "series"
    window.menus.wizards["emva"].trigger()
    finish(window, until, "EMVA panel")
    assert "breaks the standard's linear model" in window.emva.warnings.toPlainText()
    window.open_file(answers.path / "EMVA1288_Data.txt")
    until(lambda: window.replay and window.session.idle and not window.session.held)
    assert window.emva.table.topLevelItem(1).text(1) == "-"
    window.replay.close_asked.emit()
    until(lambda: not window.replay)

    answers.path = tmp_path / "r.html"
    window.menus.report.trigger()
    finish(window, until, "Wrote r.html")
    monkeypatch.setattr(dialogs, "ask_open_paths", lambda *_: [tmp_path / "r.die.json", SAMPLE])
    window.menus.compare.trigger()
    window.wizard.choose.click()
    window.wizard.limits.setText("fpn_lsb <= 0,55")
    finish(window, until, "1 of 2 dies pass")

    answers.path = tmp_path / "t.csv"
    window.documents.export_table("coefficients")
    until(answers.path.exists)
    answers.path.write_text(answers.path.read_text().replace("\n7,511", "\n7,400"))
    window.documents.import_table("coefficients")
    until(lambda: window.session.setup.correction.gain_codes[7] == 400)
