"""The commands that work the bench. A command's docstring is its line in the help."""

import json
import signal
import sys
from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path

from sensorbench.app.cli.reply import EMULATED, Reply, method_options, opened_bench
from sensorbench.app.cli.terminal import attended, table
from sensorbench.core import Bench, BoardError, InputError
from sensorbench.core.bench.run import calibrate as run_steps
from sensorbench.core.bench.run import total_budget
from sensorbench.core.families import papers
from sensorbench.core.families.catalog import load_chip, write_template
from sensorbench.core.families.virtual_board import open_virtual_board
from sensorbench.core.files.writing import check_json_output, check_output
from sensorbench.core.model import waveforms
from sensorbench.core.model.calibration import read_calibration
from sensorbench.core.model.results import format_duration
from sensorbench.core.procedures.measurements import Sweep
from sensorbench.core.procedures.selftest import SelfTest, self_test


def _cost(bench: Bench, frames: int, seconds: float) -> Reply:
    emulated = bench.emulator is not None
    lines = [f"{frames} frames, {format_duration(seconds)} on a real bench."]
    fields = {"frames_used": frames, "bench_seconds": round(seconds, 3), "emulated": emulated}
    return Reply(lines + ([EMULATED] if emulated else []), fields)


def gui(args: Namespace) -> Reply:
    """Open the window."""
    from sensorbench.app import display

    if args.screenshot:
        check_output(args.screenshot, (".png",))
    if problem := display.prepare(allow_offscreen=bool(args.screenshot)):
        return Reply(failure=problem)
    from sensorbench.app.gui.start import run_window

    with opened_bench(args) as bench:
        run_window(bench, args.screenshot)
    return Reply(fields={})


def calibrate(args: Namespace) -> Reply:
    """Calibrate the chip, and save the result."""
    if args.output:
        check_json_output(args.output, is_record=False)
    with opened_bench(args) as bench:
        procedures = bench.chip.procedures(args.steps, method_options(args))
        budget = total_budget(bench, procedures)
        duration = format_duration(budget.bench_seconds(bench))
        print(f"Up to {budget.frames} frames, {duration} on a real bench.", file=sys.stderr)
        with attended(bench) as run:
            outcome = run_steps(run, procedures)
        reply = _cost(bench, outcome.frames_used, outcome.bench_seconds)
        record = {key: text for key in ("die", "notes") if (text := getattr(args, key)) is not None}
        calibration = replace(bench.calibration, **record)
    rows = [
        (figure.label, f"{figure.before:.2f}", f"{figure.after:.2f}", figure.unit)
        for step in outcome.steps
        for figure in step.figures
    ]
    reply.lines[:0] = [*table([("", "before", "after", ""), *rows]), *outcome.notes]
    reply.add(results=outcome.results, notes=list(outcome.notes))
    if args.output:
        calibration.save(args.output)
        reply.lines.append(f"Wrote {args.output}.")
    else:
        reply.lines.append("Nothing was saved: add -o FILE.json to keep a calibration.")
    return reply


def measure(args: Namespace) -> Reply:
    """Measure FPN, linearity or noise against light, or the converter itself."""
    if args.output:
        check_output(args.output, (".csv",))
    with opened_bench(args) as bench, attended(bench) as run:
        if args.uncorrected:
            bench.edit(bench.chip.uncorrected(bench.calibration.setup))
        result = Sweep(args.kind, args.levels, args.frames, args.pixel).run(run)
        reply = _cost(bench, result.frames_used, result.bench_seconds)
        notes = [*result.notes, *bench.chip.warnings(bench.calibration.setup)]
    reply.lines[:0] = [*table(result.readings), *notes]
    reply.add(**result.figures, points=result.points, notes=notes)
    if args.output and result.points:
        result.save(args.output)
        reply.lines.append(f"Wrote {result.points} points to {args.output}.")
    reply.failure = result.stopped
    return reply


def timing(args: Namespace) -> Reply:
    """Show the timing program, or export it."""
    chip = load_chip(args.chip, None if args.bits is None else {"bits": args.bits})
    setup = chip.default_setup
    if args.calibration:
        setup = read_calibration(args.calibration, chip).setup
    setup = chip.with_settings(setup, dict(args.settings))
    program = chip.configure(setup).program
    edges_s = program.steps.edges_clocks / program.clock_hz
    phases = [
        {
            "name": p.name,
            "start_s": edges_s[p.start],
            "duration_s": edges_s[p.stop] - edges_s[p.start],
        }
        for p in program.phases
    ]
    time = waveforms.format_time
    rows = [(str(p["name"]), time(p["start_s"]), time(p["duration_s"])) for p in phases]
    lines = [
        f"{chip.name}: {len(program.steps)} steps at {program.clock_hz / 1e6:g} MHz, "
        f"{time(program.frame_s)} a frame.",
        *table([("phase", "starts", "lasts"), *rows]),
        *chip.warnings(setup),
    ]
    if args.output:
        waveforms.export_waveforms(args.output, program, waveforms.program_traces(program))
        lines.append(f"Wrote {args.output}.")
    fields = {"clock_hz": program.clock_hz, "frame_s": program.frame_s, "phases": phases}
    return Reply(lines, fields | chip.timing_facts(setup))


def selftest(args: Namespace) -> Reply:
    """Check the link, the controller, the wiring and the pixels."""
    try:
        with opened_bench(args) as bench, attended(bench) as run:
            result = self_test(run)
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


def serve(args: Namespace) -> Reply:
    """Offer the emulator as a virtual board. The first line printed is its URL."""
    if args.calibration or args.settings or args.bench:
        raise InputError(
            "A board is set up by its client. Give --calibration, --set and --bench there."
        )
    kind = "pty" if args.pty else "udp" if args.udp is not None else "tcp"
    board = open_virtual_board(
        args.chip, args.device, kind, args.udp or args.tcp or "", args.faults
    )
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(board, "stopping", True))
    print(json.dumps({"url": board.url}) if args.json else board.url, flush=True)
    board.serve()
    return Reply()


def new_chip(args: Namespace) -> Reply:
    """Write a commented description of a single-slope sensor, to start your own from."""
    path = args.path or args.output or Path("my-sensor.toml")
    path = path if path.suffix else path.with_name(f"{path.name}.toml")
    write_template(path)
    return Reply([f"Wrote {path}. Open it with: sensorbench --chip {path}"], {"path": str(path)})


def reproduce(args: Namespace) -> Reply:
    """Compute the papers' figures, and print them beside the published ones."""
    from tqdm import tqdm

    if args.calibration or args.settings:
        raise InputError(
            "reproduce starts from uncalibrated dies. Leave out --calibration and --set."
        )
    rows = list(tqdm(papers.rows(args.device), unit=" rows", disable=None, leave=False))
    cells = [
        (row.chip, row.name, row.published, row.ours, row.basis, "" if row.agrees else "differs")
        for row in rows
    ]
    lines = [
        *table([("", "", "published", "ours", "basis", ""), *cells]),
        "exact: arithmetic alone. simulated: Monte Carlo on published values.",
        "emulated: rests on the emulator's assumed and fitted parameters.",
    ]
    wrong = any(row.basis == "exact" and not row.agrees for row in rows)
    failure = (
        "The arithmetic differs from a published table. Report this as a bug." if wrong else ""
    )
    return Reply(lines, {"rows": [asdict(row) for row in rows]}, failure)
