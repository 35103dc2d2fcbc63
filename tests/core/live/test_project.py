"""A die's calibration and checklist go into the project, and come back to that die alone."""

import gc
import weakref
from functools import partial

import cameras
import pytest

from sensorbench.core import Bench, InputError
from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.settings import Origin, Settings
from sensorbench.core.live import stored_state, switching
from sensorbench.core.live.feed import ImageFeed
from sensorbench.core.live.unconnected import UnconnectedSession
from sensorbench.core.project.folder import Project
from sensorbench.core.recording.writer import RecordingWriter

CHIP, CAMERA = "timemode-128", cameras.url("rows=16&columns=16")


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "lot")


@pytest.fixture
def start(project):
    """Starts as the window does. Starting again without a `close` stands for a kill."""
    benches = []

    def opener(device="", die="", calibration=None, **settings):
        chip = CHIP if device.startswith("emu") else ""
        bench = Bench.open(chip, device, calibration) if device else None
        benches.append(bench)
        if settings:
            bench.set(**settings)
        return switching.first_session(bench, (ImageFeed(), ImageFeed()), project, Settings(), die)

    yield opener
    for bench in filter(None, benches):
        bench.close()


def run(session, name, **values):
    if session.scenery:
        session.scenery.set_pace("flat out")
    return session.perform(partial(session.bench.procedures[name].execute, **values), Operator())


def change(session, **values):
    session.apply_settings(values)
    session.keep_calibration()


def value(session, key):
    return session.bench.chip.parameters[key].get(session.edits.current.setup)


def states(session):
    return {key: mark.state for key, mark in session.status.checklist.marks.items()}


def test_the_calibration_and_the_checklist_are_as_they_were_after_a_kill(start, monkeypatch):
    first = start("emu://?seed=1")
    for name in ("selftest", "calibrate flat"):
        run(first, name)
    run(first, "measure fpn", levels=4, frames=4)
    again = start()
    assert again.status.checklist == first.status.checklist
    assert again.bench.chip.is_same_setup(again.edits.current.setup, first.edits.current.setup)
    monkeypatch.setattr(stored_state, "QUIET_S", 0)
    again.apply_settings({"blanking_ms": 5})
    again.tick()
    assert states(start()) == states(first) | {"flat": "outdated", "measurements": "outdated"}
    again.edits.undo()
    again.tick()
    assert states(start()) == states(first)
    again.edits.clear()
    again.tick()
    assert start().edits.current.is_blank


def test_looking_stores_nothing_and_set_does_not_replace_a_calibration(start, project):
    start("emu://").keep_calibration()
    assert not project.folder.exists()
    change(start("emu://"), ramp_steps=20)
    session = start("emu://", blanking_ms=5)
    session.keep_calibration()
    assert (value(session, "ramp_steps"), value(session, "blanking_ms")) == (20, 5)
    assert len(project.results()) == 1


def test_a_search_that_was_not_kept_does_not_come_back(start):
    found = run(start(CAMERA), "optimize", spans={"bias_v": (0.3, 0.6)}, points=5, frames=2)
    assert found.best["bias_v"] <= 0.6
    assert value(start(CAMERA), "bias_v") == 0.8


def test_an_emulated_die_comes_back_with_its_seed_and_its_own_calibration(start, project):
    session = start("emu://?seed=4&dead=1", "A")
    change(session, ramp_steps=20)
    session.change_die(Operator(), "B")
    session = switching.renewed(session, project)
    assert session.edits.current.is_blank
    change(session, ramp_steps=21)
    session.change_die(Operator(), "A")
    session = switching.renewed(session, project)
    assert (session.bench.identity, value(session, "ramp_steps")) == ("emulated die 4", 20)
    last = start()
    assert (last.die, last.bench.origin.device) == ("B", "emu://?seed=5&dead=1")
    assert value(last, "ramp_steps") == 21


def test_a_real_die_waits_for_connect_and_shares_nothing_with_the_emulator(start, project):
    session = start(CAMERA, "W3-07")
    run(session, "selftest")
    change(session, bias_v=0.5)
    count = len(cameras.opened)
    waiting = start()
    assert isinstance(waiting, UnconnectedSession)
    assert (waiting.die, states(waiting)["selftest"]) == ("W3-07", "done")
    assert len(cameras.opened) == count
    emulated = switching.replaced(waiting, Origin(CHIP, "emu://"), project)
    assert emulated.die == "emulated die 0"
    for refused in (
        emulated.name_die,
        partial(emulated.change_die, Operator()),
        partial(start, "emu://"),
    ):
        with pytest.raises(InputError, match="'W3-07' is real"):
            refused("W3-07")
    back = switching.replaced(emulated, waiting.origin, project)
    assert (back.die, cameras.opened[-1].bias_v) == ("W3-07", 0.5)
    with pytest.raises(InputError, match="Change die"):
        back.name_die("W3-08")
    other = switching.replaced(back, Origin("", f"{CAMERA}&seed=2"), project)
    assert (other.die, other.edits.current.is_blank) == ("", True)
    other.close()


def test_dies_that_their_sources_tell_apart_are_kept_apart(start, project):
    change(start(f"{CAMERA}&serial=S1", "mine"), bias_v=0.5)
    assert start(f"{CAMERA}&serial=S2").edits.current.is_blank
    assert start(f"{CAMERA}&serial=S1&seed=0").die == "mine"
    change(session := start("emu://"), ramp_steps=20)
    other = switching.replaced(session, Origin("timemode-128x128", "emu://"), project)
    assert (other.die, other.edits.current.is_blank) == ("emulated die 0 (2)", True)
    other.close()


def test_another_dies_calibration_is_not_stored_as_this_ones(start, project, calibration_file):
    session = start("emu://?seed=2")
    session.load_calibration(calibration_file)
    change(session, ramp_steps=20)
    assert not project.results()
    assert session.is_unsaved(session.edits.current)
    start("emu://?seed=1", "mine").load_calibration(calibration_file)
    assert states(start())["flat"] == "done"


def test_a_damaged_calibration_is_named_and_is_not_replaced(start, project):
    change(start("emu://"), ramp_steps=20)
    project.latest_calibration("emulated die 0").write_text("{")
    session = start()
    session.keep_calibration()
    assert "stored calibration is not in use" in session.status.warnings[0]
    assert len(project.results()) == 1


def test_a_full_disk_costs_the_frames_and_not_the_run(start, project, monkeypatch):
    def full(*_):
        raise OSError(28, "full")

    session = start(CAMERA)
    session.bench.journal.keeps_frames = True
    monkeypatch.setattr(RecordingWriter, "_reserve", full)
    assert run(session, "measure noise", frames=4).figures["temporal_noise_lsb"] > 2
    assert "without all of its raw frames" in project.failures[0]
    assert [result.state for result in project.results()] == ["done"]


@pytest.mark.parametrize("name", ["W3-07", "unnamed/die"])  # The second shares the old folder.
def test_a_die_that_is_named_late_takes_its_runs_along(start, project, name):
    session = start(CAMERA)
    run(session, "calibrate flat")
    run(session, "measure noise", frames=4)
    project.annotate(project.results()[-1], "lid open", True)
    before = [(r.id, r.metrics, r.note, r.is_set_aside) for r in project.results()]
    session.name_die(name, is_same=True, renames=True)
    assert [*project.dies()] == [name]
    after = project.results(name)[: len(before)]
    assert [(r.id, r.metrics, r.note, r.is_set_aside) for r in after] == before
    assert project.calibration(name, after[0].new_calibration, session.bench.chip).is_corrected
    assert after[0].result().plots
    assert states(start(CAMERA, name))["flat"] == "done"


def test_a_die_is_called_off_only_if_the_bench_has_its_rails(start):
    for device, text in ((CAMERA, "Not driven. It may still have power."), ("emu://", "Off")):
        session = start(device)
        session.bench.power_down()
        assert session.checklist_state.checklist(session.edits.current).marks["power"].text == text


def test_a_source_that_was_left_is_freed(project):
    feeds, bench = (ImageFeed(), ImageFeed()), Bench.open(device=CAMERA)
    session, left = switching.first_session(bench, feeds, project, Settings()), weakref.ref(bench)
    del bench
    session = switching.replaced(session, Origin("", CAMERA), project)
    gc.collect()
    session.close()
    assert left() is None
