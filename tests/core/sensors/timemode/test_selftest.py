import re

import numpy as np
import pytest
from yardstick import frames_at

from sensorbench.core.analysis.data_lines import line_findings
from sensorbench.core.procedures.self_test.controller_checks import chain_finding
from sensorbench.hw.program.codes import lfsr_states

FAULTS = [
    *((f"stuck_bit={line}", f"Data line {line} is stuck low") for line in range(9)),
    ("stuck_high=7", "Data line 7 is stuck high"),
    ("swap=2,5", "Data lines 2 and 5 are swapped"),
    ("swap=0,8", "Data lines 0 and 8 are swapped"),
    ("stuck_pin=1", r"Control pin 1 \(clock\) is stuck low"),
    ("stuck_pin=1&controller=1", r"do not count.*pin 1 \(clock\)"),
    ("open_pin=0", "All data lines are stuck low.*reset"),
    ("open_pin=1", r"do not count.*pin 1 \(clock\)"),
    ("open_pin=2", "never counts down.*pin 2"),
    ("inverted_pin=2", "wrong way.*pin 2"),
    ("open_pin=3", "All data lines are stuck low.*read"),
    ("open_pin=8", "Bus line 4 stops no pulse.*pin 8"),
    ("chain_extra=9", "1161 bits long, not 1152"),
    ("chain_extra=-1", "1151 bits long, not 1152"),
    ("blind=1", "pixels do not respond to light"),
    ("lamp_gain=0", "lamp gives no light"),
    ("stray=0.05", "Light leaks"),
]


@pytest.mark.parametrize(("fault", "finding"), FAULTS)
def test_each_fault_is_found_and_nothing_else(open_bench, fault, finding):
    (found,) = open_bench(f"seed=3&{fault}").self_test().findings
    assert re.search(finding, found)
    assert re.search("[Pp]robe|Trace|Cover", found)


def test_a_break_in_the_chain_is_placed(open_bench):
    findings = open_bench("chain_break=40").self_test().findings
    assert "output is stuck low" in findings[0]
    assert "breaks at pixel 40" in findings[1]


def test_dead_and_hot_pixels_are_named(open_bench):
    bench = open_bench("seed=2&dead=2&hot=1")
    truth = bench.emulator.bus._die._die.pixels
    dead, hot = bench.self_test().findings
    assert "dead: 2 pixels ({}, {})".format(*sorted(truth.dead)) in dead
    assert f"hot: 1 pixel ({truth.hot[0]})" in hot


@pytest.mark.parametrize("chip", ["timemode-128", "timemode-128x128"])
@pytest.mark.parametrize("seed", range(6))
def test_good_dies_pass(open_bench, chip, seed):
    assert {check.verdict for check in open_bench(f"seed={seed}", chip).self_test().checks} == {
        "passed"
    }


def test_the_calibration_stays_in_force(open_bench, calibration_file):
    bench = open_bench("seed=1&noise=0")
    bench.load_calibration(calibration_file)
    before = frames_at(bench, 0.4, 1)
    assert bench.self_test().passed
    assert np.array_equal(bench.capture()[0], before)


def test_faults_that_only_a_real_board_has():
    words = lfsr_states(9, (9, 5))[:19].astype(int)
    either = (words >> 3 | words >> 4) & 1
    assert "3 and 4 are shorted" in line_findings(words, words | either * 0b11000, 9)[0]
    assert "line 6 is inverted" in line_findings(words, words ^ 64, 9)[0]
    sent = np.random.default_rng(0).random(500) < 0.5
    assert "inverted" in chain_finding(sent, ~sent)
    assert "changes 5 of 500 bits" in chain_finding(sent, sent ^ (np.arange(500) % 100 == 0))
