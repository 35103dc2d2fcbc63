"""The controller's registers by name, and how the link is doing."""

from sensorbench.core.bench.workbench import Workbench
from sensorbench.hw.errors import InputError
from sensorbench.hw.registers import COUNTER_MODULUS, WRITE, Register, registers_of

MEANINGS = {register.name: register.meaning for register in Register}
WRITABLE = [register.name for register in Register if register.access == WRITE]


def read_registers(bench: Workbench) -> dict[str, int]:
    """Read the registers that this version of the controller has."""
    board = bench.need_controller().board
    known = registers_of(board.loader.facts[Register.VERSION])
    return {register.name: value for register, value in board.access.get_all(known).items()}


def write_register(bench: Workbench, name: str, text: str) -> None:
    """The driver notices a change to its run or its memories, and puts them right."""
    if name not in WRITABLE:
        raise InputError(f"{name} cannot be written by hand. Choose from {', '.join(WRITABLE)}.")
    try:
        value = int(text, 10 if text.strip().isdecimal() else 0)
    except ValueError:
        value = -1
    if not 0 <= value < COUNTER_MODULUS:
        raise InputError(f"{name} cannot be '{text}'. Give 0 to 0xFFFFFFFF, as in 42 or 0x2A.")
    bench.need_controller().board.access.set(Register[name], value)


def link_summary(bench: Workbench) -> str:
    link = bench.need_controller().board.access.link
    counts = link.statistics
    return (
        f"{link.name}{' (lost)' if link.lost else ''}: {counts.requests} requests, "
        f"{counts.retries} retried, {counts.rejected} replies rejected, {counts.outages} outages. "
        f"{counts.bytes_sent / 1e6:.2f} MB sent, {counts.bytes_received / 1e6:.2f} MB received."
    )
