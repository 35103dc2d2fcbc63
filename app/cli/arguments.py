"""The command line's grammar."""

import argparse
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import NoReturn

from sensorbench.app.cli import commands, data_commands
from sensorbench.app.cli.reply import Reply
from sensorbench.core import InputError
from sensorbench.core.bench.hw_names import check_light
from sensorbench.core.bench.workbench import DEFAULT_DEVICE
from sensorbench.core.families.catalog import DEFAULT_CHIP, chip_names
from sensorbench.core.model.knobs import parse_number

Command = Callable[[argparse.Namespace], Reply]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="sensorbench",
        description="A bench for bringing up prototype CMOS image sensors.",
        epilog="With no command, the window opens. Options follow the command's name.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=metadata.version("sensorbench"))
    group = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Command) -> argparse.ArgumentParser:
        sub = group.add_parser(
            run.__name__.replace("_", "-"),
            help=run.__doc__,
            description=run.__doc__,
            allow_abbrev=False,
        )
        sub.set_defaults(run=run)
        _add_common(sub)
        return sub

    _add_gui(command(commands.gui))
    _add_capture(command(data_commands.capture))
    _add_calibrate(command(commands.calibrate))
    _add_measure(command(commands.measure))
    _add_timing(command(commands.timing))
    command(commands.selftest)
    _add_serve(command(commands.serve))
    _add_export(command(data_commands.export))
    _add_solve(command(data_commands.solve))
    _add_table(command(data_commands.table))
    _add_emva(command(data_commands.emva))
    _add_analyze(command(data_commands.analyze))
    _add_report(command(data_commands.report))
    command(commands.reproduce)
    _add_new_chip(command(commands.new_chip))

    if not argv or (argv[0].startswith("-") and argv[0] not in ("-h", "--help", "--version")):
        if misplaced := [word for word in argv if word in group.choices]:
            parser.error(f"options follow the command's name, so put '{misplaced[0]}' first")
        argv = ["gui", *argv]
    return parser.parse_args(argv)


def _add_common(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("common options").add_argument
    add(
        "--chip",
        default=DEFAULT_CHIP,
        metavar="NAME|FILE",
        help=f"{', '.join(chip_names())} or a description file (default: %(default)s)",
    )
    add(
        "--device",
        default=DEFAULT_DEVICE,
        metavar="URL",
        help="serial://PORT?baud=N, udp://HOST:PORT, tcp://HOST:PORT, or by default the "
        "emulator, which takes options as in 'emu://?seed=1'",
    )
    add("--bench", type=Path, metavar="FILE", help="a bench file, which names the lamp and meter")
    add("--calibration", type=Path, metavar="FILE", help="load this calibration first")
    add(
        "--set",
        dest="settings",
        type=_setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="then change a setting, such as ramp_steps=25; may be repeated",
    )
    add("--json", action="store_true", help="print the result as one JSON object")


def _add_output(parser: argparse.ArgumentParser, what: str, required: bool = False) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", required=required, help=what)


def _add_gui(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--screenshot", type=Path, metavar="F.png", help="save the window once it is live, and exit"
    )


def _add_capture(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--light",
        type=_levels,
        metavar="L[,L...]",
        help="levels, as fractions of full scale (default: the light as it is)",
    )
    parser.add_argument("--frames", type=int, default=1, metavar="N", help="frames at each level")
    parser.add_argument(
        "--corrected", action="store_true", help="as floats, after the host-side flat field"
    )
    parser.add_argument("--notes", default="", metavar="TEXT", help="your notes, for a recording")
    parser.add_argument("--force", action="store_true", help="replace an existing recording")
    _add_output(parser, "a .npy or .tif file, or a .h5 recording", required=True)


def _add_export(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="RECORDING", help="or any other file of frames")
    parser.add_argument("--force", action="store_true", help="replace an existing file")
    _add_output(parser, "a .npy or .tif file", required=True)


def _add_method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", help="'paper' for the published recipe")
    parser.add_argument("--offset-bits", type=int, metavar="K", help="fix the bus split")


def _add_solve(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", type=Path, metavar="FILE", help="dark and flat frames")
    _add_method(parser)
    _add_output(parser, "the calibration file to write (JSON)", required=True)


def _add_table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="coefficients, intervals, ramp or meter")
    parser.add_argument("path", nargs="?", type=Path, metavar="F.csv", help="a table to import")
    _add_output(parser, "a .csv file to export to; on import, the calibration to write", True)


def _add_photons(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--photons",
        type=parse_number,
        metavar="N",
        help="on one pixel in one frame at light 1, for QE",
    )


def _add_emva(parser: argparse.ArgumentParser) -> None:
    _add_photons(parser)
    _add_output(parser, "a new folder for the series", required=True)


def _add_analyze(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help="a descriptor, or a .h5 recording")
    _add_photons(parser)
    _add_output(parser, "a .html or .pdf report, or a .json record")


def _add_report(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="*", type=Path, metavar="F.json", help="die records or calibrations")
    add(
        "--limit",
        dest="limits",
        action="append",
        default=[],
        metavar="'KEY<=X'",
        help="or 'KEY>=X'; may be repeated",
    )
    add("--die", default="", metavar="NAME", help="the die's name")
    add("--notes", default="", metavar="TEXT", help="your notes")
    add(
        "-o",
        "--output",
        type=Path,
        action="append",
        required=True,
        metavar="FILE",
        help="a .html or .pdf report, or a .json record; may be repeated",
    )


def _add_calibrate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("steps", nargs="+", metavar="STEP", help="flat, linearity, ramp or all")
    _add_method(parser)
    parser.add_argument("--die", metavar="NAME", help="the die's name, for the file")
    parser.add_argument("--notes", metavar="TEXT", help="your notes, for the file")
    _add_output(parser, "the calibration file to write (JSON)")


def _add_measure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "kind", metavar="KIND", help="fpn, inl or snr; on twostep-tdi also adc or dac"
    )
    parser.add_argument("--uncorrected", action="store_true", help="switch all corrections off")
    parser.add_argument("--levels", type=int, metavar="N", help="levels of light in the sweep")
    parser.add_argument("--frames", type=int, metavar="N", help="frames at each level")
    parser.add_argument("--pixel", type=int, metavar="INDEX", help="the single pixel, row-major")
    _add_output(parser, "a .csv file for the table")


def _add_timing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bits", type=int, metavar="N", help="as if the chip had so many bits")
    _add_output(parser, "a .vcd or .csv file for the waveforms")


def _add_serve(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--udp", metavar="HOST:PORT", help="Etherbone; no host is loopback, and port 0 picks one")
    add("--tcp", metavar="HOST:PORT", help="as litex_server")
    add("--pty", action="store_true", help="UARTBone on a pseudo-terminal")
    parser.add_argument(
        "--faults",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="lose, double, delay or corrupt this share of all messages",
    )


def _add_new_chip(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path", nargs="?", type=Path, metavar="FILE", help="default: my-sensor.toml"
    )
    _add_output(parser, "the same as FILE")


def _levels(text: str) -> list[float]:
    """Semicolons may divide the levels, and then commas are decimal marks."""
    parts = text.replace(",", ".").split(";") if ";" in text else text.split(",")
    try:
        levels = [float(part) for part in parts if part.strip()]
    except ValueError:
        levels = []
    if not levels:
        raise argparse.ArgumentTypeError(f"'{text}' is not a list of levels such as 0,0.25,0.5")
    try:
        return [check_light(level) for level in levels]
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form NAME=VALUE")
    return name.strip(), value
