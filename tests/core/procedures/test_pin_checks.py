"""The self-test's read-back of the control pins."""

import random
import re

import numpy as np
import pytest

from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.procedures.self_test.pin_checks import check_pins, pin_findings
from sensorbench.core.sensors.catalog import chip_names, write_template
from sensorbench.hw.registers import Ability, Register

FAMILIES = {"timemode-128": 13, "twostep-tdi": 14, "hdr-pixel": 32, "ntnu-pixel": 11, "tcd1304": 5}
FUSED = """
format_version = 2
name = "fused"
rows = 1
columns = 2
bits = 8
pins = { first = 0, second = 1, fuse = 2 }
sequence = [{ time = "1 us", high = ["first"] }, { time = "1 us", high = ["second"], read = 2 }]
"""


@pytest.fixture
def open_chip(open_bench, tmp_path):
    def opener(name, options=""):
        if name in chip_names():
            return open_bench(options, name)
        if not (path := tmp_path / f"{name}.toml").exists():
            write_template(path, name)
        return open_bench(options, path)

    return opener


def pin_check(bench):
    return check_pins(Run(bench, Operator()), bench.controller)


@pytest.mark.parametrize(("name", "pins"), FAMILIES.items())
def test_a_stuck_or_shorted_pin_is_named_and_nothing_else(open_chip, name, pins):
    assert pin_check(open_chip(name)).seen == f"{pins} pins read back high and low"
    low, high, *pair = random.Random(name).sample(range(pins), 4)
    for options, said in (
        (f"stuck_pin={low}", rf"Control pin {low} \(\S+\) is stuck low"),
        (f"stuck_high_pin={high}", rf"Control pin {high} \(\S+\) is stuck high"),
        (
            "shorted_pins={},{}".format(*pair),
            r"pins {} \S+ and {} \S+ are shorted".format(*sorted(pair)),
        ),
    ):
        (finding,) = open_chip(name, options).self_test().findings
        assert re.search(said, finding)


def test_two_stuck_pins_are_no_short_and_a_short_is_not_two_stuck_pins(open_bench):
    (finding,) = pin_check(open_bench("shorted_pins=0,3")).findings
    assert "0 (reset) and 3 (read) are shorted" in finding
    low, high = pin_check(open_bench("stuck_pin=0&stuck_high_pin=3")).findings
    assert "0 (reset) is stuck low" in low
    assert "3 (read) is stuck high" in high


def test_shorts_that_only_a_real_board_has():
    sent, names = np.arange(16), dict(enumerate("abcd"))
    a, b, c = sent & 1, sent >> 1 & 1, sent >> 2 & 1
    for seen, said in (
        (sent | (a | c) * 5, "pins 0 (a) and 2 (c) are shorted"),  # The high one wins,
        (sent & ~2 | a * 2, "pins 0 (a) and 1 (b) are shorted"),  # or the stronger.
        (sent & ~7 | (a + b + c > 1) * 7, "pins 0 (a) and 1 (b) and 2 (c) are shorted"),
        (sent ^ 8 * (sent == 5), "pin 3 (d) reads wrong in 1 of 16"),
    ):
        (finding,) = pin_findings(sent, np.full(16, 15), seen, names)
        assert said in finding


def test_a_described_die_sees_only_levels_of_its_own_program(open_bench, tmp_path, monkeypatch):
    (path := tmp_path / "fused.toml").write_text(FUSED)
    bench, played = open_bench("", path), []
    monkeypatch.setattr(bench.controller.board.loader, "on_program", played.append)
    assert "2 pins read back high and low; not fuse, which" in pin_check(bench).seen
    (program,) = played
    assert program.steps.lines.tolist() == [0, 0, 0, 1, 0, 2, 0, 0]


def test_the_pins_of_a_port_and_of_the_power_on_are_tried(open_chip):
    for name, options, said in (
        ("xmaps", "stuck_pin=2", "2 (serial_in) is stuck low"),
        ("mt9v034", "stuck_high_pin=1", "1 (reset_bar) is stuck high"),
    ):
        (finding,) = pin_check(open_chip(name, options)).findings
        assert said in finding


def test_a_board_that_cannot_read_back_says_what_it_lacks(open_bench):
    old, bare = open_bench("controller=1"), open_bench()
    bare.controller.board.loader.facts[Register.ABILITIES] = Ability.RELEASE
    for bench, lacking in (old, "this release's gateware"), (bare, "lines_in"):
        (skipped,) = (check for check in bench.self_test().checks if check.verdict != "passed")
        assert (skipped.name, skipped.verdict) == ("Control pins", "skipped")
        assert lacking in skipped.seen
