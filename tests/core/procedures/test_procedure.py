"""The registry of procedures, and measurements that users add."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from places import ROOT

from sensorbench.app.cli import main
from sensorbench.core import CheckError, InputError, Metric, Result, load_procedures

EXAMPLE = ROOT / "resources/procedures/row_fpn.py"
GIVEN = {
    "sweep": {"spans": {"bias_v": (0.6, 1, 3)}},
    "optimize": {"spans": {"bias_v": (0.6, 1)}, "points": 6},
    "measure noise-detail": {"frames": 32},
    "measure inl": {"levels": 5},
}


def changed(tmp_path, old, new):
    text = EXAMPLE.read_text()
    assert old in text
    (path := tmp_path / "mine.py").write_text(text.replace(old, new))
    return path


def test_each_procedure_gives_a_result_or_its_reason(open_camera, tmp_path):
    bench, _ = open_camera("rows=24&columns=24")
    refused = []
    for name, procedure in bench.procedures.items():
        given = GIVEN.get(name, {}) | ({"folder": tmp_path / "emva"} if name == "emva" else {})
        if reason := procedure.unavailable(bench):
            with pytest.raises(InputError, match=reason[:20]):
                bench.run(name)
            refused.append(name)
            continue
        result = bench.run(name, **given)
        assert isinstance(result, Result)
        assert (result.procedure, result.stopped) == (name, "")
        assert result.conditions["chip"] == "Camera"
        assert json.loads(json.dumps(result.to_json(), allow_nan=False))["metrics"] is not None
        assert procedure.method.endswith(".")
    assert refused == ["measure dark", "measure responsivity", "eye"]


def test_a_metric_has_its_unit_and_uncertainty(open_bench):
    result = open_bench().run("measure noise", light=0.5)
    fpn = result.metrics["fpn_lsb"]
    assert (fpn.unit, fpn.sigma) == ("LSB", result.figures["fpn_sigma_lsb"])
    assert 0 < fpn.sigma < fpn.value / 10


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("measure noise", {"lihgt": 1}, "no parameter 'lihgt'. Choose from light, frames"),
        ("measure noise", {"frames": 2.5}, "frames cannot be 2.5"),
        ("measure noise", {"light": [1]}, "light cannot be"),
        ("selftest", {"light": 1}, "It takes none"),
        ("sweep", {}, "needs spans"),
        ("calibrate flat", {"method": "best"}, "Choose from default, paper"),
        ("nonsense", {}, "Choose from calibrate flat"),
    ],
)
def test_a_wrong_request_lists_the_right_ones(open_bench, name, given, message):
    with pytest.raises(InputError, match=message):
        open_bench().run(name, **given)


def test_a_users_measurement_is_right_and_is_in_the_report(open_camera):
    assert load_procedures(EXAMPLE) == ["measure row-fpn"]
    bench, camera = open_camera("rows=64&columns=16&row_fpn=4&row_noise=6&dsnu=0")
    true_lsb = camera.offset.mean(axis=1).std(ddof=1)
    found = bench.run("measure row-fpn", light=0, frames=64).metrics["row_fpn_lsb"]
    assert found.value == pytest.approx(true_lsb, rel=0.06)
    bench.run("measure row-fpn", light=0.7)
    assert bench.light.level == 0
    assert bench.run("report").metrics["row_fpn_lsb"].label == "Row FPN"


def test_its_command_comes_from_its_declaration(tmp_path, capsys):
    path = changed(tmp_path, "plots=[", 'maps={"rows": rows}, plots=[')
    assert main(["measure", str(path), "--light", "0,3", "--json", "-o", f"{tmp_path}/r.csv"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["conditions"]["parameters"] == {"light": 0.3, "frames": 16}
    assert (found["frames_used"], found["points"]) == (16, 128)
    assert (tmp_path / "r.rows.npy").exists()
    assert main(["measure", "row-fpn", "--plugin", str(path), "--light", "3"]) == 2


@pytest.mark.parametrize(
    ("old", "new", "kind", "message"),
    [
        ("import numpy", "import nmpy", InputError, "mine.py failed at line 3: ModuleNotFound"),
        ('name = "row-fpn"', "", InputError, "needs a name"),
        ('"frames", "F', '"chip", "F', InputError, "Choose another key"),
        ("def run(", "def go(", InputError, "no procedure"),
        ("means.var(", "means.vra(", CheckError, "at line 25: AttributeError"),
        ('"row": numbers', '"row": [1]', CheckError, "differ in length"),
    ],
)
def test_a_mistake_in_it_is_named(open_bench, tmp_path, old, new, kind, message):
    bench = open_bench(chip="timemode-128x128")
    with pytest.raises(kind, match=message):
        bench.run(f"measure {changed(tmp_path, old, new)}")
    assert bench.light.level == open_bench().light.level


def test_an_installed_wheel_adds_it_through_an_entry_point(tmp_path):
    files = {
        "METADATA": "Metadata-Version: 2.1\nName: mine\nVersion: 1\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "entry_points.txt": "[sensorbench.procedures]\nrow = mine:RowFpn\nbad = absent\n",
        "RECORD": "",
    }
    with zipfile.ZipFile(wheel := tmp_path / "mine-1-py3-none-any.whl", "w") as archive:
        archive.write(shutil.copy(EXAMPLE, tmp_path / "source.py"), "mine.py")
        for name, text in files.items():
            archive.writestr(f"mine-1.dist-info/{name}", text)
    install = "-m pip install -q --no-index --no-deps --disable-pip-version-check --target"
    subprocess.run([sys.executable, *install.split(), tmp_path / "site", wheel], check=True)
    ran = subprocess.run(
        [sys.executable, "-m", "sensorbench.app", "measure", "row-fpn", "--frames", "4", "--json"],
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert json.loads(ran.stdout)["row_fpn_lsb"] > 0
    assert "The plug-in bad is left out" in ran.stderr


@pytest.mark.parametrize(("hot_lsb", "kinds"), [(None, ["hot"]), (100, [])])
def test_the_user_says_what_is_a_defect(open_camera, hot_lsb, kinds):
    bench, camera = open_camera("rows=16&columns=16")
    camera.offset[3, 4] += 60
    bench.run("calibrate flat", hot_lsb=hot_lsb)
    assert list(bench.configuration.defects.values()) == kinds


@pytest.mark.parametrize("chip", ["timemode-128", "twostep-tdi", "hdr-pixel"])
@pytest.mark.usefixtures("brief_exposure_ratios")
def test_each_family_takes_those_limits(open_bench, chip):
    kinds = []
    for limits in ({}, {"dead_percent": 0}):
        bench = open_bench("seed=1&dead=2", chip)
        bench.run("calibrate flat", **limits)
        kinds.append([*bench.configuration.defects.values()].count("dead"))
    assert kinds[0] >= 2
    assert kinds[1] < kinds[0]


@pytest.mark.parametrize(
    ("value", "sigma", "text"),
    [
        (233.5234, 0.00084, "233.5234 ± 0.00084"),
        (0.4512, 0.013, "0.451 ± 0.013"),
        (17.234, 1.5, "17.23 ± 1.50"),
        (2.34567e-12, 3.1e-15, "2.3457e-12 ± 3.1e-15"),
    ],
)
def test_a_value_is_shown_to_the_last_digit_of_its_sigma(value, sigma, text):
    assert Metric(value, "LSB", sigma).text == text
