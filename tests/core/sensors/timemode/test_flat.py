"""The flat-field calibration, judged on fresh frames."""

import numpy as np
import pytest
from repeats import seeds
from yardstick import fpn_lsb, frames_at

from sensorbench.core import CancelledError, CheckError
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.procedures.calibration import calibrate, total_budget


def run_flat(bench, operator):
    return calibrate(Run(bench, operator), bench.chip.procedures(["flat"], {}))


def test_the_default_meets_its_targets(open_bench):
    found = []
    for seed in range(100, 108):
        bench = open_bench(f"seed={seed}")
        budget = total_budget(bench, bench.chip.procedures(["flat"], {}))
        outcome = bench.calibrate("flat")
        assert outcome.frames_used <= budget.frames <= 250
        found.append(fpn_lsb(bench))
        assert outcome.results["flat"]["fpn_lsb"] == pytest.approx(found[-1], abs=0.06)
    assert np.median(found) <= 0.50
    assert max(found) <= 0.55


@pytest.mark.parametrize("seed", seeds(range(4), 2))
def test_the_published_recipe_meets_its_target(open_bench, seed):
    bench = open_bench(f"seed={seed}")
    bench.calibrate("flat", method="paper")
    assert fpn_lsb(bench) <= 0.65


@pytest.mark.parametrize("seed", seeds(range(3), 1))
def test_no_more_range_is_lost_than_the_weakest_pixel_demands(open_bench, seed):
    bench = open_bench(f"seed={seed}")
    raw = frames_at(bench, 0.8).mean(axis=0) - frames_at(bench, 0).mean(axis=0)
    bench.calibrate("flat")
    assert frames_at(bench, 0.8).mean() - frames_at(bench, 0).mean() >= raw.min() - 1.5


def test_six_gain_bits_fall_short_of_seven(open_bench):
    found = {}
    for offset_bits in (2, 3):
        bench = open_bench("seed=3")
        bench.calibrate("flat", method="paper", offset_bits=offset_bits)
        assert bench.calibration.setup.correction.offset_bits == offset_bits
        found[offset_bits] = fpn_lsb(bench)
    assert found[2] < found[3]


@pytest.mark.parametrize("method", ["default", "paper"])
def test_defects_are_listed_and_spoil_no_others(open_bench, method):
    bench = open_bench("seed=5&dead=3&hot=3")
    truth = bench.emulator.bus._die._die.pixels
    outcome = bench.calibrate("flat", method=method)
    defects = bench.configuration.defects
    assert defects == dict.fromkeys(truth.dead, "dead") | dict.fromkeys(truth.hot, "hot")
    assert any("dead: 3 pixels" in note for note in outcome.notes)
    assert fpn_lsb(bench, defects) <= (0.55 if method == "default" else 0.65)
    assert frames_at(bench, 0).max() < 200  # Not even a dead pixel wraps round to white.


@pytest.mark.parametrize("step", [None, "flat", "all"])
@pytest.mark.parametrize("seed", range(2))
def test_neither_end_of_the_range_wraps(open_bench, step, seed):
    bench = open_bench(f"seed={seed}")
    if step:
        bench.calibrate(step)
    assert frames_at(bench, 0, 500).max() <= 10
    rising = np.array(
        [frames_at(bench, level, 8).min(axis=0) for level in np.arange(0.7, 1.4, 0.03)]
    )
    assert (np.diff(rising, axis=0) >= 0).all()
    for level in (1.5, 10, 1000):
        assert np.unique(frames_at(bench, level, 4)).tolist() == [rising.max()]


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("stray=0.03", "Light leaks.*Cover the sensor"),
        ("stray=0.03&meter=0", "Light leaks.*median pixel"),
        ("lamp_gain=0.1", "too dim.*turn the lamp up"),
        ("drift=0.002", "drifting.*warm up"),
        ("lamp=manual", "no terminal to ask on"),
        ("stuck_bit=4", "data lines"),
    ],
)
def test_a_bad_set_up_is_named_and_changes_nothing(open_bench, options, advice):
    bench = open_bench(options)
    before = bench.calibration
    with pytest.raises(CheckError, match=advice):
        bench.calibrate("flat")
    assert bench.calibration is before


def test_a_lamp_that_is_too_bright_is_turned_down(open_bench):
    bench = open_bench("lamp_gain=5")
    bench.calibrate("flat")
    assert fpn_lsb(bench, light=np.linspace(0, 0.85 / 5, 35)) <= 0.55


class Hand(Operator):
    """Turns a manual lamp by the level meter alone, but first leaves it far too bright."""

    def __init__(self, rig):
        self.rig, self.problems = rig, []

    def ask(self, request, read_level):
        self.problems += [request.text] * request.is_problem
        wanted = np.mean(request.band)
        self.rig.knob = wanted if wanted > 0.01 else 0
        if wanted > 0.5 and not self.problems:
            self.rig.knob = 2
        else:
            self.rig.knob *= wanted / read_level()
            assert request.advice(read_level()) == "good"


def test_a_manual_lamp_is_set_by_the_operator(open_bench):
    bench = open_bench("lamp=manual&meter=0")
    hand = Hand(bench.emulator)
    outcome = run_flat(bench, hand)
    assert len(hand.problems) == 1
    assert "saturated" in hand.problems[0]
    assert outcome.results["flat"]["fpn_lsb"] <= 0.55


class Impatient(Operator):
    def __init__(self, stage):
        self.stage = stage

    def report(self, progress):
        self.cancelled |= progress.stage == self.stage


@pytest.mark.parametrize("stage", ["Dark", "Flat levels", "Solve", "Load", "Verify"])
def test_cancel_restores_the_chip_and_the_lamp(open_bench, calibration_file, stage):
    bench = open_bench("seed=1&noise=0")
    bench.load_calibration(calibration_file)
    before = frames_at(bench, 0.3, 1)
    with pytest.raises(CancelledError):
        run_flat(bench, Impatient(stage))
    assert bench.light.level == 0.3
    assert np.array_equal(bench.capture()[0], before)


def test_the_whole_array(open_bench):
    bench = open_bench("seed=2&dead=5&hot=5", "timemode-128x128")
    bench.calibrate("flat")
    assert 10 <= len(bench.configuration.defects) <= 14
    assert fpn_lsb(bench, bench.configuration.defects, np.linspace(0, 0.85, 9)) <= 0.55


@pytest.mark.parametrize("bits", [6, 8, 12])
def test_other_bit_depths(open_bench, describe, bits):
    # More bits do not widen the ranges that gain and offset share, so the FPN scales with them.
    most_lsb = 0.55 * max(1, 2 ** (bits - 9))
    text = f"bits = {bits}\n[timing]\ntime_mode_clocks = {660470 * (2**bits - 1)}\n"
    bench = open_bench(chip=describe(text + f"ramp_steps = {max(4, 2**bits // 34)}"))
    before = fpn_lsb(bench)
    bench.calibrate("flat")
    assert fpn_lsb(bench) <= min(most_lsb, 0.6 * before)


def test_the_check_stays_clear_of_saturation_on_a_short_counter(open_bench, describe):
    assert open_bench(chip=describe("bits = 6")).calibrate("flat").results["flat"]["kept"]
