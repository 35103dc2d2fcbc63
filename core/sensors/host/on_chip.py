"""The parts of a calibration that go into the chip, and so change its raw frames."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec
import numpy as np

from sensorbench.core.io.limits import check_range
from sensorbench.core.model.parameters import Step
from sensorbench.core.model.tables import SetupTable
from sensorbench.core.model.tuner import Curve, PixelMap
from sensorbench.core.procedures.calibration import CalibrationStep
from sensorbench.core.sensors.host.setup import HostSetup
from sensorbench.hw.arrays import Ints

KEY = "on_chip"  # In a calibration file.


@dataclass(eq=False)
class ChipCodes:
    """A list of whole numbers from 0 to `top`. A setup holds it only if it is not the default."""

    name: str
    default: Ints
    top: int
    must_rise: bool = False

    def get(self, setup: HostSetup) -> Ints:
        return setup.on_chip.get(self.name, self.default)

    def put(self, setup: HostSetup, codes: Ints) -> HostSetup:
        """Every change comes through here. Raises ValueError for codes that do not fit."""
        if len(codes) != len(self.default):
            raise ValueError(f"{self.name} has {len(codes)} entries, not {len(self.default)}")
        if codes.min() < 0 or codes.max() > self.top:
            check_range(self.name, codes, 0, self.top)
        if self.must_rise and len(falls := np.flatnonzero(np.diff(codes) < 0)):
            raise ValueError(f"{self.name} turns back at entry {falls[0] + 1}")
        held = {**setup.on_chip, self.name: codes.astype(np.int64)}
        if np.array_equal(codes, self.default):
            del held[self.name]
        return replace(setup, on_chip=held)


@dataclass(frozen=True)
class OnChipPart:
    """Such codes with the step that finds them, and the means to edit them by hand."""

    codes: Sequence[ChipCodes]
    step: Step
    runner: CalibrationStep
    tables: Mapping[str, SetupTable[HostSetup]] = field(default_factory=dict)
    maps: Sequence[PixelMap[HostSetup]] = ()
    curves: Sequence[Curve[HostSetup]] = ()


def encode(setup: HostSetup) -> dict[str, Any]:
    return {KEY: dict(setup.on_chip)} if setup.on_chip else {}


def decode(fields: Mapping[str, Any], parts: Sequence[OnChipPart], setup: HostSetup) -> HostSetup:
    known = {codes.name: codes for part in parts for codes in part.codes}
    for name, values in msgspec.convert(fields.get(KEY, {}), dict[str, Any]).items():
        if name not in known:
            raise ValueError(f"it has codes for '{name}', which this chip does not have")
        codes = values if isinstance(values, np.ndarray) else msgspec.convert(values, list[int])
        setup = known[name].put(setup, np.asarray(codes))
    return setup


def digest(setup: HostSetup, start: int) -> int:
    """Continue a checksum. With every list at its default, it stays as it is."""
    for name, codes in sorted(setup.on_chip.items()):
        start = zlib.crc32(name.encode() + codes.astype("<i4").tobytes(), start)
    return start
