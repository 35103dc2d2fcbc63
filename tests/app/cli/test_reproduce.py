"""`reproduce`, and the published linearity recipe, from one run of the command."""

import io
import json
from contextlib import redirect_stdout
from html import unescape
from types import SimpleNamespace

import numpy as np
import pytest
from yardstick import frames_at, inl_lsb

from sensorbench.app.cli import main
from sensorbench.app.cli.commands import reproduce
from sensorbench.core import Bench
from sensorbench.core.bench.operators import Operator
from sensorbench.core.papers.comparison import Comparison, EnergyRow
from sensorbench.core.report.typesetting import drawing


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """What the command printed and wrote, and what it calibrated and showed on the way."""
    path, calibrate = tmp_path_factory.mktemp("reproduce") / "papers.html", Bench.calibrate
    ran = SimpleNamespace(outcomes={}, plots={}, shown=[])

    def recording(bench, step, method="default", **options):
        ran.shown.clear()
        outcome = calibrate(bench, step, method=method, **options)
        ran.outcomes[step, method] = outcome, ran.shown.count("INL by iteration")
        return outcome

    def drawn(graph, real=drawing.drawn):
        ran.plots[graph.title] = graph
        return real(graph)

    with pytest.MonkeyPatch.context() as patch, redirect_stdout(out := io.StringIO()):
        patch.setenv("SENSORBENCH_CONFIG_DIR", str(path.parent))
        patch.setattr(Bench, "calibrate", recording)
        patch.setattr(Operator, "show", lambda _, plot: ran.shown.append(plot.title))
        patch.setattr(drawing, "drawn", drawn)
        assert main(["reproduce", "--json", "-o", str(path)]) == 0
    ran.json, ran.page = json.loads(out.getvalue()), unescape(path.read_text("utf-8"))
    return ran


def test_reproduce_agrees_and_says_what_is_exact(ran):
    rows = ran.json["rows"]
    assert [row["name"] for row in rows if not row["agrees"]] == ["Peak SNR that follows (dB)"]
    assert {row["chip"] for row in rows} == {"timemode-128", "twostep-tdi", "hdr-pixel"}
    assert {row["basis"] for row in rows if "Table" in row["name"]} == {"exact"}
    fitted = [row["name"].split(" (")[0] for row in rows if row["basis"] == "fitted"]
    assert {"Conversion time", "Column FPN", "INL, uncorrected", "FPN, no correction"} < {*fitted}


def test_energies_agree_but_for_the_errata_and_name_their_inputs(ran):
    energy = ran.json["energy"]
    assert {row["chip"] for row in energy} == ran.json["papers"].keys()
    assert all(row["inputs"] and row["agrees"] != bool(row["erratum"]) for row in energy)
    errata = {row["published"]: float(row["ours"]) for row in energy if row["erratum"]}
    expected = {"1.368": 3.528, "2.2": 5.71, "63": 65.3, "6.72": 7.017}
    assert errata == pytest.approx(expected, rel=1e-3)
    assert sum("Table 1" in row["name"] and row["basis"] == "exact" for row in energy) == 8
    from_rails = [row for row in energy if "from the rails" in row["name"]]
    assert len(from_rails) == 5
    assert all("amps assumed" in r["inputs"] or "amps fitted" in r["inputs"] for r in from_rails)


def test_the_report_credits_the_papers_and_draws_our_runs(ran):
    for text in ("not their figures", "from an emulator", "Erratum", "Kłosowski and Y. Sun"):
        assert text in ran.page
    assert all(paper in ran.page for papers in ran.json["papers"].values() for paper in papers)
    assert ran.page.count("<img") == len(ran.plots) == 19
    curves = [curve for plot in ran.plots.values() for curve in plot.curves]
    assert all(curve.points for curve in curves)
    assert all(curve.name.startswith("published") for curve in curves if curve.ringed)
    ours, theirs = ran.plots["[1] Section 4: the largest INL by iteration"].curves
    said = ran.outcomes["linearity", "paper"][0].results["linearity"]["inl_by_iteration_lsb"]
    assert np.array(ours.points)[:, 1] == pytest.approx(said, abs=1e-4)
    assert theirs.points == [(0, 4), (21, 0.5)]


@pytest.mark.parametrize(("erratum", "status"), [("", 1), ("A slip of theirs.", 0)])
def test_only_unexplained_arithmetic_fails(cli, monkeypatch, erratum, status):
    row = EnergyRow.checked("Energy (nJ)", "1.25", 1.256, "published", erratum)
    monkeypatch.setattr(reproduce, "compare", lambda *_: [Comparison("chip", (), [], [row], [])])
    found = cli("reproduce")
    assert found.status == status
    assert (erratum or "differs") in found.out


def test_the_published_recipe_takes_ten_times_as_long(ran, open_bench):
    (paper, shown), (ours, _) = (ran.outcomes["linearity", m] for m in ("paper", "default"))
    assert shown == len(paper.results["linearity"]["inl_by_iteration_lsb"]) == 22
    assert ours.frames_used <= paper.frames_used / 10
    (bench := open_bench()).apply(paper.calibration)
    assert inl_lsb(bench) <= 0.6


def test_the_published_ramp_search_cannot_make_a_dark_pixel_wrap(ran, open_bench):
    (bench := open_bench()).apply(ran.outcomes["linearity", "paper"][0].calibration)
    bench.calibrate("flat", method="paper")
    assert frames_at(bench, 0, 500).max() <= 10
