"""The manual's examples run, and its links lead somewhere."""

import re

import pytest
from places import ROOT

from sensorbench.app.cli import reference
from sensorbench.core import Bench, load_procedures
from sensorbench.core.bench.bench_file import BenchFile
from sensorbench.core.plans.checking import check_plan
from sensorbench.core.plans.plan_file import read_plan

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def example(page, language):
    return re.search(
        rf"```{language}\n(.*?)```", next((ROOT / "docs").rglob(page)).read_text("utf-8"), re.DOTALL
    )[1]


def test_the_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(example("scripting.md", "python"), names := {})
    assert names["frames"].shape == (16, 1, 128)
    assert (tmp_path / "die.json").exists()


def test_the_driver(tmp_path):
    (tmp_path / "cam.py").write_text(example("drivers.md", "python"))
    with Bench.open(device=f"py://{tmp_path / 'cam.py'}:Camera?serial=7") as bench:
        assert bench.measure("noise").figures["prnu_percent"] == pytest.approx(2, rel=0.05)
        bench.calibrate("flat")
        assert bench.measure("noise").figures["prnu_percent"] < 0.5


def test_the_measurement(tmp_path, open_bench):
    (path := tmp_path / "level.py").write_text(example("own-measurement.md", "python"))
    load_procedures(path)
    bench = open_bench("seed=1&noise=0")
    level = bench.run("measure level").metrics["level_lsb"]
    assert level.value == pytest.approx(bench.run("measure noise").figures["mean_lsb"], abs=0.1)


def test_the_plan(tmp_path, open_bench):
    (path := tmp_path / "dark.toml").write_text(example("plans.md", "toml"))
    assert [len(s.points) for s in check_plan(open_bench(), read_plan(path)).steps] == [1, 4]


def test_the_reference_is_current():
    for path, text in reference.pages().items():
        assert (ROOT / path).read_text("utf-8") == text, "Run sensorbench.app.cli.reference."


def test_the_bench_file(tmp_path):
    (tmp_path / "bench.toml").write_text(example("instruments.md", "toml"))
    assert BenchFile.read(tmp_path / "bench.toml").lamp.limit_amps == 0.15


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, part in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (name or page.name)
        assert target.exists()
        if part:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert part in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
