"""The checklist follows what is done to the die, and Run all works it off."""

import json
from contextlib import suppress
from functools import partial
from unittest.mock import Mock

import pytest

from sensorbench.core import Bench, CheckError, InputError, PowerError
from sensorbench.core.bench.operators import CallbackOperator, Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.io.filing import OutputNaming, safe_name
from sensorbench.core.io.settings import Settings
from sensorbench.core.live.feed import ImageFeed
from sensorbench.core.live.plan_runs import cut_down, run_plan
from sensorbench.core.live.session import LiveSession
from sensorbench.core.plans.draft import PlanDraft
from sensorbench.core.plans.plan_file import RUN_ALL, built_in_plans
from sensorbench.core.procedures.calibration import calibrate
from sensorbench.core.procedures.measuring import measure
from sensorbench.core.procedures.power import change_die
from sensorbench.core.procedures.self_test.sequence import SelfTest, self_test


@pytest.fixture
def live_session(tmp_path):
    opened = []

    def opener(device="emu://?seed=1", chip="timemode-128", calibration=None):
        bench = Bench.open(chip, device, calibration, project=tmp_path / str(len(opened)))
        opened.append(LiveSession(bench, (ImageFeed(), ImageFeed())))
        opened[-1].scenery.set_pace("flat out")
        return opened[-1]

    yield opener
    for each in opened:
        each.close()


def states(live_session):
    return {key: mark.state for key, mark in live_session.status.checklist.marks.items()}


def step(live_session, *names):
    procedures = live_session.bench.chip.procedures(names, {})
    return live_session.perform(partial(calibrate, procedures=procedures), Operator())


def run_all(live_session, **options):
    cut_down(draft := PlanDraft(built_in_plans()[RUN_ALL]), live_session.status.checklist)
    return run_plan(
        live_session, Operator(), draft.plan(RUN_ALL), live_session.die, restart=True, **options
    )


def test_each_line_is_outdated_by_what_spoils_it_and_follows_undo(live_session):
    die = live_session()
    assert die.status.checklist.next == "selftest"
    die.perform(self_test, Operator())
    flat = step(die, "flat").changes[0]
    shown = die.status.checklist.marks["flat"].text
    assert shown == f"FPN {flat.before:.2f} → {flat.after:.2f} LSB"
    assert die.status.checklist.next == "linearity"
    step(die, "linearity")
    assert die.status.checklist.advice == "Flat field is outdated. Do it again."
    step(die, "flat")
    fpn = die.perform(partial(measure, kind="fpn", levels=4, frames=4), Operator()).figures[
        "fpn_lsb"
    ]
    assert die.status.checklist.marks["measurements"].text == f"FPN {fpn:.2f} LSB"
    done = states(die)
    die.edits.edit(lambda setup: die.bench.chip.with_settings(setup, {"gain_on": "off"}))
    assert states(die) == done | {"measurements": "outdated"}
    assert "before edits by hand" in die.status.checklist.marks["flat"].text
    die.edits.edit(lambda setup: die.bench.chip.with_settings(setup, {"blanking_ms": 5}))
    assert states(die) == done | dict.fromkeys(("linearity", "flat", "measurements"), "outdated")
    assert die.status.checklist.marks["operating point"].text == "Blanking 5 ms"
    die.edits.undo()
    die.edits.undo()
    assert states(die) == done
    die.power_off()
    assert die.status.checklist.next == "power"


def test_run_all_signs_a_die_off_and_its_file_brings_the_checklist_back(live_session, tmp_path):
    die = live_session("emu://?seed=1&dead=1")
    die.name_die("W3/07")
    upcoming = []
    done = run_all(die, stepped=lambda *_: upcoming.append(die.status.checklist.next))
    assert upcoming[::2] == ["selftest", "linearity", "measurements"]
    assert done.datasheet.parent == tmp_path / "0" / "W3-07"
    assert not die.status.checklist.next
    assert die.status.checklist.marks["report"].text == "The die works, with 1 defect."
    cut_down(draft := PlanDraft(built_in_plans()[RUN_ALL]), die.status.checklist)
    assert [step["run"] for step in draft.steps] == ["selftest", "report"]
    die.edits.undo()
    assert die.edits.current.is_blank
    die.edits.redo()
    die.save_calibration(kept := tmp_path / "kept.json")
    assert json.loads(kept.read_text("utf-8"))["die"] == "W3/07"
    again = live_session("emu://?seed=1&dead=1")
    again.load_calibration(kept)
    assert states(again)["selftest"] == "to do"  # It goes by another name.
    again.name_die("W3/07")
    again.load_calibration(kept)
    assert states(again) == states(die)


def test_a_die_with_a_stuck_line_is_not_calibrated_and_its_report_says_why(live_session):
    die = live_session("emu://?stuck_bit=3")
    done = run_all(die)
    assert die.edits.current.is_blank
    assert die.status.checklist.advice.startswith("Self-test failed.")
    assert "the die was not judged. Failed: Data lines" in done.datasheet.read_text("utf-8")


@pytest.mark.parametrize("error", [CheckError("No light."), ZeroDivisionError()])
def test_the_die_is_powered_down_however_a_plan_ends(live_session, monkeypatch, error):
    die = live_session()
    monkeypatch.setattr(SelfTest, "run", Mock(side_effect=error))
    with suppress(ZeroDivisionError):
        assert "No light." in run_all(die, powers_down=True, judges_power=True).headline
        assert states(die)["selftest"] == "failed"
    assert die.checklist_state.has_seen("power")
    assert (die.bench.power.is_on, die.status.checklist.next) == (False, "power")


def test_a_dies_files_go_to_its_folder_in_the_project(tmp_path):
    settings = Settings(folder="elsewhere", projects=[str(tmp_path)])
    naming = OutputNaming(settings, "W3/07", "chip")
    (first := naming.free_path("report", ".html")).touch()
    assert first.parent == tmp_path / "W3-07"
    assert naming.suggestion("report", ".html").stem == f"{first.stem}-2"
    with pytest.raises(InputError, match="cannot be made"):
        OutputNaming(Settings(projects=[str(first)]), "x", "").free_path("report", ".html")


@pytest.mark.parametrize(
    ("typed", "name"),
    [("../żółw: 7 ", "żółw-7"), ("COM1", "COM1_"), ("..", ""), ("a" * 99, "a" * 60)],
)
def test_any_name_of_a_die_makes_a_plain_folder(typed, name):
    assert safe_name(typed) == name


@pytest.mark.parametrize(
    ("options", "state"),
    [
        ("seed=1", "done"),
        ("seed=2", "failed"),
        ("seed=1&serial=B", "failed"),
        ("seed=1&noise=40", "done"),
    ],
)
def test_another_dies_calibration_gets_no_tick(open_camera, tmp_path, options, state, caplog):
    maker, _ = open_camera("seed=1&serial=A")
    maker.calibrate("flat")
    maker.calibration.save(path := tmp_path / "flat.json")
    live_session = LiveSession(open_camera(options)[0], (ImageFeed(), ImageFeed()))
    live_session.bench.light.set(0.4)
    live_session.load_calibration(path)
    while live_session.checklist_state._unchecked:
        live_session.tick()
    assert states(live_session)["flat"] == state
    assert ("made on" in caplog.text) == (state == "failed")


def test_a_driver_gives_no_live_frames_once_it_is_powered_down(open_camera):
    bench, camera = open_camera()
    change_die(Run(bench, CallbackOperator(lambda _: "")), "next")
    assert "close" in camera.calls
    with pytest.raises(PowerError):
        bench.poll_live()
    bench.power_up(lambda _: "")
    while not bench.poll_live():
        pass
