"""`new-chip`: a description to start from."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sensorbench.app.cli.options import add_common, add_output
from sensorbench.app.cli.reply import Reply
from sensorbench.core.families.catalog import write_template


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, ())
    parser.add_argument(
        "path", nargs="?", type=Path, metavar="FILE", help="default: my-sensor.toml"
    )
    add_output(parser, "the same as FILE")


def run(args: Namespace) -> Reply:
    """Write a commented description of a single-slope sensor, to start your own from."""
    path = args.path or args.output or Path("my-sensor.toml")
    path = path if path.suffix else path.with_name(f"{path.name}.toml")
    write_template(path)
    return Reply([f"Wrote {path}. Open it with: sensorbench --chip {path}"], {"path": str(path)})
