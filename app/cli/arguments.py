"""The command line's grammar."""

import argparse
from collections.abc import Sequence
from importlib import metadata
from typing import NoReturn

from sensorbench.app.cli.commands import (
    analyze,
    board,
    calibrate,
    capture,
    emva,
    export,
    eye,
    gui,
    maps,
    measure,
    new_chip,
    optimize,
    pins,
    power,
    registers,
    repair,
    report,
    reproduce,
    selftest,
    serve,
    solve,
    sweep,
    table,
    timing,
)
from sensorbench.core import InputError

COMMANDS = (
    gui,
    capture,
    calibrate,
    measure,
    sweep,
    optimize,
    eye,
    timing,
    pins,
    power,
    registers,
    selftest,
    board,
    serve,
    export,
    repair,
    solve,
    table,
    maps,
    emva,
    analyze,
    report,
    reproduce,
    new_chip,
)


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

    for module in COMMANDS:
        name, summary = module.__name__.rpartition(".")[2].replace("_", "-"), module.run.__doc__
        command = group.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(run=module.run)
        module.add_arguments(command)

    if not argv or (argv[0].startswith("-") and argv[0] not in ("-h", "--help", "--version")):
        if misplaced := [word for word in argv if word in group.choices]:
            parser.error(f"options follow the command's name, so put '{misplaced[0]}' first")
        argv = ["gui", *argv]
    return parser.parse_args(argv)
