"""Running a checked plan, point by point. Each is stored as it finishes."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

from msgspec.structs import replace as with_fields

from sensorbench.core.analysis.wording import aligned, counted, format_duration
from sensorbench.core.bench.run import Run
from sensorbench.core.io.writing import WriteError, timestamp
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.marks import SELF_TEST
from sensorbench.core.model.results import Result
from sensorbench.core.plans.checking import CheckedPlan, CheckedStep, Point, read_setting
from sensorbench.core.plans.plan_file import Settle
from sensorbench.core.plans.resuming import WHOLE_RUN, PlanRun, alone_on_die, find_run, setup_digest
from sensorbench.core.plans.series import series_of
from sensorbench.core.procedure import Measurement, Procedure
from sensorbench.core.procedures.calibration import UNCORRECTED
from sensorbench.core.procedures.power import FirstPower
from sensorbench.core.project.journal import Journal
from sensorbench.core.project.stored import StoredResult
from sensorbench.core.report.gather import record_of
from sensorbench.core.report.summary import measured_text, overall_verdict
from sensorbench.core.report.values import (
    DEFECTS,
    FAILED_CHECKS,
    JudgedDie,
    Limit,
    judge,
    kind_of,
    point_text,
    report_names,
    short_name,
)
from sensorbench.hw.drivers.calls import RejectedError
from sensorbench.hw.errors import BenchError, CancelledError, CheckError

FIRST_LOOK_S, SLOWEST_LOOK_S = 0.02, 1.0
CONTINUE = "Run the plan again to continue from there."

log = logging.getLogger(__name__)


@dataclass(eq=False)
class PlanResult(Result):
    steps: list[dict[str, float]] = field(default_factory=list)  # Each one's metrics.
    die: JudgedDie | None = None  # By this run's results alone, once it has ended.
    points_reused: int = 0  # From an earlier call.
    text: list[str] = field(default_factory=list)

    @property
    def verdict(self) -> str:
        return overall_verdict(self.die)[1] if self.die else ""

    @property
    def failure(self) -> str:
        return self.stopped or self.verdict * self.verdict.startswith("FAIL")

    def lines(self) -> list[str]:
        return [*self.text, *self.warnings, *filter(None, [self.verdict])]

    def record(self) -> dict[str, Any]:
        return {
            "steps": self.steps,
            "finished": not self.stopped,
            "passed": not self.failure,
            "missed": [judgement.limit.text for judgement in self.die.missed] if self.die else [],
            "points_reused": self.points_reused,
        }


class PlanRunner:
    """Runs a plan once. Its bench has a project."""

    _whole: PlanRun

    def __init__(self, run: Run, checked: CheckedPlan, restart: bool = False) -> None:
        journal = run.bench.keeper
        assert isinstance(journal, Journal)
        self._run, self._bench, self._journal = run, run.bench, journal
        self._checked, self._restart = checked, restart
        self._base = run.bench.calibration  # What each step starts from, and returns to.
        self._rules: dict[str, Settle] = dict(checked.plan.settle)
        self._settled: dict[str, float] = {}
        self._limits: list[Limit] = []
        self._results: list[StoredResult] = []
        self._outcome = PlanResult(steps=[{} for _ in checked.steps])
        self._seen: Callable[[Result], object] = lambda _: None

    def run(
        self,
        seen: Callable[[Result], object] = lambda _: None,
        stepped: Callable[[int, str], object] = lambda *_: None,
    ) -> PlanResult:
        """A changed plan or set-up is refused. A later error or a cancel gives a `stopped` result.

        The lamp ends dark, and the instruments as they were.
        `seen` gets each procedure's result as it finishes, and `stepped` a step's number and state.
        """
        run, outcome, self._seen = self._run, self._outcome, seen
        frames, seconds = run.frames_used, run.bench_seconds
        with alone_on_die(self._journal):
            self._whole = find_run(self._bench, self._journal, self._checked.plan, self._restart)
            try:
                with self._left_safe():
                    self._run_steps(stepped)
                self._finish()
            except BenchError as error:
                where = f" in {run.heading[0].lower()}{run.heading[1:]}" if run.heading else ""
                why = "It was cancelled." if isinstance(error, CancelledError) else str(error)
                outcome.stopped = f"The plan stopped{where}. {why} {CONTINUE}"
            finally:
                self._journal.tags, run.heading = {}, ""
        outcome.frames_used, outcome.bench_seconds = (
            run.frames_used - frames,
            run.bench_seconds - seconds,
        )
        outcome.procedure, outcome.emulated = WHOLE_RUN, self._bench.emulated
        outcome.on_design = self._bench.on_design
        return outcome

    @contextmanager
    def _left_safe(self) -> Iterator[None]:
        bench = self._bench
        try:
            if not bench.power.is_on:
                self._seen(FirstPower().execute(self._run))
            with self._run.keeping_settings():
                yield
        finally:
            try:
                bench.light.make_safe(0)
            except BenchError as error:
                log.error("The lamp may still be on: switch it off by hand. %s", error)
            finally:
                bench.restore(self._base)

    def _run_steps(self, stepped: Callable[[int, str], object]) -> None:
        run, plan = self._run, self._checked.plan
        of_chip, of_instruments = self._bench.sorted_settings(plan.set)
        self._base = start = self._whole.start
        if of_chip:
            self._base = start.edited_to(self._bench.chip.with_settings(start.setup, of_chip))
        run.set_instruments(of_instruments)
        run.expect(self._checked.budget.frames)
        is_usable = True
        for step in self._checked.steps:
            self._rules |= step.source.settle
            found: list[StoredResult] = []
            stepped(step.number, "running")
            try:
                if step.left_out or not is_usable:
                    why = step.left_out or "The die has failed its self-test."
                    self._warn(f"Step {step.number}, {step.source.run}, was left out. {why}")
                else:
                    self._run_step(step, found)
            finally:
                self._sum_up(step, found)
            states = (result.state for result in found if result.state != "done")
            stepped(step.number, next(states, "done" if found else "left out"))
            tests = (result.marks.get(SELF_TEST) for result in found)
            is_usable &= not any(m and m.state == "failed" and not m.is_minor for m in tests)

    def _run_step(self, step: CheckedStep, found: list[StoredResult]) -> None:
        run, procedure, over = self._run, step.procedure, [*step.source.over]
        assert procedure
        start, digest = self._base, setup_digest(self._base)
        start = start.plain() if step.source.uncorrected and start.is_corrected else start
        with run.keeping_settings():
            for index, point in enumerate(step.points):
                place = f"Step {step.number} of {len(self._checked.steps)}"
                run.heading = ", ".join(filter(None, [place, point_text(point.label)]))
                tag = with_fields(self._whole.tag, step=step.number, index=index, base=digest)
                self._journal.tags = {"plan": tag, "point": point.label, "over": over}
                stored = self._whole.finished(step.number, index, procedure.name, digest)
                if stored and self._recall(stored, procedure):
                    self._results += (r for r in self._whole.results if r.plan == stored.plan)
                    self._outcome.points_reused += 1
                    run.expect(-step.budget.frames // len(step.points), may_fall=True)
                else:
                    stored = self._measure(step, procedure, point, start)
                found.append(stored)
            run.with_reconnect(lambda: self._bench.apply(self._base))
        if over and (whole := [result for result in found if not result.stopped]):
            found += self._add_series(procedure, over, whole)

    def _recall(self, stored: StoredResult, procedure: Procedure) -> bool:
        """Take on the calibration that a finished point has made. False if its file is damaged."""
        try:
            if name := stored.new_calibration:
                project, chip = self._journal.project, self._bench.chip
                self._adopt(procedure, project.calibration(stored.die, name, chip))
        except BenchError as error:
            self._warn(f"{procedure.name} is run again. {error}")
            return False
        return True

    def _adopt(self, procedure: Procedure, made: Calibration) -> None:
        """A measurement leaves only its gain, and only if that holds for the plan's settings."""
        if not isinstance(procedure, Measurement):
            self._base = made
        elif (with_gain := replace(self._base, conversion=made.conversion)).valid_conversion:
            self._base = with_gain

    def _measure(
        self, step: CheckedStep, procedure: Procedure, point: Point, start: Calibration
    ) -> StoredResult:
        run, bench, journal = self._run, self._bench, self._journal
        of_chip, of_instruments = bench.sorted_settings(point.settings)
        wanted = replace(start, setup=bench.chip.with_settings(start.setup, of_chip))
        run.begin_afresh()
        run.stage(procedure.title)
        run.with_reconnect(lambda: bench.apply(wanted if of_chip else start))
        run.set_instruments(of_instruments)
        self._wait_to_settle()
        read = {name: x for name in point.settings if (x := read_setting(bench, name)) is not None}
        journal.readings, journal.failure, count = read, "", len(journal.stored)
        try:
            result = procedure.execute(run, **point.parameters)
        except (CheckError, RejectedError) as error:
            if not step.source.optional or len(journal.stored) == count:
                raise
            result = Result(stopped=str(error))
        finally:
            journal.readings = {}
        self._results += journal.stored[count:]
        if made := None if result.stopped else getattr(result, "new_calibration", None):
            self._adopt(procedure, made)
            run.with_reconnect(lambda: bench.apply(made))
        self._seen(result)
        run.check_cancel()
        if journal.failure:
            raise WriteError(journal.failure)
        if result.stopped:
            if not step.source.optional:
                raise CheckError(result.stopped)
            bench.source.load()  # A board that is lost ends the plan.
        if result.failure and procedure.name != SELF_TEST:
            self._warn(f"{run.heading}, {procedure.name}: {result.failure}")
        return journal.stored[-1]

    def _wait_to_settle(self) -> None:
        """Wait as the plan says for each setting that has moved, also back from the last step."""
        bench = self._bench
        for name, rule in self._rules.items():
            knob = bench.chip.parameters.get(name)
            value = knob.get(self._run.setup) if knob else bench.settings.states[name].value
            if value is not None and value != self._settled.get(name):
                self._wait_for(name, value, rule)
                self._settled[name] = value
                bench.source.light_changed()

    def _wait_for(self, name: str, value: float, rule: Settle) -> None:
        """The time is counted in pauses too, since an emulator's passes at once."""
        self._run.stage(f"Waiting for {name} to settle at {value:g}")
        began_s, paused_s, pause_s, near_since_s = time.monotonic(), 0.0, FIRST_LOOK_S, None
        while True:
            reading = read_setting(self._bench, name) if rule.tolerance else value
            now_s = max(time.monotonic() - began_s, paused_s)
            if reading is not None and abs(reading - value) <= (rule.tolerance or 0):
                near_since_s = now_s if near_since_s is None else near_since_s
                if now_s - near_since_s >= rule.settle_s:
                    return
            elif now_s >= rule.settle_timeout_s:
                raise CheckError(
                    f"{name} is at {'no value' if reading is None else f'{reading:g}'} after "
                    f"{format_duration(now_s)}, and not at {value:g}. Check that the instrument "
                    "is running, or raise tolerance or settle_timeout_s in the plan."
                )
            else:
                near_since_s = None
            self._run.wait(pause_s)
            paused_s, pause_s = paused_s + pause_s, min(2 * pause_s, SLOWEST_LOOK_S)

    def _add_series(
        self, procedure: Procedure, over: list[str], points: Sequence[StoredResult]
    ) -> list[StoredResult]:
        journal, tag = self._journal, self._journal.tags["plan"]
        earlier = [r for r in self._whole.results if r.is_trend and r.plan == tag]
        if not (earlier and all(point in self._whole.results for point in points)):
            earlier = []
            for others, result in series_of(procedure, over, points):
                journal.tags = {"plan": tag, "point": others, "over": over, "is_trend": True}
                earlier.append(journal.add(procedure, result, self._base))
                for plot in result.plots:
                    self._run.operator.show(plot)
        self._results += earlier
        for text in (text for result in earlier for text in result.warnings):
            self._warn(f"{procedure.name}: {text}")
        return earlier

    def _sum_up(self, step: CheckedStep, found: Sequence[StoredResult]) -> None:
        """Note the step's numbers, and give its limits the full names of the metrics."""
        numbers, rows = self._outcome.steps[step.number - 1], []
        names: dict[str, list[str]] = {DEFECTS: [DEFECTS], FAILED_CHECKS: [FAILED_CHECKS]}
        for result in found:
            point, kind = point_text(result.point), kind_of(result.procedure)
            at = f"@{point}" if result.over and point else ""
            own = {UNCORRECTED + key: metric for key, metric in result.uncorrected.items()}
            for key, metric in (result.metrics | own).items():
                is_corrected = result.corrected and key not in own
                full = f"{kind}.{short_name(key.removeprefix(UNCORRECTED), is_corrected, point)}"
                if key != FAILED_CHECKS:
                    names.setdefault(key, []).append(full)
                if metric.value is not None:
                    numbers[key + at] = metric.value
                    if "_sigma" not in key and kind != "report":
                        rows.append(
                            (f"  {key}{at}", measured_text(metric.value, metric.sigma), metric.unit)
                        )
            if result.defects is not None:
                numbers[DEFECTS + at] = sum(map(len, result.defects.values()))
            if kind == "report":
                within = record_of([r for r in self._results if r.plan == result.plan], None, True)
                names |= {key: [full] for key, full in report_names(within).items()}
        unmeasured = f"{kind_of(step.source.run)}."
        for limit in step.limits:
            full_names = names.get(limit.key, [unmeasured + limit.key])
            self._limits += (replace(limit, key=name) for name in full_names)
        if found:
            self._outcome.text += [f"{step.number}. {step.source.run}", *aligned(rows)]

    def _finish(self) -> None:
        """Store the result that ends the run. It holds the limits, for the datasheet."""
        plan, outcome, journal = self._checked.plan, self._outcome, self._journal
        limits = [limit.text for limit in self._limits]
        if self._results:
            record = record_of(sorted(self._results, key=lambda result: result.id))
            record.limits = limits
            (outcome.die,) = judge([record])
        if outcome.points_reused:
            self._warn(f"{counted(outcome.points_reused, 'point')} came from the earlier start.")
        if any(result.warnings for result in self._results if not result.is_trend):
            self._warn("The results have warnings or notes. Read them in the datasheet.")
        outcome.conditions = {"date": timestamp(), "die": journal.die, "plan": plan.text}
        journal.tags, journal.failure = {"plan": self._whole.tag, "limits": limits}, ""
        described = SimpleNamespace(
            name=WHOLE_RUN, title=plan.title or plan.name, method=outcome.verdict
        )
        journal.add(described, outcome, self._base)
        if journal.failure:
            raise WriteError(journal.failure)

    def _warn(self, text: str) -> None:
        self._outcome.warnings = (*self._outcome.warnings, text)
