"""Reports, and the window's EMVA 1288 and table commands."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
from cameras import Camera
from places import FORMATS

from sensorbench.app.gui.panels import emva
from sensorbench.core.io.clips import ReadOptions
from sensorbench.core.report.record import read_record
from sensorbench.core.report.summary import verdict

ROW = "--chip timemode-128"
NOTES = '<script>alert("$x^{")</script> & żółw'
SAMPLE = FORMATS / "die-v1.json"


def cells(page):
    rows = re.findall(r"<tr>(.*?)</tr>", page, re.DOTALL)
    return [
        [html.unescape(c) for c in re.findall(r"<t[dh]>(.*?)</t[dh]>", row, re.DOTALL)]
        for row in rows
    ]


def number(cell):
    return float(cell.split()[0])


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
    assert (rows["Pixels"][0], "FAIL" in page) == ("finding", False)
    before, after, unit, *_, method = rows["FPN, rms over the range"]
    assert (number(before) > 5, number(after) < 0.55, unit, method[0]) == (True, True, "LSB", "2")
    assert page.count("Spatial sigma of good pixels") == page.count("2. FPN, DSNU") == 1
    assert [row[0] for row in cells(page)].count("INL of the array's mean") == 1
    assert page.index("The die works, with 1 defect") < page.index("<table")
    assert number(rows["Lag, after a fall to the dark"][0]) == pytest.approx(0, abs=0.02)
    assert 150 < number(rows["Dark current"][0]) < 350
    assert rows["RTS pixels"][0] == "0"
    assert "Dead, 1, by column" in page
    assert "from an emulator" in page
    assert {source[:19] for source in re.findall(r'(?:src|href)="([^"]*)', page)} == {
        "data:image/svg+xml;"
    }
    assert 0 < Path("r.pdf").read_bytes().count(b"/Subtype /Image") < page.count("<img") == 15


def test_dies_compare_against_limits(cli, calibration_file):
    record = json.loads(SAMPLE.read_text())
    record["figures"][0]["value"], record["die"] = 0.9, "<i>bad</i>"
    Path("bad.json").write_text(json.dumps(record), "utf-16")
    ran = cli("report -o c.html --json --limit fpn_lsb<=0,55", SAMPLE, "bad.json", calibration_file)
    assert (ran.status, json.loads(ran.out)["failing"]) == (1, ["<i>bad</i>"])
    rows = cells(Path("c.html").read_text("utf-8"))
    table = rows[[row[0] for row in rows].index("Die") + 1 :][:3]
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


def raw_mosaic():
    """A series of files with no header, one of them stale, from a mosaic with a dead pixel."""
    camera, lines = Camera(bayer=1), ["n 12 64 48"]
    for level, count in [*((step / 10, 2) for step in range(13)), (0.5, 6), (0, 6)]:
        lines.append(f"b 1e6 {31_200 * level}")
        for _ in range(count):
            frame = camera.frame(0.5 if (name := f"{len(lines)}.raw") == "48.raw" else level)
            frame[5, 6] = 100
            frame.astype("<u2").tofile(name)
            lines.append(f"i {name}")
    Path("raw.txt").write_text("\n".join(lines))
    return Path("raw.txt").resolve()


def test_what_the_look_found_is_in_the_json_and_the_report(cli):
    raw_mosaic()
    found = cli("analyze raw.txt --raw-packing 16 --mosaic RGGB -o e.html --json").json
    assert found["frames_left_out"] == {"stale": ["48.raw"]}
    assert found["odd_pixels"] == {"dead": [[5, 6]]}
    assert found["colours"]["G2"]["prnu_percent"] > 3
    assert found["colours"]["G2"]["without_broken_pixels"]["prnu_percent"] < 2.2
    page = Path("e.html").read_text("utf-8")
    assert all(words in page for words in ("48.raw", "row 5, column 6", "B: Quantum efficiency"))
    solved = cli("solve raw.txt --raw-packing 16 -o c.json --json").json
    assert (solved["frames_left_out"], solved["defects"]) == (found["frames_left_out"], 1)


def test_the_panel_asks_for_the_packing_and_shows_each_colour(
    open_window, until, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(emva, "ask_choice", lambda *_: ReadOptions(raw_packing="16"))
    panel = open_window().emva
    panel.mosaic.setText("rggb")
    panel.analyse(raw_mosaic())
    until(lambda: panel.findings)
    head, efficiency = panel.table.headerItem(), panel.table.topLevelItem(1)
    shown = {head.text(at): efficiency.text(at) for at in range(panel.table.columnCount())}
    assert [round(float(shown[name]), -1) for name in ("R", "G1", "B")] == [30, 50, 20]
    assert "48.raw" in panel.warnings.toPlainText()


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


def test_the_maps_show_the_pattern_before_and_after(cli):
    cli("new-chip")
    die = "--chip my-sensor.toml --device emu://?seed=2&dead=1"
    cli(f"calibrate flat {die} -o c.json")
    cli(f"capture {die} --light 0.5 --frames 8 -o lit.npy")
    assert cli(f"report {die} --calibration c.json -o r.html -o r.json").status == 0
    record = read_record(Path("r.json"))
    before, after = (p.values for p in record.pictures if "half light" in p.title)
    lit = np.load("lit.npy").mean(0)
    assert record.pictures[0].values.mean() == pytest.approx(lit.mean(), rel=0.02)
    (dead,) = record.defects["dead"]
    good = np.arange(lit.size).reshape(lit.shape) != dead
    assert (before - lit + lit[good].mean())[good].std() < 0.3 * lit[good].std()
    assert after[good].std() < 0.3 * before[good].std()
    place = "row {}, column {}".format(*np.unravel_index(lit.argmin(), lit.shape))
    assert f"Dead, 1: {place}" in Path("r.html").read_text("utf-8")


def test_the_single_pixel_is_given_and_named_by_row_and_column(cli):
    cli("new-chip")
    measure = "measure inl --chip my-sensor.toml --levels 5 --frames 2 --pixel"
    assert "at row 2, column 5." in cli(measure, "2, 5").out
    assert "at row 0, column 7." in cli(measure, "7").out
    assert "The last is at" in cli(measure, "2,9999").err


def test_a_verdict_owns_up_to_measurements_that_stopped():
    record = read_record(SAMPLE)
    record.checks, record.defects, record.unfinished = [("Pixels", "ok", "")], {}, ["lag"]
    assert verdict(record) == (True, "The die works, with 1 measurement unfinished (lag).")
