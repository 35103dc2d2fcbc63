"""`eye`: the moment at which to sample the data lines."""

from argparse import ArgumentParser, Namespace
from itertools import groupby

from sensorbench.app.cli.optimum import add_optimum_output, check_optimum_output, optimum_reply
from sensorbench.app.cli.options import BENCH_OPTIONS, add_common
from sensorbench.app.cli.reply import Reply, opened_bench
from sensorbench.app.cli.terminal import attended
from sensorbench.core.model.knobs import SAMPLE_LATENCY, parse_number
from sensorbench.core.procedures.operating_point.eye import eye_plan, scan_eye
from sensorbench.core.procedures.operating_point.optimize import Optimum


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, BENCH_OPTIONS)
    add = parser.add_argument
    add("--light", type=parse_number, metavar="L", help="the level (default: 0.5)")
    add("--latency", type=int, metavar="N", help="the most samples to try (default: 7 or more)")
    add_optimum_output(parser)


def run(args: Namespace) -> Reply:
    """Scan the sampling phase and latency, and take the middle of the eye."""
    check_optimum_output(args.output)
    with opened_bench(args) as bench, attended(bench) as work:
        result = scan_eye(work, eye_plan(bench, args.light, args.latency))
        reply = optimum_reply(bench, result, args.output)
    reply.lines[:0] = _drawn(result)
    return reply


def _drawn(result: Optimum) -> list[str]:
    lines = ["The phase rises to the right: . is shut, o open, and X the middle."]
    for latency, points in groupby(result.grid, lambda p: p.settings.get(SAMPLE_LATENCY, "")):
        marks = ("X" if p.settings == result.best else "." if p.doubt else "o" for p in points)
        lines.append(f"Latency {latency:>2}  {' '.join(marks)}")
    return lines
