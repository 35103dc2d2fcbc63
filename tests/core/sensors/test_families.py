"""What holds for every family."""

import numpy as np
import pytest
from places import FORMATS
from repeats import seeds

from sensorbench.core import Bench, CancelledError
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.procedures.calibration import calibrate
from sensorbench.core.sensors.catalog import write_template


@pytest.fixture(params=["twostep-tdi", "hdr-pixel", "own"])
def chip(request, tmp_path):
    write_template(tmp_path / "own.toml")
    return str(tmp_path / "own.toml") if request.param == "own" else request.param


@pytest.mark.parametrize("kind", ["udp", "tcp", "pty"])
def test_every_link_gives_the_emulators_own_frames(serve, open_bench, chip, kind):
    local = open_bench("seed=1", chip)
    with Bench.open(chip, serve(kind, chip=chip).url) as bench:
        for each in (bench, local):
            each.light.set(0.3)
        assert np.array_equal(bench.capture(2), local.capture(2))


@pytest.mark.parametrize("seed", seeds(range(4), 2))
def test_good_dies_pass_the_self_test(open_bench, chip, seed):
    assert {check.verdict for check in open_bench(f"seed={seed}", chip).self_test().checks} == {
        "passed"
    }


@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        ("stuck_bit=0", "Data line 0 is stuck low"),
        ("stuck_bit=4", "Data line 4 is stuck low"),
        ("stuck_bit=7", "Data line 7 is stuck low"),
        ("stuck_high=3", "Data line 3 is stuck high"),
        ("swap=0,1", "Data lines 0 and 1 are swapped"),
        ("swap=2,6", "Data lines 2 and 6 are swapped"),
        ("blind=1", "do not respond to light"),
        ("dead=3", "dead: 3"),
        ("hot=2", "hot: 2"),
    ],
)
def test_each_fault_is_found_and_nothing_else(open_bench, chip, fault, finding):
    (found,) = open_bench(f"seed=1&{fault}", chip).self_test().findings
    assert finding in found


def test_a_fault_on_a_pin_ends_in_a_verdict_and_not_in_an_error(open_bench, chip):
    faults = [f"{kind}_pin={pin}" for kind in ("stuck", "inverted") for pin in range(9)]
    assert {open_bench(fault, chip).self_test().passed for fault in faults} == {True, False}


@pytest.mark.usefixtures("brief_exposure_ratios")
def test_cancel_puts_the_chip_back(open_bench, chip):
    class Leaver(Operator):
        def report(self, progress):
            self.cancelled = progress.stage == "Verify"

    bench = open_bench(chip=chip)
    before = bench.calibration
    with pytest.raises(CancelledError):
        calibrate(Run(bench, Leaver()), bench.chip.procedures(["all"], {}))
    assert bench.calibration is before


@pytest.mark.parametrize("family", ["single-slope", "twostep", "hdr"])
def test_version_1_files_open_whole(open_bench, family, tmp_path):
    bench, kept = open_bench("seed=1", FORMATS / f"{family}-v1.toml"), FORMATS / f"{family}-v1.json"
    bench.load_calibration(kept)
    bench.light.set(0.5)
    raw, flat = (bench.capture(64, corrected).mean(axis=0).std() for corrected in (False, True))
    assert flat < 0.5 * raw
    bench.calibration.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == kept.read_text()
