"""Arithmetic in chip files, and what is said of mistakes and of input past the limits."""

import pytest

from sensorbench.core import InputError
from sensorbench.core.sensors.catalog import load_chip
from sensorbench.core.sensors.chip_file.expressions import Amount, NameScope

SCOPE = NameScope({"rows": Amount(24), "gap": Amount(2e-6, (1, 0, 0))}, 50_000_000)


@pytest.mark.parametrize(
    ("text", "wanted", "value"),
    [
        ("rows - 1", "count", 23),
        ("2 + 3 * 4 ** 2 // 5 % 7", "count", 2 + 3 * 4**2 // 5 % 7),
        ("-2 ** 2", "count", -4),
        ("0.3 us // 0.1 us", "count", 3),
        ("0x1_0 + 0b11 + gray(5) + bit(6, 1) + one_hot(3)", "count", 16 + 3 + 7 + 1 + 8),
        ("rows × gap − 5 clocks", "time", 47.9e-6),
        ("max(3 gap, 1 / 100 kHz)", "time", 1e-5),
        ("ceil(gap / 0.3 us) * 100 mV", "voltage", 0.7),
    ],
)
def test_arithmetic(text, wanted, value):
    assert SCOPE.number(text, "key", wanted) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("__import__('os')", "cannot be read from"),
        ("gap + 1", "mixes units"),
        ("rows / 5", "comes to 4.8"),
        ("row", "unknown name 'row'. Choose from rows"),
        ("1 / (rows - 24)", "divides by 0"),
        ("9 ** 9 ** 9", "whole number of 0 to 64"),
        ("(" * 20 + "1" + ")" * 20, "nested more than 16"),
        ("1+" * 200, "over 200 letters"),
    ],
)
def test_bad_arithmetic(text, complaint):
    with pytest.raises(InputError, match=f"^key is .*{complaint}"):
        SCOPE.number(text, "key", "count")


def nest(depth, repeat):
    return f"{{ repeat = {repeat}, steps = [" * depth + '{ time = "1 us" }' + "] }" * depth


@pytest.mark.parametrize(
    ("step", "complaint"),
    [
        (nest(4, 2), "is a repeat inside 4 others"),
        (nest(8, 1), "more than 8 blocks deep"),
        (nest(1, 2**24 + 1), "over the limit of 16777216"),
        (nest(3, 2**24), "over the limit of 24 hours"),
        ('{ time = "k * 1 us + 1 us", repeat = 99999, index = "k" }', "write out every turn"),
        ('{ time = "1 us", set = { row = "r + 1001" } }', r"set puts 1024 on 'row'"),
        ('{ time = "1 us", set = { row = -1 } }', "puts -1 on 'row'"),
        ('{ time = "1 us", high = ["selct"] }', "names 'selct', which is not in"),
    ],
)
def test_a_step_past_a_limit_is_refused_by_its_key(small_rolling, step, complaint):
    with pytest.raises(InputError, match=rf"sequence\[0\].steps\[0\].*{complaint}"):
        load_chip(small_rolling("steps = [", f"steps = [{step},"))
