"""`calibrate`: calibration steps."""

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import replace

from sensorbench.app.cli.options import BENCH_OPTIONS, add_common, add_method, add_output
from sensorbench.app.cli.reply import Reply, cost, method_options, opened_bench
from sensorbench.app.cli.terminal import attended, table
from sensorbench.core.files.writing import check_json_output
from sensorbench.core.procedures.calibration import calibrate as run_steps
from sensorbench.core.procedures.calibration import plan_text, total_budget


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, BENCH_OPTIONS)
    parser.add_argument("steps", nargs="+", metavar="STEP", help="flat, linearity, ramp or all")
    add_method(parser)
    parser.add_argument(
        "--shading", metavar="ignore", help="leave the smooth part of the flat out of the gains"
    )
    parser.add_argument(
        "--overrule", action="store_true", help="go on where the bench is refused, and record that"
    )
    parser.add_argument("--die", metavar="NAME", help="the die's name, for the file")
    parser.add_argument("--notes", metavar="TEXT", help="your notes, for the file")
    add_output(parser, "the calibration file to write (JSON)")


def run(args: Namespace) -> Reply:
    """Calibrate the chip, and save the result."""
    if args.output:
        check_json_output(args.output, is_record=False)
    with opened_bench(args) as bench:
        options = method_options(args) | ({"shading": args.shading} if args.shading else {})
        procedures = bench.chip.procedures(args.steps, options)
        print(plan_text(bench, total_budget(bench, procedures)), file=sys.stderr)
        with attended(bench) as work:
            outcome = run_steps(work, procedures, args.overrule)
        reply = cost(bench, outcome.frames_used, outcome.bench_seconds)
        record = {key: text for key in ("die", "notes") if (text := getattr(args, key)) is not None}
        calibration = replace(bench.calibration, **record)
    rows = [
        (figure.label, f"{figure.before:.2f}", figure.after_text, figure.unit, figure.verdict)
        for figure in outcome.figures
    ]
    reply.lines[:0] = [*table([("", "before", "after", "", ""), *rows]), *outcome.notes]
    reply.add(results=outcome.results, notes=list(outcome.notes))
    if args.output:
        reply.save(args.output, calibration.save)
    else:
        reply.lines.append("Nothing was saved: add -o FILE.json to keep a calibration.")
    return reply
