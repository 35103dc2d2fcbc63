"""What a described chip needs of a board, and boards of version 1."""

import numpy as np
import pytest
from places import FORMATS

from sensorbench.core import InputError
from sensorbench.core.sensors.boards import fit_of
from sensorbench.core.sensors.catalog import load_chip


def fit(path):
    chip = load_chip(path)
    return fit_of(chip.configure(chip.default_setup))


def test_needs_follow_the_file_and_all_that_lacks_is_named(example):
    found = fit(example("rolling"))
    assert found.needs["PROGRAM_STEPS"] == 6
    assert (found.needs["lines"], found.needs["data"], found.needs["dac"]) == (36, 10, 14)
    assert found.lacks["Emulator"] == ""
    assert "version 2 of the controller for loops" in found.lacks["Arty A7 with version 1"]
    assert "36 pins, and the controller has" in found.lacks["Arty A7"]
    assert fit(example("xmaps")).fields()["fits"]["Arty A7"]


def test_a_board_of_version_1_plays_loops_unrolled(open_bench, example):
    for chip in (FORMATS / "single-slope-v1.toml", example("")):
        old, new = (open_bench(f"seed=4&controller={version}", chip) for version in (1, 2))
        assert np.array_equal(old.capture(3), new.capture(3))
    with pytest.raises(InputError, match="version 2 of the controller for a sampling latency"):
        old.set(sample_phase=50)
    with pytest.raises(InputError, match="version 2 of the controller for serial data"):
        open_bench("controller=1", example("xmaps"))


@pytest.mark.parametrize(
    ("name", "continuous"),
    [("", False), ("ntnu-pixel", False), ("xmaps", False), ("rolling", True), ("tcd1304", True)],
)
def test_only_a_chip_that_empties_its_pixels_in_each_frame_waits(example, name, continuous):
    chip = load_chip(example(name))
    program = chip.configure(chip.default_setup).program
    assert (program.schedule.continuous, program.stale_frames) == (continuous, continuous)


def test_a_word_that_cannot_be_sent_in_parts_must_fit(example):
    chip = load_chip(example("topmetal-se", '"0000 a8', f'"{"0" * 1100} a8'))
    lacks = fit_of(chip.configure(chip.default_setup)).lacks
    assert (lacks["Emulator"], "program steps" in lacks["Arty A7"]) == ("", True)
