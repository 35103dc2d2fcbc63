"""The search for the best settings, which takes no dead or saturated image for a quiet one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np

from sensorbench.core.analysis.wording import aligned, counted
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io.writing import PathLike, check_output
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.marks import OPERATING_POINT, Mark
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.model.results import Metric, metrics_of
from sensorbench.core.procedure import LIVE_SOURCE, Procedure, Values
from sensorbench.core.procedures.sweeps.points import LABELS, NEED_DARK, SweepPoint, SweepResult
from sensorbench.core.procedures.sweeps.probe import (
    PLAN_PARAMETERS,
    PointSampler,
    SweepPlan,
    Watcher,
)
from sensorbench.core.procedures.sweeps.search import Search
from sensorbench.core.procedures.sweeps.spans import Span, spans_of
from sensorbench.hw.arrays import Floats
from sensorbench.hw.errors import InputError

MOST_KNOBS = 6
LEAST_POINTS, MOST_POINTS = 5, 500
POINTS_A_KNOB, BASE_POINTS = 20, 20
DEAD = "it does not follow the light"
FADED = "it is quiet only because it follows the light less"
FADED_RATIO = 1.1  # Of a metric over the response, to the best such.
UNSURE = "so a dead image could be told only by its level. Check that the best answers to light."
DEAD_SHARE, NOTED_SHARE = 0.5, 0.8  # Of the usual response.
LEAST_RESPONSE = 0.01  # Of full scale, at light 1.
WIDE_RATIO = 100  # A span of more is searched in ratios.
EDGE_SHARE = 0.01
SPREADS = [key for key in LABELS if key.endswith(("noise_lsb", "fpn_lsb", "dsnu_lsb"))]


@dataclass(frozen=True)
class Goal:
    figure: str
    is_maximum: bool = False
    points: int | None = None  # At most, with those before and after.

    @classmethod
    def of(cls, minimize: str | None, maximize: str | None, points: int | None) -> "Goal":
        if minimize and maximize:
            raise InputError("Give one metric to minimize or to maximize, and not both.")
        return cls(maximize or minimize or "temporal_noise_lsb", bool(maximize), points)

    def most_points(self, knobs: int) -> int:
        return BASE_POINTS + POINTS_A_KNOB * knobs if self.points is None else self.points

    def cost(self, point: SweepPoint) -> float:
        value = point.figures[self.figure]
        return math.nan if value is None or point.doubt else -value if self.is_maximum else value


@dataclass(eq=False)
class SearchResult(SweepResult):
    """A search's points. The first is the starting point, the last a fresh one of the best."""

    goal: Goal = field(default_factory=lambda: Goal(""))
    after: SweepPoint | None = None  # None if it was stopped, or no point could be used.

    @classmethod
    def of(cls, points: SweepResult, goal: Goal, after: SweepPoint | None) -> Self:
        found = cls(**vars(points), goal=goal, after=after)
        found.warnings = (*found.warnings, *found.calibration.chip.warnings(found.optimized.setup))
        return found

    def __post_init__(self) -> None:
        super().__post_init__()
        self.metrics = metrics_of(LABELS, self.after.figures) if self.after else {}

    def lines(self) -> list[str]:
        compared = aligned([("", "Before", "After", ""), *self.comparison]) if self.after else []
        return [*compared, *self.warnings, f"{self.points_used} points were tried."]

    def marks(self) -> dict[str, Mark]:
        if not self.after:
            return {}
        text = "{}: {} → {} {}".format(*self.comparison[len(self.spans)])
        return {OPERATING_POINT: Mark("done", text, settings=self.best)}

    @property
    def best(self) -> dict[str, float]:
        return dict(self.after.settings) if self.after else {}

    @property
    def points_used(self) -> int:
        return len(self.points)

    @property
    def optimized(self) -> Calibration:
        if not self.after:
            return self.calibration
        setup = self.calibration.chip.with_settings(self.calibration.setup, self.best)
        return replace(self.calibration, setup=setup, edited=True)

    @property
    def new_calibration(self) -> Calibration | None:
        return self.optimized if self.after else None

    @property
    def stored_metrics(self) -> dict[str, Metric]:
        """Those of the best point, whose settings are not the ones in the conditions."""
        best = {
            f"best_{span.name}": Metric(value, span.knob.unit, label=f"Best {span.name}")
            for span in self.spans
            if (value := self.best.get(span.name)) is not None
        }
        goal = self.metrics.get(self.goal.figure)
        if not goal:
            return best
        return best | {f"best_{self.goal.figure}": replace(goal, label=f"{goal.label} there")}

    @property
    def comparison(self) -> list[tuple[str, str, str, str]]:
        """The settings, and the metrics that there are: label, before, after and unit."""
        if not self.after:
            return []
        before, after = self.points[0].row, self.after.row
        labels = {span.name: (span.knob.label, span.knob.unit) for span in self.spans}
        labels |= {key: LABELS[key] for key in (self.goal.figure, *LABELS) if key not in labels}
        return [
            (label, "-" if before[key] is None else f"{before[key]:g}", f"{after[key]:g}", unit)
            for key, (label, unit) in labels.items()
            if after[key] is not None
        ]

    def record(self) -> dict[str, Any]:
        return {
            "best": self.best,
            "figures": self.figures,
            "points_used": self.points_used,
            "maximize" if self.goal.is_maximum else "minimize": self.goal.figure,
            "before": self.points[0].row if self.points else {},
            "rows": self.rows,
        }

    def save(self, path: PathLike) -> None:
        """Save the points as CSV, or a calibration with the best settings as JSON."""
        if check_output(Path(path), (".json", ".csv")) == ".csv":
            super().save(path)
        else:
            self._write(Path(path), self.optimized, self.record())


class Optimize(Procedure):
    name = "optimize"
    title = "Search for the settings that give the best metric"
    method = (
        "Scattered points come first, and then those that a model of them makes promising. The "
        "best is measured again. The chip is left as it was: apply `optimized` to use it."
    )
    parameters = (
        Parameter(
            "spans",
            "Ranges",
            "Up to six settings, each as NAME=FROM:TO. Add :log for ratios.",
            convert=dict,
            required=True,
        ),
        Parameter(
            "minimize", "Minimize", "A metric of sweep. By default temporal_noise_lsb.", convert=str
        ),
        Parameter("maximize", "Maximize", "A metric of sweep, such as snr_db.", convert=str),
        Parameter("points", "Points", "At most. By default 20, and 20 for each setting."),
        *PLAN_PARAMETERS,
    )
    requires = (LIVE_SOURCE,)
    outputs = ".json", ".csv"

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return search_budget(bench, *self._request(bench, values))

    def run(self, run: Run, values: Values) -> SearchResult:
        return optimize(run, *self._request(run.bench, values), run.operator.on_partial)

    def _request(self, bench: Workbench, values: Values) -> tuple[SweepPlan, Goal]:
        spans = spans_of(bench.chip, values.spans, False, bench.settings.parameters)
        goal = Goal.of(values.minimize, values.maximize, values.points)
        return SweepPlan(spans, values.light, values.frames, values.dark), goal


def search_budget(bench: Workbench, plan: SweepPlan, goal: Goal) -> Budget:
    if not 1 <= len(plan.spans) <= MOST_KNOBS:
        raise InputError(f"A search takes one to {MOST_KNOBS} settings, not {len(plan.spans)}.")
    if plan.sweeps_light:
        raise InputError("The light is no setting of the chip. Sweep it, or give one level.")
    if others := [span.name for span in plan.spans if span.name in bench.settings.parameters]:
        raise InputError(f"{others[0]} is no setting of the chip. Sweep it, or give it one value.")
    if goal.figure not in LABELS:
        raise InputError(f"There is no metric '{goal.figure}'. Choose from {', '.join(LABELS)}.")
    points = goal.most_points(len(plan.spans))
    if not (isinstance(points, Integral) and LEAST_POINTS <= points <= MOST_POINTS):
        raise InputError(f"points cannot be {points}. Give {LEAST_POINTS} to {MOST_POINTS}.")
    return _for_search(plan, goal).budget(bench, points)


def optimize(run: Run, plan: SweepPlan, goal: Goal, watcher: Watcher | None = None) -> SearchResult:
    """Search for the best settings and restore the old ones. `optimized` can then be applied."""
    search_budget(run.bench, plan, goal)
    plan, most = _for_search(plan, goal), goal.most_points(len(plan.spans))
    spans, after = plan.spans, None
    search = Search(len(spans), most - 1, lambda shares: _shares(spans, _values(spans, shares)))
    probe = _SearchProbe(run, plan, watcher, goal, search.scattered)

    def known() -> tuple[list[SweepPoint], Floats, Floats]:
        points = [point for point in probe.judged() if _is_within(spans, point)]
        values = np.array([[*point.settings.values()] for point in points]).reshape(-1, len(spans))
        return points, _shares(spans, values), np.array([*map(goal.cost, points)])

    with probe.trying(most):
        run.stage("Search")
        probe.visit({span.name: _number(span, span.knob.get(run.setup)) for span in spans})
        while len(probe.points) < most - 1:
            shares = search.next(*known()[1:], is_last=len(probe.points) == most - 2)
            probe.visit({s.name: s.at(x).item() for s, x in zip(spans, shares, strict=True)})
        points, shares, costs = known()
        if np.isfinite(costs).any():
            run.stage("Check")
            probe.visit(points[search.best(shares, costs)].settings)
            after = probe.judged()[-1]
    found = probe.so_far()
    stopped = found.stopped or _failure(goal, found.points, after)
    after = None if stopped else after
    blind = "No point followed the lamp" if run.bench.light.programmable else "The lamp is manual"
    unsure = [f"{blind}, {UNSURE}"] if after and not probe.has_response else []
    notes = (*_notes(goal, found, after), *unsure, *found.notes)
    return SearchResult.of(replace(found, warnings=notes, stopped=stopped), goal, after)


class _SearchProbe(PointSampler):
    """Measures a search's points. Dead ones show only against the start and the first scatter."""

    def __init__(
        self, run: Run, plan: SweepPlan, watcher: Watcher | None, goal: Goal, scattered: int
    ) -> None:
        super().__init__(run, plan, watcher)
        self._goal = goal
        self._scattered, self._is_dark = scattered, plan.level(run.bench) == 0
        self._least_lsb = LEAST_RESPONSE * run.bench.chip.full_scale

    @property
    def has_response(self) -> bool:
        return any((p.response_lsb or 0) > self._least_lsb for p in self.points if not p.doubt)

    def so_far(self) -> SweepResult:
        return replace(super().so_far(), first_of_grid=None)

    def judged(self) -> list[SweepPoint]:
        points, has_response = super().judged(), self.has_response
        sound = [point for point in points if not point.doubt]

        def life(point: SweepPoint) -> float:
            level_lsb = 0.0 if self._is_dark else point.figures["mean_lsb"]
            return (point.response_lsb if has_response else level_lsb) or 0.0

        alive = [life(point) for point in sound if life(point) > self._least_lsb]
        usual = max(np.median(alive[: self._scattered]), alive[0]) if alive else -math.inf
        points = [
            replace(p, doubt=DEAD) if not p.doubt and life(p) < DEAD_SHARE * usual else p
            for p in points
        ]
        return _without_faded(points, self._goal, usual) if has_response else points


def _without_faded(points: list[SweepPoint], goal: Goal, usual_lsb: float) -> list[SweepPoint]:
    """Noise and FPN shrink with the response, so the edge of a dead region looks best of all."""
    costs = np.array([*map(goal.cost, points)])
    if goal.is_maximum or goal.figure not in SPREADS or not np.isfinite(costs).any():
        return points
    shares = np.array([(point.response_lsb or 0) / usual_lsb for point in points])
    fair = costs / shares.clip(DEAD_SHARE, 1)
    best = np.nanargmin(fair)
    is_faded = (costs < costs[best]) & (fair > FADED_RATIO * fair[best])
    return [replace(p, doubt=FADED) if out else p for p, out in zip(points, is_faded, strict=True)]


def _for_search(plan: SweepPlan, goal: Goal) -> SweepPlan:
    spans = [
        replace(span, is_log=span.is_log or 0 < WIDE_RATIO * low <= high)
        for span in plan.spans
        for low, high in [sorted((span.start, span.stop))]
    ]
    with_dark = plan.with_dark or goal.figure in NEED_DARK
    return replace(plan, spans=spans, with_dark=with_dark, with_response=True)


def _values(spans: Sequence[Span], shares: Floats) -> Floats:
    return np.column_stack([span.at(x) for span, x in zip(spans, shares.T, strict=True)])


def _shares(spans: Sequence[Span], values: Floats) -> Floats:
    return np.column_stack([span.shares(x) for span, x in zip(spans, values.T, strict=True)])


def _number(span: Span, value: float) -> float:
    return round(float(value), span.knob.decimals + 3) if span.knob.decimals else int(value)


def _is_within(spans: Sequence[Span], point: SweepPoint) -> bool:
    return all(span.holds(point.settings[span.name]) for span in spans)


def _failure(goal: Goal, points: Sequence[SweepPoint], after: SweepPoint | None) -> str:
    if after:
        again = "The best point did not hold when it was measured again"
        return f"{again}: {after.doubt or 'no figure'}." * math.isnan(goal.cost(after))
    causes = dict.fromkeys(point.doubt or f"no {goal.figure}" for point in points)
    return (
        f"No point could be used ({'; '.join([*causes][:3])}). "
        "Change the light or the ranges, or look at them with a sweep."
    )


def _notes(goal: Goal, found: SweepResult, after: SweepPoint | None) -> Iterator[str]:
    before = found.points[0] if found.points else None
    if left_out := sum(bool(point.doubt) for point in found.points):
        yield f"Left out as dead, faded, clipped or refused: {counted(left_out, 'point')}."
    if not (after and before):
        return
    if before.doubt:
        yield f"The metrics from before mean nothing: {before.doubt}."
    elif goal.cost(after) >= goal.cost(before):
        yield "The best point is no better than the settings from before."
    elif (share := (after.response_lsb or 1) / (before.response_lsb or 1)) < NOTED_SHARE:
        yield (
            f"The response to light has fallen to {share:.0%} of what it was. "
            "To weigh that too, maximize snr_db."
        )
    for span in found.spans:
        share = float(span.shares(np.array(after.settings[span.name])))
        if span.knob.decimals and min(share, 1 - share) < EDGE_SHARE:
            yield f"{span.name} is at the end of its range, so a better value may lie beyond."
