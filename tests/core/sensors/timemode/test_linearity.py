"""The linearity and ramp calibrations, judged on fresh frames.

The published linearity recipe is slow, so tests/app/cli/test_reproduce.py runs it once for all.
"""

from dataclasses import replace

import msgspec
import numpy as np
import pytest
from repeats import seeds
from yardstick import fpn_lsb, inl_lsb

from sensorbench.core import InputError
from sensorbench.core.analysis.response import Response
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.model.calibration_results import MetricChange, StepResult
from sensorbench.core.papers.timemode.steps import linearity_solve as solver
from sensorbench.core.papers.timemode.steps.flat import FlatCalibration
from sensorbench.core.papers.timemode.steps.linearity import algorithm_1, luus_jaakola
from sensorbench.core.procedures.calibration import calibrate, total_budget
from sensorbench.core.procedures.flat_field import workflow


@pytest.mark.parametrize("options", ["seed=11", "seed=12", "seed=13&dead=3&hot=3", "droop=0.06"])
def test_the_default_meets_its_targets(open_bench, options):
    bench = open_bench(options)
    frame_s = bench.frame_s
    assert bench.calibrate("linearity").frames_used <= 600
    assert inl_lsb(bench) <= 0.25
    assert bench.frame_s == pytest.approx(frame_s, rel=0.05)


@pytest.mark.parametrize("seed", seeds(range(20, 23), 1))
def test_all_ends_straight_and_flat(open_bench, seed):
    bench = open_bench(f"seed={seed}")
    outcome = bench.calibrate("flat", "all")
    assert list(outcome.results) == ["linearity", "flat"]
    assert outcome.frames_used <= 400
    assert inl_lsb(bench) <= 0.5
    assert fpn_lsb(bench) <= 0.55


@pytest.mark.parametrize("mishap", ["", "a poor first round", "linearity is not kept"])
def test_flats_are_shared_only_under_the_timing_that_stays(open_bench, monkeypatch, mishap):
    bench, taken_under, solved_from = open_bench("seed=5"), {}, []
    take, solve, straightened = workflow.take_flats, FlatCalibration.fit, solver.straightened

    def taking(run, *rest):
        flats = take(run, *rest)
        taken_under[flats.dark] = run.setup.timing
        return flats

    def solving(step, before, dark, *rest):
        solved_from.append(dark)
        return solve(step, before, dark, *rest)

    def improving(chip, timing, response):
        if mishap == "linearity is not kept":
            return msgspec.structs.replace(timing, ramp_volts=(0.4,) * 14)
        return timing if mishap and not taken_under else straightened(chip, timing, response)

    monkeypatch.setattr(workflow, "take_flats", taking)
    monkeypatch.setattr(FlatCalibration, "fit", solving)
    monkeypatch.setattr(solver, "straightened", improving)
    planned = total_budget(bench, bench.chip.procedures(["all"], {}))
    outcome = bench.calibrate("all")
    is_kept = outcome.results["linearity"]["kept"]
    assert is_kept == (mishap != "linearity is not kept")
    assert len(taken_under) == 1 + bool(mishap) + (not is_kept)
    assert taken_under[solved_from[0]] == bench.calibration.setup.timing
    assert outcome.results["flat"]["fpn_lsb"] <= 0.55
    if is_kept:
        assert outcome.frames_used <= planned.frames
        assert outcome.results["flat"]["inl_lsb"] <= 0.4


@pytest.mark.parametrize("method", ["default", "paper"])
def test_the_ramp_alone_straightens_low_light(open_bench, method):
    bench, low = open_bench("seed=2"), np.linspace(0, 0.11, 40)
    before = inl_lsb(bench, low)
    bench.calibrate("ramp", method=method)
    assert inl_lsb(bench, low) < 0.7 * before
    assert bench.calibration.setup.timing.intervals is None


def test_three_levels_of_light_on_the_ramp_are_enough(open_bench):
    """On this die, the noise within those levels favours a spline that does not rise."""
    bench = open_bench("seed=21&lamp_steps=100")
    assert bench.calibrate("all").results["flat"]["inl_lsb"] <= 0.4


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


def test_luus_jaakola_keeps_the_levels_apart():
    """Across two levels that meet, noise moves a dark pixel by two counts, and wraps it."""
    found = luus_jaakola(lambda x: float(np.ptp(x)), np.array([0.3, 0.4, 0.5]), 0.1)
    assert np.diff(found) == pytest.approx(0.03)
