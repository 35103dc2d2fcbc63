"""`run`: a test plan."""

import sys
from argparse import ArgumentParser, Namespace

from sensorbench.app.cli.options import BENCH_OPTIONS, add_common, add_output, add_project
from sensorbench.app.cli.reply import Reply, opened_bench
from sensorbench.app.cli.terminal import attended
from sensorbench.core import Bench, InputError
from sensorbench.core.plans.checking import CheckedPlan, check_plan
from sensorbench.core.plans.plan_file import built_in_plans, read_plan
from sensorbench.core.plans.resuming import find_run
from sensorbench.core.plans.runner import PlanRunner
from sensorbench.core.report.dies import die_sheet
from sensorbench.core.report.writing import check_path, write_report


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, (*BENCH_OPTIONS, "plugin"))
    add = parser.add_argument
    add("plan", metavar="PLAN.toml", help=f"or a built-in one: {', '.join(built_in_plans())}")
    add_project(parser)
    add("--check", action="store_true", help="only check the plan, and estimate its time")
    add("--restart", action="store_true", help="begin again, though a run is unfinished")
    add_output(parser, "the die's datasheet, as .html or .pdf")


def run(args: Namespace) -> Reply:
    """Run a test plan on a die, or continue it where it stopped."""
    plan, checked, lines = read_plan(args.plan), list[CheckedPlan](), list[str]()
    if not (args.project or args.check):
        raise InputError("A plan stores its results in a project. Add --project FOLDER.")
    if args.output:
        check_path(args.output)

    def check(bench: Bench) -> None:
        checked.append(check_plan(bench, plan))
        lines.extend(checked[0].lines(bench))
        if bench.journal:
            given = bench.sorted_settings(dict(args.settings))[1]
            if find_run(bench, bench.journal, plan, args.restart, given).results:
                lines.append("It continues the unfinished run, so some of that is done.")
        if not args.check:
            print("\n".join(lines), file=sys.stderr)

    with opened_bench(args, check, waits=True, stays_off=args.check) as bench:
        if args.check:
            budget = checked[0].budget
            cost = {"frames": budget.frames, "bench_seconds": round(budget.bench_seconds(bench), 3)}
            return Reply(lines, cost)
        with attended(bench) as work:
            reply = Reply.of(PlanRunner(work, checked[0], args.restart).run())
    if args.output and (journal := bench.journal) and reply.fields and reply.fields["finished"]:
        die = die_sheet(journal.project, journal.die)
        reply.save(args.output, lambda to: write_report(to, [die], work.operator))
    return reply
