"""`solve`: a flat field from files."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

from sensorbench.app.cli.options import add_common, add_method, add_output
from sensorbench.app.cli.reply import Reply, method_options
from sensorbench.app.cli.terminal import at_the_terminal
from sensorbench.core.families.catalog import load_chip
from sensorbench.core.files.clips import open_clip
from sensorbench.core.files.writing import check_json_output
from sensorbench.core.procedures.offline_flat import solve_flat


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, ("chip",))
    parser.add_argument("paths", nargs="+", type=Path, metavar="FILE", help="dark and flat frames")
    add_method(parser)
    add_output(parser, "the calibration file to write (JSON)", required=True)


def run(args: Namespace) -> Reply:
    """Solve a flat field from recorded dark and flat frames, without the chip."""
    check_json_output(args.output, is_record=False)
    with ExitStack() as held, at_the_terminal() as operator:
        clips = [held.enter_context(open_clip(path)) for path in args.paths]
        calibration = solve_flat(load_chip(args.chip), clips, method_options(args), operator)
    calibration.save(args.output)
    found = calibration.results["flat"]
    line = (
        f"Wrote {args.output}, from a dark and {found['levels']} flats. Check it with measure fpn."
    )
    return Reply([line], dict(found))
