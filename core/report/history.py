"""A project's runs as tables: a line for each, their metrics, and how their conditions differ."""

from collections.abc import Sequence
from typing import Any

from sensorbench.core.project.stored import StoredResult
from sensorbench.core.report.summary import measured_text
from sensorbench.core.report.values import point_text

HEAD = "Date", "Die", "Procedure", "State", "Found", "Note"
SHOWN_METRICS, MOST_LETTERS = 2, 80


def run_title(result: StoredResult) -> str:
    over = f"over {' and '.join(result.over)}" if result.is_trend else ""
    plan = result.plan.plan if result.plan and not result.plan.step else ""
    corrected = "corrected" * (result.corrected and not result.procedure.startswith("calibrate"))
    name = f"{result.procedure} {over or plan}".strip()
    return ", ".join(filter(None, [name, point_text(result.point), corrected]))


def history_row(result: StoredResult) -> tuple[str, ...]:
    metrics = [
        f"{m.label or key} {measured_text(m.value, m.sigma)} {m.unit}".strip()
        for key, m in result.metrics.items()
        if m.value is not None and "_sigma" not in key
    ]
    verdict = result.method if result.procedure == "run" else ""
    marked = " ".join(mark.text for mark in result.marks.values() if mark and not result.stopped)
    found = marked or result.failure or "; ".join(metrics[:SHOWN_METRICS]) or verdict
    found, note = (
        text if len(text) <= MOST_LETTERS else f"{text[:MOST_LETTERS]}…"
        for text in (" ".join(whole.split()) for whole in (found, result.note))
    )
    date = result.date[:19].replace("T", " ")
    return date, result.die, run_title(result), result.state, found, note


def metric_rows(results: Sequence[StoredResult]) -> list[list[Any]]:
    """The long table that pandas likes: a row for each metric of each run."""
    head = "id die date procedure point state emulated temperature_c corrected key value sigma unit"
    rows: list[list[Any]] = [[*head.split(), "note"]]
    for r in results:
        run = [r.id, r.die, r.date, r.procedure, point_text(r.point), r.state, int(r.emulated)]
        run.append(r.conditions.get("temperature_c"))
        for corrected, metrics in ((False, r.uncorrected), (r.corrected, r.metrics)):
            rows += (
                [*run, int(corrected), k, m.value, m.sigma, m.unit, r.note]
                for k, m in metrics.items()
            )
    return rows


def conditions_table(
    results: Sequence[StoredResult], only_differing: bool = True
) -> list[list[str]]:
    """A column for each run, and a row for each condition."""
    columns = [
        {
            "die": r.die,
            "chip": r.chip,
            "emulated": "yes" if r.emulated else "no",
            "calibration": " ".join(
                [str(r.conditions.get("calibration", "")), r.calibration]
            ).strip(),
            **r.bench,
            **r.conditions.get("settings", {}),
            **r.compared_conditions,
            **{f"{name}, as read": x for name, x in r.conditions.get("readings", {}).items()},
            **r.copies,
            **r.versions,
        }
        for r in results
    ]
    rows = [
        [
            key,
            *(
                f"{x:.6g}" if isinstance(x := own.get(key, ""), float) else str(x)
                for own in columns
            ),
        ]
        for key in {key: 0 for own in columns for key in own}
    ]
    kept = (row for row in rows if not only_differing or len(set(row[1:])) > 1)
    return [["Condition", *(f"{r.die}, {history_row(r)[0]}" for r in results)], *kept]
