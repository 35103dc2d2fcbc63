"""A port that is driven by counting pulses: one counter for the address, one for the value."""

from dataclasses import dataclass
from typing import NamedTuple

from sensorbench.hw.ports.port import Hold, Port

MOST_BITS = 12  # Of either counter.


class Counter(NamedTuple):
    """A pulse on one pin clears it, and each on the other adds 1."""

    start: int
    step: int


@dataclass(frozen=True)
class PulsePort(Port):
    address: Counter | None
    value: Counter

    def write(self, address: int, value: int) -> list[Hold]:
        pins = [self.address.start, *[self.address.step] * address] if self.address else []
        pins += [self.value.start, *[self.value.step] * value]
        rest = Hold(self._half, self.idle, may_pause=True)
        return [hold for pin in pins for hold in (Hold(self._half, self.idle ^ pin), rest)]
