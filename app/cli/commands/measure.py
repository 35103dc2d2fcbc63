"""`measure`: one measurement."""

import re
from argparse import ArgumentParser, Namespace

from sensorbench.app.cli.options import BENCH_OPTIONS, add_common, add_output
from sensorbench.app.cli.reply import Reply, cost, opened_bench
from sensorbench.app.cli.terminal import attended, table
from sensorbench.core import InputError
from sensorbench.core.files.writing import check_output
from sensorbench.core.model.knobs import parse_number
from sensorbench.core.procedures import measuring
from sensorbench.core.procedures.measurements import Sweep


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, BENCH_OPTIONS)
    parser.add_argument(
        "kind",
        metavar="KIND",
        help="fpn, inl, snr, noise, noise-detail, lag or dark; on hdr-pixel also adc; "
        "on twostep-tdi adc, dac or sensor_inl",
    )
    parser.add_argument(
        "--light",
        type=parse_number,
        metavar="L",
        help="for noise and lag (default: 0.5), and noise-detail (0)",
    )
    parser.add_argument("--uncorrected", action="store_true", help="switch all corrections off")
    parser.add_argument(
        "--levels", type=int, metavar="N", help="levels of light; for dark, exposures"
    )
    parser.add_argument("--frames", type=int, metavar="N", help="frames at each level")
    parser.add_argument(
        "--pixel", metavar="ROW,COL", help="the single pixel; or its row-major index"
    )
    add_output(parser, "a .csv file for the table")


def _index(text: str, shape: tuple[int, int]) -> int:
    if not (found := re.fullmatch(r"\s*(?:([0-9]{1,9})\s*,\s*)?([+-]?[0-9]{1,18})\s*", text)):
        raise InputError(f"--pixel cannot be '{text}'. Give a row and a column, as in 3,17.")
    if found[1] is None:
        return int(found[2])
    (rows, columns), row, column = shape, int(found[1]), int(found[2])
    if not (row < rows and 0 <= column < columns):
        raise InputError(f"No pixel is at {text}. The last is at {rows - 1},{columns - 1}.")
    return row * columns + column


def run(args: Namespace) -> Reply:
    """Measure FPN, linearity, noise, lag or dark current, or the converter itself."""
    if args.output:
        check_output(args.output, (".csv",))
    with opened_bench(args) as bench, attended(bench) as work:
        if args.uncorrected:
            bench.edit(bench.chip.uncorrected(bench.calibration.setup))
        pixel = None if args.pixel is None else _index(args.pixel, bench.chip.shape)
        result = measuring.measure(
            work, Sweep(args.kind, args.levels, args.frames, pixel, args.light)
        )
        reply = cost(bench, result.frames_used, result.bench_seconds)
        notes = [*result.notes, *bench.chip.warnings(bench.calibration.setup)]
    reply.lines[:0] = [*table(result.readings), *notes]
    reply.add(**result.figures, points=result.points, notes=notes)
    reply.failure = result.stopped
    if args.output and result.points:
        reply.save(args.output, result.save, f"Wrote {result.points} points to {args.output}.")
    return reply
