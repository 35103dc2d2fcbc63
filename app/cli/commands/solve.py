"""`solve`: a flat field from files."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

from sensorbench.app.cli.options import (
    add_common,
    add_method,
    add_output,
    add_reading,
    add_sensor,
    reading_options,
)
from sensorbench.app.cli.reply import Reply, method_options
from sensorbench.app.cli.terminal import at_the_terminal
from sensorbench.core.analysis.wording import counted
from sensorbench.core.io.clips import open_clip
from sensorbench.core.io.levels import LevelSurvey, every_frame
from sensorbench.core.io.writing import check_json_output
from sensorbench.core.procedures.flat_field.offline import solve_flat
from sensorbench.core.sources.playback_chip import ANY, chip_for_frames

WITH_FACTS = (".h5", ".hdf5", ".txt")


def add_arguments(parser: ArgumentParser) -> None:
    add_reading(parser)
    add_common(parser, ("chip",))
    parser.epilog = "With --chip any, or frames of another sensor, no chip file is needed."
    parser.add_argument("paths", nargs="+", type=Path, metavar="FILE", help="dark and flat frames")
    parser.set_defaults(chip=None)
    add_sensor(parser)
    add_method(parser)
    add_output(parser, "the calibration file to write (JSON)", required=True)


def run(args: Namespace) -> Reply:
    """Solve a flat field from recorded dark and flat frames, without the chip."""
    check_json_output(args.output, is_record=False)
    with ExitStack() as held, at_the_terminal() as operator:
        # Each recording and descriptor has facts of its own. Other files are one series.
        apart = any(path.suffix.lower() in WITH_FACTS for path in args.paths)
        each = args.paths if apart else [args.paths]
        clips = [held.enter_context(open_clip(paths, reading_options(args))) for paths in each]
        survey = LevelSurvey.of(every_frame(clips), operator.tick)
        chip = chip_for_frames(survey, args.chip, args.bits, args.mosaic)
        calibration = solve_flat(chip, survey, method_options(args), operator)
    calibration.save(args.output)
    found = calibration.results["flat"]
    line = (
        f"Wrote {args.output} for {'any sensor' if chip.name == ANY else chip.name} of "
        f"{chip.shape[0]} x {chip.shape[1]} pixels and {chip.bits} bits, from a dark and "
        f"{counted(found['levels'], 'flat')}. Check it on other frames."
    )
    return Reply([*found["warnings"], line], {**found, "chip": chip.name, "bits": chip.bits})
