"""The board driver. It knows the controller's registers and nothing of any chip or link."""

import time
from dataclasses import dataclass

import numpy as np

from sensorbench.hw import registers
from sensorbench.hw.arrays import Bools, Samples, Words
from sensorbench.hw.errors import BoardError, InputError
from sensorbench.hw.program import TimingProgram
from sensorbench.hw.registers import COUNTER_MODULUS, FRAME_HEADER_WORDS, Memory, Register

POLL_S = 0.002
PATIENCE_S = 3.0
MAX_RING_SLOTS = 16
FOREVER_FRAMES = COUNTER_MODULUS - 1


@dataclass(frozen=True)
class RawFrame:
    """The words on the data lines, in address order."""

    number: int
    samples: Samples


class Board:
    """Loads a program and coefficients, and collects the frames that they produce."""

    def __init__(self, bus: registers.RegisterBus) -> None:
        self._bus = bus
        identity, version = self._get(Register.IDENTITY), self._get(Register.VERSION)
        if identity != registers.IDENTITY:
            raise BoardError(
                f"No sensorbench controller answers (its identity reads 0x{identity:08X}). "
                "Check that the gateware is loaded."
            )
        if version != registers.VERSION:
            raise BoardError(
                f"The controller is version {version}, and this driver needs "
                f"{registers.VERSION}. Load the gateware of this release."
            )
        self.dropped_frames = 0
        self._samples = self._slots = self._slot_words = 0
        self._next = self._end = self._limit = 0
        self._frame_s = self._deadline_s = 0.0
        self._lossless = False

    def load(self, program: TimingProgram, chain: Bools) -> None:
        """Stop, then load and verify both. No frame is made from half of a load."""
        samples = int(program.steps.reads.sum())
        slot_words = FRAME_HEADER_WORDS + (samples + 1) // 2
        chain_words = registers.pack_bits(chain)
        self._check_fit(program, len(chain_words), slot_words)
        self.stop()
        self._write_verified(Memory.PROGRAM, registers.pack_steps(program.steps))
        self._shift(chain_words, len(chain))
        room = min(self._get(Register.RING_CAPACITY) // slot_words, MAX_RING_SLOTS)
        self._slots = 1 << (room.bit_length() - 1)
        self._samples, self._slot_words, self._frame_s = samples, slot_words, program.frame_s
        self._set(Register.PROGRAM_STEPS, len(program.steps))
        self._set(Register.RING_SLOTS, self._slots)
        self._set(Register.SLOT_WORDS, slot_words)

    def start(self, frames: int | None = None) -> None:
        """Begin afresh. A counted run waits for the host; an endless one drops frames instead."""
        self.stop()
        self._lossless = frames is not None
        self._next = self._get(Register.FRAMES_DONE)
        self._end = self._next + (FOREVER_FRAMES if frames is None else frames)
        self._limit = -1
        self._allow_frames()
        self._set(Register.RUN, 1)

    def stop(self) -> None:
        self._set(Register.RUN, 0)
        self._end = self._next

    @property
    def running(self) -> bool:
        return self._next < self._end

    def poll(self) -> RawFrame | None:
        """The next frame, or None after a short sleep if there is none yet."""
        waiting = (self._get(Register.FRAMES_DONE) - self._next) % COUNTER_MODULUS
        if not waiting:
            if time.monotonic() > self._deadline_s:
                raise BoardError("The board delivers no frames. Check its power and connect again.")
            time.sleep(POLL_S)
            return None
        if waiting >= self._slots and not self._lossless:
            # The oldest slot is being overwritten: go to the newest frame.
            self.dropped_frames += waiting - 1
            self._next += waiting - 1
        frame = self._fetch(self._next)
        self._next += 1
        if frame is None:
            self.dropped_frames += 1
            self._end += self._lossless
        self._allow_frames(progress=frame is not None)
        return frame

    def close(self) -> None:
        try:
            self.stop()
        finally:
            self._bus.close()

    def _fetch(self, number: int) -> RawFrame | None:
        slot = self._bus.read(
            Memory.RING + number % self._slots * self._slot_words, self._slot_words
        )
        data = slot[FRAME_HEADER_WORDS:]
        if slot[0] != number % COUNTER_MODULUS or slot[1] != registers.checksum(data):
            if time.monotonic() > self._deadline_s:
                raise BoardError("Every frame fails its checksum. Check the link to the board.")
            return None
        return RawFrame(number, registers.unpack_samples(data, self._samples))

    def _allow_frames(self, progress: bool = True) -> None:
        limit = min(self._end, self._next + self._slots) if self._lossless else self._end
        if limit != self._limit:
            self._limit = limit
            self._set(Register.FRAME_LIMIT, limit % COUNTER_MODULUS)
        if progress:
            self._deadline_s = time.monotonic() + 2 * self._frame_s + PATIENCE_S

    def _check_fit(self, program: TimingProgram, chain_words: int, slot_words: int) -> None:
        clock_hz = self._get(Register.CLOCK_HZ)
        if clock_hz != program.clock_hz:
            raise InputError(
                f"The program is timed for {program.clock_hz} Hz, but the controller runs at "
                f"{clock_hz} Hz. Set clock_hz in the chip's description to match."
            )
        for what, need, register in (
            ("program steps", len(program.steps), Register.PROGRAM_CAPACITY),
            ("words of coefficients", chain_words, Register.CHAIN_CAPACITY),
            ("words of frame memory", 2 * slot_words, Register.RING_CAPACITY),
        ):
            if need > (capacity := self._get(register)):
                raise InputError(
                    f"This needs {need} {what}, and the controller holds {capacity}. "
                    "Use a smaller program or array, or a larger controller."
                )

    def _shift(self, words: Words, bits: int) -> None:
        self._write_verified(Memory.CHAIN, words)
        self._set(Register.CHAIN_BITS, bits)
        request = (self._get(Register.SHIFT_DONE) + 1) % COUNTER_MODULUS
        self._set(Register.SHIFT_REQUEST, request)
        deadline_s = time.monotonic() + PATIENCE_S
        while self._get(Register.SHIFT_DONE) != request:
            if time.monotonic() > deadline_s:
                raise BoardError("The coefficient shifter does not finish. Reload the gateware.")
            time.sleep(POLL_S)
        if not np.array_equal(self._bus.read(Memory.CHAIN_READBACK, len(words)), words):
            raise BoardError(
                "The coefficients come out of the chip changed. Check the chain's data and "
                "clock pins, and that the description has the right number of pixels."
            )

    def _write_verified(self, memory: Memory, words: Words) -> None:
        self._bus.write(memory, words)
        if not np.array_equal(self._bus.read(memory, len(words)), words):
            raise BoardError(
                f"The controller's {memory.name.lower()} memory reads back changed. "
                "Check the link to the board."
            )

    def _get(self, register: Register) -> int:
        return int(self._bus.read(register, 1)[0])

    def _set(self, register: Register, value: int) -> None:
        self._bus.write(register, np.array([value], dtype=np.uint32))
