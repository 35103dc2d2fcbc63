"""`timing`: the timing program."""

from argparse import ArgumentParser, Namespace

from sensorbench.app.cli.options import add_common, add_output
from sensorbench.app.cli.reply import Reply
from sensorbench.app.cli.terminal import table
from sensorbench.core.analysis.wording import format_time
from sensorbench.core.families.catalog import load_chip
from sensorbench.core.model import waveforms
from sensorbench.core.model.calibration import read_calibration


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, ("chip", "calibration", "set"))
    parser.add_argument("--bits", type=int, metavar="N", help="as if the chip had so many bits")
    add_output(parser, "a .vcd or .csv file for the waveforms")


def run(args: Namespace) -> Reply:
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
    time = format_time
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
