"""Offering an emulated chip over a link."""

from sensorbench.core.sensors.catalog import load_chip
from sensorbench.core.sensors.driven import rig_maker
from sensorbench.hw.connection import emulator_options
from sensorbench.hw.errors import InputError
from sensorbench.hw.virtual_board.server import VirtualBoard


def open_virtual_board(
    chip: str, device: str, kind: str, address: str = "", fault_share: float = 0.0
) -> VirtualBoard:
    """`device` is the emulator's URL, which chooses the die."""
    if not (options := emulator_options(device)):
        raise InputError("serve offers the emulator. Leave out --device, or give emu://?seed=N.")
    if not 0 <= fault_share <= 1:
        raise InputError(f"The share of faults cannot be {fault_share:g}. Give 0 to 1.")
    return VirtualBoard(rig_maker(load_chip(chip))(options), kind, address, fault_share)
