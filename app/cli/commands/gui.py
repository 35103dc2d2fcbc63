"""`gui`: opening the window."""

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path

from sensorbench.app.cli.options import (
    BENCH_OPTIONS,
    add_common,
    add_reading,
    add_sensor,
    reading_options,
)
from sensorbench.app.cli.reply import LATEST, Reply, opened_bench
from sensorbench.core import InputError
from sensorbench.core.io.settings import WORKSPACES
from sensorbench.core.io.writing import check_output
from sensorbench.core.model.calibration import read_header
from sensorbench.core.project.folder import Project, check_die_name, is_project
from sensorbench.core.sensors.catalog import chip_names
from sensorbench.core.sources.registry import file_url, needs_no_chip


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, (*BENCH_OPTIONS, "plugin"))
    parser.set_defaults(chip=None, device=None)
    parser.add_argument("--project", type=Path, metavar="FOLDER", help="by default the last")
    parser.add_argument("--die", default="", metavar="NAME", help="by default its last")
    parser.add_argument(
        "paths",
        nargs="*",
        type=Path,
        metavar="PATH",
        help="a project, frames, a descriptor, a calibration or a chip file",
    )
    parser.add_argument("--workspace", choices=WORKSPACES, help="the layout (default: the last)")
    add_sensor(parser)
    add_reading(parser)
    parser.add_argument(
        "--screenshot", type=Path, metavar="F.png", help="save the window once it is live, and exit"
    )


def run(args: Namespace) -> Reply:
    """Open the window."""
    from sensorbench.app import display

    for folder in [path for path in args.paths if path.is_dir() and is_project(path)]:
        args.paths.remove(folder)
        args.project = folder
    project, die = args.project and Project.at(args.project), check_die_name(args.die)
    args.project, args.die = None, ""  # The window decides which die may get the results.
    if str(args.calibration) == LATEST and not args.calibration.exists():
        args.calibration = None  # It loads that anyway.
    for path in sorted(args.paths, key=lambda path: path.suffix.lower() == ".json"):
        _take_path(args, path)
    if args.screenshot:
        check_output(args.screenshot, (".png",))
    if problem := display.prepare(allow_offscreen=bool(args.screenshot)):
        return Reply(failure=problem)
    from sensorbench.app.gui.start import run_window

    has_source = any([args.chip, args.device, args.bench, args.calibration, args.settings])
    with opened_bench(args) if has_source else nullcontext() as bench:
        run_window(bench, args.screenshot, args.workspace, project, die)
    return Reply(fields={})


def _take_path(args: Namespace, path: Path) -> None:
    """Turn it into the options that it stands for."""
    suffix = path.suffix.lower()
    if suffix == ".toml":
        args.chip = str(path)
    elif suffix != ".json":
        frames = [one for one in args.paths if one.suffix.lower() not in (".toml", ".json")]
        args.chip, args.device = (
            None,
            file_url(frames, reading_options(args), bits=args.bits, mosaic=args.mosaic),
        )
    else:
        args.calibration, header = path, read_header(path)
        if header and not (args.chip or needs_no_chip(args.device or "")):
            if header.chip not in chip_names():
                raise InputError(
                    f"{path} is for '{header.chip}'. Give its --chip or --device, or open frames "
                    f"with it: gui FRAMES --calibration {path.name}"
                )
            args.chip = header.chip
