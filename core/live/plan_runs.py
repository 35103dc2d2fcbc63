"""Plans and datasheets on the window's bench, whose checklist and calibration follow them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.io.filing import OutputNaming
from sensorbench.core.io.settings import Settings
from sensorbench.core.live.checklist import Checklist
from sensorbench.core.live.session import LiveSession
from sensorbench.core.model import marks as lines
from sensorbench.core.model.calibration_results import CalibrationResult
from sensorbench.core.model.results import Result
from sensorbench.core.plans.checking import CheckedPlan, check_plan
from sensorbench.core.plans.draft import PlanDraft
from sensorbench.core.plans.plan_file import TestPlan
from sensorbench.core.plans.resuming import RESTART, find_run
from sensorbench.core.plans.runner import PlanResult, PlanRunner
from sensorbench.core.procedures.power import FirstPower
from sensorbench.core.procedures.self_test.sequence import SelfTest
from sensorbench.core.project.folder import Project
from sensorbench.core.project.journal import Journal
from sensorbench.core.report.dies import die_sheet
from sensorbench.core.report.summary import headline_figures, overall_verdict
from sensorbench.core.report.survey import Report, ReportResult
from sensorbench.core.report.writing import write_report
from sensorbench.hw.errors import BenchError, InputError

BEGIN_AGAIN = "Or tick Begin again: the earlier results stay in the project."


@dataclass(frozen=True)
class Outlook:
    """What starting a plan would do now."""

    checked: CheckedPlan
    lines: list[str]  # Each step's cost, and then the total.
    seconds: list[float]  # For each step. A source's frame rate may have changed since.
    done: list[int]  # For each step, the points that an unfinished run has stored.
    refusal: str  # Why that run cannot be continued.

    @property
    def is_unfinished(self) -> bool:
        return bool(self.refusal) or any(self.done)


@dataclass(frozen=True)
class FinishedPlan:
    outcome: PlanResult
    headline: str
    datasheet: Path | None = None


def open_steps(checklist: Checklist) -> list[str]:
    """A new linearity needs a new flat field."""
    steps = [key for key in (lines.LINEARITY, lines.FLAT) if key in checklist.marks]
    return next((steps[at:] for at, key in enumerate(steps) if checklist.is_open(key)), [])


def cut_down(run_all: PlanDraft, checklist: Checklist) -> None:
    """Let Run all calibrate only what is open."""
    (step,) = (step for step in run_all.steps if step["run"] == "calibrate all")
    if names := open_steps(checklist):
        step["run"] = " ".join(["calibrate", *names])
    else:
        run_all.steps.remove(step)
    run_all.mark_unchanged()


def look_ahead(live_session: LiveSession, plan: TestPlan) -> Outlook:
    """Check a plan, and look for its unfinished run. Nothing is set or switched."""
    checked = check_plan(bench := live_session.settled(), plan)
    journal, done, refusal = _journal(live_session), [0] * len(plan.steps), ""
    try:
        stored = find_run(bench, journal, plan, restart=False).results
    except InputError as error:
        stored, refusal = [], str(error).replace(RESTART, BEGIN_AGAIN)
    whole = (r for r in stored if not (r.stopped or r.is_set_aside or r.is_trend))
    for number, _ in {
        (r.plan.step, r.plan.index)
        for r in whole
        if r.plan and (own := checked.steps[r.plan.step - 1].procedure) and own.name == r.procedure
    }:
        done[number - 1] += 1
    seconds = [step.budget.bench_seconds(bench) for step in checked.steps]
    return Outlook(checked, checked.lines(bench), seconds, done, refusal)


def run_plan(
    live_session: LiveSession,
    operator: Operator,
    plan: TestPlan,
    die: str,
    restart: bool = False,
    powers_down: bool = False,
    judges_power: bool = False,
    stepped: Callable[[int, str], object] = lambda *_: None,
) -> FinishedPlan:
    """Run a plan, and write the die's datasheet if it gets to its end.

    With `powers_down`, a die whose rails all have a supply ends off. Other rails need the operator,
    to keep their order. With `judges_power`, currents that have not been judged yet are, first.
    """
    if die != live_session.die:
        live_session.name_die(die)
    journal, power = _journal(live_session), live_session.bench.power

    def seen(result: Result) -> None:
        if isinstance(result, CalibrationResult):
            live_session.edits.history.push(live_session.bench.calibration, gesture=operator)
        if result.stopped:
            _fail_line(live_session, operator)
        live_session.note(result)
        for plot in result.plots[:1]:  # Not every procedure shows one as it goes.
            operator.show(plot)

    def work(run: Run) -> PlanResult:
        checked, count = check_plan(run.bench, plan), len(journal.stored)
        try:
            is_judged = live_session.checklist_state.has_seen(lines.POWER)
            if judges_power and power.is_metered and not is_judged:
                seen(FirstPower().execute(run))
            return PlanRunner(run, checked, restart).run(seen, stepped)
        except InputError as error:
            raise InputError(str(error).replace(RESTART, BEGIN_AGAIN)) from None
        finally:
            if len(journal.stored) > count:
                _fail_line(live_session, operator)

    try:
        outcome = live_session.perform(work, operator)
    finally:
        if powers_down and len(power.outputs) == len(power.rails):
            power.down()
            live_session.power_off()
    if outcome.stopped:
        return FinishedPlan(outcome, outcome.stopped)
    try:
        path = die_filing(journal.project, journal.die).free_path("datasheet", ".html")
        overall = write_datasheet(journal.project, journal.die, path, operator)
    except BenchError as error:
        why = f"The results are stored, but the datasheet was not written. {error} Use Report."
        return FinishedPlan(outcome, f"{outcome.verdict} {why}")
    other = "" if overall == outcome.verdict else f" By all of the die's results: {overall}"
    figures = ", ".join(headline_figures(outcome.die.record).values()) if outcome.die else ""
    return FinishedPlan(outcome, f"{outcome.verdict}{other}{figures and f' {figures}.'}", path)


def measure_for_report(live_session: LiveSession, operator: Operator, notes: str) -> None:
    """Measure the die, unless its self-test says that there is no point."""

    def work(run: Run) -> Result | None:
        live_session.note(SelfTest().execute(run))
        is_usable = run.tested and run.tested.is_usable
        return Report().execute(run, notes=notes or None) if is_usable else None

    journal = _journal(live_session)
    journal.failure = ""
    live_session.perform(work, operator, lines.REPORT)
    if journal.failure:  # The datasheet would show older results.
        raise InputError(journal.failure)


def write_datasheet(
    project: Project, die: str, path: Path, operator: Operator, of: LiveSession | None = None
) -> str:
    """Write it from the stored results, and return its verdict. The checklist `of` notes that."""
    sheet = die_sheet(project, die)
    write_report(path, [sheet], operator)
    if of:
        of.note(_Datasheet(sheet.record))
    return overall_verdict(sheet)[1]


def die_filing(project: Project, die: str) -> OutputNaming:
    return OutputNaming(Settings(projects=[str(project.folder)]), die, "")


class _Datasheet(ReportResult):
    def headlines_by_key(self) -> dict[str, str]:
        """Its metrics may be of an earlier set-up, so they are no measurements of this one."""
        return {}


def _journal(live_session: LiveSession) -> Journal:
    journal = live_session.bench.journal
    assert journal, "Every live bench of the window has one."
    return journal


def _fail_line(live_session: LiveSession, operator: Operator) -> None:
    """If an error has stopped the latest procedure, its line of the checklist fails."""
    last = _journal(live_session).stored[-1]
    if last.stopped and not operator.cancelled and not live_session.bench.power.tripped:
        command, *steps = last.procedure.split()
        if command in (lines.POWER, lines.SELF_TEST, lines.REPORT):
            live_session.checklist_state.fail(command, last.stopped)
        elif command == "calibrate":
            first = open_steps(live_session.status.checklist) if "all" in steps else steps
            for key in first[:1]:
                live_session.checklist_state.fail(key, last.stopped)
