"""Choosing, checking and running a test plan. Run all is the built-in plan of that name."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QFrame, QPlainTextEdit, QWidget

from sensorbench.app.gui.plots.plot_view import PlotView
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import (
    ERROR,
    HINT,
    WARNING,
    button,
    check_box,
    column,
    combo_box,
    holder,
    label,
    narrow,
    row,
    text_field,
    tint,
)
from sensorbench.app.gui.widgets.dialogs import Answer
from sensorbench.app.gui.wizards.plans.editor import STATE, TIME, PlanEditor
from sensorbench.app.gui.wizards.reports import Reporting
from sensorbench.core import BenchError, InputError
from sensorbench.core.analysis.plots import Plot
from sensorbench.core.analysis.wording import format_duration
from sensorbench.core.bench.power import SWITCHED_OFF
from sensorbench.core.io.filing import safe_name
from sensorbench.core.live.plan_runs import FinishedPlan, Outlook, cut_down, look_ahead, run_plan
from sensorbench.core.plans.draft import PlanDraft
from sensorbench.core.plans.plan_file import RUN_ALL, TestPlan, built_in_plans
from sensorbench.core.procedures.power import power_down
from sensorbench.core.project.folder import PLANS

SUMMARY = "Each result is stored as it finishes, and the die's datasheet is written at the end."
FIRST_PLAN = "quick-screen"
CONTINUES = "This plan is unfinished on this die. It continues after the points that are done."
POWERED_DOWN = "The die is off."
MOST_LETTERS = 600  # An error may list every name that there is.


class PlanDialog(Reporting):
    next_asked = Signal(object)  # With the plan's file.

    def __init__(self, session: Session, parent: QWidget, path: Path | None = None) -> None:
        super().__init__(session, parent, "Test plan", "datasheet")
        self.resize(980, 640)
        self._checks = 0  # So that an answer to an earlier edit is passed over.
        self._outlook: Outlook | None = None
        self._states: dict[int, str] = {}  # Of the last run's steps. The bench's thread adds them.
        self._owes_power_down = False
        self.plans = narrow(combo_box([], "The built-in plans, and those of the project."))
        self.plans.activated.connect(lambda at: self._choose(self.plans.itemData(at)))
        self.open_file = button(
            "Open a &file…", "A plan from anywhere.", self._open_file, "folder-open"
        )
        tip = "A built-in plan is saved as a copy in the project."
        self.save = button("&Save", tip, self._try_to_save, "content-save")
        self.die = text_field("Its results are stored under it.", "Wafer and die", session.die)
        self.die.editingFinished.connect(self._name_die)
        self.editor = PlanEditor(session.bench)
        self.editor.changed.connect(self._edited)
        self.plots = PlotView("Plots appear here as the measurements come in.")
        self._plotted: list[Plot] = []
        self.monitor.plotted.connect(self._show_newest)
        self.results = QPlainTextEdit(readOnly=True, placeholderText="The metrics, after a run.")
        self.results.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.editor.tabs.addTab(self.plots, "Plots")
        self.editor.tabs.addTab(self.results, "Results")
        self.check, self._check_frame = label(wrap=True), QFrame()
        self._check_frame.setLayout(column(self.check))
        tip = "Also after an error or a cancel. For a rail that is switched by hand, it asks."
        self.powers_down = check_box("&Power the die down at the end", tip, lambda _: None)
        # Firmware and cameras power their own sensor.
        self._has_power = bool(session.bench.controller or session.power.controls)
        tip = "Measure every point anew. The earlier results stay in the project."
        self.restart = check_box("&Begin again", tip, lambda _: self._show_outlook())
        self.next = button("&Next die…", "Change it, and come back here.", self._go_on, "chip")
        self.buttons.insertWidget(self.buttons.count() - 1, self.next)
        choice = row(label("Plan"), self.plans, self.open_file, self.save, label("Die"), self.die)
        choice.setStretch(1, 2)
        choice.setStretch(5, 1)
        self._choice = holder(choice)
        self._before = holder(column(self._check_frame, row(self.powers_down, self.restart, None)))
        self.powers_down.setVisible(self._has_power)
        self.lay_out(SUMMARY, body := column(self._choice, self.editor, self._before))
        body.setStretch(1, 1)
        session.ticked.connect(self._show_states)
        self._load(first := built_in_plans()[FIRST_PLAN])  # It stays if the other cannot be read.
        self._choose(path or first)
        self.start.setFocus()

    @property
    def _runs_all(self) -> bool:
        draft = self.editor.draft
        return draft.is_built_in and draft.path.stem == RUN_ALL

    @property
    def _folder(self) -> Path:
        return self.session.project.folder / PLANS

    def begin(self) -> None:
        if not safe_name(self.die.text()):
            self.die.setFocus()
            raise InputError("The die needs a name for its results and its datasheet. Give it one.")
        die, outlook = self.die.text().strip(), self._outlook
        is_continued = outlook and outlook.is_unfinished
        restart = self._runs_all or bool(is_continued and self.restart.isChecked())
        judges_power = self._runs_all
        if self.editor.draft.is_changed:
            self._save(self.editor.draft.place_in(self._folder))
        self._states, self._owes_power_down = {}, self.powers_down.isChecked()
        job = partial(
            run_plan,
            plan=self._plan(),
            die=die,
            restart=restart,
            powers_down=self._owes_power_down,
            judges_power=judges_power,
            stepped=self._states.__setitem__,
        )
        self.attend(job, self._finish)
        self._lock(True)
        self._offer_next(False)
        self.results.clear()
        self.plots.show_plots([])
        self.editor.tabs.setCurrentWidget(self.plots)

    def ended(self, error: BaseException | None, was_cancelled: bool) -> None:
        was_owed, self._owes_power_down = self._owes_power_down, False
        power, headline = self.session.power, self.headline.text()
        if was_owed and power.is_on:  # Some rails are switched by hand.
            self.perform(power_down, lambda _: headline)
            self.headline.setText(headline)
            return
        why = power.off_because.replace(SWITCHED_OFF, POWERED_DOWN)  # It may name a rail left on.
        if why not in headline and power.off_because not in headline:
            self.headline.setText(f"{headline} {why}")
        self._states = {n: s.replace("running", "stopped") for n, s in self._states.items()}
        self.restart.setChecked(False)
        self._lock(False)
        self._renew()

    def reject(self) -> None:
        if self.monitor.mailbox or self.may_leave():
            super().reject()

    def _plan(self) -> TestPlan:
        """It has the name under which it will run, since an unfinished run is found by that."""
        draft = self.editor.draft
        return draft.plan((draft.place_in(self._folder) if draft.is_changed else draft.path).stem)

    def _choose(self, path: Path) -> None:
        try:
            if self.may_leave():
                self._load(path)
                self.powers_down.setChecked(self._has_power and not self._runs_all)
        except InputError as error:
            self.headline.setText(str(error))
        self._list_plans()

    def _load(self, path: Path, number: int = 1) -> None:
        self.editor.draft = draft = PlanDraft(path)
        if self._runs_all:
            cut_down(draft, self.session.status.checklist)
        self.setWindowTitle("Run all" if self._runs_all else "Test plan")
        self.restart.setChecked(False)
        self.editor.edit(draft, number)

    def _list_plans(self) -> None:
        texts = {path: f"{name} (built in)" for name, path in built_in_plans().items()}
        texts |= {path: path.stem for path in sorted(self._folder.glob("[!.]*.toml"))}
        texts.setdefault(chosen := self.editor.draft.path, str(chosen))
        self.plans.clear()
        for path, text in texts.items():
            self.plans.addItem(text, path)
        self.plans.setCurrentIndex([*texts].index(chosen))

    def _open_file(self) -> None:
        if path := dialogs.ask_open_path(self, self.session.settings, "Plan", "Plans (*.toml)"):
            self._choose(path)

    def may_leave(self) -> bool:
        if not self.editor.draft.is_changed:
            return True
        answers = Answer.Save | Answer.Discard | Answer.Cancel
        answer = dialogs.ask(self, "The plan has changes. Save them first?", answers)
        return self._try_to_save() if answer == Answer.Save else answer == Answer.Discard

    def _try_to_save(self) -> bool:
        draft = self.editor.draft
        try:
            stays = not draft.is_built_in and draft.name == draft.path.stem
            self._save(draft.path if stays else draft.place_in(self._folder))
        except BenchError as error:
            self.headline.setText(f"The plan was not saved. {error}")
            return False
        self.headline.setText(f"Saved as {self.editor.draft.path}.")
        return True

    def _save(self, path: Path) -> None:
        self.editor.draft.save(path)
        self._load(path, self.editor.number)
        self._list_plans()

    def _name_die(self) -> None:
        def refused(error: BaseException) -> None:
            self.die.setText(self.session.die)
            self.headline.setText(str(error))

        if (name := self.die.text().strip()) != self.session.die:
            self._edited()
            self.session.do(lambda live: live.name_die(name), self._renew, refused, owner=self)

    def _renew(self, _: None = None) -> None:
        """Check the plan again. For Run all, other lines of the checklist may be open now."""
        if self.monitor.mailbox:
            return
        if self._runs_all and self.next.isHidden() and not self.editor.draft.is_changed:
            headline = self.headline.text()
            self._load(self.editor.draft.path)
            self.headline.setText(headline)
        self._check()

    def _edited(self) -> None:
        self._states = {}
        self.headline.clear()
        self._offer_next(False)
        self._check()

    def _check(self) -> None:
        self.save.setEnabled(self.editor.draft.is_changed)
        self._checks = count = self._checks + 1

        def show(found: Outlook | BaseException) -> None:
            if count != self._checks:
                return
            self._outlook = found if isinstance(found, Outlook) else None
            self._show_outlook(str(found) if isinstance(found, BaseException) else "")
            if not isinstance(found, Outlook | BenchError):
                self.session.report(found)

        try:
            self.session.do(partial(look_ahead, plan=self._plan()), show, show, "plan", self)
        except InputError as error:
            show(error)

    def _show_outlook(self, error: str = "") -> None:
        outlook = self._outlook
        is_unfinished = bool(outlook and outlook.is_unfinished and not self._runs_all)
        continues = is_unfinished and not self.restart.isChecked()
        text, tips, times, states = error, {}, {}, {}
        if outlook:
            error = outlook.refusal if continues else ""
            text = error or f"{outlook.lines[-1]} {CONTINUES if continues else ''}"
            tips = dict(enumerate([outlook.lines[-1], *outlook.lines[:-1]]))
            times[0] = format_duration(sum(outlook.seconds))
            steps = outlook.checked.steps
            for step, seconds, done in zip(steps, outlook.seconds, outlook.done, strict=True):
                points = len(step.points)
                times[step.number] = "left out" if step.left_out else format_duration(seconds)
                if continues and done:
                    states[step.number] = "done" if done >= points else f"{done} of {points} done"
        self.check.setText(text if len(text) < MOST_LETTERS else f"{text[:MOST_LETTERS]}…")
        tint(self._check_frame, ERROR if error else WARNING if continues else HINT)
        self.editor.show_column(TIME, times, tips)
        ran = {n: s for n, s in self._states.items() if s != "stopped" or n not in states}
        self.editor.show_column(STATE, states | ran)
        self.restart.setVisible(is_unfinished)
        self.start.setText("Continue" if continues else "Start")
        self.start.setEnabled(not (error or self.monitor.mailbox))

    def _show_states(self) -> None:
        if self.monitor.mailbox:
            self.editor.show_column(STATE, dict(self._states))

    def _show_newest(self, plots: list[Plot]) -> None:
        """A plot that comes again, as at the next point, keeps its place in the list."""
        if new := [plot for plot in plots if not any(plot is old for old in self._plotted)]:
            self.plots.show_plots(new[-1:])
        self._plotted = plots

    def _lock(self, is_running: bool) -> None:
        self._choice.setEnabled(not is_running)
        self._before.setVisible(not is_running)
        self.editor.lock(is_running)

    def _offer_next(self, is_finished: bool) -> None:
        self.open_report.hide()
        self.next.setVisible(is_finished)
        (self.next if is_finished else self.start).setDefault(True)

    def _finish(self, done: FinishedPlan) -> str:
        self.results.setPlainText("\n".join(done.outcome.lines()))
        self._offer_next(not done.outcome.stopped)
        if not done.outcome.stopped:
            self.editor.tabs.setCurrentWidget(self.results)
        if not done.datasheet:
            return done.headline
        self.offer(done.datasheet, self.next)
        return f"{done.headline} Wrote {done.datasheet.name}."

    def _go_on(self) -> None:
        path = self.editor.draft.path
        self.reject()
        self.next_asked.emit(path)
