"""What a looped program comes to, against an interpreter that plays every step."""

import random

import numpy as np
import pytest
from random_programs import random_program, random_score, step_by_step

from sensorbench.hw.errors import InputError
from sensorbench.hw.image import pack, unpack
from sensorbench.hw.program.loops import Count, Extra, Loop, LoopedSequence
from sensorbench.hw.program.steps import Steps


@pytest.mark.parametrize("seed", range(40))
def test_any_moment_is_found_without_unrolling(seed):
    score = random_score(rng := random.Random(seed))
    rows, lines, released, codes = np.array(step_by_step(score)).T
    edges = np.cumsum([0, *score.table.clocks[rows]])
    played = score.at(places := np.arange(len(rows)))
    assert (len(score), score.clocks) == (len(rows), edges[-1])
    assert score.samples == score.table.reads[rows].sum()
    found = [played.rows, played.steps.lines, played.released, played.steps.dac_codes]
    assert np.array_equal(found, [rows, lines, released, codes])
    assert np.array_equal(score.starts_clocks(np.arange(len(edges))), edges)
    assert np.array_equal(score.places_at(np.arange(edges[-1])), places.repeat(np.diff(edges)))
    reading = score.table.reads > 0
    assert np.array_equal(score.places_of(reading), places[reading[rows]])
    for mask in (1, 1 << rng.randrange(48), 0xF0, 0xFF << 40):
        fresh = np.diff(lines & mask, prepend=-1) != 0
        assert np.array_equal(score.changes(mask), [edges[:-1][fresh], lines[fresh] & mask])
    start = rng.randrange(len(rows) // 2)
    outline = score.outline(start, stop := len(rows) - 1, 2)
    assert start == outline[0] <= outline[-1] < stop
    assert set(rows[outline]) == set(rows[start:stop])


@pytest.mark.parametrize("seed", range(20))
def test_the_controllers_words_hold_all_of_a_schedule(seed):
    ours = random_program(seed).schedule
    theirs = unpack(pack(ours))
    assert [*map(step_by_step, theirs.scores)] == [*map(step_by_step, ours.scores)]
    for key in ("free_clocks", "idle", "continuous", "packing", "window"):
        assert getattr(theirs, key) == getattr(ours, key)


def test_a_million_million_steps_cost_what_two_do():
    table = Steps(np.array([3, 2]), np.array([1, 0]), np.zeros(2, int), np.zeros(2, int))
    counting = {1: Extra(counts=(Count(8, 1, 5, 1 << 20),))}
    score = LoopedSequence(table, (Loop(0, 2, 10**6, 0), Loop(1, 2, 10**6, 1)), counting)
    assert score.clocks == 10**6 * (3 + 2 * 10**6)
    assert score.at(np.array([len(score) - 1])).steps.lines.tolist() == [(10**6 + 4) << 8]
    assert len(score.changes(1)[0]) == 2 * 10**6
    with pytest.raises(InputError, match="one by one"):
        score.changes(1 << 8)
