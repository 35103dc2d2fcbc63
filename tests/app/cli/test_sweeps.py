"""`sweep`, `optimize` and `eye`, by the keys that scripts rely on."""

import cameras
import pytest
from places import FORMATS

from sensorbench.core import Bench

CAMERA = f"--device {cameras.url('rows=24&columns=32', 'Tunable')}"


def test_sweep(cli, tmp_path):
    rows = cli(f"sweep b=0,45:0,9:2 {CAMERA} --set a=0.55 --light 0.3 -o s.csv --json").json["rows"]
    assert [(row["b"], row["doubt"]) for row in rows] == [(0.45, ""), (0.9, "saturated")]
    assert rows[0]["mean_lsb"] == pytest.approx(700, abs=2)
    assert rows[0]["temporal_noise_lsb"] == pytest.approx(2.02, rel=0.03)
    assert (tmp_path / "s.csv").read_text().startswith("b,measured_light,mean_lsb,")
    ran = cli(f"sweep a=0:2:3 {CAMERA}")
    assert (ran.status, "from 0 to 1" in ran.err) == (2, True)


def test_optimize_writes_a_calibration_with_the_best(cli):
    found = cli(f"optimize a=0.4:1 {CAMERA} --maximize snr_db --points 14 -o b.json --json").json
    assert found["best"]["a"] == pytest.approx(0.673, abs=0.03)
    assert found["points_used"] == 14
    again = cli(f"measure noise {CAMERA} --calibration b.json --json").json
    noise_lsb = found["figures"]["temporal_noise_lsb"]
    assert again["temporal_noise_lsb"] == pytest.approx(noise_lsb, rel=0.05)


def test_eye(cli):
    cli("new-chip own.toml")
    ran = cli("eye --chip own.toml --latency 1")
    assert (ran.status, ran.out.count("Latency"), " X " in ran.out) == (0, 2, True)
    assert "has no settings sample_phase" in cli(f"eye {CAMERA}").err


def test_the_stored_setup_of_a_sweep_opens():
    with Bench.open("timemode-128", calibration=FORMATS / "sweep-v1.setup.json") as bench:
        assert bench.chip.parameters["pixel_bias_v"].get(bench.calibration.setup) == 0.6
