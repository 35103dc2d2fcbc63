"""`repair`: a recording that other programs refuse."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sensorbench.app.cli.options import add_common, add_output
from sensorbench.app.cli.reply import Reply
from sensorbench.app.cli.terminal import at_the_terminal
from sensorbench.core.io.writing import check_output
from sensorbench.core.recording.repair import repair


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, ())
    parser.add_argument("path", type=Path, metavar="RECORDING")
    add_output(parser, "a new .h5 file (default: the same name, and the old file as a backup)")


def run(args: Namespace) -> Reply:
    """Save the whole frames of an interrupted or damaged recording, for any HDF5 tool."""
    if args.output:
        check_output(args.output, (".h5",))
    output = args.output or args.path
    with at_the_terminal() as operator:
        kept, lost, written = repair(args.path, output, operator)
    line = f"Wrote {kept} frames to {output}; {lost} could not be read."
    return Reply(
        [line if written else f"{output} needs no repair: its {kept} frames are whole."],
        {"frames": kept, "lost": lost, "repaired": written},
    )
