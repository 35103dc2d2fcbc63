"""`report`: reports on dies."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path

from sensorbench.app.cli.options import (
    BENCH_OPTIONS,
    add_common,
    add_limits,
    add_outputs,
    add_project,
)
from sensorbench.app.cli.reply import Reply, opened_bench
from sensorbench.app.cli.terminal import at_the_terminal, attended
from sensorbench.core import InputError
from sensorbench.core.report.dies import die_sheet
from sensorbench.core.report.record import read_record
from sensorbench.core.report.survey import Report, ReportResult
from sensorbench.core.report.values import Limit, judge_as_report
from sensorbench.core.report.writing import check_path, write_report


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, (*BENCH_OPTIONS, "plugin"))
    add = parser.add_argument
    add("paths", nargs="*", type=Path, metavar="F.json", help="die records or calibrations")
    add_limits(parser)
    add_project(parser)
    add("--notes", default="", metavar="TEXT", help="your notes")
    add_outputs(parser, "a .html or .pdf datasheet, a .csv or .tex table, or a .json record")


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
    if not (args.output or (args.project and not records)):
        raise InputError("A report needs a file. Add -o FILE.html, or --project to store it.")
    reply, whole = Reply(), None
    if not records:
        with opened_bench(args) as bench, attended(bench) as work:
            measured = Report().execute(work, die=args.die, notes=args.notes)
        assert isinstance(measured, ReportResult)
        records = [measured.die_record]
        reply.note_stored(bench)
        if (journal := bench.journal) and not journal.failure:
            whole = die_sheet(journal.project, journal.die)
    dies = judge_as_report(records, limits)
    failing = [die.record.die for die in dies if die.missed]
    findings = [
        f"{record.die}: {seen}"
        for record in records
        for _, verdict, seen in record.checks
        if verdict == "FAILED"
    ]
    reply.lines += findings
    reply.add(dies=[record.die for record in records], failing=failing, findings=findings)
    if failing:
        reply.failure = f"Outside the limits: {', '.join(failing)}. {reply.failure}".strip()
    # In a project, the pages have the die's earlier results too.
    pages = [replace(whole, judgements=dies[0].judgements or whole.judgements)] if whole else dies
    with at_the_terminal() as operator:
        # The record is quick to write, and the pages can be made from it later.
        for path in sorted(args.output, key=lambda path: path.suffix.lower() != ".json"):
            shown = dies if path.suffix.lower() == ".json" else pages
            reply.save(path, partial(write_report, dies=shown, operator=operator))
    return reply
