"""The options that several commands have."""

import argparse
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from sensorbench.core.api import DEFAULT_DEVICE
from sensorbench.core.io.clips import ReadOptions
from sensorbench.core.io.frames.raw import PACKINGS
from sensorbench.core.model.parameters import parse_number
from sensorbench.core.model.sequenced import POWER_ON, REGISTERS, SETUP
from sensorbench.core.sensors.catalog import DEFAULT_CHIP, chip_names
from sensorbench.core.sources.registry import SOURCES

BENCH_OPTIONS = "chip", "device", "bench", "calibration", "set"
PART_FLAGS = {SETUP: "--setup", POWER_ON: "--power-on", REGISTERS: "--registers"}


class Command(NamedTuple):
    name: str
    summary: str
    add_arguments: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], Any]


def add_common(parser: argparse.ArgumentParser, meaningful: Collection[str]) -> None:
    """Every command accepts them all, for scripts that pass one set to each. Help lists fewer."""
    group = parser.add_argument_group("common options")

    def add(flag: str, help: str, **more: Any) -> None:
        listed = flag.removeprefix("--") in (*meaningful, "json")
        group.add_argument(flag, help=help if listed else argparse.SUPPRESS, **more)

    add(
        "--chip",
        default=DEFAULT_CHIP,
        metavar="NAME|FILE",
        help=f"{', '.join(chip_names())} or a description file (default: {DEFAULT_CHIP})",
    )
    add(
        "--device",
        default=DEFAULT_DEVICE,
        metavar="URL",
        help=f"{', '.join(kind.example for kind in SOURCES.values())}. By default the emulator, "
        "which takes options as in 'emu://?seed=1'",
    )
    add("--bench", type=Path, metavar="FILE", help="a bench file, which names the instruments")
    add(
        "--calibration",
        type=Path,
        metavar="FILE",
        help="load this calibration first; 'latest' is the die's last one in the project",
    )
    add(
        "--set",
        dest="settings",
        type=name_value,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="then change a chip's or instrument's setting, as in ramp_steps=25; may be repeated",
    )
    add(
        "--plugin",
        type=Path,
        action="append",
        default=[],
        metavar="FILE.py",
        help="a file of your own measurements; may be repeated",
    )
    add("--json", action="store_true", help="print the result as one JSON object")


def add_project(parser: argparse.ArgumentParser) -> None:
    """Add them after a procedure's parameters, which may have one of their names."""
    # Options that are left out then come from the project.
    parser.set_defaults(chip=None, device=None)
    flags: list[tuple[str, dict[str, Any], str]] = [
        ("--project", {"type": Path, "metavar": "FOLDER"}, "store each result in this project"),
        ("--die", {"default": "", "metavar": "NAME"}, "the die's name"),
        ("--keep-frames", {"action": "store_true"}, "store the raw frames there too"),
    ]
    for flag, keys, text in flags:
        with suppress(argparse.ArgumentError):
            parser.add_argument(flag, help=text, **keys)


def add_limits(parser: argparse.ArgumentParser, more: str = "") -> None:
    text = f"or 'KEY>=X'; may be repeated.{more}"
    parser.add_argument(
        "--limit", dest="limits", action="append", default=[], metavar="'KEY<=X'", help=text
    )


def add_outputs(parser: argparse.ArgumentParser, what: str, required: bool = False) -> None:
    keys: dict[str, Any] = {"action": "append", "default": [], "required": required}
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help=f"{what}; may be repeated", **keys
    )


def add_sensor(parser: argparse.ArgumentParser) -> None:
    """Add the options that describe a sensor with no chip file."""
    add = parser.add_argument
    add("--bits", type=int, metavar="N", help="the sensor's depth (default: what the values need)")
    add("--mosaic", default="", metavar="RGGB", help="its colour pattern, row by row")


def add_output(parser: argparse.ArgumentParser, what: str, required: bool = False) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", required=required, help=what)


def add_parts(parser: argparse.ArgumentParser) -> None:
    others = parser.add_mutually_exclusive_group()
    for name, flag in PART_FLAGS.items():
        tip = f"the {name.lower()} in place of the frame"
        others.add_argument(flag, dest="part", action="store_const", const=name, help=tip)


def add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where a file of frames leaves a choice")
    texts = (
        ("--dataset", "NAME", "the array in an HDF5, MATLAB, NPZ or FITS file; * takes several"),
        ("--axes", "tyx", "a letter for each axis: t frames, y rows, x columns, c channels"),
        ("--channel", "N", "from 0, or red, green, blue or all"),
        ("--raw-size", "WxH", "the columns and rows of a file with no header"),
        ("--raw-packing", "NAME", ", ".join(PACKINGS)),
    )
    for flag, metavar, what in texts:
        group.add_argument(flag, default="", metavar=metavar, help=what)
    lengths = (
        ("--raw-offset", "before the first frame"),
        ("--raw-gap", "between frames"),
        ("--raw-stride", "from one row to the next, if rows are padded"),
    )
    for flag, what in lengths:
        group.add_argument(flag, type=int, default=0, metavar="BYTES", help=what)


def reading_options(args: argparse.Namespace) -> ReadOptions:
    return ReadOptions(**{name: getattr(args, name) for name in ReadOptions.__struct_fields__})


def add_method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", help="'paper' for the published recipe")
    parser.add_argument("--offset-bits", type=int, metavar="K", help="fix the bus split")


def add_photons(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--photons",
        type=parse_number,
        metavar="N",
        help="on one pixel in one frame at light 1, for QE",
    )


def name_value(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form NAME=VALUE")
    return name.strip(), value
