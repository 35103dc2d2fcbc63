"""Reads and writes that are known to be right, over a link that may corrupt them."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial

import numpy as np

from sensorbench.hw import registers
from sensorbench.hw.arrays import Bools, Words
from sensorbench.hw.errors import BoardError, CancelledError, LinkError
from sensorbench.hw.links.link import PATIENCE_S, Link
from sensorbench.hw.registers import COUNTER_MODULUS, GATES, Entry, Memory, Register

MAX_TRIES = 40
MAX_FILLS = 12
SAME_ANSWERS = 3  # A link's faults do not repeat, so an answer given so often is the board's.
BLOCK_REGISTERS = 8
MERGE_WORDS = 32  # Across a gap this short, one request is quicker than two.


class Access:
    def __init__(self, link: Link) -> None:
        self.link = link
        self.openings = 0  # What OPENINGS reads if nobody else has touched the memories.

    def identify(self) -> int:
        """The version of the controller's map."""
        answers: list[int] = []
        for _ in self.tries():
            answers.append(identity := int(self.link.read(2 * Register.IDENTITY, 1)[0]))
            if identity == registers.IDENTITY:
                break
            if answers.count(identity) >= SAME_ANSWERS:
                raise BoardError(
                    f"No sensorbench controller answers at {self.link.name}: its identity reads "
                    f"0x{identity:08X}. Check the gateware, and the URL's base or csr."
                )
        if not 1 <= (version := self.get(Register.VERSION)) <= registers.VERSION:
            raise BoardError(
                f"The controller is version {version}, and this driver knows 1 to "
                f"{registers.VERSION}. Update sensorbench, or load the gateware of this release."
            )
        return version

    def get(self, register: Entry) -> int:
        return self.get_block(register, 1)[0]

    def get_block(self, first: Entry, count: int) -> list[int]:
        for _ in self.tries():
            words = self.link.read(2 * first, 2 * count).tolist()
            values: list[int] = words[::2]
            if words[1::2] == [registers.check_word(*pair) for pair in enumerate(values, first)]:
                break
        return values

    def get_all(self, wanted: Collection[Register]) -> dict[Register, int]:
        """Read registers in short blocks, which come through a poor link whole."""
        held: dict[int, int] = {}
        for register in sorted(wanted):
            if register not in held:
                count = min(BLOCK_REGISTERS, max(wanted) + 1 - register)
                held |= enumerate(self.get_block(register, count), register)
        return {register: held[register] for register in wanted}

    def post(self, first: Entry, *values: int) -> None:
        """Write neighbouring registers. A corrupted write is ignored, and nobody is told."""
        pairs = [(value, registers.check_word(n, value)) for n, value in enumerate(values, first)]
        self.link.write(2 * first, np.array(pairs, dtype=np.uint32).ravel())

    def set(self, register: Entry, value: int) -> None:
        for _ in self.tries():
            self.post(register, value)
            if self.get(register) == value:
                break

    def fill(
        self, memory: Memory, words: Words, settings: Mapping[Register, int], held: Words | None
    ) -> None:
        """Write what differs from `held`, close the memory, and only then verify all of it.

        While a memory is open, a corrupted address can put a word anywhere in it.
        """
        wrong = np.ones(len(words), dtype=bool)
        if held is not None:
            wrong[: len(held)] = words[: len(held)] != held[: len(words)]
        faults: list[bytes] = []
        unset = self._differing(settings)
        for _fill in range(MAX_FILLS):
            self.set(Register.OPEN, GATES[memory])
            self.openings = (self.openings + 1) % COUNTER_MODULUS
            for register in unset:
                self.post(register, settings[register])
            try:
                for span in _spans(wrong):
                    self.link.write(memory + span.start, words[span])
            except CancelledError:
                self.set(Register.OPEN, 0)
                raise
            self.set(Register.OPEN, 0)
            seen, _ = self.read_until(memory, len(words), partial(np.array_equal, words))
            wrong, unset = seen != words, self._differing(settings)
            if not wrong.any() and not unset:
                return
            faults.append(seen.tobytes())
            if wrong.any() and faults.count(faults[-1]) > SAME_ANSWERS:
                at = int(wrong.argmax())
                raise BoardError(
                    f"Word {at} of the controller's {memory.name.lower()} memory reads "
                    f"0x{seen[at]:08X} for 0x{words[at]:08X}, every time. "
                    "Check that the gateware meets timing, and load it again."
                )
        raise self._garbled()

    def read_until(
        self, address: int, count: int, good: Callable[[Words], bool]
    ) -> tuple[Words, bool]:
        """Words that `good` accepts, or else that the board gives again and again, and which.

        Only words that disagree are read anew: on a poor link a long read is never all right.
        """
        words = self.link.read(address, count)
        if good(words):
            return words, True
        agreed = np.ones(count, dtype=int)
        for _ in range(MAX_TRIES):
            self.link.distrust()
            for span in _spans(agreed == agreed.min()):
                again = self.link.read(address + span.start, span.stop - span.start)
                same = again == words[span]
                agreed[span] = np.where(same, agreed[span] + 1, np.maximum(agreed[span] - 1, 1))
                words[span] = np.where(agreed[span] == 1, again, words[span])
            if (accepted := good(words)) or agreed.min() >= SAME_ANSWERS:
                return words, accepted
        raise self._garbled()

    def _differing(self, settings: Mapping[Register, int]) -> list[Register]:
        held = self.get_all(settings)
        return [register for register, value in settings.items() if held[register] != value]

    def tries(self) -> Iterator[None]:
        """Asking for another try says that the last one's reply was wrong."""
        deadline_s = time.monotonic() + PATIENCE_S
        for number in range(MAX_TRIES):
            yield
            self.link.distrust()
            if number >= SAME_ANSWERS and time.monotonic() > deadline_s:
                break
        raise self._garbled()

    def _garbled(self) -> LinkError:
        return LinkError(
            f"What comes from the board at {self.link.name} keeps failing its checks. "
            "Check the cable and the link's speed, and that nothing else talks to the board."
        )


def _spans(mask: Bools) -> list[slice]:
    places = np.flatnonzero(mask)
    runs = np.split(places, np.flatnonzero(np.diff(places) > MERGE_WORDS) + 1)
    return [slice(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]
