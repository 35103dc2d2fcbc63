"""From a device URL to a controller, and to the emulated bench around it if there is one."""

from collections.abc import Callable
from dataclasses import dataclass

from sensorbench.hw.board.access import Access
from sensorbench.hw.board.driver import Board
from sensorbench.hw.emulator.controls import EmulatorControls
from sensorbench.hw.emulator.link import LocalLink
from sensorbench.hw.emulator.options import EmulatorOptions, parse_options
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.emulator.scenes import Shape
from sensorbench.hw.errors import InputError
from sensorbench.hw.links import urls
from sensorbench.hw.registers import Register
from sensorbench.hw.simulator.stage import simulate
from sensorbench.hw.virtual_board.remote import RemoteControls


@dataclass(frozen=True)
class Connection:
    board: Board
    emulator: EmulatorControls | None


def emulator_options(url: str) -> EmulatorOptions | None:
    """Read the options of an emulator's URL. None for any other URL."""
    address, _, query = url.strip().partition("?")
    return parse_options(query) if address.lower().rstrip("/") == "emu:" else None


def connect(url: str, make_rig: Callable[[EmulatorOptions], Rig], shape: Shape) -> Connection:
    if options := emulator_options(url):
        rig = make_rig(options)
        return Connection(Board(Access(LocalLink(rig.bus))), rig)
    address, _, query = url.strip().partition("?")
    scheme, _, place = address.partition("://")
    if scheme.lower() == "sim":
        return Connection(*simulate(place, query, shape))
    if scheme.lower() not in urls.EXAMPLES:
        raise InputError(f"The device '{url}' is of no known kind. Write it with :// as in emu://.")
    link = urls.make_link(scheme.lower(), place, query)
    try:
        board = Board(Access(link))
        stage = (
            RemoteControls(board.access, shape) if board.loader.facts[Register.VIRTUAL] else None
        )
    except BaseException:
        link.give_up()
        raise
    if stage:
        board.loader.on_reset = stage.restore
    return Connection(board, stage)
