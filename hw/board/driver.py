"""The board driver. It knows the controller's registers and nothing of any chip or link."""

import secrets
from contextlib import suppress
from dataclasses import dataclass

from sensorbench.hw import registers
from sensorbench.hw.arrays import Bools, Samples, Words
from sensorbench.hw.board.access import Access
from sensorbench.hw.board.fit import Facts
from sensorbench.hw.board.loader import Loader
from sensorbench.hw.errors import BoardError, LinkError
from sensorbench.hw.program.steps import TimingProgram
from sensorbench.hw.registers import FRAME_HEADER_WORDS, KEEP_PLAYING, Ability, Memory, Register

POLL_S = 0.002
PATIENCE_S = 3.0
MAX_SETBACKS = 10  # Fresh starts in a row that bring no frame.
MAX_SPOILT = 3  # Frames in a row.
RUN_FRAMES = 1 << 30  # An endless run starts afresh before a counter can wrap.


@dataclass(frozen=True)
class RawFrame:
    """The words on the data lines, in address order."""

    number: int
    samples: Samples


class Board:
    """Runs a program with its coefficients, and collects the frames.

    Whatever goes wrong with a run, the remedy is a new one. Each has its own value of RUN, which
    the controller writes into its frames, so no frame of an earlier set-up passes for a fresh one.
    """

    def __init__(self, access: Access, assumed: Facts | None = None) -> None:
        self.access = access
        self.loader = Loader(access, assumed)
        self.dropped_frames = 0
        self._wanted: tuple[TimingProgram, Bools, bool] | None = None
        self._owed: float = 0  # Frames still to deliver; infinite in an endless run.
        self._run = self._taken = self._stored = self._limit = self._setbacks = 0
        self._runs = secrets.randbits(29) + 1
        self._first_number: int | None = None
        self._next_number = self._stale = 0
        self._spoilt: int | None = 0  # FRAMES_SPOILT as first read since the last good frame.
        self._deadline_s = 0.0

    def choose(self, program: TimingProgram, chain: Bools, strict: bool = True) -> None:
        """Make these what every run from now on plays, without touching the board yet."""
        self.loader.check_fit(program, chain)
        self._wanted, self._owed = (program, chain, strict), 0

    def load(self) -> None:
        """Stop, then load and verify what was chosen. No frame is made from half of a load."""
        assert self._wanted
        self._halt()
        self.loader.ensure(*self._wanted)

    def start(self, frames: int | None = None) -> None:
        """Begin afresh. A counted run waits for the host if the chip may; others drop frames."""
        self._owed = float("inf") if frames is None else frames
        self._run = self._setbacks = 0

    def stop(self) -> None:
        self._owed = 0
        if self._run:
            with suppress(LinkError):
                self._halt()

    @property
    def running(self) -> bool:
        return self._owed > 0

    def poll(self) -> RawFrame | None:
        """The next frame, or None after a short sleep if there is none yet."""
        try:
            if not self._run or self._taken >= RUN_FRAMES:
                self._begin()
            return self._collect()
        except BoardError:
            self._run = self._setbacks = 0
            raise

    @property
    def can_release(self) -> bool:
        """Or else parked pins are driven low."""
        return bool(self.loader.facts.get(Register.ABILITIES, 0) & Ability.RELEASE)

    def release_pins(self) -> None:
        """Stop and park every output, until `drive_pins`. Do it before the die's rails go down."""
        self.loader.parked, self._owed = True, 0
        self._run = 0
        self.loader.release()

    def drive_pins(self) -> None:
        """End the parking, once the rails are up. The next load or frame drives the pins."""
        self.loader.parked = False

    def close(self) -> None:
        try:
            self.stop()
            if self.loader.pins.in_use:
                with suppress(BoardError):
                    self.loader.release()
        finally:
            self.access.link.close()

    @property
    def _endless(self) -> bool:
        return self._owed == float("inf")

    @property
    def _program(self) -> TimingProgram:
        assert self._wanted
        return self._wanted[0]

    @property
    def _keeps_playing(self) -> bool:
        return self._endless or self._program.schedule.continuous

    def _halt(self) -> None:
        self._run = 0
        self.access.set(Register.RUN, 0)

    def _begin(self) -> None:
        self.loader.check_unparked()
        self.load()
        self._runs += 1
        self._run = 2 * self._runs + KEEP_PLAYING * self._keeps_playing
        self._taken = self._stored = self._limit = 0
        self._stale, self._spoilt = self._program.stale_frames, 0
        self._first_number = None if self._stale else self._next_number
        self._allow_frames()
        self.access.post(Register.RUN, self._run, self._limit)

    def _allow_frames(self) -> None:
        """The controller never stores over a frame that we may still be reading."""
        program, slots = self._program, self.loader.slots
        # A run that waits loses nothing by it, so it is given room half a ring at a time.
        if self._keeps_playing or self._limit - self._taken <= slots // 2:
            self._limit = self._taken + int(min(self._owed + self._stale, slots))
        clocks = sum(score.longest_clocks for score in program.schedule.scores)
        patience_s = (2 + MAX_SPOILT * self._may_spoil) * clocks / program.clock_hz
        self._deadline_s = (
            self.access.link.now_s() + patience_s + PATIENCE_S * self.access.link.slack
        )

    @property
    def _may_spoil(self) -> bool:
        return bool(self._program.schedule.port or self._program.schedule.waits_on)

    def _collect(self) -> RawFrame | None:
        # Each request is a round trip, so a counted run first takes the frames that it knows of.
        known = self._taken < self._stored and not self._endless
        if not known and not self._look_for_frames():
            return None
        if self._stale:
            self._stale -= 1
            self._pass_slot()
            return None
        address = Memory.RING + self._taken % self.loader.slots * self.loader.slot_words
        slot, good = self.access.read_until(address, self.loader.slot_words, self._is_expected)
        if not good:
            self._set_back()
            return None
        return self._deliver(slot)

    def _look_for_frames(self) -> bool:
        late = self.access.link.now_s() > self._deadline_s
        openings, stored, run, limit = self.access.get_block(Register.OPENINGS, 4)
        waiting, slots = stored - self._taken, self.loader.slots
        if (openings, run) != (self.access.openings, self._run) or not 0 <= waiting <= slots:
            self._set_back()
            return False
        if not waiting and self._may_spoil:
            self._check_spoilt()
        if limit != self._limit:
            self.access.post(Register.FRAME_LIMIT, self._limit)
        elif late and not waiting:
            raise self._no_frames()
        if not waiting:
            self.access.link.wait(POLL_S)
            return False
        if self._endless and waiting >= max(2, slots - 1):
            self._taken = stored - 1  # The ring is full of old frames: go to the newest.
            self._stale = max(0, self._stale - (waiting - 1))
        self._stored = stored
        return True

    def _no_frames(self) -> BoardError:
        if port := ", ".join(self._program.returns.port):
            return BoardError(
                f"The sensor sends no frames. Probe its clock and reset, then {port}. If it is "
                "only slow, make the sequence as long as its frame."
            )
        return BoardError("The board delivers no frames. Check its clock, and reload it.")

    def _check_spoilt(self) -> None:
        spoilt, samples, timed_out = self.access.get_block(Register.FRAMES_SPOILT, 3)
        self._spoilt = spoilt if self._spoilt is None else self._spoilt
        if spoilt - self._spoilt < MAX_SPOILT:
            return
        inputs = self._program.returns.inputs
        if names := " and ".join(name for name in inputs if timed_out >> inputs[name] & 1):
            raise BoardError(
                f"The wait for {names} runs out in every frame. Probe that signal, and check the "
                "wait's level and time-out."
            )
        raise BoardError(
            f"The sensor's frames have {samples} samples, and its description has "
            f"{self._program.schedule.samples}. Check the rows and columns, the sense of the valid "
            "signals, and that the pixel clock is slower than the controller's."
        )

    def _is_expected(self, slot: Words) -> bool:
        header = slot[:2].tolist() == [self._run, self._taken]
        return bool(header and slot[-1] == registers.checksum(slot[:-1]))

    def _deliver(self, slot: Words) -> RawFrame:
        played, schedule = int(slot[FRAME_HEADER_WORDS - 1]), self._program.schedule
        if self._first_number is None:
            self._first_number = self._next_number - played
        number = self._first_number + played
        self.dropped_frames += number - self._next_number
        self._next_number, self._setbacks = number + 1, 0
        self._owed -= 1
        self._pass_slot()
        data = slot[FRAME_HEADER_WORDS:-1]
        return RawFrame(
            number, registers.unpack_samples(data, len(schedule.kept), schedule.packing)
        )

    def _pass_slot(self) -> None:
        self._taken += 1
        limit, self._spoilt = self._limit, None
        self._allow_frames()
        if self._limit != limit:
            with suppress(LinkError):  # The frame is good. The next poll meets the fault.
                self.access.post(Register.FRAME_LIMIT, self._limit)

    def _set_back(self) -> None:
        self._run = 0
        self._setbacks += 1
        if self._setbacks > MAX_SETBACKS:
            raise BoardError(
                "The board keeps losing its run, or its frames fail their checksum. "
                "Check its power, and that no other program talks to it."
            )
