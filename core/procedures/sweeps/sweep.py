"""One or two settings, or the light, stepped through their values."""

import math
from collections import Counter
from dataclasses import replace
from itertools import product

from sensorbench.core.analysis.wording import counted
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.procedure import LIVE_SOURCE, Procedure, Values
from sensorbench.core.procedures.sweeps.chart import charts
from sensorbench.core.procedures.sweeps.points import SweepResult
from sensorbench.core.procedures.sweeps.probe import (
    PLAN_PARAMETERS,
    PointSampler,
    SweepPlan,
    Watcher,
    with_notes,
)
from sensorbench.core.procedures.sweeps.spans import MAX_POINTS, spans_of
from sensorbench.hw.errors import InputError

MOST_KNOBS = 2


class Sweep(Procedure):
    name = "sweep"
    title = "Step one or two settings, or the light"
    method = "Noise and FPN are measured at each point. Afterwards the chip is as it was."
    parameters = (
        Parameter(
            "spans",
            "Ranges",
            "One or two settings, or light, each as NAME=FROM:TO:POINTS. Add :log for ratios.",
            convert=dict,
            required=True,
        ),
        *PLAN_PARAMETERS,
    )
    requires = (LIVE_SOURCE,)

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return sweep_budget(bench, self._plan(bench, values))

    def run(self, run: Run, values: Values) -> SweepResult:
        found = sweep(run, self._plan(run.bench, values), run.operator.on_partial)
        found.plots = charts(found)
        return found

    def _plan(self, bench: Workbench, values: Values) -> SweepPlan:
        spans = spans_of(bench.chip, values.spans, True, bench.settings.parameters)
        return SweepPlan(spans, values.light, values.frames, values.dark)


def sweep_budget(bench: Workbench, plan: SweepPlan) -> Budget:
    if not 1 <= len(plan.spans) <= MOST_KNOBS:
        raise InputError(f"A sweep takes one or two settings, not {len(plan.spans)}.")
    if (points := _count(plan)) > MAX_POINTS:
        raise InputError(f"{points} points are over the limit of {MAX_POINTS}. Ask for fewer.")
    return plan.budget(bench, points)


def sweep(run: Run, plan: SweepPlan, watcher: Watcher | None = None) -> SweepResult:
    """The last setting changes fastest. Afterwards the chip and the lamp are as they were."""
    sweep_budget(run.bench, plan)
    probe, names = PointSampler(run, plan, watcher), [span.name for span in plan.spans]
    with probe.trying(_count(plan)):
        run.stage("Sweep")
        for values in product(*(span.values for span in plan.spans)):
            probe.visit(dict(zip(names, values, strict=True)))
    coarse = [
        f"{span.name} has only {counted(len(span.values), 'value')} in that range."
        for span in plan.spans
        if len(span.values) < span.points
    ]
    kinds = Counter(point.doubt.partition(":")[0] for point in probe.judged() if point.doubt)
    doubtful = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    warning = f"Do not trust the metrics of these points, which are marked: {doubtful}."
    found = with_notes(probe.so_far(), *coarse)
    return replace(found, warnings=(*found.warnings, warning)) if kinds else found


def _count(plan: SweepPlan) -> int:
    return math.prod(len(span.values) for span in plan.spans)
