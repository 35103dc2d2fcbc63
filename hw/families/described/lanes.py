"""How a sensor's words lie on the data lines: side by side, or bit by bit."""

from dataclasses import dataclass

import numpy as np

from sensorbench.hw.arrays import Samples


@dataclass(frozen=True)
class Lanes:
    """A *slot* is the samples that bring one word on each lane. A word's first bit is its bit 0."""

    bits: int
    count: int = 1
    serial_bits: int = 0  # In a slot, or 0 if each word comes at once.
    skip_bits: int = 0
    serial_lines: int = 1  # Of each lane.
    top_line_first: bool = False

    @property
    def lines(self) -> int:
        return self.count * (self.serial_lines if self.serial_bits else self.bits)

    @property
    def slot_samples(self) -> int:
        return self.serial_bits // self.serial_lines or 1

    def place_of(self, bit: int) -> tuple[int, int]:
        """The sample of a slot that brings this bit of a serial word, and the line of its lane."""
        sample, line = divmod(self.skip_bits + bit, self.serial_lines)
        return sample, self.serial_lines - 1 - line if self.top_line_first else line

    def words(self, samples: Samples) -> Samples:
        """Slot by slot. Bits above a word's own may be anything."""
        if self.count == 1 and not self.serial_bits:
            return samples
        lanes = np.arange(self.count, dtype=np.uint16)
        if not self.serial_bits:
            return (samples[:, None] >> lanes * np.uint16(self.bits)).ravel()
        slots, firsts = samples.reshape(-1, self.slot_samples, 1), lanes * self.serial_lines
        words = np.zeros((len(slots), self.count), dtype=np.uint16)
        for bit in range(self.bits):
            sample, line = self.place_of(bit)
            words |= (slots[:, sample] >> firsts + line & 1) << bit
        return words.ravel()

    def samples(self, words: Samples) -> Samples:
        if self.count == 1 and not self.serial_bits:
            return words
        slots, lanes = words.reshape(-1, self.count), np.arange(self.count, dtype=np.uint16)
        if not self.serial_bits:
            return np.asarray((slots << lanes * np.uint16(self.bits)).sum(axis=1, dtype=np.uint16))
        samples = np.zeros((len(slots), self.slot_samples), dtype=np.uint16)
        for bit in range(self.bits):
            sample, line = self.place_of(bit)
            on_lines = (slots >> bit & 1) << lanes * self.serial_lines + line
            samples[:, sample] |= on_lines.sum(axis=1, dtype=np.uint16)
        return samples.ravel()
