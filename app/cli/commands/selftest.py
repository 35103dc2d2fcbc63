"""`selftest`: the first-power checks."""

from argparse import ArgumentParser, Namespace

from sensorbench.app.cli.options import add_common
from sensorbench.app.cli.reply import EMULATED, Reply, opened_bench
from sensorbench.app.cli.terminal import attended
from sensorbench.core import BoardError
from sensorbench.core.model.checks import SelfTest
from sensorbench.core.procedures.selftest import self_test


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, ("chip", "device", "bench"))


def run(args: Namespace) -> Reply:
    """Check the link, the controller, the wiring and the pixels."""
    try:
        with opened_bench(args) as bench, attended(bench) as work:
            result = self_test(work)
    except BoardError as error:
        result = SelfTest.of_unusable_board(error)
    lines = []
    for check in result.checks:
        lines.append(f"{check.verdict:8}{check.name}{f': {check.seen}' if check.seen else ''}")
        lines += [f"{'':8}{finding}" for finding in check.findings]
    fields = {
        "passed": result.passed,
        "findings": result.findings,
        "checks": {check.name: check.verdict for check in result.checks},
        "measured": {c.plot.y_label: c.plot.series[0].y.tolist() for c in result.checks if c.plot},
        "emulated": result.emulated,
    }
    failure = "" if result.passed else f"The self-test failed. {result.findings[0]}"
    return Reply(lines + ([EMULATED] if result.emulated else []), fields, failure)
