"""Having the controller record its pins, in a run of its own that delivers no frame."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from sensorbench.hw.arrays import Ints, Words
from sensorbench.hw.board.access import Access
from sensorbench.hw.board.fit import fitted
from sensorbench.hw.board.loader import Loader
from sensorbench.hw.errors import BoardError, InputError, LinkError
from sensorbench.hw.pin_record import IS_OVER, MOST_STEPS, REACHES_END, PinRecord, Trigger
from sensorbench.hw.program.loops import LoopedSequence
from sensorbench.hw.program.steps import TimingProgram
from sensorbench.hw.registers import (
    COUNTER_MODULUS,
    KEEP_PLAYING,
    RECORD_COLUMN_WORDS,
    RECORD_LAYOUT,
    Ability,
    Memory,
    Register,
)

POLL_S = 0.002
PATIENCE_S = 1.0
PATIENCE_FRAMES = 3
LEAST_LOOKS = 64  # An emulated recorder gets on only while it is looked at, and may be slow.
NO_CHAIN = np.zeros(0, dtype=bool)  # The die keeps what it has.


class PinRecorder:
    def __init__(self, access: Access, loader: Loader) -> None:
        self._access, self._loader = access, loader

    @property
    def capacity(self) -> int:
        """The count of entries, or 0 if the controller has no recorder."""
        return self._loader.facts.get(Register.RECORD_CAPACITY, 0)

    @property
    def reads_back(self) -> bool:
        """Whether it sees the pads. Or else it sees what the controller sends to them."""
        return bool(self._loader.facts.get(Register.ABILITIES, 0) & Ability.READ_BACK)

    def require(self) -> None:
        if not self.capacity:
            raise InputError(
                "Recording the pins needs a newer controller than this board's. "
                "Build and load the gateware of this release."
            )

    def record(
        self,
        program: TimingProgram,
        trigger: Trigger,
        waiting: Callable[[], None],
        whole: bool = False,
    ) -> PinRecord | None:
        """Record the pins while no other run is on. None if the trigger does not come.

        If `whole`, the program is played just once and to its end, as a register's write must be.
        """
        self.require()
        if len(program.frame) > MOST_STEPS:
            raise InputError(
                f"The frame has {len(program.frame)} steps, and the recorder counts {MOST_STEPS}. "
                "Record it with fewer rows."
            )
        schedule = fitted(program, 0, self._loader.facts)
        # With one sample kept, any ring holds the frame.
        program = replace(program, schedule=replace(schedule, window=schedule.kept[:1]))
        self._loader.check_unparked()
        self._loader.ensure(program, NO_CHAIN, strict=False, streams=False)
        state, step_began = self._run(program, trigger, waiting, whole)
        columns = self._fetch(state, waiting) if state & IS_OVER else None
        if self._access.get(Register.OPENINGS) != self._access.openings:
            raise BoardError(
                "The board lost its run while it recorded the pins. Check its power, and that no "
                "other program talks to it, and try again."
            )
        if columns is None:
            return None
        return _unwrapped(
            PinRecord.of(columns, step_began, bool(state & REACHES_END)), program.frame
        )

    def _run(
        self, program: TimingProgram, trigger: Trigger, waiting: Callable[[], None], whole: bool
    ) -> list[int]:
        """RECORDED and STEP_BEGAN, once the recording is over or overdue."""
        access, link = self._access, self._access.link
        for register, value in trigger.settings.items():
            access.set(register, value)
        clocks = sum(score.longest_clocks for score in program.schedule.scores)
        try:
            access.set(Register.RUN, 2 + KEEP_PLAYING * bool(trigger.edge and not whole))
            access.set(Register.FRAME_LIMIT, 1)
            deadline_s = link.now_s() + PATIENCE_FRAMES * clocks / program.clock_hz
            deadline_s += PATIENCE_S * link.slack
            for looks in itertools.count():
                is_late, seen = link.now_s() > deadline_s, access.get_block(Register.RECORDED, 2)
                is_over = seen[0] & IS_OVER and (not whole or access.get(Register.FRAMES_STORED))
                if is_over or (is_late and looks >= LEAST_LOOKS):
                    break
                waiting()
                link.wait(POLL_S)
        except BaseException as error:
            if not isinstance(error, LinkError):
                with suppress(LinkError):
                    access.set(Register.RUN, 0)
            raise
        access.set(Register.RUN, 0)
        return seen

    def _fetch(self, state: int, waiting: Callable[[], None]) -> Words:
        """The entries have no checksum, so each word is read until it agrees with itself."""
        head, count = state & 0xFFFF, state >> 16 & 0x3FFF
        places = np.arange(head - count, head) % self.capacity
        first, size, columns = int(places.min()), int(np.ptp(places)) + 1, []
        for column in range(len(RECORD_LAYOUT)):
            waiting()
            address = Memory.RECORD + column * RECORD_COLUMN_WORDS + first
            is_same = partial(np.array_equal, self._access.link.read(address, size))
            columns.append(self._access.read_until(address, size, is_same)[0][places - first])
        return np.array(columns)


def _unwrapped(record: PinRecord, frame: LoopedSequence) -> PinRecord:
    """A frame may be longer than the recorder counts. No step begins before it was meant to."""

    def from_then_on(clocks: Ints, then: Ints) -> Ints:
        return np.asarray(then + (clocks - then) % COUNTER_MODULUS)

    starts = frame.starts_clocks(record.steps)
    began = from_then_on(np.array([record.step_began_clock]), starts[-1:])
    return replace(
        record, clocks=from_then_on(record.clocks, starts), step_began_clock=int(began[0])
    )
