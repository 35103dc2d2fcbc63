"""The sampling settings, against the emulated die's eye."""

import numpy as np
import pytest

from sensorbench.core import InputError
from sensorbench.core.sensors.catalog import load_chip


def test_the_eye_lies_where_the_die_has_it(open_bench, example):
    late = "[emulator]", '[emulator]\nlatency = 2\ndelay = "45 ns"'
    good, bench = (
        open_bench("noise=0", example("")).capture(),
        open_bench("noise=0", example("", *late)),
    )
    verdicts = ""
    for latency in (2, 3):
        for phase in range(10, 101, 10):
            bench.set(sample_latency=latency, sample_phase=phase)
            frame = bench.capture()
            shifts = {"<": 1, "o": 0, ">": -1}
            same = [mark for mark, by in shifts.items() if (frame == np.roll(good, by)).all()]
            verdicts += "".join(same) or "x"
    assert verdicts == "<<xxoooooo" + "ooxx>>>>>>"


def test_the_files_values_are_the_defaults_and_its_own_arithmetic_gets_no_knob(example):
    def knobs(*pairs):
        chip = load_chip(example("topmetal-se", *pairs))
        return {p.key: p.get(chip.default_setup) for p in chip.timing_parameters}

    assert knobs() == {"pixel_rate": 10, "sample_latency": 3, "sample_phase": 100}
    assert "sample_latency" not in knobs("latency = 3", 'latency = "ceil(pixel_rate * 0.3 us)"')
    assert not load_chip(example("mt9v034")).timing_parameters
    with pytest.raises(InputError, match="Use its edge"):
        load_chip(example("mt9v034", "[roles]", "[readout]\nlatency = 1\n[roles]"))


@pytest.mark.parametrize(
    ("keys", "samples"),
    [('bit_order = "msb first"', [0xAB, 0xC0]), ("skip_bits = 0", [0xBC, 0x0A])],
)
def test_a_word_in_two_bytes(open_bench, tmp_path, keys, samples):
    (chip := tmp_path / "bytes.toml").write_text(
        'format_version = 2\nname = "bytes"\nrows = 8\ncolumns = 8\nbits = 12\n'
        'sequence = [{ time = "1 us", read = "2 * pixels" }]\n'
        f"[readout]\nserial_bits = 16\nserial_lines = 8\n{keys}"
    )
    bench = open_bench("", chip)
    assert (bench.configuration.decode(np.array(samples * 64, np.uint16)) == 0xABC).all()
    assert bench.self_test().findings == []
    assert "line 5 is stuck low" in open_bench("stuck_bit=5", chip).self_test().findings[0]
