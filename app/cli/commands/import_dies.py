"""`import-dies`: die folders, records and calibrations, into a project."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sensorbench.app.cli.options import add_common
from sensorbench.app.cli.reply import Reply
from sensorbench.app.cli.terminal import at_the_terminal
from sensorbench.core.analysis.wording import counted, some_of
from sensorbench.core.project.folder import Project, check_die_name
from sensorbench.core.report.dies import import_dies


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, ())
    add = parser.add_argument
    add(
        "paths", nargs="+", type=Path, metavar="PATH", help="records, calibrations or their folders"
    )
    add("--project", type=Path, required=True, metavar="FOLDER", help="it is made if need be")
    add("--die", default="", metavar="NAME", help="in place of the names in the files")


def run(args: Namespace) -> Reply:
    """Copy die records and calibrations into a project."""
    project, die = Project.open(args.project, create=True), check_die_name(args.die)
    with at_the_terminal() as operator:
        dies, notes = import_dies(project, args.paths, operator, die)
    done = f"The project has {counted(len(dies), 'die')} from there: {some_of(dies)}."
    return Reply([*notes, done], {"dies": dies, "warnings": notes})
