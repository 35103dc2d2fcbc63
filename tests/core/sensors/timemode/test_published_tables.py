"""The arithmetic against the tables of Kłosowski (2020) and of Kłosowski and Sun (2020)."""

import numpy as np
import pytest

from sensorbench.core.papers.timemode.codes import clock_stopping
from sensorbench.core.sensors.catalog import load_chip

# Counter bits: the largest INL in LSB, and in percent of full scale.
TABLE_2 = {
    6: (1.000000, 1.58730),
    7: (1.110236, 0.87420),
    8: (1.333333, 0.52287),
    9: (1.444227, 0.28262),
    10: (1.666667, 0.16291),
    11: (1.777724, 0.08684),
    12: (2.000000, 0.04884),
    13: (2.111098, 0.02577),
    14: (2.333333, 0.01424),
    15: (2.444441, 0.00746),
    16: (2.666667, 0.00406),
    17: (2.777777, 0.00211),
    18: (3.000000, 0.00114),
}
TABLE_1_LOWEST_GAIN = [0, 0.501, 0.751, 0.877, 0.939, 0.971, 0.986, 0.994, 0.998, 1]


def played_intervals(**settings):
    """Between the clock's rising edges in the program itself, from the end of reset."""
    chip = load_chip("timemode-128")
    program = chip.configure(chip.with_settings(chip.default_setup, settings)).program
    edges = program.steps.edges_clocks
    # The counter has room for 510 pulses, so the first is left out and its wait joins the next.
    return np.diff(edges[program.steps.rising(program.pins["clock"])], prepend=edges[1]).tolist()


def test_interval_table():
    chip = load_chip("timemode-128")
    table = chip.timing_facts(chip.default_setup)["intervals"]
    assert table[:7] == [660470, 1295, 1300, 1305, 1310, 1316, 1321]
    assert table[-6:] == [803571, 888158, 986842, 1102941, 1240809, 1406250]
    assert sum(table) == 22_500_000
    assert sum(table[: 511 - 192 + 1]) == 1_757_813  # 1757812.5 rounds up, not to even.
    assert played_intervals() == [table[0] + table[1], *table[2:], *[133] * 14]


def test_time_mode_alone_takes_fifteen_times_as_long():
    table = played_intervals(time_mode_only="on")
    assert table[-14:-7] == [1607143, 1854395, 2163462, 2556818, 3068182, 3750000, 4687500]
    assert table[-7:] == [6026786, 8035714, 11250000, 16875000, 28125000, 56250000, 168750000]
    assert sum(table) == 15 * 22_500_000


@pytest.mark.parametrize(("offset_bits", "gain"), list(enumerate(TABLE_1_LOWEST_GAIN)))
def test_table_1(offset_bits, gain):
    lowest = clock_stopping.lowest_gain_code(9, offset_bits)
    assert lowest / 511 == pytest.approx(gain, abs=5e-4)
    assert 511 - lowest + 1 == 2 ** (9 - offset_bits)


@pytest.mark.parametrize("bits", TABLE_2)
def test_table_2(bits):
    lsb, percent = TABLE_2[bits]
    ours = clock_stopping.worst_inl_lsb(bits)
    assert ours == pytest.approx(lsb, abs=1e-6)
    assert 100 * ours / (2**bits - 1) == pytest.approx(percent, abs=2e-5)


@pytest.mark.parametrize("bits", [6, 7, 8])
def test_counts_and_worst_inl_equal_a_search_over_every_code(bits):
    top, worst = 2**bits - 1, 0
    for code in range(top + 1):
        count = 0
        for pulse in range(1, top + 1):
            line = f"{pulse:b}"[::-1].index("1")
            count += code >> (bits - 1 - line) & 1
            worst = max(worst, abs(count - pulse * code / top))
            if pulse % 37 == 0:
                assert clock_stopping.passed(pulse, code, bits) == count
        assert count == code
    assert clock_stopping.worst_inl_lsb(bits) == pytest.approx(worst)


def test_the_papers_example_stops_three_lines():
    assert np.flatnonzero(clock_stopping.stops(459, 9)).tolist() == [3, 4, 6]
