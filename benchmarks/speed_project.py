"""A project of 500 dies and 10,000 results, beside a plain parse of its files."""

import json
import logging
import shutil
from pathlib import Path

import numpy as np
from measuring import least_s, say

from sensorbench.core import Bench
from sensorbench.core.bench.operators import Operator
from sensorbench.core.project.folder import Project
from sensorbench.core.report.dies import compare
from sensorbench.core.report.writing import write_comparison
from sensorbench.core.sensors.catalog import write_template

DIES, RESULTS = 500, 20


def make_lot(folder: Path) -> Path:
    """Measure one emulated die, and copy its results with scatter. None repeats another."""
    write_template(chip := folder / "chip.toml")
    with Bench.open(chip, project=folder / "one", die="D") as bench:
        for name in ("selftest", "measure ptc", "emva", "measure adc", "measure noise"):
            bench.run(name)
        bench.run("calibrate flat")
        bench.run("measure noise")
        bench.run("report")
    rng, lot = np.random.default_rng(0), Project.open(folder / "lot", create=True).folder
    for path in sorted(folder.glob("one/D/results/*/result.json"))[-RESULTS:]:
        for die in (f"W{n // 25}-{n % 25:02}" for n in range(DIES)):
            fields = json.loads(path.read_bytes())
            fields |= {"die": die, "id": f"{fields['id']}{die}"}
            for metric in fields["metrics"].values():
                if isinstance(metric["value"], float):
                    metric["value"] *= rng.normal(1, 0.03)
            (own := lot / die / "results" / fields["id"]).mkdir(parents=True)
            (own / path.name).write_text(json.dumps(fields, indent=1))
            if (plots := path.with_name("plots.json")).exists():
                shutil.copy(plots, own)
    return lot


def project(folder: Path) -> None:
    logging.getLogger("sensorbench").propagate = False
    lot = make_lot(folder)
    assert len(Project.open(lot).results()) == DIES * RESULTS

    def parse(pattern: str) -> float:
        return least_s(lambda: [json.loads(p.read_bytes()) for p in lot.glob(pattern)], 3)

    def compared(name: str) -> None:
        found = compare([lot], [], Operator(), with_curves=name.endswith("html"))
        assert len(found.rows()) == DIES
        assert found.outliers is not None
        assert not found.warnings
        write_comparison(folder / name, found, Operator())

    parse_s, work = parse("*/results/*/result.json"), f"{DIES} dies, {DIES * RESULTS} results"
    open_s = least_s(lambda: Project.open(lot).results(), 3)
    say(f"{work}: opening, over json.loads of each result", open_s / parse_s, "<= 1")
    table_s = least_s(lambda: compared("c.csv"), 3)
    say(f"{work}: opening and comparing to CSV, over the same", table_s / parse_s, "<= 1.5")
    pages_s = least_s(lambda: compared("c.html"), 1) / parse("*/results/*/*.json")
    say(f"{work}: to HTML with all curves, over parsing their plots too", pages_s, "<= 1.5")
