"""`optimize`: the settings that give the best figure."""

from argparse import ArgumentParser, Namespace

from sensorbench.app.cli.optimum import add_optimum_output, check_optimum_output, optimum_reply
from sensorbench.app.cli.options import BENCH_OPTIONS, add_common, add_spans, spans
from sensorbench.app.cli.reply import Reply, opened_bench
from sensorbench.app.cli.terminal import attended
from sensorbench.core.procedures.operating_point.optimize import Goal, optimize
from sensorbench.core.procedures.operating_point.points import Checkpoints
from sensorbench.core.procedures.operating_point.probe import Plan
from sensorbench.core.procedures.operating_point.spans import spans_of


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, BENCH_OPTIONS)
    add_spans(parser, "NAME=FROM:TO", "up to six settings; add :log for ratios")
    add = parser.add_argument
    add("--minimize", metavar="KEY", help="a figure of sweep (default: temporal_noise_lsb)")
    add("--maximize", metavar="KEY", help="such as snr_db")
    add("--points", type=int, metavar="N", help="at most (default: 20, and 20 for each setting)")
    add_optimum_output(parser)


def run(args: Namespace) -> Reply:
    """Search for the settings that give the best figure."""
    check_optimum_output(args.output)
    goal = Goal.of(args.minimize, args.maximize, args.points)
    with opened_bench(args) as bench, attended(bench) as work:
        ranges = spans_of(bench.chip, spans(args), has_points=False)
        result = optimize(
            work, Plan(ranges, args.light, args.frames, args.dark), goal, Checkpoints(args.output)
        )
        return optimum_reply(bench, result, args.output)
