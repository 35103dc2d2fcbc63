"""The papers' metrics beside ours, computed now."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

from sensorbench.core.model.sequenced import SequencedChip
from sensorbench.core.procedures.measuring import MeasuringBench
from sensorbench.core.sensors.catalog import family_modules
from sensorbench.hw.errors import InputError


@dataclass(frozen=True)
class PaperRow:
    name: str
    published: str
    ours: str
    # "exact" is arithmetic, "simulated" a Monte Carlo run on published values, and "emulated"
    # depends on the emulator's parameters. One of those was chosen to give a "fitted" metric.
    basis: Literal["exact", "simulated", "emulated", "fitted"]
    agrees: bool
    chip: str = ""

    @classmethod
    def exact(cls, name: str, published: str, ours: str) -> "PaperRow":
        return cls(name, published, ours, "exact", published == ours)


Opener = Callable[[], MeasuringBench]  # Gives a fresh bench with the paper's chip.


def timing_facts(bench: MeasuringBench) -> dict[str, Any]:
    assert isinstance(bench.chip, SequencedChip)
    return bench.chip.timing_facts(bench.calibration.setup)


def rows(device: str, open_bench: Callable[[str, str], MeasuringBench]) -> Iterator[PaperRow]:
    """`device` is the emulator's URL, which chooses the die."""
    if not device.strip().lower().startswith("emu:"):
        raise InputError(
            "reproduce runs on the emulator. Leave out --device, or give emu://?seed=N."
        )
    for module in family_modules("reproduce"):
        family_rows: Callable[[Opener], Iterator[PaperRow]] = module.rows
        opener = partial(open_bench, module.CHIP, device)
        yield from (replace(row, chip=module.CHIP) for row in family_rows(opener))
