"""When the emulated die's data lines are good, and what is taken from them at other moments."""

from typing import NamedTuple

import numpy as np

from sensorbench.hw.arrays import Samples
from sensorbench.hw.families.described.scan import sample_spacing
from sensorbench.hw.program.schedule import Schedule

SETTLED_SHARE = 0.3  # Of a read's time, where the file samples at its end.
MOVING_SHARE = 0.2  # Of the time from one sample to the next.


class Moment(NamedTuple):
    """When a program samples, counted in spacings from the start of a read."""

    late: int
    within: float
    read: float  # The length of a read.
    spacing_clocks: int

    @classmethod
    def of(cls, schedule: Schedule) -> "Moment":
        if not (frame := schedule.frame).samples:
            return cls(0, 1, 1, 1)
        row, spacing = int(frame.table.reads.argmax()), sample_spacing(frame)
        read = min(int(frame.table.clocks[row] // frame.table.reads[row]), spacing)
        late, within = divmod((schedule.delay_clocks or read) - 1, spacing)
        return cls(late, (within + 1) / spacing, read / spacing, spacing)


class Eye:
    """Unless it is told otherwise, it is open where the program that it starts with samples."""

    def __init__(self, nominal: Schedule, latency: int | None, delay_clocks: float | None) -> None:
        self._meant, self._delay_clocks = Moment.of(nominal), delay_clocks
        self._latency = self._meant.late if latency is None else latency
        self._before: Samples = np.zeros(0, np.uint16)
        self.play(nominal)

    def play(self, schedule: Schedule) -> None:
        now, meant = Moment.of(schedule), self._meant
        if self._delay_clocks is not None and not schedule.port:
            settled = self._delay_clocks / now.spacing_clocks
        elif meant.within == meant.read:
            settled = SETTLED_SHARE * now.read
        else:
            settled = meant.within - (1 - MOVING_SHARE) / 2
        ahead, share = divmod(now.late + now.within - self._latency - settled + 1e-9, 1)
        self._shift = -int(ahead)
        self._moved = (share - 1 + MOVING_SHARE) / MOVING_SHARE - 1e-6

    def taken(self, samples: Samples, rng: np.random.Generator) -> Samples:
        """While the lines move, each has the old bit or the next by chance."""
        before, self._before = self._before, samples
        samples = np.roll(samples, self._shift) if self._shift else samples
        if 0 < self._shift <= len(samples) == len(before):  # The pipeline still holds those.
            samples[: self._shift] = before[-self._shift :]
        if self._moved <= 0:
            return samples
        moved = np.packbits(rng.random(16 * len(samples), np.float32) < self._moved).view(np.uint16)
        return np.asarray(samples & ~moved | np.roll(samples, -1) & moved)
