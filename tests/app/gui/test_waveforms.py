"""The waveform panel, used as one would a logic analyser."""

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from random_programs import random_program, step_by_step

from sensorbench.app.gui.plots.waveforms.axis import Axis, foldable
from sensorbench.app.gui.plots.waveforms.signals import Signals
from sensorbench.core.io.toml_files import line_of
from sensorbench.core.sensors.catalog import description_text, load_chip, write_template

Key, LEFT = Qt.Key, Qt.MouseButton.LeftButton
ROW_CLOCKS = 400 + 2 * 1023 + 2 * 16  # Of the example, cut to 16 columns.


@pytest.mark.parametrize("seed", range(12))
def test_the_next_edge_is_that_of_a_plain_interpreter(seed):
    program, rng = random_program(seed), np.random.default_rng(seed)
    rows, lines, released, codes = np.array(step_by_step(program.frame)).T
    starts = np.cumsum([0, *program.frame.table.clocks[rows]])
    shown = {"marker": lines & 1, "bus": np.where(released >> 4 & 1, -1, lines >> 4)}
    for name, values in (shown | {"ramp_volts": codes}).items():
        edges = starts[1:-1][np.diff(values) != 0]
        for clock in rng.integers(starts[-1], size=6).tolist():
            assert Signals(program).edge(name, clock, True) == min(
                edges[edges > clock], default=None
            )
            assert Signals(program).edge(name, clock, False) == max(
                edges[edges < clock], default=None
            )


@pytest.mark.parametrize("by_pulse", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_folds_keep_every_moment_in_its_order(seed, by_pulse):
    frame = random_program(seed).frame
    axis = Axis(frame, by_pulse, {loop: loop.turns // 2 for loop in foldable(frame)})
    xs = axis.xs(clocks := np.arange(frame.clocks + 1))
    assert (xs[0], xs[-1]) == (0, pytest.approx(1))
    assert (np.diff(xs) > 0).all()
    assert axis.clocks(xs) == pytest.approx(clocks)


def test_a_free_clock_has_its_own_pulses(tmp_path):
    write_template(path := tmp_path / "ccd.toml", "tcd1304")
    program = (chip := load_chip(path)).configure(chip.default_setup).program
    free = program.schedule.free_clocks[0]
    name = next(name for name, pin in program.pins.items() if pin == free.pin)
    start = 7 * free.period + free.rise
    assert Signals(program).pulse(name, start) == (start, start + free.period // 2)


def test_a_key_is_found_in_its_file_whatever_the_strings_hold():
    text = """# { [[a]]
[[a]]
b = "{ [[a]] # "
[[a]]  # The second.
steps = [
    { set = {}, time = \'}{\' },
    { steps = [{ time = 1 },
               { time = 2 }] },
]
[[a.more]]
"""
    keys = "a[0]", "a[1]", "a[1].steps[1]", "a[1].steps[1].steps[1]", "a[1].more[0]", "a.b", "a[2]"
    assert [line_of(text, key) for key in keys] == [2, 4, 7, 8, 10, 3, None]


@pytest.fixture
def rolling(open_window, until, tmp_path):
    write_template(path := tmp_path / "rolling.toml", "rolling")
    path.write_text(path.read_text().replace("= 640", "= 16"))
    window = open_window(chip=path)
    window.session.set_options(running=False)
    window.show_dock("Waveforms")
    until(lambda: window.waveforms.view.width() > 1200)
    return window


def point_at(panel, name, clock):
    lane = next(lane for lane in panel.view.lanes if lane.trace.name == name)
    dot = panel.view.dots(panel.scope.axis.x_at(clock))
    return QPoint(round(dot), round(lane.top + lane.height / 2))


def test_a_loop_opens_at_a_row_whose_pulses_can_be_measured(rolling, qtbot):
    panel, start = rolling.waveforms, 300 * ROW_CLOCKS
    panel.turn.setValue(300)
    assert panel.cursors.text().endswith("B − A 24.78 µs (2478 clocks)")
    qtbot.mouseClick(panel.view, LEFT, pos=point_at(panel, "transfer", start + 250))
    values = panel.scope.signals.at_clock(panel.scope.cursors["A"])
    assert [values[name].text_at(0) for name in ("row", "flush_row")] == ["300", "320"]
    assert 'rolling.toml, line 38: { time = "1 us", high = ["select", "tr' in panel.origin.text()
    assert "Exposure rows = 20" in panel.origin.text()
    assert rolling.timing.form.fields["exposure_rows"].font().bold()
    qtbot.keyClick(panel.view, Key.Key_Left)
    assert panel.cursors.text().startswith("A 7.436 ms")
    panel.zero.textActivated.emit("From cursor A")
    qtbot.keyClick(panel.view, Key.Key_Right, Qt.KeyboardModifier.ShiftModifier)
    assert panel.cursors.text().startswith("A 0    B 24.78 µs")
    qtbot.mouseMove(panel.view, point_at(panel, "select", start + 120))
    assert panel.pointed.text() == "select: high for 4 µs (400 clocks)"
    qtbot.mouseDClick(panel.view, LEFT, pos=point_at(panel, "select", 150.5 * ROW_CLOCKS))
    assert panel.turn.value() == pytest.approx(150, abs=2)


def test_signals_are_arranged_and_the_view_is_moved(rolling, qtbot, until):
    panel, scope = rolling.waveforms, rolling.waveforms.scope
    qtbot.keyClick(panel.view, Key.Key_Down, Qt.KeyboardModifier.ControlModifier)
    qtbot.keyClick(panel.view, Key.Key_Down)
    qtbot.keyClick(panel.view, Key.Key_Delete)
    assert scope.lanes.shown[:3] == ["transfer", "reset", "sample_reset"]
    scope.look(0.9, 0.91)
    assert not scope.is_in_view("A")
    qtbot.mouseClick(panel.view, LEFT, pos=panel.view.flag("A").center().toPoint())
    assert scope.is_in_view("A")
    qtbot.mouseClick(panel.overview, LEFT, pos=panel.overview.area.center().toPoint())
    assert (scope.left + scope.right) / 2 == pytest.approx(0.5, abs=0.002)
    rolling.session.reload()
    until(lambda: rolling.waveforms is not panel)
    assert rolling.waveforms.scope.lanes.shown[:3] == ["transfer", "reset", "sample_reset"]


@pytest.mark.parametrize("name", ["timemode-128", "twostep-tdi", "hdr-pixel"])
def test_a_built_in_chip_names_keys_that_it_has(name):
    chip = load_chip(name)
    program, text = chip.configure(chip.default_setup).program, description_text(name)
    steps = [*(phase.start for phase in program.phases), len(program.frame) - 1]
    keys = {key for step in steps for key in chip.step_keys(chip.default_setup, program, step)}
    assert keys & set(chip.parameters)
    assert all(key in chip.parameters or line_of(text, key) for key in keys)


def test_a_record_is_laid_over_the_program(open_window, until, qtbot, answers, tmp_path):
    write_template(path := tmp_path / "rolling.toml", "rolling")
    path.write_text(path.read_text().replace("= 640", "= 16"))
    window = open_window("emu://?stuck_pin=1&noise=0", path)  # Noise moves the data's edges.
    window.show_dock("Waveforms")
    panel, session, start = window.waveforms, window.session, 300 * ROW_CLOCKS
    until(lambda: panel.view.width() > 1200)
    bar, scope = panel.recorder, panel.scope
    panel.pins.click()
    scope.lanes.set_shown(["gray"], False)
    bar.at.setCurrentText("row")
    bar.row.setValue(300)
    bar.start.click()
    until(lambda: scope.recorded)
    assert (panel.turn.value(), scope.cursors["A"]) == (300, start)
    assert bar.verdict.text().startswith(
        "transfer stays low, and so differs 3 times, for up to 1 µs"
    )
    assert ("data" in scope.lanes.shown, "gray" in scope.recorded.observation.seen) == (True, False)
    bar.next.click()
    assert (scope.chosen, scope.cursors["A"]) == ("transfer", start + 200)
    assert scope.signals.readings(start + 200)["transfer"] == "0≠1"
    picture = panel.view.grab().toImage()
    wrong, right = (
        picture.pixelColor(point_at(panel, n, start + 250)) for n in ("transfer", "flush")
    )
    assert wrong.red() - wrong.green() > 40 > right.red() - right.green()
    qtbot.mouseMove(panel.view, point_at(panel, "transfer", start + 250))
    assert panel.pointed.text().endswith("meant: high")
    qtbot.mouseClick(panel.view, LEFT, pos=point_at(panel, "data", start + 250))
    qtbot.keyClick(panel.view, Key.Key_Right)
    assert scope.cursors["A"] == start + ROW_CLOCKS - 32

    answers.path = tmp_path / "seen.vcd"
    bar.save.click()
    until(answers.path.exists)
    assert "$scope module differs" in answers.path.read_text()
    frames = session.frames
    until(lambda: session.frames > frames + 1)
    assert scope.recorded
    assert not session.status.can_undo
    session.edit(lambda setup: session.chip.with_settings(setup, {"exposure_rows": 5}))
    until(lambda: not scope.recorded)
    assert not bar.save.isEnabled()


def test_a_record_inside_one_step_is_shown_in_true_time(open_window, until, tmp_path):
    write_template(path := tmp_path / "topmetal.toml", "topmetal-se")
    panel = open_window(chip=path).waveforms
    panel.recorder.at.setCurrentText("row")
    panel.recorder.row.setValue(50)
    panel.recorder.record()
    until(lambda: panel.scope.recorded)
    left, right = panel.scope.axis.clocks(np.array([panel.scope.left, panel.scope.right]))
    assert panel.axis.currentText() == "True time"
    assert left < 50_000 < right < 51_000  # The row ends there.
