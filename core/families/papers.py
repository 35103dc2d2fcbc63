"""The papers' figures beside ours, computed now."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

from sensorbench.core.families.catalog import family_modules
from sensorbench.hw.errors import InputError


@dataclass(frozen=True)
class Row:
    name: str
    published: str
    ours: str
    # "exact" is arithmetic, "simulated" a Monte Carlo run on published values, and "emulated"
    # depends on the emulator's assumed and fitted parameters.
    basis: Literal["exact", "simulated", "emulated"]
    agrees: bool
    chip: str = ""

    @classmethod
    def exact(cls, name: str, published: str, ours: str) -> "Row":
        return cls(name, published, ours, "exact", published == ours)


def rows(device: str) -> Iterator[Row]:
    """`device` is the emulator's URL, which chooses the die."""
    if not device.strip().lower().startswith("emu:"):
        raise InputError(
            "reproduce runs on the emulator. Leave out --device, or give emu://?seed=N."
        )
    for module in family_modules("reproduce"):
        family_rows: Callable[[str], Iterator[Row]] = module.rows
        yield from (replace(row, chip=module.CHIP) for row in family_rows(device))
