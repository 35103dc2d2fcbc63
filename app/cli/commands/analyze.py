"""`analyze`: EMVA 1288 metrics from files."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sensorbench.app.cli.options import (
    add_common,
    add_output,
    add_photons,
    add_reading,
    reading_options,
)
from sensorbench.app.cli.reply import Reply
from sensorbench.app.cli.terminal import at_the_terminal
from sensorbench.core.procedures.emva.analysis import EmvaResult, analyse
from sensorbench.core.report.survey import of_emva
from sensorbench.core.report.values import judge
from sensorbench.core.report.writing import check_path, write_report


def add_arguments(parser: ArgumentParser) -> None:
    add_reading(parser)
    add_common(parser, ())
    parser.add_argument("path", type=Path, metavar="PATH", help="a descriptor, or a .h5 recording")
    add_photons(parser)
    parser.add_argument(
        "--mosaic", default="", metavar="RGGB", help="the sensor's colour pattern, row by row"
    )
    add_output(parser, "a .html or .pdf report, or a .json record")


def run(args: Namespace) -> Reply:
    """EMVA 1288 metrics from a descriptor file or a recorded sweep."""
    if args.output:
        check_path(args.output)
    with at_the_terminal() as operator:
        found = analyse(args.path, operator, args.photons, args.mosaic, reading_options(args))
        reply = Reply.of(EmvaResult(found))
        if args.output:
            reply.save(args.output, lambda to: write_report(to, judge([of_emva(found)]), operator))
    return reply
