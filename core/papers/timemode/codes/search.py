"""The default flat-field solver: each pixel's best codes against the exact pulse pattern.

A pixel's count is linear in which lines it stops. Its squared error over all levels is then a
quadratic form in those bits, so one small matrix per pixel prices every gain code at once.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.core.papers.timemode.codes import clock_stopping
from sensorbench.core.papers.timemode.codes.correction import Correction
from sensorbench.core.papers.timemode.codes.patterns import Patterns, line_signs, spread
from sensorbench.core.papers.timemode.codes.recipe import with_net_offsets
from sensorbench.hw.arrays import Floats, Ints

SAMPLE_PIXELS = 512  # Enough to settle what all pixels share.
CHUNK_PIXELS = 256
ROUNDS = 4
CODE_MARGIN = 0.85  # No gain code is tried below this share of what the strongest pixel needs.
# Where the array's mean may start, above the dark target. From 0.5, dark would read one more.
PEDESTALS_LSB = (0.0, 0.25)


@dataclass(frozen=True)
class _Aim:
    """The target that all pixels share: the curve, and the highest possible net offset."""

    values: Floats
    highest_offset: int
    fpn_lsb: float


class _Prices:
    """The error of some pixels under each gain code of a split."""

    def __init__(
        self, patterns: Patterns, pixels: Ints, offset_bits: int, dark_target: int, least_code: int
    ):
        bits = patterns.bits
        self.codes = np.arange(
            max(clock_stopping.lowest_gain_code(bits, offset_bits), least_code), 1 << bits
        )
        self._span = (1 << offset_bits) - 1
        self._weights = patterns.weights
        self._signs = line_signs(self.codes, bits, offset_bits)
        self._counts = patterns.of(pixels, offset_bits)
        # No pixel may sit below the dark target, or noise could wrap it round to white.
        self._floor = dark_target - 1 - np.rint(self._counts[:, 0] @ self._signs.T)
        self._mean = self._spread = np.zeros(0)

    def aim_at(self, values: Floats) -> None:
        errors = self._counts.copy()
        errors[:, :, 0] += 1 - values
        gram = (errors * self._weights[:, None]).transpose(0, 2, 1) @ errors
        pairs = (self._signs[:, :, None] * self._signs[:, None, :]).reshape(len(self.codes), -1)
        self._mean = self._weights @ errors @ self._signs.T
        self._spread = gram.reshape(len(gram), -1) @ pairs.T - self._mean**2

    def choose(self, highest_offset: int, shift_lsb: float = 0.0) -> tuple[Ints, Ints]:
        """Each pixel's best place in `codes` and its net offset, for the aim moved up a bit."""
        mean = self._mean - shift_lsb
        lowest = np.maximum(self._floor, highest_offset - self._span)
        offsets = np.minimum(np.maximum(np.rint(-mean), lowest), highest_offset)
        mean += offsets
        mean *= mean
        mean += self._spread
        best = mean.argmin(axis=1)
        return best, offsets[np.arange(len(best)), best].astype(np.int64)

    def values(self, best: Ints, offsets: Ints) -> Floats:
        counts = (self._counts @ self._signs[best][..., None])[..., 0]
        return np.asarray(1 + counts + offsets[:, None])


def search_codes(
    patterns: Patterns,
    defects: Mapping[int, str],
    dark_target: int,
    offset_bits: int | None = None,
    tick: Callable[[], None] = lambda: None,
) -> Correction:
    """The codes with the least FPN, at the best split unless one is given.

    `tick` is called between pieces of work, and may raise to give up.
    """
    bits, pixels = patterns.bits, len(patterns.fit.curves)
    least_code = _least_code(patterns, defects)
    aims = {}
    for split in range(bits + 1) if offset_bits is None else [offset_bits]:
        tick()
        aims[split] = _find_aim(patterns, defects, split, dark_target, least_code)
    split = min(aims, key=lambda k: aims[k].fpn_lsb)
    aim = aims[split]

    gain_codes, offsets = np.empty((2, pixels), dtype=np.int64)
    for chunk in np.array_split(np.arange(pixels), -(-pixels // CHUNK_PIXELS)):
        tick()
        prices = _Prices(patterns, chunk, split, dark_target, least_code)
        prices.aim_at(aim.values)
        best, offsets[chunk] = prices.choose(aim.highest_offset)
        gain_codes[chunk] = prices.codes[best]
    return with_net_offsets(patterns.fit, bits, split, gain_codes, offsets, defects, dark_target)


def fpn_by_split(patterns: Patterns, defects: Mapping[int, str], dark_target: int) -> list[float]:
    """Estimate the FPN of `search_codes` for each count of offset bits, from a sample."""
    least_code = _least_code(patterns, defects)
    return [
        _find_aim(patterns, defects, split, dark_target, least_code).fpn_lsb
        for split in range(patterns.bits + 1)
    ]


def _least_code(patterns: Patterns, defects: Mapping[int, str]) -> int:
    slopes = patterns.fit.slopes[good_pixels(len(patterns.fit.curves), defects)]
    return int(CODE_MARGIN * (1 << patterns.bits) * max(slopes.min(), 0) / max(slopes.max(), 1))


def _find_aim(
    patterns: Patterns,
    defects: Mapping[int, str],
    offset_bits: int,
    dark_target: int,
    least_code: int,
) -> _Aim:
    fit, u, weights = patterns.fit, patterns.u, patterns.weights
    good = good_pixels(len(fit.curves), defects)
    prices = _Prices(patterns, spread(good, SAMPLE_PIXELS), offset_bits, dark_target, least_code)
    weakest = float(fit.slopes[good].min())
    # With too few gain bits to reach the weakest pixel, the array gathers as low as it can.
    slope = max(weakest, float(np.median(fit.slopes[good])) * prices.codes[0] / prices.codes[-1])
    darkest = int(np.rint(fit.dark_pulses.min()))
    needed = dark_target - 1 - int(clock_stopping.passed(darkest, prices.codes[0], patterns.bits))

    aims = []
    shape = dark_target + slope * u
    for _ in range(ROUNDS):
        prices.aim_at(shape)
        trials = []
        for highest in (needed, needed + 1):
            for pedestal in PEDESTALS_LSB:
                values = prices.values(*prices.choose(highest, pedestal))
                fpn_lsb = float(np.sqrt(weights @ values.var(axis=0)))
                trials.append((fpn_lsb, highest, pedestal, values.mean(axis=0)))
        fpn_lsb, highest, pedestal, mean = min(trials, key=lambda trial: trial[:3])
        aims.append(_Aim(shape + pedestal, highest, fpn_lsb))
        # A ripple that all pixels share is not FPN, so the next round aims at it too.
        slope, start = np.polyfit(u, mean, 1)
        shape = dark_target + max(weakest, slope) * u + (mean - start - slope * u)
    return min(aims, key=lambda aim: aim.fpn_lsb)
