"""`report`: reports on dies."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sensorbench.app.cli.options import BENCH_OPTIONS, add_common
from sensorbench.app.cli.reply import Reply, opened_bench
from sensorbench.app.cli.terminal import at_the_terminal, attended
from sensorbench.core import InputError
from sensorbench.core.report.document import Limit, passes
from sensorbench.core.report.record import read_record
from sensorbench.core.report.survey import survey
from sensorbench.core.report.writing import check_path, write_report


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, (*BENCH_OPTIONS, "plugin"))
    add = parser.add_argument
    add("paths", nargs="*", type=Path, metavar="F.json", help="die records or calibrations")
    add(
        "--limit",
        dest="limits",
        action="append",
        default=[],
        metavar="'KEY<=X'",
        help="or 'KEY>=X'; may be repeated",
    )
    add("--die", default="", metavar="NAME", help="the die's name")
    add("--notes", default="", metavar="TEXT", help="your notes")
    add(
        "-o",
        "--output",
        type=Path,
        action="append",
        required=True,
        metavar="FILE",
        help="a .html or .pdf report, or a .json record; may be repeated",
    )


def run(args: Namespace) -> Reply:
    """Report on the die on the bench, or on dies whose records or calibrations are given."""
    for path in args.output:
        check_path(path)
        if any(
            path.exists() and given.exists() and path.samefile(given)
            for given in filter(None, [*args.paths, args.calibration])
        ):
            raise InputError(f"{path} is also a file to read. Choose another name.")
    limits, records = [*map(Limit.parse, args.limits)], [*map(read_record, args.paths)]
    if not records:
        with opened_bench(args) as bench, attended(bench) as work:
            records = [survey(work, args.die, args.notes)]
    failing = [record.die for record in records if not passes(record, limits)]
    findings = [
        f"{record.die}: {seen}"
        for record in records
        for _, verdict, seen in record.checks
        if verdict == "FAILED"
    ]
    fields = {"dies": [record.die for record in records], "failing": failing, "findings": findings}
    failure = f"Outside the limits: {', '.join(failing)}." if failing else ""
    reply = Reply(findings.copy(), fields, failure)
    with at_the_terminal() as operator:
        # The record is quick to write, and the pages can be made from it later.
        for path in sorted(args.output, key=lambda path: path.suffix.lower() != ".json"):
            reply.save(path, lambda to: write_report(to, records, limits, operator))
    return reply
