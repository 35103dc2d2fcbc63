"""`emva`: an EMVA 1288 series."""

from argparse import ArgumentParser, Namespace

from sensorbench.app.cli.commands.analyze import emva_reply
from sensorbench.app.cli.options import BENCH_OPTIONS, add_common, add_output, add_photons
from sensorbench.app.cli.reply import Reply, opened_bench
from sensorbench.app.cli.terminal import attended
from sensorbench.core.procedures.emva.acquire import Acquisition
from sensorbench.core.procedures.emva.analysis import analyse


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, BENCH_OPTIONS)
    add_photons(parser)
    add_output(parser, "a new folder for the series", required=True)


def run(args: Namespace) -> Reply:
    """Take an EMVA 1288 series, write it with its descriptor, and analyse it."""
    with opened_bench(args) as bench, attended(bench) as work:
        path = Acquisition(args.output, args.photons).run(work)
        reply = emva_reply(analyse(path, work.operator))
    reply.lines.append(f"Wrote {path}.")
    reply.add(descriptor=str(path))
    return reply
