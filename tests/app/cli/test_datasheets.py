"""Datasheets and comparisons, from stored results."""

import csv
import html
import json
import re
from pathlib import Path
from types import SimpleNamespace

import cameras
import numpy as np
import physical
import pytest
from places import FORMATS

from sensorbench.core import Bench
from sensorbench.core.analysis.validation.validator import FrameValidator
from sensorbench.core.procedures.self_test import sequence
from sensorbench.core.project.folder import Project
from sensorbench.core.report.comparison import find_outliers
from sensorbench.core.report.dies import die_sheet
from sensorbench.core.report.summary import measured_text


def tables(path):
    return [
        [
            [
                html.unescape(cell)
                for cell in re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row, re.DOTALL)
            ]
            for row in re.findall(r"<tr>(.*?)</tr>", table, re.DOTALL)
        ]
        for table in re.findall(r"<table.*?</table>", Path(path).read_text("utf-8"), re.DOTALL)
    ]


def measure(die, options="", project="p", steps=("measure noise",), **settings):
    with Bench.open(device=cameras.url(options), project=project, die=die) as bench:
        bench.set(**settings)
        return [bench.run(step) for step in steps]


def test_a_datasheet_has_every_stored_result_and_each_metric_once(cli):
    with Bench.open(
        device=physical.url("rows=32&columns=32"), project="p", die="A_1 & <b>"
    ) as bench:
        gain = bench.run("measure ptc").metrics["gain_dn_per_e"]
        bench.run("emva")
        bench.run("sweep", spans={"t_int_ms": (1, 5, 3)})
        raw = bench.run("measure fpn", levels=6)
        bench.run("measure maps")
        bench.run("calibrate flat")
        corrected = bench.run("measure fpn", levels=6)
        bench.run("measure maps")
        bench.run("measure snr", levels=8)
    assert cli("datasheet p -o d.csv -o d.tex -o d.json").status == 0
    record = die_sheet(Project.open("p"), "").record
    assert {"Linearity error", "Mean against t_int_ms"} <= {graph.title for graph in record.graphs}
    assert len({(p.low, p.high) for p in record.pictures if "sensor sees" in p.title}) == 1
    with Path("d.csv").open(encoding="utf-8-sig") as file:
        rows = {row["name"]: row for row in csv.DictReader(file)}
    assert [float(rows["gain_dn_per_e"][key]) for key in ("value", "sigma")] == [
        gain.value,
        gain.sigma,
    ]
    assert float(rows["emva.gain_dn_per_e"]["value"]) == pytest.approx(0.25, rel=0.05)
    assert float(rows["fpn_lsb"]["value"]) == raw.figures["fpn_lsb"]
    assert float(rows["corrected_fpn_lsb"]["value"]) == corrected.figures["fpn_lsb"]
    assert "corrected_dynamic_range_db" not in rows  # It is by another method than the raw one.
    table = Path("d.tex").read_text("utf-8")
    assert [table.count(label) for label in ("FPN, rms", "Dynamic range", "Read noise")] == [
        1,
        1,
        1,
    ]


def test_a_method_that_does_not_suit_the_sensor_stays_out_of_the_main_table(cli):
    for line in ("emva", "measure noise --frames 4"):
        cli(f"{line} --chip timemode-128 --project p")
    cli("datasheet p -o d.html")
    main = [row[0] for row in tables("d.html")[1]]
    assert ("PRNU" in main, "System gain" in main) == (True, False)
    assert "electrons have no meaning" in " ".join(cli("compare p --json").json["warnings"])


def test_the_worse_die_ranks_worse_though_all_are_corrected(cli):
    for die, prnu in (("D10", 0.014), ("D2", 0.010), ("D3", 0.012)):
        measure(die, f"prnu={prnu}", steps=["calibrate flat", "measure noise"])
    ran = cli("compare p -o c.csv -o c.html --json --limit prnu_percent<=1,3")
    found = json.loads(ran.out)
    assert [row["die"] for row in found["rows"]] == ["D2", "D3", "D10"]
    assert [row["prnu_percent"] for row in found["rows"]] == pytest.approx([1, 1.2, 1.4], rel=0.04)
    assert all(row["noise.corrected_prnu_percent"] < 0.2 for row in found["rows"])
    assert (ran.status, found["failing"], round(found["yield_percent"])) == (1, ["D10"], 67)
    assert tables("c.html")[0][1] == ["prnu_percent ≤ 1.3", "2", "1", "0", "66.7"]
    assert "FPN against light" in Path("c.html").read_text("utf-8")
    assert "No die has the metric" in cli("compare p --limit prnu<=1").err


def test_dies_of_several_folders_are_compared_and_differences_are_named(cli):
    measure("A")
    measure("B", bias_v=1.0)
    measure("A", "prnu=0.03", project="q")
    found = cli("compare --json p q", FORMATS / "die-v1.json").json
    assert len({row["die"] for row in found["rows"]}) == 4
    warnings = " ".join(found["warnings"])
    assert re.search(r"Conditions differ, in noise. bias_v is 0.8 for A .*; 1 for B\.", warnings)
    assert "emulated or simulated, and the others are not: sample die" in warnings
    # Its FPN is the rms over the range, and theirs is that in one light.
    assert [found["rows"][3][key] for key in ("fpn_lsb", "fpn.fpn_lsb")] == [None, 63.7859]
    assert cli("compare q --json").json["warnings"] == []
    assert [row["die"] for row in cli("compare p/B --json").json["rows"]] == ["B"]
    Path("q/old").mkdir()
    Path("q/old/old_record.json").touch()
    assert "once they are imported: old" in cli("compare q --json").json["warnings"][0]


def test_a_calibration_file_gives_the_inl_from_before_its_first_step(cli):
    file = json.loads((FORMATS / "calibration-v1.json").read_bytes())
    file["results"] = {
        "linearity": {"before_inl_lsb": 4.1, "inl_lsb": 0.2},
        "flat": {"before_inl_lsb": 0.19, "inl_lsb": 0.2, "before_fpn_lsb": 7.0, "fpn_lsb": 0.4},
    }
    Path("c.json").write_text(json.dumps(file))
    (row,) = cli("compare c.json --json").json["rows"]
    assert (row["inl_lsb"], row["corrected_inl_lsb"], row["fpn_lsb"]) == (4.1, 0.2, 7.0)


def test_a_failed_calibration_is_forgotten_after_a_good_one(cli):
    assert cli("calibrate all --project p --device", cameras.url("full=0")).status == 1
    assert die_sheet(Project.open("p"), "").record.unfinished == ["calibrate"]
    cli("calibrate flat --project p --device", cameras.url("rows=16&columns=16"))
    assert die_sheet(Project.open("p"), "").record.unfinished == []


def test_an_outlier_is_named_and_a_normal_lot_seldom_has_one(cli):
    for n, prnu in enumerate([0.02, 0.021, 0.019, 0.0205, 0.0195, 0.02, 0.06]):
        measure(f"D{n}", f"prnu={prnu}&seed={n}")
    assert {outlier["die"] for outlier in cli("compare p --json").json["outliers"]} == {"D6"}
    rng = np.random.default_rng(0)
    for count in (5, 8, 30, 500):
        alarms = sum(bool(find_outliers(rng.normal(size=count))) for _ in range(1000))
        assert alarms <= 25
    assert find_outliers(np.append(rng.normal(size=499), 6)) == [499]


@pytest.mark.parametrize(("dead", "word"), [(30, "passed"), (300, "finding")])
def test_few_defects_in_a_large_array_are_no_failure(dead, word):
    chip = SimpleNamespace(sites=500_000, site_name="pixel", site_shape=(500, 1000))
    camera = cameras.Camera(rows=500, columns=1000)
    camera.gain.flat[: 1001 * dead : 1001] = 0
    stacks = (
        FrameValidator().summarise(
            camera.frames(level, each=2), 4095, np.ones(chip.sites, bool), ""
        )
        for level in (0, 0.5)
    )
    check = sequence._pixels(chip, *stacks, 4)
    assert (check.word, f"dead: {dead} pixels" in check.seen + "".join(check.findings)) == (
        word,
        True,
    )


@pytest.mark.parametrize(
    ("value", "sigma", "text"),
    [
        (0.29163, 0.0018, "0.2916 ± 0.0018"),
        (29712.0, 283.0, "29710 ± 280"),
        (1.0, 0.0996, "1.00 ± 0.10"),
        (-0.00001, 0.02, "0.000 ± 0.020"),
        (8.5376, 0.0008, "8.5376 ± 0.0008"),
        (3, None, "3"),
        (123456.7, None, "123457"),
    ],
)
def test_a_value_ends_at_the_second_digit_of_its_uncertainty(value, sigma, text):
    assert measured_text(value, sigma) == text


def test_the_uncertainties_of_dsnu_and_prnu_cover_their_errors(open_camera):
    scores = {"dsnu_lsb": [], "prnu_percent": []}
    for seed in range(20):
        bench, camera = open_camera(f"seed={seed}&rows=16&columns=16&prnu=0.004&dsnu=1&shot=1")
        truth = {
            "dsnu_lsb": camera.offset.std(ddof=1),
            "prnu_percent": 100 * camera.gain.std(ddof=1),
        }
        found = bench.run("measure fpn", levels=6, frames=8).metrics
        for key, own in scores.items():
            own.append((found[key].value - truth[key]) / found[key].sigma)
    assert all(0.6 < np.sqrt(np.mean(np.square(own))) < 1.5 for own in scores.values())
