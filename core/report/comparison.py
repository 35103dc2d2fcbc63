"""Several dies side by side: their table, spread, outliers and yield."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sensorbench.core.analysis.wording import counted, some_of
from sensorbench.core.model.graphs import StoredCurve, StoredPlot
from sensorbench.core.report.blocks import Block
from sensorbench.core.report.datasheet import column_title, main_names, model_alert
from sensorbench.core.report.summary import has_passed, measured_text
from sensorbench.core.report.values import CORRECTED, JudgedDie, Value, short_names
from sensorbench.hw.arrays import Floats

TABLE_COLUMNS, NAMED_CURVES, MOST_OVERLAYS, MOST_BINS = 6, 8, 12, 30
SAME_DEGREES_C, SAME_SHARE = 2.0, 1e-3
LEAST_DIES, FALSE_ALARM = 5, 0.01  # For outliers. The chance is of any, in one metric.
MAD_SIGMAS, MAD_EFFICIENCY = 1.4826, 0.37
OUTLIERS = (
    "An outlier is further from the median than chance explains: a normal lot has one in about 1 "
    f"of {1 / FALSE_ALARM:.0f} metrics. The spread is taken from the median deviation, and is no "
    f"less than the uncertainty. It takes {LEAST_DIES} dies."
)


class Outlier(NamedTuple):
    die: str
    name: str
    value: float
    median: float


def find_outliers(values: Floats, least_spread: float = 0.0) -> list[int]:
    from scipy.special import stdtrit

    if (count := len(values)) < LEAST_DIES:
        return []
    away = np.abs(values - np.median(values))
    # Where most dies have one value, the median deviation is 0.
    spread = max(MAD_SIGMAS * float(np.median(away)) or float(away.mean()), least_spread)
    most = -stdtrit(max(MAD_EFFICIENCY * count, 2), FALSE_ALARM / (2 * count))
    return [int(at) for at in np.flatnonzero(away > most * spread)]


class Comparison:
    def __init__(self, dies: Sequence[JudgedDie], notes: Sequence[str] = ()) -> None:
        self.dies, self._notes = dies, notes
        values = [die.values for die in dies]
        self._known = {name: value for own in values for name, value in own.items()}
        short = {full: name for name, full in short_names(values).items()}
        judged = [judgement.name for die in dies for judgement in die.judgements]
        self._main = main_names(values, dict.fromkeys(judged))
        self._names = {full: short.get(full, full) for full in (*self._main, *self._known)}
        self.has_limits = bool(judged)
        self.failing = [die.record.die for die in dies if not has_passed(die)]

    @property
    def yield_percent(self) -> float:
        return 100 * (1 - len(self.failing) / len(self.dies))

    @property
    def headline(self) -> str:
        count = len(self.dies)
        passing = f"{count - len(self.failing)} of {counted(count, 'die')}"
        if self.has_limits:
            return f"{passing} pass: a yield of {self.yield_percent:.3g}%."
        failed = f" {len(self.failing)} failed the self-test." if self.failing else ""
        return f"{counted(count, 'die')}, with no limits.{failed}"

    def rows(self) -> list[dict[str, Any]]:
        """For each die, every metric by its name in tables. A missing one is None."""
        with_sigma = {n for die in self.dies for n, v in die.values.items() if v.sigma is not None}
        blank: dict[str, Any] = {}
        for full, name in self._names.items():
            blank |= dict.fromkeys([name, f"{name}_sigma"] if full in with_sigma else [name])
        rows = []
        for die in self.dies:
            row = {"die": die.record.die, **blank}
            for full, value in die.values.items():
                row[name := self._names[full]] = value.value
                if value.sigma is not None:
                    row[f"{name}_sigma"] = value.sigma
            row |= {"die": die.record.die, "emulated": die.record.emulated}
            rows.append(row | {"passed": has_passed(die)} if self.has_limits else row)
        return rows

    def table(self, names: Sequence[str] | None = None) -> list[list[str]]:
        """The main metrics, as they are printed."""
        names = self._main if names is None else names
        rows = [["Die", *map(self._title, names), *["Verdict"] * self.has_limits]]
        for die in self.dies:
            missed = {judgement.name for judgement in die.missed}
            cells = [
                (measured_text(v.value, v.sigma) if (v := die.values.get(name)) else "–")
                + (" (fails)" if name in missed else "")
                for name in names
            ]
            verdict = ["pass" if has_passed(die) else "FAIL"] * self.has_limits
            rows.append([die.record.die, *cells, *verdict])
        return rows

    @cached_property
    def outliers(self) -> list[Outlier]:
        found = []
        for name in self._main:
            dies, values = self._column(name)
            numbers = np.array([value.value for value in values], float)
            least = float(np.median([value.sigma or 0 for value in values]))
            if all(
                isinstance(value.value, int) for value in values
            ):  # Counts scatter as Poisson's.
                least = math.sqrt(max(float(np.median(numbers)), 1))
            found += [
                Outlier(dies[at], self._names[name], float(numbers[at]), float(np.median(numbers)))
                for at in find_outliers(numbers, least)
            ]
        return found

    @cached_property
    def warnings(self) -> list[str]:
        records = [die.record for die in self.dies]
        found = [
            *self._notes,
            *_differences("The chip", {r.die: r.chip for r in records if r.chip}),
        ]
        if 0 < len(emulated := [r.die for r in records if r.emulated]) < len(records):
            found.append(
                f"These are emulated or simulated, and the others are not: {some_of(emulated)}."
            )
        caveats: dict[str, dict[str, int]] = {}
        for record in records:
            for row in (row for row in record.figures if row.caveat):
                caveats.setdefault(f"{row.title}: {row.caveat}", {})[record.die] = 0
        found += [f"{some_of([*dies])}. {text}" for text, dies in caveats.items()]
        differing: dict[str, list[str]] = {}
        for name in {(v.kind, v.corrected, v.point): n for n, v in self._known.items()}.values():
            for text in self._differing_conditions(name):
                differing.setdefault(text, []).append(self._known[name].kind)
        found += [
            f"Conditions differ, in {', '.join(dict.fromkeys(kinds))}. {text}"
            for text, kinds in differing.items()
        ]
        lacking: dict[tuple[str, ...], list[str]] = {}
        for name in self._main:
            if without := tuple(die.record.die for die in self.dies if name not in die.values):
                lacking.setdefault(without, []).append(self._names[name])
        found += [
            f"{some_of(dies)}: no {some_of(names)} by the same method."
            for dies, names in lacking.items()
        ]
        shorts = set(self._names.values())
        if alone := [
            n
            for n in map(self._names.__getitem__, self._main)
            if n.startswith(CORRECTED) and n[len(CORRECTED) :] not in shorts
        ]:
            found.append(
                f"No uncorrected value stands beside {some_of(alone)}. A corrected value tells of "
                "the correction more than of the die: measure with --uncorrected too."
            )
        return found

    def spread_table(self) -> list[list[str]]:
        rows = [["Metric", "Name", "Dies", "Median", "Std. dev.", "Lowest", "Highest"]]
        for name in self._main:
            numbers = np.array([value.value for value in self._column(name)[1]], float)
            sigma = float(numbers.std(ddof=1)) if len(numbers) > 1 else None
            found = float(np.median(numbers)), sigma, float(numbers.min()), float(numbers.max())
            texts = (measured_text(number, None) for number in found)
            rows.append([self._title(name), self._names[name], str(len(numbers)), *texts])
        return rows

    def yield_table(self) -> list[list[str]]:
        rows = [["Limit", "Pass", "Fail", "Not measured", "Yield (%)"]]
        for own in zip(*(die.judgements for die in self.dies), strict=True):
            passed, absent = sum(j.passed for j in own), sum(j.value is None for j in own)
            counts = passed, len(own) - passed - absent, absent
            rows.append([str(own[0].limit), *map(str, counts), f"{100 * passed / len(own):.3g}"])
        return rows

    def distributions(self) -> list[StoredPlot]:
        plots = []
        for name in self._main:
            numbers = [float(value.value or 0) for value in self._column(name)[1]]
            bins = min(max(round(math.sqrt(2 * len(numbers))), 5), MOST_BINS)
            counts, edges = np.histogram(numbers, bins)
            steps = [*zip(edges.tolist(), [*map(float, counts), float(counts[-1])], strict=True)]
            curves = [StoredCurve("dies", steps, style="histogram")]
            for limit in {
                j.limit: 0 for die in self.dies for j in die.judgements if j.name == name
            }:
                line = [(limit.bound, 0.0), (limit.bound, float(counts.max()))]
                curves.append(StoredCurve(f"limit {limit.bound_text}", line))
            title = self._title(name)
            plots.append(StoredPlot(title, self._known[name].unit or title, "Dies", curves))
        return plots

    def overlays(self) -> list[StoredPlot]:
        """Lay the dies' first curves over each other. In a crowd, only outliers have names."""
        named = [die.record.die for die in self.dies]
        if len(named) > NAMED_CURVES:
            named = [*dict.fromkeys(outlier.die for outlier in self.outliers)][:NAMED_CURVES]
        plots: dict[str, StoredPlot] = {}
        for record in (die.record for die in self.dies):
            for graph in (g for g in record.graphs if g.x_label not in ("Column", "Row")):
                firsts = {c.name.startswith(("corrected", "after")): c for c in graph.curves[::-1]}
                for corrected, curve in sorted(firsts.items()):
                    title = f"{graph.title}, corrected" if corrected else graph.title
                    axes = (
                        graph.x_label,
                        graph.y_label,
                        list[StoredCurve](),
                        graph.log_x,
                        graph.log_y,
                    )
                    plot = plots.setdefault(title, StoredPlot(title, *axes))
                    name = record.die if record.die in named else ""
                    plot.curves.append(StoredCurve(name, curve.points, style=curve.style))
        return [plot for plot in plots.values() if len(plot.curves) > 1][:MOST_OVERLAYS]

    def blocks(self) -> Iterator[Block]:
        yield Block("title", f"Comparison of {counted(len(self.dies), 'die')}")
        yield Block("bad" if self.failing else "good" if self.has_limits else "text", self.headline)
        if all(die.record.emulated for die in self.dies):
            yield from model_alert(self.dies[0].record)
        yield from (Block("alert", warning) for warning in self.warnings)
        if self.has_limits:
            yield Block("heading", "Yield")
            yield Block("table", rows=self.yield_table())
            yield Block(
                "text", "A die fails if it misses a limit, lacks its metric or has a fault."
            )
        yield Block("heading", "Spread")
        yield Block("table", rows=self.spread_table())
        yield Block("heading", "Outliers")
        for die, name, value, median in self.outliers:
            yield Block("item", f"{die}: {name} is {value:.4g}, and the median {median:.4g}.")
        yield Block("text", OUTLIERS if self.outliers else f"None. {OUTLIERS}")
        for title, plots in (("Distributions", self.distributions()), ("Curves", self.overlays())):
            if plots:
                yield from (Block("heading", title), Block("graphs", graphs=plots))
        yield Block("heading", "Dies")
        tables = math.ceil(len(self._main) / TABLE_COLUMNS) or 1
        for names in np.array_split(np.array(self._main, object), tables):
            yield Block("table", rows=self.table(names.tolist()))

    def _title(self, name: str) -> str:
        value = self._known[name]
        by = f", by {value.kind}" if self._names[name] != value.short else ""
        return column_title(value._replace(label=value.label + by))

    def _column(self, name: str) -> tuple[list[str], list[Value]]:
        dies = [die for die in self.dies if name in die.values]
        return [die.record.die for die in dies], [die.values[name] for die in dies]

    def _differing_conditions(self, name: str) -> Iterator[str]:
        dies, values = self._column(name)
        known = {d: v.conditions for d, v in zip(dies, values, strict=True) if v.conditions}
        first = next(iter(known.values()), {})
        changed = (own for own in known.values() if own != first)
        keys = {
            key for own in changed for key in own.keys() | first if own.get(key) != first.get(key)
        }
        for key in sorted(keys - {"exposure_s"}):  # Its setting is among the others.
            found = {die: own[key] for die, own in known.items() if key in own}
            numbers = [x for x in found.values() if isinstance(x, int | float)]
            if len(numbers) == len(found):
                low, high = min(numbers), max(numbers)
                same = SAME_DEGREES_C if key == "temperature_c" else SAME_SHARE * max(high, -low)
                if high - low <= same:
                    continue
                found = {die: f"{x:.4g}" for die, x in found.items()}
            yield from _differences(key, {die: str(x) for die, x in found.items()})


def _differences(what: str, by_die: dict[str, str]) -> Iterator[str]:
    if len(counts := Counter(by_die.values())) > 1:
        groups = [
            f"{text} for {some_of([die for die, own in by_die.items() if own == text])}"
            for text, _ in counts.most_common(NAMED_CURVES + 1)
        ]
        yield f"{what} is {some_of(groups, '; ')}."
