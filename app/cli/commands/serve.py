"""`serve`: a virtual board."""

import json
import signal
from argparse import ArgumentParser, Namespace

from sensorbench.app.cli.options import add_common
from sensorbench.app.cli.reply import Reply
from sensorbench.core import InputError
from sensorbench.core.sensors.virtual_board import open_virtual_board


def add_arguments(parser: ArgumentParser) -> None:
    add_common(parser, ("chip", "device"))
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


def run(args: Namespace) -> Reply:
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
