"""Faults between the converter and the host are named, and sound sensors are left alone."""

import json
import subprocess
import sys

import numpy as np
import physical
import pytest
import unusual

from sensorbench.core import BoardError, CheckError
from sensorbench.core.analysis import data_lines
from sensorbench.core.analysis.validation.data_path import DataPathWatch, packing_note
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.io.frames.raw import PACKINGS
from sensorbench.core.procedures.flat_field.quick import QuickFlatField
from sensorbench.core.procedures.self_test.sequence import SelfTest
from sensorbench.core.project.stored import stored_result
from sensorbench.core.report import survey
from sensorbench.core.report.gather import record_of
from sensorbench.core.report.summary import verdict
from sensorbench.core.sensors.catalog import write_template
from sensorbench.core.sensors.chip_file import selftest


def moved(*places):
    return lambda frame, _: data_lines.moved(frame, places).astype("u2")


def misread(frame, _):
    a, b = frame[:, ::2], frame[:, 1::2]
    data = np.dstack([a >> 4, a & 15 | (b & 15) << 4, b >> 4]).astype("u1")
    return PACKINGS["mono12p"].values(data.reshape(len(frame), -1))


def automatic_gain(frame, camera):
    gain = vars(camera).get("more", 1)
    signal = gain * (frame - 100.0)
    camera.more = np.clip(gain * (1800 / max(signal.mean(), 1)) ** 0.7, 1, 4)
    return np.rint(100 + signal).clip(0, 4095).astype("u2")


def automatic_exposure(frame, camera):
    factor = (1500 / max(frame.mean() - 100, 1)) ** 0.5
    camera.t_int_ms = np.clip(camera.t_int_ms * factor, 0.1, 100)
    return frame


def partly_refreshed(frame, camera):
    frame[20:] = vars(camera).setdefault("old", frame.copy())[20:]
    return frame


SWAPPED = moved(0, 1, 2, 7, 4, 5, 6, 3, 8, 9, 10, 11)
FAULTS = {
    "lines 3 and 7 are swapped": SWAPPED,
    "lines 9 and 11 are swapped": moved(*range(9), 11, 10, 9),
    "bits are reversed": moved(*range(11, -1, -1)),
    "bits are out of order": moved(*range(1, 12), 0),
    "Gray code": lambda frame, _: frame ^ frame >> 1,
    "line 10 is stuck low": lambda frame, _: frame & 0xBFF,
    "fall back and start again": lambda frame, _: frame & 0x7FF,
    "inverted = True": lambda frame, _: 4095 - frame,
    "read as signed": lambda frame, _: (frame << 4).view("i2") >> 4,
    "Check the packing": misread,
    "automatic gain": automatic_gain,
    "companding": lambda frame, _: np.interp(frame, [0, 600, 4095], [0, 2000, 4095]).astype("u2"),
    "They are padding": lambda frame, _: np.pad(frame, ((0, 0), (0, 4))),
    "not refreshed": partly_refreshed,
}


@pytest.fixture
def spoiled(monkeypatch, open_physical):
    def opener(spoil, name="Fixed", options="rows=40&columns=48"):
        grab = physical.Steady.grab
        monkeypatch.setattr(physical.Steady, "delay_frames", 0, raising=False)
        monkeypatch.setattr(physical.Steady, "grab", lambda self: spoil(grab(self), self))
        bench, camera = open_physical(f"well=16000&{options}", name)
        monkeypatch.setattr(physical, "opened", [camera])  # For the hand at its lamp.
        return bench

    return opener


@pytest.mark.parametrize("said", FAULTS)
def test_the_self_test_names_the_fault_and_nothing_else(spoiled, said):
    (finding,) = spoiled(FAULTS[said]).self_test().findings
    assert said in finding


def test_two_lights_by_hand_show_swapped_bits_and_the_report_does_not_blame_the_die(spoiled):
    bench = spoiled(SWAPPED, "Steady")
    record = record_of([stored_result(SelfTest(), unusual.execute(bench, "selftest"), bench)])
    assert verdict(record) == (
        False,
        "The data path has a fault, so the die was not judged. Failed: Data bits.",
    )


@pytest.mark.parametrize(
    ("said", "spoil"),
    [
        *((said, FAULTS[said]) for said in ("lines 3 and 7 are swapped", "inverted = True")),
        ("read as signed", FAULTS["read as signed"]),
        ("automatic gain", automatic_gain),
        ("automatic gain and exposure", automatic_exposure),
    ],
)
def test_a_measurement_names_the_fault_first_and_emva_refuses(spoiled, tmp_path, said, spoil):
    bench = spoiled(spoil, options="")
    assert said in bench.run("measure snr", frames=4).warnings[0]
    with pytest.raises(CheckError, match=said):
        bench.run("emva", folder=tmp_path / "series")


def test_reversed_lines_of_a_chip_file_are_named(open_bench, tmp_path, monkeypatch):
    write_template(path := tmp_path / "own.toml")
    sweep = selftest.sweep_light

    def reversed_sweep(run, layout):
        seen = sweep(run, layout)
        return seen._replace(words=data_lines.moved(seen.words, range(layout.lanes.bits)[::-1]))

    monkeypatch.setattr(selftest, "sweep_light", reversed_sweep)
    assert open_bench("seed=1", path).self_test().findings == [data_lines.REVERSED]


def test_no_flat_field_is_made_through_a_bad_data_path(spoiled):
    with pytest.raises(CheckError, match=r"^Every second or fourth column"):
        spoiled(misread).calibrate("flat")


def test_one_frame_shows_a_wrong_packing():
    frame = physical.Steady(bayer=1, shading=0.4).grab()
    assert (packing_note(frame), "packing" in packing_note(misread(frame, None))) == ("", True)


def test_padding_counts_in_no_metric(spoiled):
    found = spoiled(FAULTS["They are padding"]).run("measure noise", light=0.5, frames=8)
    assert found.figures["prnu_percent"] == pytest.approx(1, rel=0.1)


def test_a_flat_field_takes_no_padding_for_defects(spoiled):
    def pad(frame, _):
        frame[5, 7] = 100
        return np.pad(frame, ((0, 0), (0, 4)))

    bench = spoiled(pad)
    dead = {5 * bench.chip.shape[1] + 7: "dead"}
    result = bench.calibrate("flat")
    assert bench.calibration.defects == dead
    assert result.figures["fpn_lsb"] < result.uncorrected["fpn_lsb"].value / 5
    bench.apply(bench.calibration.plain())
    bench.light.set(0.5)
    QuickFlatField(bench.chip).flat(Run(bench, Operator()), 0)
    assert bench.calibration.defects == dead


def test_gamma_is_noted(spoiled):
    checks = spoiled(lambda frame, _: (4095 * (frame / 4095) ** 0.45).astype("u2")).self_test()
    assert "switch off gamma" in " ".join(checks.lines())


def test_files_whose_flat_is_taken_for_the_dark_name_the_cause():
    camera = physical.Steady()
    lit, camera.light = np.array([camera.grab(), camera.grab()]), 0
    dark = np.array([camera.grab(), camera.grab()])
    for said, spoil in (
        ("inverted", lambda x: 4095 - x),
        ("signed", lambda x: (20 * x).view("i2")),
    ):
        watch = DataPathWatch()
        watch.see(True, *spoil(lit))
        watch.see(False, *spoil(dark))
        assert said in watch.fault()


@pytest.mark.parametrize(
    "options",
    [
        {"bayer": 1, "shading": 0.4, "flicker": 0.3},
        {"missing": 4, "dnl": 0.9, "read": 1},
        {"rows": 1, "columns": 512, "black": 0, "dsnu": 40},
        {"soft": 1, "wells": 0.1, "fills": 0.5},
        {"log": 600},
        {"rows": 8, "columns": 8, "prnu": 0, "dsnu": 0, "row_noise": 30},
    ],
)
def test_sound_sensors_have_no_fault_however_their_values_are_scaled(options):
    camera, pairs = unusual.Odd(**options), []
    for camera.light in np.linspace(0, 1.4, 15):
        pairs.append(np.array([camera.grab(), camera.grab()]))
    for scale in (lambda x: x, lambda x: x << 4 | x >> 8, lambda x: 3 * x):
        watch = DataPathWatch()
        for at, pair in enumerate(pairs):
            watch.see(at == 0, *scale(pair))
        assert [watch.word_fault(True), watch.fault(), watch.frozen_note()] == ["", "", ""]


def test_a_driver_that_gives_bytes_is_refused(spoiled):
    with pytest.raises(BoardError, match="uint8, which cannot hold its 12 bits"):
        spoiled(lambda frame, _: frame.view("u1"))


def test_a_rejected_exposure_loses_nothing_else(open_physical, tmp_path, monkeypatch):
    monkeypatch.setattr(physical.Steady, "delay_frames", 0, raising=False)
    monkeypatch.setattr("sensorbench.core.procedures.emva.acquire.LEVELS", 16)
    bench, camera = open_physical("rows=32&columns=32")

    def put(_name, value):
        if 3 < value < 4 or value > 50:
            raise ValueError("no such exposure")
        camera.t_int_ms = value

    camera.set = put
    for vary in ("light", "exposure"):
        found = bench.run("emva", folder=tmp_path / vary, vary=vary, longest_s=0.05)
        assert found.figures["gain_dn_per_e"] == pytest.approx(0.25, rel=0.05)
        assert "no such exposure" in " ".join(found.warnings)
    two = {kind: survey.measurements_of(bench.chip)[kind] for kind in ("fpn", "dark")}
    monkeypatch.setattr(survey, "measurements_of", lambda _: two)
    record = bench.run("report").die_record
    assert (record.unfinished, record.figures[0].key) == (["dark"], "fpn_lsb")
    assert "fourth number" in " ".join(record.remarks)


def test_what_a_library_prints_stays_out_of_the_json(tmp_path):
    (tmp_path / "cam.py").write_text(
        "import atexit, os, numpy\n"
        "class Camera:\n"
        "    bits = 8\n"
        "    def grab(self):\n"
        "        os.write(1, b'ready'), atexit.register(print, 'bye')\n"
        "        return numpy.ones((2, 2))\n"
    )
    words = "-m sensorbench.app capture --device py://cam.py:Camera -o a.npy --json"
    ran = subprocess.run([sys.executable, *words.split()], cwd=tmp_path, capture_output=True)
    assert (json.loads(ran.stdout)["frames"], b"ready" in ran.stderr) == (1, True)
