"""The command line's grammar."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from importlib import metadata
from itertools import pairwise
from typing import NoReturn

from sensorbench.app.cli.commands import (
    analyze,
    board,
    capture,
    compare,
    datasheet,
    deploy,
    descramble,
    export,
    gui,
    history,
    import_dies,
    maps,
    new_chip,
    pins,
    power,
    procedures,
    registers,
    repair,
    report,
    reproduce,
    run,
    serve,
    solve,
    table,
    timing,
)
from sensorbench.app.cli.options import Command
from sensorbench.core import InputError, load_procedures

MODULES = (
    gui,
    capture,
    timing,
    pins,
    power,
    registers,
    board,
    serve,
    export,
    descramble,
    repair,
    solve,
    table,
    maps,
    deploy,
    analyze,
    report,
    run,
    datasheet,
    compare,
    history,
    import_dies,
    reproduce,
    new_chip,
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sensorbench",
        description="A bench for bringing up prototype CMOS image sensors.",
        epilog="With no command, the window opens. Options follow the command's name.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=metadata.version("sensorbench"))
    group = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    for name, summary, add_arguments, action in commands():
        command = group.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(run=action)
        add_arguments(command)
    return parser


def commands() -> list[Command]:
    first, *others = (
        Command(
            m.__name__.rpartition(".")[2].replace("_", "-"),
            m.run.__doc__ or "",
            m.add_arguments,
            m.run,
        )
        for m in MODULES
    )
    return [first, *procedures.commands(), *others]


def parse(argv: Sequence[str]) -> argparse.Namespace:
    for path in _plugin_files(argv):  # First, since their parameters become options.
        with redirect_stdout(sys.stderr):
            load_procedures(path)
    parser = make_parser()
    if not argv or (argv[0].startswith("-") and argv[0] not in ("-h", "--help", "--version")):
        names = {command.name for command in commands()}
        if misplaced := [word for word in argv if word in names]:
            parser.error(f"options follow the command's name, so put '{misplaced[0]}' first")
        argv = ["gui", *argv]
    return parser.parse_args(argv)


def _plugin_files(argv: Sequence[str]) -> Iterator[str]:
    for before, word in pairwise(["", *argv]):
        is_kind = argv[0] == "measure" and word.lower().endswith(".py") and word[0] != "-"
        if before == "--plugin" or (is_kind and before not in ("-o", "--output", "--device")):
            yield word
        elif word.startswith("--plugin="):
            yield word.partition("=")[2]
