"""Where a named value lies in a sensor's registers."""

from collections.abc import Mapping
from typing import NamedTuple

from sensorbench.hw.errors import InputError

TRIED = 255  # Values of a register, for a detour.


class Place(NamedTuple):
    """One register."""

    port: str
    address: int


class Field(NamedTuple):
    """A range of bits, counted over its registers as one number with the first on top."""

    name: str
    port: str
    addresses: tuple[int, ...]
    register_bits: int
    low_bit: int
    bits: int
    is_written: bool = True
    is_read: bool = True
    identity: int | None = None  # What it reads on the right die.
    safe: range | None = None  # The codes that a bias may have, even for a moment.
    is_latched: bool = False  # The die takes all its registers when the last is written.

    @property
    def places(self) -> list[Place]:
        return [Place(self.port, address) for address in self.addresses]

    @property
    def masks(self) -> dict[Place, int]:
        return self.spread(-1)

    def spread(self, code: int) -> dict[Place, int]:
        """Split a code into its part of each register."""
        whole, size = code % (1 << self.bits) << self.low_bit, 1 << self.register_bits
        places = self.places
        return {p: whole // size ** (len(places) - k) % size for k, p in enumerate(places, 1)}

    def code_in(self, registers: Mapping[Place, int]) -> int | None:
        """Read its code from these registers. None if one is missing."""
        whole = 0
        for place in self.places:
            if place not in registers:
                return None
            whole = whole << self.register_bits | registers[place]
        return (whole >> self.low_bit) % (1 << self.bits)

    def is_safe(self, registers: Mapping[Place, int]) -> bool:
        if self.safe is None or (code := self.code_in(registers)) is None:
            return True
        return code in self.safe or code - (1 << self.bits) in self.safe

    def detour(
        self, held: Mapping[Place, int], wanted: Mapping[Place, int]
    ) -> list[tuple[Place, int]]:
        """Give the writes to make first, so that a bias passes no limit between registers."""
        if not self.safe or self.is_latched or self.code_in(held) is None:
            return []
        *firsts, last = order = [place for place in wanted if place in self.places]
        own, mask = {place: held[place] for place in order}, self.masks[last]
        halves = [own | {place: wanted[place] for place in firsts[:k]} for k in range(len(order))]
        spread = (own[last] & ~mask | mask * k // TRIED & mask for k in range(TRIED + 1))
        for value in sorted({own[last], *spread}, key=lambda value: abs(value - own[last])):
            if not firsts or all(self.is_safe(half | {last: value}) for half in halves):
                return [(last, value)] if value != own[last] else []
        raise InputError(
            f"{self.name} would pass a limit between the writes of its registers. Change it in "
            "smaller steps, or give it latched = true if the die takes them all with the last."
        )

    def hex(self, code: int) -> str:
        return hex_text(code % (1 << self.bits), self.bits)


def hex_text(number: int, bits: int) -> str:
    return f"0x{number:0{-(-bits // 4)}X}"
