"""What the commands share that end in the best settings."""

from argparse import ArgumentParser
from pathlib import Path

from sensorbench.app.cli.options import add_output
from sensorbench.app.cli.reply import Reply, cost
from sensorbench.app.cli.terminal import table
from sensorbench.core import Bench
from sensorbench.core.files.writing import check_json_output, check_output
from sensorbench.core.procedures.operating_point.optimize import Optimum


def add_optimum_output(parser: ArgumentParser) -> None:
    add_output(parser, "a .json calibration with the best settings, or a .csv of the points")


def check_optimum_output(path: Path | None) -> None:
    if path and check_output(path, (".json", ".csv")) == ".json":
        check_json_output(path, is_record=False)


def optimum_reply(bench: Bench, result: Optimum, path: Path | None) -> Reply:
    reply = cost(bench, result.frames_used, result.bench_seconds)
    notes = [*result.notes, *bench.chip.warnings(result.optimized.setup)]
    compared = table([("", "Before", "After", ""), *result.comparison]) if result.after else []
    reply.lines[:0] = [*compared, *notes, f"{result.points_used} points were tried."]
    reply.add(**result.record(), notes=notes)
    reply.failure = result.stopped
    if path and result.points:
        reply.save(path, result.save)
    return reply
