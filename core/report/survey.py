"""Filling a die record: from the bench, or from an EMVA 1288 analysis."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from sensorbench.core.analysis.defects import by_kind
from sensorbench.core.analysis.plots import overlaid
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io.writing import PathLike, timestamp
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.checks import SelfTestResult
from sensorbench.core.model.graphs import StoredPlot
from sensorbench.core.model.marks import REPORT, Mark
from sensorbench.core.model.results import Result, metrics_of
from sensorbench.core.procedure import (
    DIE,
    LIVE_SOURCE,
    NOTES,
    Measurement,
    Procedure,
    Values,
)
from sensorbench.core.procedures.emva.metrics import METHOD, METRICS, EmvaMetrics
from sensorbench.core.procedures.measuring import (
    LOG,
    measurements_of,
)
from sensorbench.core.procedures.self_test.sequence import self_test, self_test_budget
from sensorbench.core.report.pictures import add_maps, add_picture, map_picture, pictures_budget
from sensorbench.core.report.record import DieRecord, MetricRow
from sensorbench.core.report.summary import headline_figures, verdict
from sensorbench.core.report.writing import SUFFIXES, write_report
from sensorbench.hw.drivers.calls import RejectedError
from sensorbench.hw.errors import CheckError, InputError


@dataclass(eq=False)
class ReportResult(Result):
    die_record: DieRecord

    def __post_init__(self) -> None:
        rows = self.die_record.figures
        labels = {row.key: (row.label, row.unit) for row in rows}
        self.metrics = metrics_of(labels, {row.key: row.value for row in rows})
        self.warnings = self.die_record.remarks

    def marks(self) -> dict[str, Mark]:
        is_good, words = verdict(self.die_record)
        return {REPORT: Mark("done" if is_good else "failed", words, not is_good)}

    def headlines_by_key(self) -> dict[str, str]:
        return headline_figures(self.die_record)

    def save(self, path: PathLike) -> None:
        write_report(Path(path), [self.die_record], [], Operator())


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
    is_twice = will_calibrate or not bench.calibration.is_blank
    budget = self_test_budget(bench) + pictures_budget(1 + is_twice)
    for measurement, values in _reported(bench):
        with suppress(InputError):  # The report will say why it could not run.
            once = measurement.estimate(bench, **values)
            budget += once + once if is_twice and measurement.depends_on_calibration else once
    return budget


def survey(
    run: Run, die: str = "", notes: str = "", tested: SelfTestResult | None = None
) -> DieRecord:
    """The self-test, then each measurement without the current calibration and with it.

    What no calibration changes, such as lag, is measured only once.
    """
    bench, calibration = run.bench, run.bench.calibration
    defects = {p: kind for p, kind in bench.configuration.defects.items() if p < bench.chip.sites}
    states = {} if calibration.is_blank else {"before": _plain(calibration, defects)}
    states["after" if states else "as it is"] = calibration
    record = bare_record(bench, die, notes, tested or self_test(run))
    add_picture(run, states, record)
    with run.session(survey_budget(bench)):
        try:
            add_maps(run, states, record)
        except CheckError as error:
            record.remarks.append(f"There are no maps. {error}")
        for measurement, values in _reported(bench, lambda: run.is_logarithmic):
            found = {}
            for name, state in [*states.items()][0 if measurement.depends_on_calibration else -1 :]:
                run.with_reconnect(partial(bench.apply, state))
                found[name] = _measure(run, measurement, values)
            _add(record, measurement, found)
        run.check_cancel()
    record.defects = by_kind(defects) if defects or "flat" in calibration.results else None
    record.remarks = [*dict.fromkeys([*record.remarks, *bench.chip.warnings(calibration.setup)])]
    return record


def bare_record(bench: Workbench, die: str, notes: str, tested: SelfTestResult) -> DieRecord:
    """Make a record with no measurements, as for a die that does not work."""
    calibration = bench.calibration
    record = _begin(die or calibration.die or bench.die or "unnamed die", bench.emulated)
    record.on_design = bench.on_design
    record.chip, record.shape = bench.chip.name, bench.chip.site_shape
    record.notes, record.setup = notes or calibration.notes, _setup(bench) | record.setup
    record.checks = [(c.name, c.verdict, " ".join(c.findings) or c.seen) for c in tested.checks]
    return record


def _plain(calibration: Calibration, defects: Iterable[int]) -> Calibration:
    """Remove the calibration, but keep its operating point and its defects for comparison."""
    chip, plain = calibration.chip, calibration.chip.default_setup
    values = {knob.key: knob.get(calibration.setup) for knob in chip.driving_parameters}
    moved = {k: v for k, v in values.items() if v != chip.parameters[k].get(plain)}
    plain = chip.with_settings(plain, moved)
    for site in defects:
        plain = chip.tuner.with_defect(plain, site, True)
    return replace(calibration.cleared(), setup=plain, conversion=calibration.conversion)


def of_emva(found: EmvaMetrics) -> DieRecord:
    record = _begin(found.name, found.emulated)
    record.setup |= found.labels
    for heading, own in found.columns.items():
        # The main metrics keep their plain keys, so that one limit serves for any sensor.
        ending = "" if own is found else "_sound" if own is found.sound else f"_{heading}"
        start = f"{heading}: " if ending or found.colour else ""
        record.figures += [
            MetricRow(key + ending, start + label, unit, own.reasons.get(key, "EMVA 1288"), value)
            for (key, value), (label, unit) in zip(
                own.figures.items(), METRICS.values(), strict=True
            )
        ]
    record.remarks, record.graphs = [*found.remarks, METHOD], [*map(StoredPlot.of, found.plots)]
    return record


def _begin(die: str, emulated: bool) -> DieRecord:
    return DieRecord(
        die=die,
        date=timestamp(),
        emulated=emulated,
        setup={"Software": f"sensorbench {metadata.version('sensorbench')}"},
    )


def _setup(bench: Workbench) -> dict[str, str]:
    chip, setup, meter = bench.chip, bench.calibration.setup, bench.meter
    settings = (f"{p.key} = {p.text(setup)}" for p in chip.parameters.values())
    return {
        "Array": "{} x {} pixels, {} bits".format(*chip.shape, chip.bits),
        "Board": bench.origin.device,
        "Lamp": "programmable" if bench.light.programmable else "manual",
        "Meter": "none" if meter is None else "automatic" if meter.automatic else "manual",
        "Calibration": bench.calibration.summary,
        "Settings": ", ".join(settings),
    }


def _measure(run: Run, measurement: Measurement, values: Mapping[str, Any]) -> Result:
    try:
        result = measurement.execute(run, **values)
    except (CheckError, InputError, RejectedError) as error:
        result = Result(stopped=str(error))
    run.check_cancel()
    return result


def _add(record: DieRecord, measurement: Measurement, found: dict[str, Result]) -> None:
    (*earlier, last), kind = found.values(), measurement.kind
    record.unfinished += [kind] if last.stopped else []
    for key, metric in last.metrics.items():
        before = earlier[0].figures.get(key) if earlier else None
        own_key = f"adc_{key}" if kind == "adc" and key.startswith(("inl_", "dnl_")) else key
        if any(figure.key == own_key for figure in record.figures):
            own_key = f"{kind.replace('-', '_')}_{key}"
        record.figures.append(
            MetricRow(
                own_key,
                metric.label,
                metric.unit,
                metric.reason or measurement.method,
                metric.value,
                before,
                metric.sigma,
            )
        )
    record.pictures += (map_picture(name, values) for name, values in last.maps.items())
    record.remarks += [
        *last.warnings,
        *(result.stopped for result in found.values() if result.stopped),
    ]
    record.graphs += map(
        StoredPlot.of, overlaid([(name, result.plots) for name, result in found.items()])
    )
