"""`gui`: opening the window."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sensorbench.app.cli.options import BENCH_OPTIONS, add_common
from sensorbench.app.cli.reply import Reply, opened_bench
from sensorbench.core.files.writing import check_output


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, BENCH_OPTIONS)
    parser.add_argument(
        "--screenshot", type=Path, metavar="F.png", help="save the window once it is live, and exit"
    )


def run(args: Namespace) -> Reply:
    """Open the window."""
    from sensorbench.app import display

    if args.screenshot:
        check_output(args.screenshot, (".png",))
    if problem := display.prepare(allow_offscreen=bool(args.screenshot)):
        return Reply(failure=problem)
    from sensorbench.app.gui.start import run_window

    with opened_bench(args) as bench:
        run_window(bench, args.screenshot)
    return Reply(fields={})
