"""The gain and offset codes of every pixel, and the range that they leave."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sensorbench.core.papers.timemode.codes import clock_stopping
from sensorbench.hw.arrays import Ints


@dataclass(frozen=True, eq=False)
class Correction:
    bits: int
    offset_bits: int
    gain_codes: Ints  # Pulses passed, of 2^bits - 1.
    offset_codes: Ints  # Pulses added in phase 2.
    global_offset: int = 0  # Pulses added to all in phase 3; negative to count down.
    defects: Mapping[int, str] = field(default_factory=dict)

    @classmethod
    def neutral(cls, bits: int, pixels: int) -> "Correction":
        return cls(bits, 0, np.full(pixels, (1 << bits) - 1), np.zeros(pixels, dtype=np.int64))

    @property
    def top(self) -> int:
        return (1 << self.bits) - 1

    @property
    def gain_range(self) -> tuple[int, int]:
        return clock_stopping.lowest_gain_code(self.bits, self.offset_bits), self.top

    @property
    def offset_range(self) -> tuple[int, int]:
        return 0, (1 << self.offset_bits) - 1

    @property
    def is_neutral(self) -> bool:
        shifted = (self.offset_codes + self.global_offset).any()
        return not shifted and bool((self.gain_codes == self.top).all())

    def values(self, pulses: int) -> Ints:
        """Predict each pixel's value after the last `pulses` of phase 1, before any wrap."""
        by_code = clock_stopping.passed(pulses, np.arange(self.top + 1), self.bits)
        return np.asarray(1 + by_code[self.gain_codes] + self.offset_codes + self.global_offset)

    def room_pulses(self) -> int:
        """The most pulses that phase 1 can have without a counter wrapping over the top."""
        # A pixel that can wrap under the bottom must not be able to reach that state by counting.
        pulses = self.top - bool((self.gain_codes[self.values(0) < 1] == self.top).any())
        while pulses > 0 and (excess := int(self.values(pulses).max()) - self.top) > 0:
            pulses -= excess
        return max(pulses, 0)
