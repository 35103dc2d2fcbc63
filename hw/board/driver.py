"""The board driver. It knows the controller's registers and nothing of any chip or link."""

import logging
import secrets
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sensorbench.hw import registers
from sensorbench.hw.arrays import Bools, Samples, Words
from sensorbench.hw.board.access import Access
from sensorbench.hw.board.collectors import (
    RUN_FRAMES,
    Collector,
    RingCollector,
    RunLostError,
    StreamCollector,
)
from sensorbench.hw.board.fit import Facts
from sensorbench.hw.board.loader import Loader
from sensorbench.hw.board.sensor_ports import SensorPorts
from sensorbench.hw.errors import BoardError, LinkError
from sensorbench.hw.ports.contents import Contents
from sensorbench.hw.program.steps import TimingProgram
from sensorbench.hw.registers import KEEP_PLAYING, Ability, Register

MAX_SETBACKS = 10  # Fresh starts in a row that bring no frame.

log = logging.getLogger(__name__)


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

    def __init__(
        self, access: Access, assumed: Facts | None = None, loader: Loader | None = None
    ) -> None:
        self.access = access
        self.loader = loader or Loader(access, assumed)
        self.ports = SensorPorts(self.loader, self._play_once)
        self._contents: Contents | None = None
        self.dropped_frames = 0
        self._wanted: tuple[TimingProgram, Bools, bool] | None = None
        self._owed: float = 0  # Frames still to deliver; infinite in an endless run.
        self._run: Collector | None = None
        self._runs = secrets.randbits(29) + 1
        self._first_number: int | None = None
        self._next_number = self._setbacks = 0
        self._delivered_s: float | None = None  # Of the last frame, in a run that does not wait.
        self._is_broken_off = False

    def choose(
        self,
        program: TimingProgram,
        chain: Bools,
        strict: bool = True,
        contents: Contents | None = None,
    ) -> None:
        """Make these what every run from now on plays, without touching the board yet."""
        self.loader.check_fit(program, chain)
        self._wanted, self._owed = (program, chain, strict), 0
        self._contents = contents

    def load(self) -> None:
        """Stop, then load and verify what was chosen. No frame is made from half of a load."""
        assert self._wanted
        self._halt()
        if self._contents and not self.loader.parked:
            self.loader.notice_reset()
            self.ports.ensure(self._contents)
        self.loader.ensure(*self._wanted)

    def read_sensor(self) -> None:
        """Read every register of the sensor that can be read. A run then begins afresh."""
        if contents := self._contents:
            self.load()
            self.ports.read(contents, contents.readable(contents.fields) + contents.unnamed)

    def start(self, frames: int | None = None) -> None:
        """Begin afresh. A counted run waits for the host if the chip may; others drop frames."""
        self._owed = float("inf") if frames is None else frames
        self._setbacks = 0
        if not self._is_broken_off:
            self._delivered_s = None
        self._leave_run()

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
            if not self._run or self._run.taken >= RUN_FRAMES:
                self._begin()
            assert self._run
            played = self._run.poll(self._owed)
        except RunLostError:
            self._is_broken_off = True
            self._set_back()
            return None
        except BoardError:
            self._setbacks, self._is_broken_off = 0, True
            self._leave_run()
            raise
        return self._deliver(*played) if played else None

    @property
    def can_release(self) -> bool:
        """Whether the pins can be released. If not, parked pins are driven low."""
        return bool(self.loader.facts.get(Register.ABILITIES, 0) & Ability.RELEASE)

    def release_pins(self) -> None:
        """Stop and park every output, until `drive_pins`. Do it before the die's rails go down."""
        self.loader.parked, self._owed = True, 0
        self._leave_run()
        self.ports.forget()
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
            self.access.link.give_up()

    @property
    def _program(self) -> TimingProgram:
        assert self._wanted
        return self._wanted[0]

    def _leave_run(self) -> None:
        if self._run:
            self._run.close()
        self._run = None

    def _play_once(self, program: TimingProgram, may_break_off: bool) -> Samples:
        """Play a program in a run of its own, which counts as no frame."""
        aside = Board(self.access, loader=self.loader)
        aside.choose(program, np.zeros(0, dtype=bool))
        waiting = self.access.link.waiting or (lambda: None)
        try:
            waiting()
            aside.start(1)
            while not (raw := aside.poll()):
                if may_break_off:
                    waiting()
            return raw.samples
        finally:
            aside.stop()

    def _halt(self) -> None:
        self._leave_run()
        self.access.set(Register.RUN, 0)

    def _begin(self) -> None:
        self.loader.check_unparked()
        self.load()
        self._runs += 1
        program = self._program
        keeps_playing = self._owed == float("inf") or program.schedule.continuous
        self._first_number = None if program.stale_frames else self._next_number
        kind = StreamCollector if self.loader.plan else RingCollector
        run = 2 * self._runs + KEEP_PLAYING * keeps_playing
        self._run = kind(self.access, self.loader, program, run)
        self._run.begin(self._owed)

    def _deliver(self, played: int, words: Words) -> RawFrame:
        schedule = self._program.schedule
        if self._first_number is None:
            self._first_number = self._next_number - played
        self._first_number += self._frames_missed()
        number = self._first_number + played
        self.dropped_frames += number - self._next_number
        self._next_number, self._setbacks = number + 1, 0
        self._owed -= 1
        samples = registers.unpack_samples(words, len(schedule.kept), schedule.packing)
        return RawFrame(number, samples)

    def _frames_missed(self) -> int:
        """While a run was broken off. The board has lost its count, so the time must tell."""
        before_s, now_s = self._delivered_s, self.access.link.now_s()
        waits = self._owed < float("inf") and not self._program.schedule.continuous
        was_broken_off, self._is_broken_off = self._is_broken_off, False
        self._delivered_s = None if waits else now_s
        if waits or not was_broken_off or before_s is None:
            return 0
        missed = max(0, round((now_s - before_s) / self._program.frame_s) - 1)
        if missed:
            log.info("No frame came for %.2f s: about %d are lost.", now_s - before_s, missed)
        return missed

    def _set_back(self) -> None:
        self._leave_run()
        self._setbacks += 1
        if self._setbacks > MAX_SETBACKS:
            self._setbacks = 0
            raise BoardError(
                "The board keeps losing its run, or its frames fail their checksum. "
                "Check its power, and that no other program talks to it."
            )
