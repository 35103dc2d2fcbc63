"""`sweep`: figures against one or two settings."""

from argparse import ArgumentParser, Namespace

from sensorbench.app.cli.options import BENCH_OPTIONS, add_common, add_output, add_spans, spans
from sensorbench.app.cli.reply import Reply, cost, opened_bench
from sensorbench.app.cli.terminal import attended, table
from sensorbench.core.files.writing import check_output
from sensorbench.core.procedures.operating_point.points import (
    LABELS,
    SETUP_SUFFIX,
    Checkpoints,
    Points,
)
from sensorbench.core.procedures.operating_point.probe import Plan
from sensorbench.core.procedures.operating_point.spans import spans_of
from sensorbench.core.procedures.operating_point.sweep import sweep

UNPRINTED = "measured_light", "saturated_percent", *(key for key in LABELS if "_sigma_" in key)


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, BENCH_OPTIONS)
    add_spans(parser, "NAME=FROM:TO:POINTS", "one or two settings, or light; add :log for ratios")
    add_output(parser, "a .csv file for the points; the whole setup is saved beside it")


def run(args: Namespace) -> Reply:
    """Step one or two settings, or the light, and measure noise and FPN at each point."""
    if args.output:
        check_output(args.output, (".csv",))
    with opened_bench(args) as bench, attended(bench) as work:
        ranges = spans_of(bench.chip, spans(args), has_points=True)
        result = sweep(
            work, Plan(ranges, args.light, args.frames, args.dark), Checkpoints(args.output)
        )
        reply = cost(bench, result.frames_used, result.bench_seconds)
    reply.lines[:0] = [*_table(result), *result.notes]
    reply.add(rows=result.rows, notes=result.notes)
    reply.failure = result.stopped
    if path := result.points and args.output:
        setup = path.with_suffix(SETUP_SUFFIX)
        reply.save(path, result.save, f"Wrote the points to {path}, and the setup to {setup}.")
    return reply


def _table(result: Points) -> list[str]:
    rows = result.rows
    filled = (key for row in rows for key, value in row.items() if value not in (None, ""))
    keys = [key for key in dict.fromkeys(filled) if key not in UNPRINTED]
    keys.sort(key=lambda key: [*rows[0]].index(key))
    return table([keys, *([_text(row[key]) for key in keys] for row in rows)])


def _text(value: float | str | None) -> str:
    return value if isinstance(value, str) else "-" if value is None else f"{value:g}"
