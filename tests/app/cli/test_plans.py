"""Test plans, as users run them."""

import json
import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import cameras
import ovens
import pytest
from filelock import FileLock
from mock_instruments import Oven
from places import FORMATS, ROOT

from sensorbench.core import Bench
from sensorbench.core.bench import instrument_settings
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.plans.checking import check_plan
from sensorbench.core.plans.plan_file import built_in_plans, read_plan
from sensorbench.core.plans.resuming import setup_digest
from sensorbench.core.plans.runner import PlanRunner
from sensorbench.core.project.folder import Project
from sensorbench.core.sensors.catalog import chip_names
from sensorbench.hw.board.driver import Board

RUN = f"run plan.toml --project p --die D1 --json --device {ovens.url()}"
NOISE = 'run = "measure noise"\nframes = 4\n'
WARMING = NOISE + "over = { temperature_c = [20, 30, 40] }\n"
SCPI_OVEN = """format_version = 1
[[settings]]
name = "temperature_c"
resource = "{}"
visa_library = "@py"
set = "SOUR:TEMP {{value}}"
ask = "SOUR:TEMP?"
read = "MEAS:TEMP?"
min = 10
max = 60
tolerance = 1
"""


@pytest.fixture(autouse=True)
def fresh_oven():
    ovens.events.clear()
    ovens.faults.clear()


def plan(*steps, head=""):
    Path("plan.toml").write_text(
        f"format_version = 1\n{head}\n[[steps]]\n" + "\n[[steps]]\n".join(steps)
    )


def results(procedure="measure noise"):
    found = Project.open("p").results("D1")
    return [r for r in found if r.procedure == procedure and not (r.stopped or r.is_trend)]


def lose_the_camera():
    raise OSError("unplugged")


def test_the_activation_energy_goes_by_the_temperature_that_was_read(cli):
    step = 'run = "measure dark"\nframes = 4\nover = { temperature_c = [20, 30, 40, 50] }\n'
    plan(step + 'limits = ["activation_energy_ev>=0.5"]')
    found = cli(f"{RUN}&warmer=0.2").json
    assert found["steps"][0]["activation_energy_ev"] == pytest.approx(0.56, abs=0.02)
    at_20_c = found["steps"][0]["dark_current_lsb_per_s@temperature_c=20"]
    assert at_20_c == pytest.approx(750, rel=0.05)
    assert [r.conditions["temperature_c"] for r in results("measure dark")] == [20, 32, 44, 56]
    sheet = cli("datasheet p -o d.html --json").json
    assert sheet["verdict"].startswith("PASS, against 1 limit")
    assert "56.0 °C" in Path("d.html").read_text("utf-8")


def test_a_point_waits_only_as_the_plan_says(cli):
    plan(WARMING)
    cli(f"{RUN}&pace=0.5")
    assert results()[1].conditions["temperature_c"] < 29
    plan(WARMING + "settle.temperature_c = { tolerance = 0.5 }", NOISE + "light = 0.2")
    cli(f"{RUN}&pace=0.9")
    read = [result.conditions["temperature_c"] for result in results()[3:]]
    assert read == pytest.approx([20, 30, 40, 20], abs=0.5)  # The next step waits for it to cool.
    plan(WARMING + "settle.temperature_c = { tolerance = 0.5, settle_timeout_s = 0.05 }")
    assert "temperature_c is at 20 after" in cli(f"{RUN}&pace=0").err


def test_an_error_leaves_the_bench_safe_and_the_plan_goes_on_from_there(cli):
    plan('run = "calibrate flat"', WARMING)
    ovens.faults[40] = lose_the_camera
    ran = cli(RUN)
    assert (ran.status, "step 2 of 2, temperature_c=40" in ran.err) == (1, True)
    last = dict(event for event in ovens.events if event != "opened")
    assert (last["temperature_c"], last["light"]) == (20, 0)
    assert "unfinished" in " ".join(cli("datasheet p --json").json["warnings"])
    ovens.faults.clear()
    again = cli(RUN).json
    assert (again["points_reused"], again["frames_used"]) == (3, results()[-1].frames_used)
    assert [r.point["temperature_c"] for r in results()] == [20, 30, 40]
    assert again["steps"][0] == json.loads(ran.out)["steps"][0]
    assert again["steps"][1]["prnu_percent@temperature_c=40"] < 0.5  # The flat field is back.
    assert cli(RUN).json["points_reused"] == 0


def test_a_killed_run_is_continued_in_a_moved_project(cli):
    plan(WARMING)
    command = [sys.executable, "-m", "sensorbench.app", *RUN.split()]
    more = {"OVEN_KILL": "30", "PYTHONPATH": str(ROOT / "tests")}
    assert subprocess.run(command, env=os.environ | more, capture_output=True).returncode == 9
    Path("p").rename("q")
    found = cli("run plan.toml --project q --die D1 --json").json
    assert (found["points_reused"], len(found["steps"][0]) > 20) == (1, True)


def test_a_cancel_is_continued_on_the_same_bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan('run = "calibrate flat"', WARMING)
    with Bench.open(device=ovens.url(), project="p", die="D1") as bench:
        checked, operator = check_plan(bench, read_plan("plan.toml")), Operator()
        bench.light.set(0.3)
        ovens.faults[30] = lambda: setattr(operator, "cancelled", True)
        assert "It was cancelled" in PlanRunner(Run(bench, operator), checked).run().stopped
        assert (bench.light.level, ovens.physical.opened[-1].temperature_c) == (0, 20)
        ovens.faults.clear()
        again = PlanRunner(Run(bench, Operator()), checked).run()
        assert (again.stopped, again.points_reused) == ("", 2)
        assert "flat" in bench.calibration.results


def test_a_bench_files_oven_is_awaited_and_put_back_after_an_error(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(instrument_settings, "FIRST_LOOK_S", 0)
    plan(WARMING, head="set = { temperature_c = 15 }")
    with closing(Oven()) as oven:
        oven.is_on = True
        Path("bench.toml").write_text(SCPI_OVEN.format(oven.resource))
        with Bench.open(
            device=cameras.url(), bench_file="bench.toml", project="p", die="D1"
        ) as bench:
            bench.set(temperature_c=25)
            cameras.opened[-1].spoil = lambda frame: (
                frame if oven.setpoint < 35 else lose_the_camera()
            )
            checked = check_plan(bench, read_plan("plan.toml"))
            assert "temperature_c=40" in PlanRunner(Run(bench, Operator()), checked).run().stopped
            assert oven.setpoint == 25
    read = [result.conditions["temperature_c"] for result in results()]
    assert (read == pytest.approx([20, 30], abs=1), read == [20, 30]) == (True, False)


@pytest.mark.parametrize(
    ("change", "named"),
    [("plan", "the plan"), (" --set bias_v=1.5", "a setting"), ("&seed=2", "the device")],
)
def test_results_of_a_changed_run_are_not_mixed(cli, change, named):
    plan(WARMING)
    ovens.faults[40] = lose_the_camera
    cli(RUN)
    ovens.faults.clear()
    plan(
        "# A comment changes nothing.\n"
        + WARMING.replace("4\n", "6\n" if change == "plan" else "4\n")
    )
    line = RUN + change * (change != "plan")
    refused = cli(line)
    assert (refused.status, f"{named} has changed" in refused.err, len(results())) == (2, True, 2)
    assert cli(f"{line} --restart").json["points_reused"] == 0
    assert len(results()) == 5


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ('run = "measure nosie"', "no measurement 'nosie'"),
        (NOISE + "framez = 3", "no parameter 'framez'"),
        (NOISE + "over = { temperature_c = [20, 300] }", "temperature_c cannot be 300"),
        (NOISE + "over = { temperature = [20] }", "no setting 'temperature'"),
        (NOISE + "over = { bias_v = [] }", "no values"),
        (NOISE + "over = { frames = [2, 3] }", "frames is given twice"),
        (NOISE + "over = { bias_v = '0:1:200', t_int_ms = '1:9:200' }", "over 10000 points"),
        (NOISE + "limits = ['prnu<=2']", "no metric 'prnu'"),
        ('run = "calibrate all"\nlimits = "gain_spread_percent<=2"', "no metric 'gain_spread"),
        ('run = "calibrate flat"\nlimits = "fpn_e<=2"', "no metric 'fpn_e'"),
        (NOISE + "limits = 'prnu_percent<2'", "is no limit"),
        (NOISE + "settle.bias_v = { tolerance = 0.1 }", "Nothing reads bias_v"),
        (NOISE + "set = { bias_v = nan }", "bias_v cannot be nan"),
        ('run = "emva"\nfolder = "x"', "go into its project"),
    ],
)
def test_the_whole_plan_is_checked_before_anything_is_set(cli, step, words):
    plan(WARMING, step)
    ran = cli(RUN)
    assert (ran.status, "step 2" in ran.err, words in ran.err) == (2, True, True), ran.err
    assert not Project(Path("p")).results()
    assert {value for *_, value in ovens.events[1:]} <= {0, 1, 10, 20}


def test_no_pin_is_driven_before_the_plan_is_checked(cli, monkeypatch):
    driven = []
    monkeypatch.setattr(Board, "drive_pins", lambda _: driven.append(True))
    monkeypatch.setattr(
        "sensorbench.core.bench.power.Power.start_emulated", lambda _: driven.append(True)
    )
    plan(NOISE, NOISE + "light = -1")
    assert cli("run plan.toml --project p").status == 2
    plan(NOISE + "over = { light = [0.1, 0.2] }\nset = { ramp_steps = 20 }")
    assert cli("run plan.toml --check --json").json["frames"] == 2 * 36
    assert not driven


def test_the_estimate_has_the_waits_and_the_exposures(cli):
    plan(NOISE)
    plain_s = cli(f"{RUN} --check").json["bench_seconds"]
    plan(WARMING + "set = { t_int_ms = 510 }\nsettle.temperature_c = { settle_s = 600 }")
    assert cli(f"{RUN} --check").json["bench_seconds"] == pytest.approx(
        3 * (plain_s + 600 + 36 * 0.5), abs=5
    )


def test_limits_hold_at_every_point_and_for_the_state_of_their_step(cli):
    raw = NOISE + "uncorrected = true\nlimits = ['prnu_percent>=0.8']"
    lights = (
        NOISE + "over = { light = [0.1, 0.5] }\nlimits = ['prnu_percent<=0.5', 'mean_lsb<=1000']"
    )
    own = '["defects<=0", "uncorrected_prnu_percent>=0.8", "uncorrected_dsnu_lsb<=0.1"]'
    plan(f'run = "calibrate flat"\nlimits = {own}', raw, lights)
    ran = cli(RUN)
    missed = ["calibrate.dsnu_lsb<=0.1", "noise.corrected_mean_lsb@light=0.5<=1000.0"]
    assert (ran.status, json.loads(ran.out)["missed"]) == (1, missed)
    assert cli("compare p --json").json["failing"] == ["D1"]


def test_steps_that_differ_in_a_parameter_both_reach_the_datasheet(cli):
    plan(NOISE + "light = 0", NOISE + "light = 0.5")
    steps, sheet = cli(RUN).json["steps"], cli("datasheet p --json").json
    assert [sheet[f"mean_lsb@light={x}"] for x in (0, 0.5)] == [s["mean_lsb"] for s in steps]


def test_a_die_that_fails_its_self_test_is_not_measured(cli):
    ran = cli("run quick-screen --project p --die D1 --json --device emu://?stuck_bit=3")
    assert (ran.status, json.loads(ran.out)["steps"][1:]) == (1, [{}, {}, {}])
    assert "FAIL. The data path has a fault" in ran.err


def test_one_plan_runs_on_a_die_at_a_time(cli):
    plan(NOISE)
    Path("p/D1").mkdir(parents=True)
    with FileLock("p/D1/.plan.lock"):
        assert "Another window or command" in cli(RUN).err


def test_a_plan_is_written_as_it_was_read(tmp_path):
    first = read_plan(FORMATS / "plan-v1.toml")
    first.save(tmp_path / "plan-v1.toml")
    assert read_plan(tmp_path / "plan-v1.toml") == first
    assert first.steps[2].parameters == {"frames": 4}
    assert first.steps[2].settle["temperature_c"].tolerance == 0.5


@pytest.mark.parametrize("chip", chip_names())
def test_the_built_in_plans_suit_every_chip(open_bench, chip, tmp_path):
    bench = open_bench(chip=chip)
    assert all(check_plan(bench, read_plan(name)).budget.frames for name in built_in_plans())
    bench.calibration.save(tmp_path / "c.json")
    before = setup_digest(bench.calibration)
    bench.load_calibration(tmp_path / "c.json")
    assert setup_digest(bench.calibration) == before
