"""`export`: one file of frames to another."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sensorbench.app.cli.options import add_common, add_output
from sensorbench.app.cli.reply import Reply
from sensorbench.app.cli.terminal import at_the_terminal
from sensorbench.core.files.clips import open_clip
from sensorbench.core.files.writing import check_output
from sensorbench.core.recording import export as exports


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, ())
    parser.add_argument("path", type=Path, metavar="RECORDING", help="or any other file of frames")
    parser.add_argument("--force", action="store_true", help="replace an existing file")
    add_output(parser, "a .npy or .tif file", required=True)


def run(args: Namespace) -> Reply:
    """Convert a recording, an interrupted one too, to TIFF or NPY."""
    check_output(args.output, exports.STACK_SUFFIXES, args.force)
    with open_clip(args.path) as clip, at_the_terminal() as operator:
        exports.export_clip(clip, args.output, operator)
    fields = {"frames": clip.count, "dropped": clip.facts.get("dropped")}
    return Reply([f"Wrote {clip.count} frames to {args.output}."], fields)
