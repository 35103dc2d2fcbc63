"""I2C, as its only master. A device may not stretch the clock."""

from collections.abc import Sequence
from dataclasses import dataclass

from sensorbench.hw.errors import PortError
from sensorbench.hw.ports.port import Hold, Port
from sensorbench.hw.ports.words import ADDRESS

HIGH_SHARE = 0.45  # Of a bit. It meets the least low and high times at 100 kHz, 400 kHz and 1 MHz.
LEAST_BIT_CLOCKS = 4
CLEARING_CLOCKS = 9
WRITING, READING = 0, 1


@dataclass(frozen=True)
class I2cPort(Port):
    """An I2C port. Replies are the idle data line, each acknowledgement and each bit read."""

    clock: int
    data: int
    clock_name: str
    device: int
    repeats_start: bool  # Or else a read stops and starts anew, as SCCB needs.
    acknowledges: bool = True  # SCCB's ninth bit means nothing.

    def write(self, address: int, value: int) -> list[Hold]:
        sent = self._sent(WRITING, self.word.bits(address, value))
        return [*self._start(True), *sent, *self._stop(), self._rest()]

    def read(self, address: int, value: int) -> list[Hold]:
        holds = self._start(True)
        if pointer := self.word.bits(address, 0)[: self.word.count(ADDRESS)]:
            holds += self._sent(WRITING, pointer)
            holds += self._bit(1)[:1] if self.repeats_start else self._stop()
            holds += self._start(False)
        holds += self._sent(READING, [])
        for left in reversed(range(self.value_bits // 8)):
            holds += self._bit(1, reads=True) * 8 + self._bit(not left)
        return [*holds, *self._stop(), self._rest()]

    def wake(self) -> list[Hold]:
        return [*self._bit(1) * CLEARING_CLOCKS, *self._stop(), self._rest()]

    def check(self, address: int, replies: Sequence[int]) -> None:
        if not self.reply:
            return
        data, (at_rest, unheard, *refused) = self.reply.name, replies
        if not at_rest:
            raise PortError(
                f"{data} is low while the I2C bus of the port {self.name} is at rest. Check its "
                f"pull-up, and that it is wired to data line {self.reply.line}."
            )
        if not self.acknowledges:
            return
        if unheard:
            raise PortError(
                f"Nothing answers at the I2C address 0x{self.device:02X} of the port {self.name}. "
                "Check the die's power, clock, reset and address pins, then probe "
                f"{self.clock_name} and {data}."
            )
        if any(refused):
            raise PortError(
                f"The device at the I2C address 0x{self.device:02X} refuses register "
                f"0x{address:02X}. Check that it has one there, and ports.{self.name}.word."
            )

    def value_of(self, address: int, replies: Sequence[int]) -> int:
        self.check(address, replies[: -self.value_bits])
        return self.word.value_of(replies[-self.value_bits :])

    @property
    def _low(self) -> int:
        return self.bit_clocks - int(HIGH_SHARE * self.bit_clocks)

    def _sent(self, direction: int, bits: Sequence[int]) -> list[Hold]:
        called = [*(self.device >> bit & 1 for bit in reversed(range(7))), direction]
        holds = []
        for count, bit in enumerate([*called, *bits], 1):
            holds += self._bit(bit)
            if count % 8 == 0:
                holds += self._bit(1, reads=True)
        return holds

    def _bit(self, bit: int, reads: bool = False) -> list[Hold]:
        """The data moves only while the clock is low."""
        data, after = self.data * bit, max(self._low // 4, 1)
        high = Hold(self.bit_clocks - self._low, data | self.clock, reads=reads and self.can_read)
        return [Hold(self._low - after, data), high, Hold(after, data)]

    def _start(self, looks: bool) -> list[Hold]:
        free = Hold(self._low, self.clock | self.data, reads=looks and self.can_read)
        return [free, Hold(self._low, self.clock), self._bit(0)[-1]]

    def _stop(self) -> list[Hold]:
        return [self._bit(0)[0], Hold(self._low, self.clock)]
