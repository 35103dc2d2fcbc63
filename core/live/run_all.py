"""Every open line of the checklist in turn, and the die's files."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from sensorbench.core.api import Bench
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.io.filing import OutputNaming
from sensorbench.core.io.writing import revising
from sensorbench.core.live.checklist import Checklist
from sensorbench.core.live.session import LiveSession
from sensorbench.core.model import marks as lines
from sensorbench.core.model.checks import SelfTestResult
from sensorbench.core.procedures.calibration import calibrate, total_budget
from sensorbench.core.procedures.power import power_up
from sensorbench.core.procedures.self_test.sequence import SelfTest, self_test
from sensorbench.core.project.stored import stored_result
from sensorbench.core.report.gather import record_of
from sensorbench.core.report.record import DieRecord
from sensorbench.core.report.survey import ReportResult, survey, survey_budget
from sensorbench.core.report.values import judge
from sensorbench.core.report.writing import write_report

T = TypeVar("T")


@dataclass(frozen=True)
class FinishedDie:
    record: DieRecord
    report: Path


def open_steps(checklist: Checklist) -> list[str]:
    """A new linearity needs a new flat field."""
    steps = [key for key in (lines.LINEARITY, lines.FLAT) if key in checklist.marks]
    return next((steps[at:] for at, key in enumerate(steps) if checklist.is_open(key)), [])


def run_all_budget(bench: Bench, checklist: Checklist) -> Budget:
    steps = open_steps(checklist)
    budget = survey_budget(bench, will_calibrate=bool(steps))
    return budget + total_budget(bench, bench.chip.procedures(steps, {})) if steps else budget


@revising()
def run_all(
    live_session: LiveSession, operator: Operator, filing: OutputNaming, notes: str = ""
) -> FinishedDie:
    """Do every open line of the checklist. A run that stops can go on from where it was."""
    bench = live_session.bench

    def perform(line: str, work: Callable[[Run], T]) -> T:
        return live_session.perform(work, operator, line)

    report = filing.free_path("report", ".html")  # A folder that cannot be made stops it early.
    unseen = bench.power.is_metered and not live_session.checklist_state.has_seen(lines.POWER)
    if unseen or not bench.power.is_on:
        perform(lines.POWER, power_up)
    tested = perform(lines.SELF_TEST, self_test)
    if tested.is_usable and (steps := open_steps(live_session.status.checklist)):
        perform(steps[0], partial(calibrate, procedures=bench.chip.procedures(steps, {})))
    kept = None if live_session.edits.current.is_blank else filing.free_path("calibration", ".json")
    if kept:
        live_session.save_calibration(kept)
    record = write_die_report(
        live_session, operator, report, filing.free_path("record", ".json"), notes, tested
    )
    if kept:
        live_session.save_calibration(kept)  # Now with the whole checklist.
    return FinishedDie(record, report)


def write_die_report(
    live_session: LiveSession,
    operator: Operator,
    report: Path,
    record_path: Path,
    notes: str,
    tested: SelfTestResult | None = None,
) -> DieRecord:
    """Measure the die, unless its self-test says that there is no point, and write both files."""
    tested = tested or live_session.perform(self_test, operator, lines.SELF_TEST)

    def work(run: Run) -> ReportResult:
        run.tested = tested
        if tested.is_usable:
            record = survey(run, live_session.die, notes)
        else:
            record = record_of([stored_result(SelfTest(), tested, run.bench)])
        record.checklist = [*live_session.status.checklist.rows()]
        record.save(record_path)
        write_report(report, judge([record]), operator)
        return ReportResult(record)

    return live_session.perform(work, operator, lines.REPORT).die_record
