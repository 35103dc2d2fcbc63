"""`history`: a project's runs."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sensorbench.app.cli.options import add_common, add_output
from sensorbench.app.cli.reply import Reply
from sensorbench.core import InputError
from sensorbench.core.analysis.wording import aligned
from sensorbench.core.io.writing import check_output
from sensorbench.core.project.folder import Project
from sensorbench.core.report.history import HEAD, history_row, metric_rows
from sensorbench.core.report.tables import write_table


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, ())
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="the project")
    add("id", nargs="?", default="", metavar="ID", help="only the runs whose id ends so")
    add("--die", metavar="NAME", help="only this die's")
    add("--note", metavar="TEXT", help="give that run a note")
    add("--set-aside", action="store_true", help="with --note: leave it out of datasheets")
    add_output(parser, "a .csv file with a row for each metric of each run")


def run(args: Namespace) -> Reply:
    """List a project's runs, or annotate one."""
    if args.output:
        check_output(args.output, (".csv",))
    project = Project.open(args.folder)
    results = [result for result in project.results(args.die) if result.id.endswith(args.id)]
    if args.note is not None or args.set_aside:
        if len(results) != 1:
            raise InputError(f"A note is for one run, and {len(results)} fit. Give its id.")
        note = results[0].note if args.note is None else args.note
        project.annotate(results[0], note, args.set_aside)
    rows = [(result.id[-4:], *history_row(result)) for result in results]
    runs = [
        {
            key: getattr(r, key)
            for key in ("id", "die", "procedure", "date", "state", "note", "folder")
        }
        for r in results
    ]
    reply = Reply(aligned([("Id", *HEAD), *rows]), {"runs": runs, "warnings": project.warnings})
    if args.output:
        reply.save(args.output, lambda to: write_table(to, metric_rows(results)))
    return reply
