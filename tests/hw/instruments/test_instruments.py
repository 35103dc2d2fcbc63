"""SCPI instruments on pyvisa-sim, and manual ones."""

import logging
import shutil
from pathlib import Path

import pytest
import pyvisa
from places import FORMATS
from yardstick import inl_lsb

from sensorbench.core import Bench, CancelledError, CheckError, InputError
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.procedures.calibration import calibrate
from sensorbench.core.recording.export import capture

HERE = Path(__file__).parent
MANUAL_METER = (
    'format_version = 1\n[meter]\nkind = "manual"\nunit = "lux"\nfull_scale_reading = 200'
)


@pytest.fixture
def lab(tmp_path):
    """Opens a bench from the sample file with some text replaced. `lab.source()` looks on."""
    library = f"{Path(shutil.copy(HERE / 'instruments.yaml', tmp_path)).as_posix()}@sim"
    manager = pyvisa.ResourceManager(library)

    def opener(old="", new=""):
        text = (FORMATS / "bench-v1.toml").read_text().replace(old, new, 1)
        (tmp_path / "bench.toml").write_text(text.replace("instruments.yaml@sim", library))
        return Bench.open("timemode-128", bench_file=tmp_path / "bench.toml")

    source = manager.open_resource("ASRL1::INSTR", read_termination="\n", write_termination="\n")
    opener.source = lambda: (float(source.query("CURR?")), int(source.query("OUTP?")))
    yield opener
    manager.close()


@pytest.mark.parametrize("is_left_out", [True, False])
def test_an_output_that_nothing_switches_on_is_named(lab, caplog, is_left_out):
    with lab('on_open = ["OUTP 1"]' * is_left_out) as bench:
        bench.light.set(0.5)
    assert ("the lamp stays dark" in caplog.text) == is_left_out


def test_the_lamp_and_the_meter_work_and_the_lamp_is_safe_on_exit(lab):
    with lab() as bench:
        bench.light.set(0.5)
        assert lab.source() == (0.05, 1)
        assert bench.meter.read() == pytest.approx(0.5)
    assert lab.source() == (0.01, 0)


def test_the_current_limit_is_hard(lab):
    with lab() as bench:
        bench.light.set(1)
        with pytest.raises(InputError, match=r"over the lamp's limit of 0\.15 A"):
            bench.light.set(1.6)
        assert lab.source() == (0.1, 1)


class Leaver(Operator):
    def report(self, progress):
        self.cancelled = progress.frames >= 2


@pytest.mark.parametrize(
    ("operator", "levels", "error"),
    [(Leaver(), [1, 1], CancelledError), (Operator(), [1, 2], InputError)],
)
def test_the_lamp_is_made_safe_on_cancel_and_on_error(lab, tmp_path, operator, levels, error):
    with lab() as bench:
        bench.light.set(0.8)
        with pytest.raises(error):
            capture(Run(bench, operator), tmp_path / "a.npy", levels, 4)
        assert lab.source() == (0.01, 1)


def test_a_source_that_does_not_obey_is_switched_off(lab):
    with lab("CURR?", "OUTP?") as bench:
        with pytest.raises(CheckError, match=r"set to 0\.05 A and reports 1 A"):
            bench.light.set(0.5)
        assert lab.source() == (0.01, 0)


@pytest.mark.parametrize("query", ["MEAS:OVER?", "NONSENSE?"])
def test_an_answer_that_is_no_reading_is_refused(lab, query):
    with lab("MEAS:POW?", query) as bench, pytest.raises(CheckError, match="no reading"):
        bench.meter.read()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("limit_amps = 0.15", "", "limit_amps"),
        ("safe_amps = 0.01", "safe_amps = 1", "not be above"),
        ("{amps}", "{volts}", "must hold {amps}"),
        ('"scpi"', '"gpib"', "lamp.kind"),
        ("format_version = 1", "format_version = 2", "update sensorbench"),
    ],
)
def test_a_mistake_in_the_bench_file_is_named(lab, old, new, cause):
    with pytest.raises(InputError, match=f"bench.toml.*{cause}"):
        lab(old, new)


def test_a_manual_meter_is_read_by_the_operator_and_logged(tmp_path, caplog):
    (tmp_path / "bench.toml").write_text(MANUAL_METER)
    caplog.set_level(logging.INFO)
    with Bench.open(
        "timemode-128", "emu://?droop=0.06", bench_file=tmp_path / "bench.toml"
    ) as bench:

        class Reader(Operator):
            def ask_reading(self, request):
                return 200 * bench.emulator.meter.read()

        with pytest.raises(CheckError, match="meter is manual"):
            bench.calibrate("linearity")
        assert bench.calibrate("flat").steps[0].kept
        bench.apply(bench.calibration.cleared())
        calibrate(Run(bench, Reader()), bench.chip.procedures(["linearity"], {}))
        bench.meter = bench.emulator.meter
        assert inl_lsb(bench) < 0.5
    assert 14 <= caplog.text.count(" lux.") <= 42
