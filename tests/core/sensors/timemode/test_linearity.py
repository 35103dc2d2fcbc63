"""The linearity and ramp calibrations, judged on fresh frames."""

from dataclasses import replace

import numpy as np
import pytest
from yardstick import fpn_lsb, frames_at, inl_lsb

from sensorbench.core import InputError
from sensorbench.core.analysis.response import Response
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.model.calibration_results import MetricChange, StepResult
from sensorbench.core.papers.timemode.steps.linearity import algorithm_1, luus_jaakola
from sensorbench.core.procedures.calibration import calibrate


@pytest.mark.parametrize("options", ["seed=11", "seed=12", "seed=13&dead=3&hot=3", "droop=0.06"])
def test_the_default_meets_its_targets(open_bench, options):
    bench = open_bench(options)
    frame_s = bench.frame_s
    assert bench.calibrate("linearity").frames_used <= 600
    assert inl_lsb(bench) <= 0.25
    assert bench.frame_s == pytest.approx(frame_s, rel=0.05)


class Watcher(Operator):
    iterations = 0

    def show(self, plot):
        self.iterations += plot.title == "INL by iteration"


def test_the_published_recipe_takes_ten_times_as_long(open_bench):
    bench, watcher = open_bench("seed=4"), Watcher()
    procedures = bench.chip.procedures(["linearity"], {"method": "paper"})
    outcome = calibrate(Run(bench, watcher), procedures)
    assert watcher.iterations == len(outcome.results["linearity"]["inl_by_iteration_lsb"]) == 22
    assert inl_lsb(bench) <= 0.6
    assert open_bench("seed=4").calibrate("linearity").frames_used <= outcome.frames_used / 10


@pytest.mark.parametrize("seed", range(20, 23))
def test_all_ends_straight_and_flat(open_bench, seed):
    bench = open_bench(f"seed={seed}")
    outcome = bench.calibrate("flat", "all")
    assert list(outcome.results) == ["linearity", "flat"]
    assert inl_lsb(bench) <= 0.5
    assert fpn_lsb(bench) <= 0.55


@pytest.mark.parametrize("method", ["default", "paper"])
def test_the_ramp_alone_straightens_low_light(open_bench, method):
    bench, low = open_bench("seed=2"), np.linspace(0, 0.11, 40)
    before = inl_lsb(bench, low)
    bench.calibrate("ramp", method=method)
    assert inl_lsb(bench, low) < 0.7 * before
    assert bench.calibration.setup.timing.intervals is None


def test_time_mode_alone(open_bench):
    bench = open_bench("seed=2")
    bench.set(time_mode_only=True)
    with pytest.raises(InputError, match="no ramp to tune"):
        bench.calibrate("ramp")
    bench.calibrate("linearity")
    assert inl_lsb(bench) <= 0.4


def test_without_a_meter_the_lamp_is_trusted_and_said_to_be(open_bench):
    assert any("trusted" in note for note in open_bench("meter=0").calibrate("linearity").notes)
    with pytest.raises(InputError, match="manual lamp and no meter"):
        open_bench("meter=0&lamp=manual").calibrate("linearity")


def test_new_intervals_outdate_the_flat_field(open_bench, calibration_file):
    bench = open_bench("seed=1")
    bench.load_calibration(calibration_file)
    assert any("flat field is out of date" in note for note in bench.calibrate("linearity").notes)


def test_a_step_that_makes_things_worse_is_undone(open_bench):
    bench = open_bench()
    before = bench.calibration
    (flat,) = bench.chip.procedures(["flat"], {})

    class Harmful:
        budget = flat.budget

        def run(self, run):
            run.load(replace(run.setup, upper_limit=9))
            return StepResult("harm", (MetricChange("inl_lsb", "INL", "LSB", 1.0, 2.0),), ())

    outcome = calibrate(Run(bench, Operator()), [Harmful()])
    assert bench.calibration is before
    assert "not kept" in outcome.notes[0]


def test_algorithm_1_does_not_depend_on_the_sweeps_spacing_or_reach(open_bench):
    chip = open_bench().chip
    timing = chip.default_setup.timing

    def tuned(light, bend):
        response = Response(light, 500 * light + bend * light * (1 - light))
        return np.array(algorithm_1(chip.description, timing, response, 0.5).intervals)

    coarse, fine = (tuned(np.linspace(0.04, 0.8, points), 16) for points in (30, 300))
    assert coarse == pytest.approx(fine, rel=2e-3)
    ideal = chip.timing_facts(chip.default_setup)["intervals"]
    assert tuned(np.linspace(0.04, 0.8, 30), 0).tolist() == ideal
    assert (fine[0], fine.sum()) == (ideal[0], sum(ideal))


def test_luus_jaakola_finds_a_known_minimum():
    goal = np.array([0.2, 0.5, 0.9])
    found = luus_jaakola(lambda x: ((x - goal) ** 2).sum(), np.array([0.3, 0.6, 0.8]), 0.1)
    assert found == pytest.approx(goal, abs=0.01)


def test_the_published_ramp_search_cannot_make_a_dark_pixel_wrap(open_bench):
    """Left free, it puts two levels 0.5 mV apart on this die."""
    bench = open_bench("seed=32")
    bench.calibrate("all", method="paper")
    assert frames_at(bench, 0, 500).max() <= 10
