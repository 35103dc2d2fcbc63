"""The emulated controller in this process, which takes arrays of any size."""

from sensorbench.hw.arrays import Words
from sensorbench.hw.emulator.controller import BUS_WORDS, EmulatedController
from sensorbench.hw.links.link import Link


class LocalLink(Link):
    def __init__(self, controller: EmulatedController) -> None:
        super().__init__("emu://", 0, BUS_WORDS)
        self._controller = controller

    def close(self) -> None:
        pass

    def _read(self, word: int, count: int) -> Words:
        self.statistics.bytes_received += 4 * count
        return self._controller.read(word, count)

    def _write(self, word: int, words: Words) -> None:
        self.statistics.bytes_sent += 4 * len(words)
        self._controller.write(word, words)

    def _resynchronise(self) -> None:
        pass
