"""An emulated die with trims, whose codes it takes from its chain or from its registers.

The sites differ in gain and offset. A higher code raises the gain and lowers the offset, along a
curve that is each site's own. The gain acts on the offset and on a pedestal too.
"""

from collections.abc import Callable, Mapping

import numpy as np

from sensorbench.hw.arrays import Bools, Floats, Ints, Samples
from sensorbench.hw.emulator.flaws import Stream, stream
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.wiring import Die, Wires
from sensorbench.hw.ports.trims import GAIN, OFFSET, Kind, Packing, Trim
from sensorbench.hw.program.schedule import Schedule

# From the middle code to the top one: a share of the gain, and of the span from dark to bright.
REACH = {GAIN: 0.15, OFFSET: -0.04}
SPREAD = 0.2  # The sites' sigma, as a share of that reach.
STRENGTH_SPREAD, BOW, BOW_SPREAD = 0.08, 0.15, 0.05
PEDESTAL = 0.04


class _Sites:
    def __init__(
        self, kind: Kind, trim: Trim, shape: tuple[int, int], options: EmulatorOptions
    ) -> None:
        rng = stream(options, Stream.TRIMS).spawn(2)[kind == GAIN]
        self._of_pixel, self._top = trim.sites(shape).ravel(), trim.top
        errors, strengths, bows = rng.normal(size=(3, int(self._of_pixel.max()) + 1))
        self._errors = REACH[kind] * SPREAD * options.mismatch * errors
        self._reaches = REACH[kind] * np.exp(STRENGTH_SPREAD * strengths)
        self._bows = (BOW + BOW_SPREAD * bows).clip(-0.45, 0.45)  # Under 0.5, it is monotonic.

    def by_pixel(self, codes: Ints) -> Floats:
        x = 2 * codes / self._top - 1
        return np.asarray(self._errors + self._reaches * (x + self._bows * x**2))[self._of_pixel]


class TrimmedDie(Die):
    """`registers` gives what a port holds, and `set_trim` takes each pixel's gain and offset."""

    def __init__(
        self,
        die: Die,
        trims: Mapping[Kind, tuple[Trim, Packing]],
        shape: tuple[int, int],
        registers: Callable[[str], Mapping[int, int]],
        set_trim: Callable[[Floats, Floats], None],
        options: EmulatorOptions,
    ) -> None:
        self._die, self._registers, self._set_trim = die, registers, set_trim
        self.has_readout_flaws, self._pixels = die.has_readout_flaws, shape[0] * shape[1]
        self.electrons_per_s = die.electrons_per_s
        self._sites = {kind: _Sites(kind, own[0], shape, options) for kind, own in trims.items()}
        self._packings = {kind: packing for kind, (_, packing) in trims.items()}
        self._chain_bits = max(0 if p.port else p.length for p in self._packings.values())
        self._chain = np.zeros(max(self._chain_bits + options.chain_extra, 1), dtype=bool)
        self._is_stale = True

    def shift(self, bits: Bools) -> Bools:
        out, self._chain = np.split(np.concatenate([self._chain, bits]), [len(bits)])
        self._is_stale = True
        return out

    def let_go(self) -> None:
        self._die.let_go()
        self.shift(np.zeros_like(self._chain))

    def set_heat(self, heat: float) -> None:
        self._die.set_heat(heat)

    def play(self, schedule: Schedule, wires: Wires) -> None:
        self._die.play(schedule, wires)
        self._is_stale = True

    def exposure_s(self, irradiance: Floats) -> Floats | float:
        return self._die.exposure_s(irradiance)

    def convert(self, irradiance: Floats) -> Samples:
        if self._is_stale:
            self._is_stale, none = False, np.zeros(self._pixels)
            moves = {kind: sites.by_pixel(self._codes(kind)) for kind, sites in self._sites.items()}
            gains = np.exp(moves.get(GAIN, none))
            self._set_trim(gains, (moves.get(OFFSET, none) + PEDESTAL) * gains - PEDESTAL)
        return self._die.convert(irradiance)

    def _codes(self, kind: Kind) -> Ints:
        if (packing := self._packings[kind]).port:
            return packing.codes_in(self._registers(packing.port))
        return packing.take(np.resize(self._chain, self._chain_bits))
