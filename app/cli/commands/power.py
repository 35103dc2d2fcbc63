"""`power`: a die's first power."""

import time
from argparse import ArgumentParser, Namespace

from sensorbench.app.cli.options import add_common, add_output, add_project
from sensorbench.app.cli.reply import Reply, open_bench
from sensorbench.app.cli.terminal import attended
from sensorbench.core import BenchError, CancelledError, InputError, PowerError
from sensorbench.core.bench.run import Run
from sensorbench.core.io.writing import check_output
from sensorbench.core.model.parameters import parse_number
from sensorbench.core.model.results import model_note
from sensorbench.core.procedures.power import FirstPower, PowerResult, power_down


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, ("chip", "device", "bench"))
    parser.add_argument(
        "--hold", type=parse_number, default=0, metavar="S", help="run and watch it for so long"
    )
    add_project(parser)
    add_output(parser, "a .csv file for every reading of the currents")


def run(args: Namespace) -> Reply:
    """Bring the rails up in order, judge their currents, and take them down again."""
    if not args.hold >= 0:
        raise InputError("--hold takes seconds, from 0 up. Give a number such as 60.")
    if args.output:
        check_output(args.output, (".csv",))
    reply = Reply(fields={"rails": {}, "notes": []})
    with open_bench(Namespace(**vars(args) | {"calibration": None}), False, {}) as bench:
        if not bench.power.rails:
            raise InputError(f"{bench.chip.name} names no rails. Add [[rails]] to its chip file.")
        try:
            with attended(bench) as work:
                result = FirstPower().execute(work)
                assert isinstance(result, PowerResult)
                reply.lines += result.lines()
                reply.add(rails=result.results, notes=result.notes)
                _hold(work, args.hold)
                power_down(work)
        except BenchError as error:
            if not (isinstance(error, PowerError | CancelledError) or bench.power.log.readings):
                raise
            reply.failure = str(error)
    reply.note_stored(bench)
    if args.output:
        reply.save(args.output, bench.power.log.save)
    reply.add(
        passed=not reply.failure, tripped=bench.power.tripped or None, emulated=bench.emulated
    )
    reply.lines += model_note(bench.emulated, bench.on_design)
    return reply


def _hold(work: Run, seconds: float) -> None:
    end_s = time.monotonic() + seconds
    while time.monotonic() < end_s:
        work.stage("Watch the currents")
        work.bench.poll_live()
