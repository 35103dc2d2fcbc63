"""A system for the Digilent Arty A7 that is made for no one chip, with fixed wiring.

No physical board has been tried. docs/how-to/building.md has the wiring.
"""

import argparse
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from sensorbench.hw.errors import BenchError
from sensorbench.hw.gateware.bitstream import build
from sensorbench.hw.gateware.bitstream.system import Design
from sensorbench.hw.gateware.bitstream.wiring import Wire
from sensorbench.hw.gateware.boards.arty_a7 import TARGET
from sensorbench.hw.gateware.target import PMOD_NUMBERS

SIZES = {
    "PROGRAM_STEPS": 2048,
    "EXTRA_STEPS": 128,
    "CHAIN_WORDS": 5120,
    "RING_WORDS": 17408,
    "DELAY_CLOCKS": 8192,
    "RECORD_ENTRIES": 1024,
}


def _pmod(letter: str, pins: Iterable[int] = range(8)) -> list[str]:
    return [f"J{letter} {PMOD_NUMBERS[pin]}" for pin in pins]


# From bit 0 up.
WIRING = {
    "dac": _pmod("B") + _pmod("C", range(6)),
    "dac_clock": _pmod("C", [6]),
    "lines": [f"IO{pin}" for pin in range(26, 42)],
    "address": [f"IO{pin}" for pin in range(14)],
    "data": _pmod("A") + _pmod("D", range(5)),
    "chain_clock": _pmod("D", [5]),
    "chain_out": _pmod("D", [6]),
    "chain_in": _pmod("D", [7]),
    "pixel_clock": _pmod("C", [7]),
    "line_valid": ["A0"],
    "frame_valid": ["A1"],
    "inputs": ["A2", "A3"],
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variant", default="a7-35", choices=("a7-35", "a7-100"))
    parser.add_argument("--clock-hz", type=int, default=100_000_000, help="as the chip's clock_hz")
    parser.add_argument("--ip", default="", metavar="ADDRESS", help="also answer Etherbone there")
    parser.add_argument("--folder", default="build/arty", help="for the sources and csr.csv")
    parser.add_argument("--build", action="store_true", help="run Vivado")
    parser.add_argument("--load", action="store_true", help="load it with openFPGALoader")
    args = parser.parse_args(argv)
    target = replace(
        TARGET,
        platform=partial(TARGET.platform, variant=args.variant),
        loader_name=f"arty_{args.variant.replace('-', '_')}t",
    )
    wires = [
        Wire(f"{pad}[{bit}]", pad, bit, header)
        for pad, headers in WIRING.items()
        for bit, header in enumerate(headers)
    ]
    try:
        if args.build or not args.load:
            design = Design(target, args.clock_hz, SIZES, wires, args.ip)
            build.build(design, Path(args.folder), sources_only=not args.build)
        if args.load:
            build.load(target, Path(args.folder))
    except BenchError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
