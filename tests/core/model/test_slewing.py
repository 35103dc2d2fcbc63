"""No way of changing a slewed setting makes it jump."""

import itertools
from contextlib import suppress

import cameras
import numpy as np
import pytest

from sensorbench.core import Bench, BenchError, InputError
from sensorbench.core.sensors.catalog import write_template


def test_sweeps_edits_and_the_way_back_go_in_steps(open_camera):
    bench, camera = open_camera("rows=8&columns=8", "Gentle")
    start = bench.calibration
    rows = bench.sweep({"bias_v": (0.2, 1.5, 2)}, frames=2).rows
    bench.set(bias_v=0.333, rows_skipped=9)
    bench.apply(start)
    assert [row["bias_v"] for row in rows] == [0.2, 1.5]
    for name, first, most, steps in (("bias_v", 0.8, 0.1, 36), ("rows_skipped", 0, 2, 10)):
        values = [first, *(value for key, value in camera.calls if key == name)]
        moves = np.diff(values)
        assert np.abs(moves).max() == pytest.approx(most)
        assert (np.count_nonzero(moves), values[-1]) == (steps, first)


def test_a_fault_on_the_way_is_undone_in_steps(open_camera):
    bench, camera = open_camera("rows=8&columns=8", "Gentle")
    accept = camera.set
    camera.set = lambda name, value: accept(name, value) if value < 1.15 else 1 / 0
    with pytest.raises(BenchError, match="ZeroDivisionError"):
        bench.set(bias_v=1.5)
    assert [value for _, value in camera.calls[-7:]] == [0.9, 1, 1.1, 1.1, 1, 0.9, 0.8]


@pytest.mark.parametrize("arrives", [False, True])
@pytest.mark.parametrize("failures", [2, 3, 5])
def test_a_run_of_faults_and_the_end_make_no_jump(open_camera, failures, arrives):
    def unsteady(name, value):
        fails = 3 <= (count := next(counts)) < 3 + failures
        if not fails or (arrives and count % 2):
            accept(name, value)
        if fails:
            raise OSError("busy")

    bench, camera = open_camera("rows=8&columns=8", "Gentle")
    accept, counts, camera.set = camera.set, itertools.count(), unsteady
    for _ in range(failures):
        with suppress(BenchError):
            bench.set(bias_v=1.5)
    bench.capture()
    assert camera.bias_v == 1.5
    bench.close()
    values = [call[1] for call in camera.calls if call[0] == "bias_v"]
    assert (values[0], values[-1]) == (0.8, 0.8)
    assert np.abs(np.diff(values)).max() == pytest.approx(0.1)


def test_a_chip_file_asks_for_it(tmp_path, monkeypatch):
    write_template(path := tmp_path / "own.toml")
    text = path.read_text()

    def opened(slew):
        entry = f'[parameters]\nref = {{ value = "500 mV", max = "1 V", {slew} }}'
        path.write_text(text.replace("[parameters]", entry))
        return Bench.open(path)

    with opened('slew = "0.1 V", slew_pause = "20 ms"') as bench:
        seen, ref = [], bench.chip.parameters["ref"]
        note = lambda seconds: seen.append((ref.get(bench.calibration.setup), seconds))  # noqa: E731
        monkeypatch.setattr(bench.emulator, "wait", note)
        bench.set(ref=800)
    assert seen == [(millivolts, 0.02) for millivolts in (600, 700, 800, 700, 600, 500)]
    for slew, message in (
        ('slew = "0 V"', "finer than"),
        ('slew = "1 mV", slew_pause = "1 s"', "over 60 s"),
        ('slew_pause = "1 s"', "needs slew"),
    ):
        with pytest.raises(InputError, match=message):
            opened(slew)


def test_slews_of_no_setting_are_refused(monkeypatch):
    monkeypatch.setattr(cameras.Gentle, "slews", {"bias": (0.1, 0)})
    with pytest.raises(BenchError, match="names of its settings"):
        Bench.open(device=cameras.url("", "Gentle"))
