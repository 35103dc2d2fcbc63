"""The bits that a port sends for one register."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

ADDRESS, VALUE = "a", "d"
MAX_BITS = 1 << 14
_GROUP = re.compile(r"([ad])([1-9][0-9]{0,4})|[01adx]+")


@dataclass(frozen=True)
class Word:
    """A transfer's bits in order: each a constant, or a bit of the address or the value."""

    slots: tuple[tuple[str, int], ...]

    @classmethod
    @lru_cache(maxsize=32)
    def parse(cls, text: str, lsb_first: bool = False, low_byte_first: bool = False) -> Self:
        """Read a pattern such as "0 a7 d8". A ValueError's text completes "..., which"."""
        letters = ""
        for group in text.lower().split():
            if not (found := _GROUP.fullmatch(group)):
                raise ValueError(f"has the group '{group[:20]}'")
            letters += found[1] * int(found[2]) if found[1] else group.replace("x", "0")
            if len(letters) > MAX_BITS:
                raise ValueError(f"is over the limit of {MAX_BITS} bits")
        if VALUE not in letters:
            raise ValueError("has no bits of data")
        orders = {}
        for letter in ADDRESS, VALUE:
            bits = sorted(range(letters.count(letter)), reverse=not lsb_first)
            if low_byte_first and letter == VALUE:
                bits.sort(key=lambda bit: bit // 8)
            orders[letter] = iter(bits)
        return cls(tuple((c, next(orders[c]) if c in orders else int(c)) for c in letters))

    def count(self, letter: str) -> int:
        return sum(own == letter for own, _ in self.slots)

    def bits(self, address: int, value: int) -> list[int]:
        numbers = {ADDRESS: address, VALUE: value}
        return [numbers[c] >> bit & 1 if c in numbers else bit for c, bit in self.slots]

    def take(self, letter: str, bits: Sequence[int]) -> int:
        """The address or the value, from as many of the word's bits as have come."""
        return sum(
            got << bit for (c, bit), got in zip(self.slots, bits, strict=False) if c == letter
        )

    def value_of(self, own_bits: Sequence[int]) -> int:
        """Decode the value from its bits alone."""
        places = (bit for letter, bit in self.slots if letter == VALUE)
        return sum(got << bit for bit, got in zip(places, own_bits, strict=True))

    def agrees(self, bits: Sequence[int]) -> bool:
        """Whether these first bits have the word's constants."""
        pairs = zip(self.slots, bits, strict=False)
        return all(got == bit for (letter, bit), got in pairs if letter not in (ADDRESS, VALUE))
