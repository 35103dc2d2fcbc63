"""`datasheet`: a die's datasheet, from its stored results."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sensorbench.app.cli.options import add_common, add_limits, add_outputs
from sensorbench.app.cli.reply import Reply
from sensorbench.app.cli.terminal import at_the_terminal
from sensorbench.core import InputError
from sensorbench.core.project.folder import Project
from sensorbench.core.report.comparison import Comparison
from sensorbench.core.report.dies import die_sheet
from sensorbench.core.report.summary import has_passed, overall_verdict
from sensorbench.core.report.values import Limit
from sensorbench.core.report.writing import check_path, write_report


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, ())
    add = parser.add_argument
    add("folder", nargs="?", type=Path, metavar="FOLDER", help="the project")
    add("--project", type=Path, metavar="FOLDER", help="the same")
    add("--die", default="", metavar="NAME", help="which die, if it has several")
    add_limits(parser, " By default those of the die's plans.")
    add_outputs(parser, "a .html or .pdf datasheet, a .csv or .tex table, or a .json record")


def run(args: Namespace) -> Reply:
    """Write a die's datasheet from its stored results. It needs no bench."""
    if not (folder := args.folder or args.project):
        raise InputError("Name the project, as in: datasheet FOLDER --die NAME -o F.pdf")
    for path in args.output:
        check_path(path)
    die = die_sheet(Project.open(folder), args.die.strip(), [*map(Limit.parse, args.limits)])
    verdict, (row,) = overall_verdict(die)[1], Comparison([die]).rows()
    fields = {"verdict": verdict, "passed": has_passed(die), "warnings": die.record.remarks}
    reply = Reply([verdict], row | fields, verdict if args.limits and die.missed else "")
    with at_the_terminal() as operator:
        for path in args.output:
            reply.save(path, lambda to: write_report(to, [die], operator))
    return reply
