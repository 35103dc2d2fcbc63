"""The options that several commands have."""

import argparse
from collections.abc import Collection
from pathlib import Path
from typing import Any

from sensorbench.core.families.catalog import DEFAULT_CHIP, chip_names
from sensorbench.core.model.knobs import parse_number
from sensorbench.core.scripting import DEFAULT_DEVICE

BENCH_OPTIONS = "chip", "device", "bench", "calibration", "set"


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
        help="serial://PORT?baud=N, udp://HOST:PORT, tcp://HOST:PORT, your own driver as "
        "py://FILE.py:NAME, or by default the "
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


def add_sensor(parser: argparse.ArgumentParser) -> None:
    """What frames do not say of a sensor that has no chip file."""
    add = parser.add_argument
    add("--bits", type=int, metavar="N", help="the sensor's depth (default: what the values need)")
    add("--mosaic", default="", metavar="RGGB", help="its colour pattern, row by row")


def add_output(parser: argparse.ArgumentParser, what: str, required: bool = False) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", required=required, help=what)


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


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form NAME=VALUE")
    return name.strip(), value
