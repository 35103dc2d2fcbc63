"""What a step's points give together: each metric against the setting, and what follows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.model.results import Result
from sensorbench.core.procedure import Procedure
from sensorbench.core.project.stored import StoredResult
from sensorbench.hw.instruments.setting_tables import TEMPERATURE

PLOTTED = 3  # Metrics.

Label = dict[str, int | float | str]


def series_of(
    procedure: Procedure, over: Sequence[str], points: Sequence[StoredResult]
) -> Iterator[tuple[Label, Result]]:
    """Give a result for each line of points along one setting, with the others' values.

    That setting is the last, unless the procedure derives something from another.
    """
    results = [(point.point, point.result()) for point in points]
    lines = {name: _lines(name, results) for name in reversed(over)}
    trends = {
        name: [procedure.trend(name, line) if _are_numbers(line) else None for _, line in own]
        for name, own in lines.items()
    }
    telling = [name for name in lines if any(trends[name])]
    name = min(telling, key=lambda name: name != TEMPERATURE, default=over[-1])
    for (others, line), trend in zip(lines[name], trends[name], strict=True):
        first = line[0][1]
        found = trend or _plain_series(name, line)
        shared = {
            k: x
            for k, x in first.conditions.items()
            if all(r.conditions.get(k) == x for _, r in line)
        }
        settings = {k: x for k, x in first.conditions.get("settings", {}).items() if k != name}
        conditions = {**shared, "settings": settings, **found.conditions}
        yield others, replace(found, conditions=conditions, corrected=first.corrected)


def _lines(
    name: str, results: Sequence[tuple[Label, Result]]
) -> list[tuple[Label, list[tuple[float, Result]]]]:
    lines: dict[str, tuple[Label, list[tuple[float, Result]]]] = {}
    for label, result in results:
        others = {key: value for key, value in label.items() if key not in (name, "visit")}
        lines.setdefault(repr(others), (others, []))[1].append((label[name], result))  # type: ignore[arg-type]
    return [*lines.values()]


def _are_numbers(line: Sequence[tuple[object, Result]]) -> bool:
    return all(isinstance(value, int | float) for value, _ in line)


def _plain_series(name: str, line: Sequence[tuple[float, Result]]) -> Result:
    """A setting whose values are names counts from 0."""
    x = np.array([value for value, _ in line] if _are_numbers(line) else range(len(line)), float)
    metrics = {
        key: m for _, result in line for key, m in result.metrics.items() if m.value is not None
    }
    table, plots = {name: x}, list[Plot]()
    for key, metric in metrics.items():
        table[key] = y = np.array([result.figures.get(key) for _, result in line], float)
        if "_sigma" not in key and len(plots) < PLOTTED and len(line) > 1:
            label = metric.label or key
            unit = f" ({metric.unit})" if metric.unit else ""
            curve = Series(label, x, y, "points")
            plots.append(Plot(f"{label} against {name}", name, label + unit, (curve,)))
    return Result(table=table, plots=plots)
