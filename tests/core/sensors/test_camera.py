"""The user's own driver."""

import re
import threading

import numpy as np
import pytest

from sensorbench.core import Bench, BoardError, InputError
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.procedures.emva.acquire import Acquisition
from sensorbench.core.procedures.emva.analysis import analyse

EXAMPLES = "py://sensorbench.resources.drivers"
LEAST = """
import numpy as np

class Mine:
    bits = 8
    def __init__(self, value="7"):
        self.value = int(value)
    def grab(self):
        return np.full((3, 5), self.value)
"""


def test_a_file_with_grab_and_bits_is_enough(tmp_path):
    (path := tmp_path / "my cam.py").write_text(LEAST)
    with Bench.open(device=f"py://{path}:Mine?value=9") as bench:
        frames = bench.capture(2)
        assert (bench.chip.name, bench.light.programmable) == ("Mine", False)
    assert (frames.shape, frames.dtype, frames.min()) == ((2, 3, 5), np.uint16, 9)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("bits = 8", "", "does not say its bits"),
        ("bits = 8", "bits = '8'", "its bits is '8'"),
        ("bits = 8", "bits = 2", "values from 7 to 7, and 2 bits"),
        ("bits = 8", "bits = 8; mosaic = 'RGB'", "mosaic cannot be 'RGB'"),
        ("bits = 8", "bits = 8; settings = {'a': (1, 0, 2)}", "no set(name, value)"),
        ("bits = 8", "bits = 8; set = print; settings = {'a': (3, 0, 2)}", "setting 'a'"),
        ("def grab", "def take", "no grab()"),
        ("class Mine", "class Other", "no attribute 'Mine'"),
        ("class Mine:", "class Mine", "SyntaxError"),
        ("import numpy", "import sys; sys.exit(3); import numpy", "SystemExit (3)"),
        ("int(value)", "1 / 0", "ZeroDivisionError (division by zero) in its start, at line 7"),
        ("return np", "np", "returned NoneType"),
        ("(3, 5)", "(3, 5, 3)", "shape (3, 5, 3)"),
        ("self.value)\n", "np.nan)\n", "values from nan"),
    ],
)
def test_a_bad_driver_is_named_with_its_fault(tmp_path, old, new, said):
    (path := tmp_path / "cam.py").write_text(LEAST.replace(old, new))
    with pytest.raises((InputError, BoardError), match=rf"cam\.py:Mine.*{re.escape(said)}"):
        Bench.open(device=f"py://{path}:Mine")


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda frame: frame[1:], r"shape \(47, 64\), after"),
        (lambda frame: frame.astype(np.uint8), "uint8"),
        (lambda frame: frame << 6, "12 bits hold"),
        (lambda frame: {}["x"], "KeyError"),
    ],
)
def test_a_driver_that_goes_wrong_later_is_named_and_may_recover(open_camera, spoil, said):
    bench, camera = open_camera()
    camera.spoil = spoil
    with pytest.raises(BoardError, match=f"cameras:Camera.*{said}"):
        bench.capture()
    camera.spoil = np.asarray
    assert bench.capture().mean() == pytest.approx(100, abs=1)


def test_a_driver_that_hangs_is_given_up(open_camera, monkeypatch):
    monkeypatch.setattr("cameras.Camera.timeout_s", 0.5, raising=False)
    bench, camera = open_camera()
    released = threading.Event()
    camera.spoil = lambda frame: (released.wait(), frame)[1]
    for _ in range(2):
        with pytest.raises(BoardError, match=r"not returned from grab\(\) in 0.5 s"):
            bench.capture()
    released.set()
    assert bench.capture().shape == (1, 48, 64)


def test_settings_reach_the_driver_on_one_thread_and_the_lamp_ends_dark(open_camera, tmp_path):
    bench, camera = open_camera()
    bench.set(bias_v="1,2", rows_skipped=3, gain_on="off")
    with pytest.raises(InputError, match=r"0\.2 to 1\.5"):
        bench.set(bias_v=2)
    bench.calibration.save(tmp_path / "c.json")
    bench.light.set(0.5)
    bench.close()
    start = [("bias_v", 0.8), ("rows_skipped", 0)]
    assert camera.calls == [*start, ("bias_v", 1.2), ("rows_skipped", 3), *start, "close"]
    assert (len(camera.threads), camera.level) == (1, 0)
    assert open_camera(calibration=tmp_path / "c.json")[1].bias_v == 1.2


@pytest.mark.parametrize("options", ["delay=0", "delay=1", "delay=7", "delay=25", "delay=2&slow=6"])
@pytest.mark.parametrize("flicker", [0, 0.03])
def test_no_frame_is_of_the_light_or_the_setting_before(open_camera, options, flicker):
    bench, _ = open_camera(f"{options}&flicker={flicker}")
    for level, bias_v in [(0.5, 0.8), (0, 0.8), (0, 1.2), (0.3, 0.4), (0.31, 0.4), (0, 1.5)]:
        bench.light.set(level)
        bench.set(bias_v=bias_v)
        expected = 100 + 3900 * level + 100 * (bias_v - 0.8)
        assert bench.capture().mean() == pytest.approx(expected, abs=3 + 3900 * level * flicker)


def test_a_queue_that_fills_while_nobody_reads_is_emptied(open_camera):
    bench, camera = open_camera()
    for level, waiting in ((0.5, 0), (0.2, 20)):
        camera.levels.extend([camera.level] * waiting)
        bench.light.set(level)
        assert bench.capture().mean() == pytest.approx(100 + 3900 * level, abs=3)


def test_a_known_delay_costs_few_frames(open_camera):
    bench, camera = open_camera("delay=3")
    grabs = []
    camera.spoil = lambda frame: grabs.append(1) or frame
    for level in (0.2, 0.4, 0.6):
        bench.light.set(level)
        bench.capture()
    assert len(grabs) <= 3 * (3 + 2)
    assert "3 old frames" in bench.self_test().checks[0].seen


def test_frames_after_a_prompt_are_of_the_light_that_the_operator_set(open_camera):
    bench, camera = open_camera("delay=9", "Unlit")

    class Hands(Operator):
        def ask(self, request, read_level):
            camera.level = np.mean(request.band).round(2) * (request.band[0] > 0)

    run = Run(bench, Hands())
    for level in (0, 0.5, 0.2):
        run.set_light(level)
        assert run.take(2).frame_means == pytest.approx(100 + 3900 * level, abs=3)


@pytest.mark.parametrize(
    ("spoil", "said"),
    [(np.asarray, None), (lambda f: f | 4, "line 2 is stuck high"), (None, "very same")],
)
def test_the_self_test(open_camera, spoil, said):
    bench, camera = open_camera()
    still = {}
    camera.spoil = spoil or (lambda frame: still.setdefault(camera.level, frame))
    findings = bench.self_test().findings
    assert [said in finding for finding in findings] == ([True] if said else [])


@pytest.mark.parametrize("named", ["RGGB", ""])
def test_the_wizard_flattens_each_colour_and_marks_none(open_camera, named):
    bench, camera = open_camera(f"bayer=1&prnu=0.01&mosaic={named}")
    outcome = bench.calibrate("flat")
    assert outcome.results["flat"]["defects"] == []
    assert ("mosaic" in " ".join(outcome.notes)) == (not named)
    bench.light.set(0.6)
    mean = bench.capture(64, corrected=True).mean(axis=0) - 100
    for row, column in np.ndindex(2, 2):
        plane = mean[row::2, column::2]
        assert plane.mean() == pytest.approx(2340 * camera.colours[row, column], rel=0.003)
        assert plane.std() < 0.003 * plane.mean()


def test_emva1288s_camera_shows_the_gain_and_prnu_that_it_was_given(tmp_path, monkeypatch):
    monkeypatch.setattr(np, "asfarray", lambda a: np.asarray(a, dtype=float), raising=False)
    device = f"{EXAMPLES}.emva1288_camera:Camera?gain=0.4&prnu=0.02&rows=64&columns=96"
    with Bench.open(device=device) as bench:
        found = analyse(Acquisition(tmp_path / "s").run(Run(bench, Operator())), Operator())
        assert found.figures["gain_dn_per_e"] == pytest.approx(0.4, rel=0.03)
        assert found.figures["prnu_percent"] == pytest.approx(2, rel=0.03)
        assert found.emulated
        bench.calibrate("flat")
        gains = bench.chip.tuner.exported_maps(bench.calibration.setup)["gain"]
        assert gains.std() == pytest.approx(0.02, rel=0.03)
        assert bench.measure("noise", light=0.5).figures["prnu_percent"] < 0.15


def test_micro_managers_demo_camera():
    with Bench.open(device=f"{EXAMPLES}.micromanager_camera:Camera?size=64") as bench:
        assert bench.self_test().passed
        found = bench.measure("noise", light=0.25).figures
        assert found["temporal_noise_lsb"] == pytest.approx(975**0.5, rel=0.03)  # Shot noise.
        assert found["prnu_percent"] < 0.2
        bench.set(exposure_ms=20)
        bench.light.set(0.25)
        assert bench.capture().mean() == pytest.approx(100 + 1950, rel=0.01)
