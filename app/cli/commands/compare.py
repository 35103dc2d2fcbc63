"""`compare`: the dies of projects, side by side."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sensorbench.app.cli.options import add_common, add_limits, add_outputs
from sensorbench.app.cli.reply import Reply
from sensorbench.app.cli.terminal import at_the_terminal
from sensorbench.core.analysis.wording import aligned, some_of
from sensorbench.core.io.writing import check_output
from sensorbench.core.report.dies import compare
from sensorbench.core.report.render import PAGE_SUFFIXES
from sensorbench.core.report.values import Limit
from sensorbench.core.report.writing import COMPARISON_SUFFIXES, write_comparison


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, ())
    what = "projects; or die records, calibrations and their folders"
    parser.add_argument("paths", nargs="+", type=Path, metavar="FOLDER", help=what)
    add_limits(parser, " By default those of the last plans.")
    add_outputs(parser, "a .html or .pdf comparison, or a .csv or .tex table")


def run(args: Namespace) -> Reply:
    """Compare dies: their metrics, spread, outliers and yield."""
    suffixes = {check_output(path, COMPARISON_SUFFIXES) for path in args.output}
    limits = [*map(Limit.parse, args.limits)]
    with at_the_terminal() as operator:
        found = compare(args.paths, limits, operator, bool(suffixes & set(PAGE_SUFFIXES)))
        outliers = [
            f"{o.die} is an outlier: its {o.name} is {o.value:.4g}." for o in found.outliers
        ]
        fields = {
            "rows": found.rows(),
            "failing": found.failing,
            "yield_percent": found.yield_percent if found.has_limits else None,
            "outliers": [outlier._asdict() for outlier in found.outliers],
            "warnings": found.warnings,
        }
        lines = [*aligned([row[1:] for row in found.spread_table()]), *outliers, *found.warnings]
        is_missed = limits and found.failing
        failure = f"These fail: {some_of(found.failing)}." if is_missed else ""
        reply = Reply([*lines, found.headline], fields, failure)
        for path in args.output:
            reply.save(path, lambda to: write_comparison(to, found, operator))
    return reply
