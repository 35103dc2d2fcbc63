"""SPI in any mode, and shift registers, which are the same without a select."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sensorbench.hw.ports.port import Hold, Port
from sensorbench.hw.ports.words import ADDRESS, VALUE, Word


@dataclass(frozen=True)
class SerialPort(Port):
    """`select` and `load` are active away from their idle level."""

    clock: int  # Or 0, and then `free_clock` takes a bit in each of its periods.
    free_clock: int
    data: int
    select: int
    load: int
    mode: int
    loads_with_last_bit: bool
    read_word: Word | None  # Without it, the reply is the far end of the shift register.
    shares_data: bool  # The reply comes on the data pin.

    @property
    def takes_on_rise(self) -> bool:
        return self.mode in (0, 3)

    @property
    def strobes(self) -> int:
        return self.load or self.select or self.clock

    def write(self, address: int, value: int) -> list[Hold]:
        bits = self.word.bits(address, value)
        holds = self._framed(bits, [False] * len(bits), self.load * self.loads_with_last_bit)
        if self.load and not self.loads_with_last_bit:
            holds += [Hold(self.bit_clocks, self.idle ^ self.load), self._rest()]
        return holds

    def read(self, address: int, value: int) -> list[Hold]:
        if word := self.read_word:
            return self._framed(word.bits(address, 0), [c == VALUE for c, _ in word.slots], 0)
        bits = self.word.bits(address, value)
        return self._framed(
            bits * 2, [False] * len(bits) + [c == VALUE for c, _ in self.word.slots], 0
        )

    @property
    def can_read(self) -> bool:
        return super().can_read and bool(self.read_word or not self.word.count(ADDRESS))

    def value_of(self, address: int, replies: Sequence[int]) -> int:
        return (self.read_word or self.word).value_of(replies)

    def _framed(self, bits: Sequence[int], reads: Sequence[bool], last_load: int) -> list[Hold]:
        # Ports of different modes may share a clock, which so has to be put right first.
        ready = self.idle & ~self.clock | self.clock * (self.mode >> 1)
        chosen, edge = ready ^ self.select, self._half if self.clock else self.bit_clocks
        holds = [Hold(edge, ready)] if self.select else []
        holds += [Hold(edge, chosen)] if self.select and self.clock else []
        for index, (bit, is_read) in enumerate(zip(bits, reads, strict=True), 1):
            lines = (chosen & ~self.data | self.data * bit) ^ last_load * (index == len(bits))
            holds += self._bit(lines, is_read)
        if self.select:
            released = holds[-1].released
            holds += [Hold(edge, chosen, released)] if self.clock else []
            holds += [Hold(edge, ready, released)]
        if self.select or self.clock:
            return [*holds, self._rest()]
        # Words follow each other on a clock that runs free, as data sheets count them.
        return [*holds[:-1], holds[-1]._replace(may_pause=bool(last_load))]

    def _bit(self, lines: int, is_read: bool) -> Iterator[Hold]:
        released = self.data * (is_read and self.shares_data)
        if not self.clock:
            yield Hold(self.bit_clocks, lines, released, is_read)
            return
        before = lines ^ self.clock * (self.mode & 1)
        yield Hold(self._half, before, released, is_read)
        yield Hold(self._half, before ^ self.clock, released, may_pause=not self.select)
