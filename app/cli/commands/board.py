"""`board`: the FPGA's gateware."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sensorbench.app.cli.options import add_common
from sensorbench.app.cli.reply import Reply
from sensorbench.core.analysis.wording import aligned
from sensorbench.core.sensors.building import (
    DEFAULT_ADDRESS,
    DEFAULT_BOARD,
    build_board,
    load_board,
)

UNTRIED = "No physical board has been tried: check the pins before a die goes in."


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("action", choices=("build", "load"), help="make a bitstream for the chip, or load it")
    add_common(parser, ("chip",))
    add(
        "--board",
        default=DEFAULT_BOARD,
        metavar="NAME",
        help=f"{DEFAULT_BOARD}, arty-a7 or arty-a7-100t",
    )
    add("-o", "--output", "--folder", type=Path, metavar="FOLDER", help="default: build/BOARD")
    add("--ip", default=DEFAULT_ADDRESS, metavar="ADDRESS", help=f"default: {DEFAULT_ADDRESS}")
    add("--clock-hz", type=int, metavar="HZ", help="the die's clock (default: what is sure to fit)")
    add("--sources-only", action="store_true", help="stop after the sources and the wiring table")
    add("--flash", action="store_true", help="load it into the flash, to outlast a power cut")


def run(args: Namespace) -> Reply:
    """Build the FPGA's gateware for a chip, with its wiring table, or load it."""
    folder = args.output or Path("build", args.board)
    if args.action == "load":
        path = load_board(args.board, folder, args.flash)
        return Reply([f"Loaded {path}."], {"bitstream": str(path)})
    built = build_board(args.chip, args.board, folder, args.ip, args.clock_hz, args.sources_only)
    lines = [
        *aligned(built.wiring),
        *filter(None, [built.advice]),
        f"{built.title}, with the die at {built.clock_hz / 1e6:g} MHz.",
        *built.warnings,
        *(f"{used} of {most} {name}." for name, (used, most) in built.cells.items()),
        *(f"The {n} clock needs {a:g} MHz, and reaches {b:g}." for n, a, b in built.clocks),
        *(
            [f"The longest path to or from a pad takes {built.pad_ns:g} ns."]
            if built.pad_ns
            else []
        ),
        f"Wrote {built.wiring_file} and {built.bitstream or 'the sources'}.",
        f"Once it is loaded, the device is udp://{args.ip}. {UNTRIED}",
    ]
    keys = "signal", "direction", "header", "ball", "note"
    fields = {
        "bitstream": built.bitstream and str(built.bitstream),
        "clock_hz": built.clock_hz,
        "sizes": built.sizes,
        "wiring": [dict(zip(keys, row, strict=True)) for row in built.wiring[1:]],
        "clocks": {name: {"wanted_mhz": a, "reached_mhz": b} for name, a, b in built.clocks},
        "cells": {name: used for name, (used, _) in built.cells.items()},
        "warnings": built.warnings,
    }
    return Reply(lines, fields)
