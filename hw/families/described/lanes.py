"""How a sensor's words lie on the data lines: side by side, or bit by bit."""

from dataclasses import dataclass

import numpy as np

from sensorbench.hw.arrays import Samples


@dataclass(frozen=True)
class Lanes:
    """A *slot* is the samples that bring one word on each lane. A word's first bit is its bit 0."""

    bits: int
    count: int = 1
    serial_bits: int = 0  # Samples in a slot, or 0 if each word comes at once.
    skip_bits: int = 0

    @property
    def lines(self) -> int:
        return self.count if self.serial_bits else self.count * self.bits

    @property
    def slot_samples(self) -> int:
        return self.serial_bits or 1

    def words(self, samples: Samples) -> Samples:
        """Slot by slot. Bits above a word's own may be anything."""
        if self.count == 1 and not self.serial_bits:
            return samples
        lanes = np.arange(self.count, dtype=np.uint16)
        if not self.serial_bits:
            return (samples[:, None] >> lanes * np.uint16(self.bits)).ravel()
        slots = samples.reshape(-1, self.serial_bits, 1)
        words = np.zeros((len(slots), self.count), dtype=np.uint16)
        for bit in range(self.bits):
            words |= (slots[:, self.skip_bits + bit] >> lanes & 1) << bit
        return words.ravel()

    def samples(self, words: Samples) -> Samples:
        if self.count == 1 and not self.serial_bits:
            return words
        slots, lanes = words.reshape(-1, self.count), np.arange(self.count, dtype=np.uint16)
        if not self.serial_bits:
            return np.asarray((slots << lanes * np.uint16(self.bits)).sum(axis=1, dtype=np.uint16))
        samples = np.zeros((len(slots), self.serial_bits), dtype=np.uint16)
        for bit in range(self.bits):
            samples[:, self.skip_bits + bit] = ((slots >> bit & 1) << lanes).sum(axis=1)
        return samples.ravel()
