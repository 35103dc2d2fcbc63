"""Editing a plan in the window, running it, and continuing it."""

import physical
import pytest
from PySide6.QtCore import Qt

from sensorbench.app.gui.widgets.dialogs import Answer
from sensorbench.app.gui.wizards.plans.editor import STATE
from sensorbench.core import Bench
from sensorbench.core.plans.draft import PlanDraft, parse_values
from sensorbench.core.plans.plan_file import built_in_plans, read_plan
from sensorbench.core.procedure import Measurement

PLAN = """format_version = 1  # Ours.

# First.
[[steps]]
run = "measure noise"
frames = 4  # Enough.
over = { temperature_c = [20, 40] }

# Second.
[[steps]]
run = "measure maps"
frames = "many"
colour = 2

# The end.
"""


@pytest.fixture
def dialog(open_window):
    window = open_window()
    window.menus.wizards["plan"].trigger()
    window.wizard.die.setText("W1")
    return window.wizard


@pytest.fixture
def checked(dialog, until):
    def text():
        until(lambda: dialog.session.idle)
        return dialog.check.text()

    return text


def choose(dialog, number):
    dialog.editor.list.setCurrentItem(dialog.editor.list.topLevelItem(number))


def pick(box, text):
    box.setCurrentText(text)
    box.textActivated.emit(text)


def retype(field, text):
    field.setText(text)
    field.textEdited.emit(text)


def test_a_built_in_plan_is_edited_and_saved_as_a_copy(dialog, checked, qtbot):
    built_in, editor, step = built_in_plans()["quick-screen"], dialog.editor, dialog.editor.step
    before = built_in.read_bytes()
    for number in (0, 4, 3, 2):
        choose(dialog, number)
    assert not editor.draft.is_changed
    step.form.fields["frames"].setValue(8)
    step.settings.add.click()
    (setting,) = step.settings.rows
    pick(setting.name, "blanking_ms")
    pick(setting.mode, "Go over")
    retype(setting.values, "5; 1e9")
    assert "step 2 (measure noise): blanking_ms cannot be" in checked()
    assert not dialog.start.isEnabled()
    retype(setting.values, "5; 6,5")
    retype(setting.waits["settle_s"], "2 s")
    retype(step.limits, "prnu_percent<=3")
    editor.up.click()
    editor.add.click()
    pick(step.procedure, "sweep")
    retype(step.form.fields["spans"], "light=0:1:3")
    choose(dialog, 5)
    editor.remove.click()
    assert checked().startswith("It takes about")
    qtbot.keyClick(step.limits, Qt.Key.Key_Return)
    assert not dialog.monitor.mailbox
    dialog.save.click()
    saved = dialog.session.project.folder / "plans" / "quick-screen.toml"
    first, second, *others = read_plan(saved).steps
    assert (first.parameters, first.over) == ({"frames": 8}, {"blanking_ms": [5, 6.5]})
    assert (first.settle["blanking_ms"].settle_s, first.limits) == (2, ["prnu_percent<=3"])
    assert second.parameters == {"spans": {"light": "0:1:3"}}
    assert [own.run for own in others] == ["selftest", "measure maps"]
    assert (built_in.read_bytes(), dialog.plans.currentText()) == (before, "quick-screen")


def test_a_plan_is_fixed_cancelled_refused_and_continued(
    dialog, checked, answers, tmp_path, until, monkeypatch
):
    answers.path, editor, session = tmp_path / "ours.toml", dialog.editor, dialog.session
    answers.path.write_text(PLAN)
    dialog.open_file.click()
    choose(dialog, 2)
    for key in ("colour", "frames"):
        assert key in checked()
        retype(editor.step.form.fields[key], "")
    checked()
    with monkeypatch.context() as patch:
        patch.setattr(
            Measurement, "_complete", lambda _, run, __: setattr(run.operator, "cancelled", True)
        )
        dialog.start.click()
        until(lambda: "It was cancelled" in dialog.headline.text())
    assert "It continues" in checked()
    assert editor.list.topLevelItem(1).text(STATE) == "1 of 2 done"
    assert (session.power.is_on, answers.path.read_text()) == (False, PLAN)
    assert editor.draft.path == session.project.folder / "plans" / "ours.toml"

    editor.step.switches["optional"].click()
    assert "Or tick Begin again" in checked()
    assert not dialog.start.isEnabled()
    dialog.restart.click()
    assert (dialog.start.isEnabled(), dialog.start.text()) == (True, "Start")
    dialog.restart.click()
    editor.step.switches["optional"].click()
    checked()
    dialog.start.click()
    until(dialog.next.isVisible)
    assert "1 point came from the earlier start" in dialog.results.toPlainText()
    assert [*session.project.die_folder("W1").glob("*_datasheet.html")]
    assert not session.power.is_on


def test_closing_the_window_asks_about_a_plans_edits(dialog, answers):
    window, saved = dialog.parent(), dialog.session.project.folder / "plans" / "quick-screen.toml"
    dialog.editor.remove.click()
    answers.button = Answer.Cancel
    assert not window.close()
    answers.button = Answer.Save
    assert window.close()
    assert read_plan(saved).steps[0].run == "measure noise"


def test_a_sensor_that_powers_itself_is_never_said_to_be_off(open_window):
    window = open_window(physical.url("rows=16&columns=16"), "any")
    window.menus.wizards["plan"].trigger()
    box = window.wizard.powers_down
    assert (box.isVisible(), box.isChecked()) == (False, False)
    window.wizard.close()
    with Bench.open(device=physical.url()) as bench:
        bench.power.down()
        assert "may still have power" in bench.power.off_because


def test_comments_move_with_their_step(tmp_path):
    (path := tmp_path / "plan.toml").write_text(PLAN)
    draft = PlanDraft(path)
    draft.steps.reverse()
    draft.steps[1]["frames"] = 6
    draft.save(path)
    head, first, second, end = PLAN.replace("= 4", "= 6").split("\n\n")
    assert path.read_text() == "\n\n".join([head, second, first, end])
    assert draft.place_in(tmp_path) == path
    draft.name = "plan?"
    assert draft.place_in(tmp_path).name == "plan-2.toml"


def test_a_plan_with_its_steps_on_one_line_is_saved_too(tmp_path):
    (path := tmp_path / "plan.toml").write_text('format_version = 1\nsteps = [{run = "selftest"}]')
    draft = PlanDraft(path)
    draft.steps.append({"run": "measure noise", "over": {"light": parse_values("0,1, 0.2; 1")}})
    draft.save(path)
    assert [step.over for step in read_plan(path).steps] == [{}, {"light": [0.1, 0.2, 1]}]
