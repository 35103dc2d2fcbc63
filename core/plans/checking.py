"""Checking a whole plan against a bench, and estimating its cost. Nothing is set or switched."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

from sensorbench.core.analysis.wording import counted
from sensorbench.core.bench.run import Budget
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io.toml_files import error_context
from sensorbench.core.model.conversion import electron_keys
from sensorbench.core.model.parameters import Parameter, nearest_names, no_setting
from sensorbench.core.plans.plan_file import PlanStep, Settle, SetValue, TestPlan
from sensorbench.core.procedure import Measurement, Procedure
from sensorbench.core.procedures.calibration import Calibrate, CalibratedChip
from sensorbench.core.procedures.sweeps.spans import MAX_POINTS, spans_of
from sensorbench.core.registry import find_procedure
from sensorbench.core.report.survey import Report, survey_budget
from sensorbench.core.report.values import Limit
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments.setting_tables import TEMPERATURE

NO_METRICS = "sweep", "measure maps"


class Point(NamedTuple):
    settings: dict[str, Any]  # Of the chip and the instruments.
    parameters: dict[str, Any]
    label: dict[str, float | str]  # What tells its metrics from those of other points.


@dataclass
class CheckedStep:
    number: int
    source: PlanStep
    procedure: Procedure | None = None
    points: list[Point] = field(default_factory=list)
    budget: Budget = field(default_factory=lambda: Budget(0, 0))
    left_out: str = ""  # Why this bench cannot run an optional step.

    @property
    def limits(self) -> list[Limit]:
        return [*map(Limit.parse, self.source.limits)]


@dataclass(frozen=True)
class CheckedPlan:
    plan: TestPlan
    steps: Sequence[CheckedStep]

    @property
    def budget(self) -> Budget:
        return sum((step.budget for step in self.steps), Budget(0, 0))

    def lines(self, bench: Workbench) -> list[str]:
        """Say what each step costs, and the whole."""
        lines = []
        for step in self.steps:
            cost = f"{counted(len(step.points), 'point')}, {step.budget.duration(bench)}."
            state = f"left out. {step.left_out}" if step.left_out else cost
            lines.append(f"{step.number}. {step.source.run}: {state}")
        total = f"It takes about {self.budget.frames} frames: {self.budget.duration(bench)}."
        changed = {name for step in self.steps for point in step.points for name in point.settings}
        rules = {*self.plan.settle, *(name for step in self.plan.steps for name in step.settle)}
        if slow := sorted(changed & (rules | set(bench.settings.measured))):
            total += f" The time that {' and '.join(slow)} takes to get to a value comes on top."
        return [*lines, total]


def check_plan(bench: Workbench, plan: TestPlan) -> CheckedPlan:
    """Raise InputError, with the step's number, for anything that cannot run."""
    with error_context(plan.name):
        of_chip, _ = bench.sorted_settings(plan.set)
        bench.chip.configure(setup := bench.chip.with_settings(bench.calibration.setup, of_chip))
        _check_settling(bench, plan.settle)
    steps: list[CheckedStep] = []
    for number, source in enumerate(plan.steps, 1):
        with error_context(f"{plan.name}, step {number} ({source.run})"):
            steps.append(step := CheckedStep(number, source))
            _check_step(bench, step, setup, plan.settle | source.settle)
            if isinstance(step.procedure, Report) and not step.left_out:
                calibrates = any(isinstance(earlier.procedure, Calibrate) for earlier in steps)
                step.budget = survey_budget(bench, calibrates)
            if sum(len(each.points) for each in steps) > MAX_POINTS:
                raise InputError(f"The plan has over {MAX_POINTS} points. Ask for fewer.")
    _tell_apart(steps)
    return CheckedPlan(plan, steps)


def read_setting(bench: Workbench, name: str) -> float | None:
    """Read the value that a setting has really reached, if anything can tell."""
    if name in bench.settings.measured:
        return bench.settings.read().get(name)
    if name == TEMPERATURE and (degrees := bench.source.temperature_c()) is not None:
        return degrees
    return bench.source.actual_value(name) if name in bench.chip.parameters else None


def _check_step(
    bench: Workbench, step: CheckedStep, setup: Any, rules: Mapping[str, Settle]
) -> None:
    source = step.source
    assert isinstance(bench.chip, CalibratedChip)
    if source.optional and source.run == "measure power" and not bench.power.is_metered:
        step.left_out = "No supply reads the currents."
        return
    step.procedure = procedure = find_procedure(bench.chip, source.run)
    _check_limits(procedure, source)
    if source.optional and (why := procedure.unavailable(bench)):
        step.left_out = why
        return
    _check_settling(bench, source.settle)
    own = {parameter.key: parameter for parameter in procedure.parameters}
    knobs: dict[str, Parameter] = {**own, **bench.chip.parameters, **bench.settings.parameters}
    if unknown := [name for name in (*source.set, *source.over) if name not in knobs]:
        raise no_setting(unknown[0], knobs)
    if twice := (source.over.keys() | source.set) & source.parameters.keys() or (
        source.over.keys() & source.set
    ):
        raise InputError(f"{min(twice)} is given twice. Keep one.")
    series = {name: _values(bench, knobs[name], given) for name, given in source.over.items()}
    if math.prod(map(len, series.values())) > MAX_POINTS:
        raise InputError(f"It has over {MAX_POINTS} points. Ask for fewer.")
    fixed = {name: knobs[name].checked(value) for name, value in source.set.items()}
    before: dict[str, Any] = {}
    for values in product(*series.values()):  # The last changes fastest.
        chosen = fixed | dict(zip(series, values, strict=True))
        settings = {name: x for name, x in chosen.items() if knobs[name] is not own.get(name)}
        parameters = source.parameters | {n: x for n, x in chosen.items() if n not in settings}
        there = bench.chip.with_settings(setup, bench.sorted_settings(settings)[0])
        bench.chip.configure(there)
        step.budget += _cost(bench, procedure, parameters, there)
        for name in (name for name in settings if settings[name] != before.get(name)):
            wait_s = bench.settings.settle_s(name) + (rules[name].settle_s if name in rules else 0)
            step.budget += Budget(0, 0, wait_s)
        label = {name: _shown(knobs[name], value) for name, value in chosen.items()}
        step.points.append(Point(before := settings, parameters, label))


def _cost(bench: Workbench, procedure: Procedure, parameters: dict[str, Any], setup: Any) -> Budget:
    """A longer exposure makes each frame longer."""
    budget, exposure = procedure.estimate(bench, **parameters), bench.chip.exposure
    if (folder := parameters.get("folder")) is not None:
        raise InputError(
            f"A plan's files go into its project, and not to {folder}. Leave that out."
        )
    longer_s = (
        exposure.seconds(setup) - exposure.seconds(bench.calibration.setup) if exposure else 0
    )
    return replace(budget, test_seconds=budget.test_seconds + budget.frames * max(longer_s, 0))


def _values(bench: Workbench, knob: Parameter, given: list[SetValue] | str) -> list[Any]:
    if isinstance(given, str):
        (span,) = spans_of(bench.chip, {knob.key: given}, True, bench.settings.parameters)
        given = [*span.values]
    if not (values := [*map(knob.checked, given)]):
        raise InputError(f"over gives {knob.key} no values. List them, as in [20, 30].")
    return values


def _shown(knob: Parameter, value: Any) -> float | str:
    if knob.choices:
        return knob.names[value]
    return (
        int(value)
        if isinstance(value, bool)
        else value
        if isinstance(value, int | float)
        else str(value)
    )


def _check_settling(bench: Workbench, rules: Mapping[str, Settle]) -> None:
    known = [*bench.chip.parameters, *bench.settings.parameters]
    for name, rule in rules.items():
        if name not in known:
            raise no_setting(name, known)
        is_read = bench.settings.can_read(name)
        if rule.tolerance and not is_read and read_setting(bench, name) is None:
            raise InputError(
                f"Nothing reads {name}, so it cannot have a tolerance. Give settle_s alone, or add "
                "read to the bench file's setting, or get or temperature to the driver."
            )


def _check_limits(procedure: Procedure, step: PlanStep) -> None:
    """The metrics of a procedure that declares none are known only once it has run."""
    if step.limits and procedure.name in NO_METRICS:
        raise InputError("It gives no metric to set a limit on. Use a measurement with over.")
    known = [*procedure.labels]
    known += electron_keys(procedure.labels).values() if isinstance(procedure, Measurement) else ()
    known += procedure.trend_labels if step.over else ()
    for limit in map(Limit.parse, step.limits):
        if procedure.labels and (limit.key not in known or "_sigma_" in limit.key):
            offered = nearest_names([key for key in known if "_sigma_" not in key], limit.key)
            raise InputError(f"It has no metric '{limit.key}'. Choose from {offered}.")


def _tell_apart(steps: Sequence[CheckedStep]) -> None:
    """Where steps differ in a parameter alone, or a point comes again, its label says so."""
    for step in steps:
        twins = [s.source for s in steps if s.source.run == step.source.run and s.points]
        own, seen = step.source.parameters, Counter[str]()
        differing = {
            key: value if isinstance(value, int | float) else str(value)
            for key, value in own.items()
            if any(twin.parameters.get(key) != value for twin in twins)
        }
        for point in step.points:
            seen[text := repr(point.label)] += 1
            point.label.update(differing | ({"visit": seen[text]} if seen[text] > 1 else {}))
