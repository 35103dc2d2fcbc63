"""The commands that make and read files of data. A command's docstring is its line in the help."""

import sys
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from sensorbench.app.cli.reply import EMULATED, Reply, method_options, opened_bench
from sensorbench.app.cli.terminal import at_the_terminal, attended
from sensorbench.app.cli.terminal import table as aligned
from sensorbench.core import Calibration, InputError
from sensorbench.core.analysis.emva.findings import METHOD, Findings
from sensorbench.core.bench.meter_table import export_meter_table
from sensorbench.core.families.catalog import load_chip
from sensorbench.core.files.clips import open_clip
from sensorbench.core.files.writing import check_json_output, check_output
from sensorbench.core.model.calibration import read_calibration
from sensorbench.core.procedures.emva.acquire import Acquisition
from sensorbench.core.procedures.emva.analysis import analyse
from sensorbench.core.procedures.offline_flat import solve_flat
from sensorbench.core.recording import export as exports
from sensorbench.core.report import render
from sensorbench.core.report.document import Limit, passes
from sensorbench.core.report.record import read_record
from sensorbench.core.report.survey import of_emva, survey


def capture(args: Namespace) -> Reply:
    """Save flat frames at one or more levels of light."""
    levels, path = args.light or [None], args.output
    check_output(path, (*exports.STACK_SUFFIXES, ".h5"), args.force or path.suffix.lower() != ".h5")
    with opened_bench(args) as bench, attended(bench) as run:
        if args.corrected and not bench.configuration.correct:
            print("No host-side correction is in force, so none is made.", file=sys.stderr)
        exports.capture(run, path, levels, args.frames, args.corrected, args.notes, args.force)
        count, dropped = run.frames_used, bench.dropped_frames
    return Reply(
        [f"Wrote {count} frames to {path}; {dropped} dropped."],
        {"frames": count, "dropped": dropped},
    )


def export(args: Namespace) -> Reply:
    """Convert a recording, an interrupted one too, to TIFF or NPY."""
    check_output(args.output, exports.STACK_SUFFIXES, args.force)
    with open_clip(args.path) as clip, at_the_terminal() as operator:
        exports.export_clip(clip, args.output, operator)
    fields = {"frames": clip.count, "dropped": clip.facts.get("dropped")}
    return Reply([f"Wrote {clip.count} frames to {args.output}."], fields)


def solve(args: Namespace) -> Reply:
    """Solve a flat field from recorded dark and flat frames, without the chip."""
    check_json_output(args.output, is_record=False)
    with ExitStack() as held, at_the_terminal() as operator:
        clips = [held.enter_context(open_clip(path)) for path in args.paths]
        calibration = solve_flat(load_chip(args.chip), clips, method_options(args), operator)
    calibration.save(args.output)
    found = calibration.results["flat"]
    line = (
        f"Wrote {args.output}, from a dark and {found['levels']} flats. Check it with measure fpn."
    )
    return Reply([line], dict(found))


def emva(args: Namespace) -> Reply:
    """Take an EMVA 1288 series, write it with its descriptor, and analyse it."""
    with opened_bench(args) as bench, attended(bench) as run:
        path = Acquisition(args.output, args.photons).run(run)
        reply = _emva_reply(analyse(path, run.operator))
    reply.lines.append(f"Wrote {path}.")
    reply.add(descriptor=str(path))
    return reply


def analyze(args: Namespace) -> Reply:
    """EMVA 1288 figures from a descriptor file or a recorded sweep."""
    if args.output:
        render.check_path(args.output)
    with at_the_terminal() as operator:
        found = analyse(args.path, operator, args.photons)
        if args.output:
            render.write_report(args.output, [of_emva(found)], [], operator)
    return _emva_reply(found)


def _emva_reply(found: Findings) -> Reply:
    lines = [*aligned(found.rows), *found.warnings, METHOD, *([EMULATED] if found.emulated else [])]
    fields = {"warnings": found.warnings, "reasons": found.reasons, "emulated": found.emulated}
    return Reply(lines, found.figures | fields)


def report(args: Namespace) -> Reply:
    """Report on the die on the bench, or on dies whose records or calibrations are given."""
    for path in args.output:
        render.check_path(path)
        if any(
            path.exists() and given.exists() and path.samefile(given)
            for given in filter(None, [*args.paths, args.calibration])
        ):
            raise InputError(f"{path} is also a file to read. Choose another name.")
    limits, records = [*map(Limit.parse, args.limits)], [*map(read_record, args.paths)]
    if not records:
        with opened_bench(args) as bench, attended(bench) as run:
            records = [survey(run, args.die, args.notes)]
    with at_the_terminal() as operator:
        for path in args.output:
            render.write_report(path, records, limits, operator)
    failing = [record.die for record in records if not passes(record, limits)]
    findings = [
        f"{record.die}: {seen}"
        for record in records
        for _, verdict, seen in record.checks
        if verdict == "FAILED"
    ]
    fields = {"dies": [record.die for record in records], "failing": failing, "findings": findings}
    failure = f"Outside the limits: {', '.join(failing)}." if failing else ""
    return Reply([*findings, *(f"Wrote {path}." for path in args.output)], fields, failure)


def table(args: Namespace) -> Reply:
    """Export a table of a calibration as CSV, or import one into it."""
    chip, output = load_chip(args.chip), Path(args.output)
    if args.name == "meter" and not args.path:
        check_output(output, (".csv",))
        with opened_bench(args) as bench, attended(bench) as run:
            export_meter_table(run, output)
        return Reply([f"Wrote {output}."], {})
    if args.name not in chip.tables:
        raise InputError(
            f"{chip.name} has no table '{args.name}' to do that with. Choose from "
            f"{', '.join(chip.tables)}. Meter readings are exported as meter, and read by a bench "
            "file."
        )
    before = (
        read_calibration(args.calibration, chip)
        if args.calibration
        else Calibration(chip, chip.default_setup)
    )
    setup, chosen = chip.with_settings(before.setup, dict(args.settings)), chip.tables[args.name]
    if args.path:
        check_json_output(output, is_record=False)
        chip.configure(setup := chosen.load(args.path, setup))
        replace(before, setup=setup, edited=True).save(output)
    else:
        chosen.save(output, setup)
    return Reply([*chip.warnings(setup), f"Wrote {output}."], {})
