"""`reproduce`: the papers' metrics."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from sensorbench.app.cli.options import add_common
from sensorbench.app.cli.reply import Reply
from sensorbench.core import Bench, InputError
from sensorbench.core.analysis.wording import aligned
from sensorbench.core.papers import comparison as papers


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, ("device",))


def run(args: Namespace) -> Reply:
    """Compute the papers' metrics, and print them beside the published ones."""
    from tqdm import tqdm

    if args.calibration or args.settings:
        raise InputError(
            "reproduce starts from uncalibrated dies. Leave out --calibration and --set."
        )
    rows = list(tqdm(papers.rows(args.device, Bench.open), unit=" rows", disable=None, leave=False))
    cells = [
        (row.chip, row.name, row.published, row.ours, row.basis, "" if row.agrees else "differs")
        for row in rows
    ]
    lines = [
        *aligned([("", "", "published", "ours", "basis", ""), *cells]),
        "exact: arithmetic alone. simulated: Monte Carlo on published values.",
        "emulated: rests on the emulator's assumed and fitted parameters.",
    ]
    wrong = any(row.basis == "exact" and not row.agrees for row in rows)
    failure = (
        "The arithmetic differs from a published table. Report this as a bug." if wrong else ""
    )
    return Reply(lines, {"rows": [asdict(row) for row in rows]}, failure)
