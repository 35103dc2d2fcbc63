"""The procedure `report`, which measures what a datasheet needs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sensorbench.core.analysis.defects import by_kind
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io.writing import PathLike, WriteError, timestamp
from sensorbench.core.model.marks import REPORT, Mark
from sensorbench.core.model.results import Metric, Result
from sensorbench.core.procedure import DIE, LIVE_SOURCE, NOTES, Measurement, Procedure, Values
from sensorbench.core.procedures.emva.acquire import Emva
from sensorbench.core.procedures.emva.analysis import EmvaResult
from sensorbench.core.procedures.emva.metrics import METHOD, EmvaMetrics
from sensorbench.core.procedures.measuring import LOG, measurements_of
from sensorbench.core.procedures.self_test.sequence import SelfTest, self_test_budget
from sensorbench.core.project.stored import (
    UNNAMED,
    StoredResult,
    stored_metrics,
    stored_result,
    versions,
)
from sensorbench.core.report.gather import record_of
from sensorbench.core.report.record import DieRecord
from sensorbench.core.report.summary import headline_figures, verdict
from sensorbench.core.report.values import judge
from sensorbench.core.report.writing import SUFFIXES, write_report
from sensorbench.hw.drivers.calls import RejectedError
from sensorbench.hw.errors import CheckError, InputError


@dataclass(eq=False)
class ReportResult(Result):
    die_record: DieRecord

    def __post_init__(self) -> None:
        rows = self.die_record.figures
        self.metrics = {r.key: Metric(r.value, r.unit, r.sigma, r.label, r.reason) for r in rows}
        self.warnings = self.die_record.remarks

    @property
    def defects(self) -> dict[str, list[int]] | None:
        return self.die_record.defects

    def marks(self) -> dict[str, Mark]:
        is_good, words = verdict(self.die_record)
        return {REPORT: Mark("done" if is_good else "failed", words, not is_good)}

    def headlines_by_key(self) -> dict[str, str]:
        return headline_figures(self.die_record)

    def save(self, path: PathLike) -> None:
        write_report(Path(path), judge([self.die_record]), Operator())


class Report(Procedure):
    name = "report"
    title = "Report on the die"
    method = (
        "The self-test, and then each measurement that the bench can make, without the "
        "calibration and with it."
    )
    parameters = DIE, NOTES
    requires = (LIVE_SOURCE,)
    outputs = SUFFIXES
    depends_on_calibration = False

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return survey_budget(bench)

    def run(self, run: Run, values: Values) -> ReportResult:
        return ReportResult(survey(run, values.die or "", values.notes or ""))


def _reported(
    bench: Workbench, is_logarithmic: Callable[[], bool] = bool
) -> Iterator[tuple[Measurement, Mapping[str, Any]]]:
    """An earlier measurement may show that the pixels are logarithmic."""
    for each in measurements_of(bench.chip).values():
        if each.in_report is not None and (
            each.suits_report(bench) or (each is LOG and is_logarithmic())
        ):
            yield each, each.in_report


def survey_budget(bench: Workbench, will_calibrate: bool = False) -> Budget:
    is_twice = will_calibrate or bench.calibration.is_corrected
    budget = self_test_budget(bench)
    for measurement, values in _reported(bench):
        with suppress(InputError):  # The report will say why it could not run.
            once = measurement.estimate(bench, **values)
            budget += once + once if is_twice and measurement.depends_on_calibration else once
    return budget


def survey(run: Run, die: str = "", notes: str = "") -> DieRecord:
    """The self-test, then each measurement without the current calibration and with it.

    What no calibration changes, such as lag, is measured only once. A self-test that the run has
    made already is not made again.
    """
    bench, calibration, test = run.bench, run.bench.calibration, SelfTest()
    states = [calibration.plain(), calibration] if calibration.is_corrected else [calibration]
    taken: dict[str, tuple[StoredResult, Result]] = {}

    def add(procedure: Procedure, result: Result) -> None:
        stored = stored_result(procedure, result, bench)
        taken[stored.id] = stored, result

    add(test, run.tested or test.execute(run))
    with run.session(survey_budget(bench), scene=""):
        for measurement, values in _reported(bench, lambda: run.is_logarithmic):
            for state in states if measurement.depends_on_calibration else states[-1:]:
                run.with_reconnect(partial(bench.apply, state))
                add(measurement, _measure(run, measurement, values))
        run.check_cancel()
    record = record_of([s for s, _ in taken.values()], lambda s: taken[s.id][1], keeps_order=True)
    record.die = die or calibration.die or bench.die or UNNAMED
    record.notes, record.shape = notes or calibration.notes, bench.chip.site_shape
    if calibration.defects or "flat" in calibration.results:
        record.defects = by_kind(calibration.defects)
    return record


def of_emva(found: EmvaMetrics) -> DieRecord:
    result = EmvaResult(found)
    stored = StoredResult(
        id="",
        die=found.name,
        procedure=Emva.name,
        title="EMVA 1288",
        method=METHOD,
        date=timestamp(),
        emulated=found.emulated,
        metrics=stored_metrics(result.stored_metrics),
        caveat=result.caveat,
        bench=found.labels,
        versions=versions(),
    )
    return record_of([stored], lambda _: result)


def _measure(run: Run, measurement: Measurement, values: Mapping[str, Any]) -> Result:
    try:
        result = measurement.execute(run, **values)
    except (CheckError, InputError, RejectedError) as error:
        if isinstance(error, WriteError):
            raise
        result = Result(stopped=str(error), corrected=measurement.is_corrected(run.bench))
    run.check_cancel()
    return result
