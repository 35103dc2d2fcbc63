"""Sweeps, searches and the eye, against cameras whose best settings are known."""

import csv
import json

import numpy as np
import pytest

from sensorbench.core import Bench, InputError
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.procedures.sweeps.chart import chart
from sensorbench.core.procedures.sweeps.probe import SweepPlan
from sensorbench.core.procedures.sweeps.spans import spans_of
from sensorbench.core.procedures.sweeps.sweep import sweep
from sensorbench.core.sensors.catalog import write_template

SMALL = "rows=24&columns=32"


def test_a_sweep_gives_the_figures_of_each_setting_and_puts_all_back(open_camera):
    bench, camera = open_camera("slow=3&shot=0&noise=3")
    bench.light.set(0.2)
    found = bench.sweep({"bias_v": (0.2, 1.4, 4), "light": "0.1:0.4:3:log"}, dark=True)
    rows = {key: np.array([row[key] for row in found.rows]) for key in found.rows[0]}
    assert rows["bias_v"].tolist() == np.repeat([0.2, 0.6, 1.0, 1.4], 3).tolist()
    assert rows["light"].tolist() == [0.1, 0.2, 0.4] * 4
    signal = 3900 * rows["light"]
    assert rows["mean_lsb"] == pytest.approx(signal + 100 * rows["bias_v"] + 20, abs=2)
    assert rows["signal_lsb"] == pytest.approx(signal, rel=0.002)
    assert rows["snr_db"] == pytest.approx(20 * np.log10(signal / 3.01), abs=0.15)
    assert rows["dark_noise_lsb"] == pytest.approx(3.01, rel=0.02)
    assert rows["prnu_percent"] == pytest.approx(2, rel=0.05)
    assert (camera.bias_v, camera.level, bench.calibration.edited) == (0.8, 0.2, False)
    drawn = chart(found, "mean_lsb")
    assert drawn.plot.shades.values.ravel().tolist() == rows["mean_lsb"].tolist()
    assert drawn.places[4].tolist() == [0.6, 0.2]


def test_lag_does_not_carry_one_point_into_the_next_and_a_dead_one_is_named(open_bench):
    spans, noise = {"pixel_bias_v": (1.3, 0.7, 2)}, []
    for lag in (0, 0.4):
        found = open_bench(f"seed=2&lag={lag}", "twostep-tdi").sweep(spans)
        noise.append(found.rows[1]["temporal_noise_lsb"])
        assert found.notes[0].startswith("First at pixel_bias_v=1.3: The image is as dark")
    assert noise[1] < 1.05 * noise[0]


@pytest.mark.parametrize("fault", ["cancel", "error"])
def test_a_sweep_that_is_cut_short_keeps_its_points(open_camera, fault, tmp_path):
    (bench, camera), operator = open_camera(SMALL), Operator()

    def watch(points):
        if len(points.points) == 2 and fault == "cancel":
            operator.cancelled = True
        elif len(points.points) == 2:
            camera.spoil = lambda _: 1 / 0

    bench.set(rows_skipped=3)
    plan = SweepPlan(spans_of(bench.chip, {"bias_v": "0.2:1:5"}, has_points=True))
    found = sweep(Run(bench, operator), plan, watch)
    assert ("Cancelled" if fault == "cancel" else "ZeroDivisionError") in found.stopped
    assert camera.bias_v == 0.8
    found.save(tmp_path / "s.csv")
    with (tmp_path / "s.csv").open() as file:
        assert [row["bias_v"] for row in csv.DictReader(file)] == ["0.2", "0.4"]
    knobs = json.loads((tmp_path / "s.setup.json").read_text())["sweep"]["knobs"]
    assert (knobs["rows_skipped"], knobs["bias_v"]) == (3, 0.8)
    bench.set(rows_skipped=0)
    bench.load_calibration(tmp_path / "s.setup.json")
    assert camera.rows_skipped == 3


@pytest.mark.parametrize(
    ("spans", "message"),
    [
        ({"bias_v": "0.1:1:3"}, "from 0.2 to 1.5"),
        ({"bias_v": "0.2:nan:3"}, "from 0.2 to 1.5"),
        ({"bias": "0.2:1:3"}, "Choose from bias_v"),
        ({"bias_v": "0.2:1"}, "FROM:TO:POINTS"),
        ({"bias_v": "0.2:1:1e9"}, "1 to 10000"),
        ({"bias_v": "0.2:1:5000", "light": "0:1:5000"}, "over the limit"),
        ({"light": "0:1:3:log"}, "through 0"),
        ({}, "one or two"),
    ],
)
def test_a_bad_range_is_refused_before_anything_is_set(open_camera, spans, message):
    bench, camera = open_camera(SMALL)
    camera.calls.clear()
    with pytest.raises(InputError, match=message):
        bench.sweep(spans)
    assert not camera.calls


@pytest.mark.parametrize("options", ["seed=1", "seed=2&fade=0.3"])
def test_the_search_finds_the_valley_between_a_dead_and_a_full_picture(open_camera, options):
    bench, camera = open_camera(f"{SMALL}&{options}", "Tunable")
    found = bench.optimize({"a": (0, 1), "b": (0, 1)}, points=60, frames=8)
    assert camera.noise_lsb(**found.best) < 2 * 1.03
    assert found.figures["temporal_noise_lsb"] == pytest.approx(2.02, rel=0.06)
    assert found.points_used <= 60
    assert {"a": camera.a, "b": camera.b} == found.best
    label, before, *_ = found.comparison[2]
    assert label == "Temporal noise"
    assert float(before) == pytest.approx(camera.noise_lsb(0.8, 0.3), rel=0.05)


def test_a_search_among_saturated_pictures_chooses_none(open_camera):
    bench, camera = open_camera(SMALL, "Tunable")
    found = bench.optimize({"b": (0.85, 1)}, points=6, frames=4)
    assert (found.best, camera.b) == ({}, 0.3)
    assert "saturated" in found.stopped


def test_each_emulated_die_has_its_own_best_biases(open_bench):
    bests = []
    for seed in (1, 2):
        bench = open_bench(f"seed={seed}")
        bests.append(best := bench.emulator.biasing.best)
        before = bench.measure("noise").figures["fpn_lsb"]
        bench.set(**best)
        assert bench.measure("noise").figures["fpn_lsb"] < 0.95 * before
    assert bests[0] != bests[1]


def test_the_scan_takes_the_middle_of_the_eye(tmp_path):
    write_template(path := tmp_path / "late.toml")
    late = '[emulator]\nlatency = 2\ndelay = "45 ns"'
    path.write_text(path.read_text().replace("[emulator]", late))
    with Bench.open(path, "emu://?seed=3") as bench:
        found = bench.scan_eye(latency=3)
        opened = [tuple(point.settings.values()) for point in found.grid if not point.doubt]
        assert opened[:8] == [*((2, phase) for phase in range(50, 101, 10)), (3, 10), (3, 20)]
        assert found.best == {"sample_latency": 2, "sample_phase": 90}
        assert bench.chip.parameters["sample_phase"].get(bench.calibration.setup) == 90
