"""The FPGA controller, emulated behind the same registers as a real one."""

import math
import time
from collections.abc import Callable
from typing import Protocol

import numpy as np

from sensorbench.hw import registers
from sensorbench.hw.arrays import Bools, Floats, Samples, Words
from sensorbench.hw.emulator.optics import Optics
from sensorbench.hw.program import Steps
from sensorbench.hw.registers import COUNTER_MODULUS, WORDS_PER_STEP, Memory, Register

PROGRAM_STEPS = 1 << 15
CHAIN_WORDS = 1 << 19
RING_WORDS = 1 << 22


class Die(Protocol):
    """A chip as its pins and its window show it."""

    def shift(self, bits: Bools) -> Bools:
        """Clock bits into the coefficient chain, and return those that fall out."""

    def drive(self, steps: Steps) -> None:
        """Take the pin levels that every frame from now on will bring."""

    def convert(self, irradiance: Floats) -> Samples:
        """Live through one frame, and return what was on the data lines at each read."""


class EmulatedController:
    """A register bus with a die behind it. Frames are made when the host looks for them."""

    def __init__(
        self,
        die: Die,
        optics: Optics,
        clock_hz: int,
        stuck_bit: int | None = None,
        now_s: Callable[[], float] = time.monotonic,
    ) -> None:
        # The most frames in a second: infinite for no waiting, None for the chip's own rate.
        self.pace_hz: float | None = math.inf
        self._die = die
        self._optics = optics
        self._data_mask = 0xFFFF if stuck_bit is None else 0xFFFF ^ (1 << stuck_bit)
        self._now_s = now_s
        self._frame_s = self._frame_start_s = 0.0
        self._program_changed = True
        self._words = np.zeros(Memory.RING + RING_WORDS, dtype=np.uint32)
        self._words[: Register.FRAMES_DONE] = (
            registers.IDENTITY,
            registers.VERSION,
            clock_hz,
            PROGRAM_STEPS,
            CHAIN_WORDS,
            RING_WORDS,
        )

    def read(self, address: int, count: int) -> Words:
        if address <= Register.FRAMES_DONE < address + count:
            self._catch_up()
        return self._words[address : address + count].copy()

    def write(self, address: int, words: Words) -> None:
        was_waiting = not self._frames_allowed()
        skip = max(0, Register.RUN - address)  # The registers before RUN are read-only.
        self._words[address + skip : address + len(words)] = words[skip:]
        self._program_changed |= Memory.PROGRAM <= address < Memory.CHAIN or (
            address <= Register.PROGRAM_STEPS < address + len(words)
        )
        if self._get(Register.SHIFT_REQUEST) != self._get(Register.SHIFT_DONE):
            self._shift()
        if was_waiting and self._frames_allowed():
            self._frame_start_s = self._now_s()

    def close(self) -> None:
        self._words[Register.RUN] = 0

    def _get(self, register: Register) -> int:
        return int(self._words[register])

    def _frames_allowed(self) -> int:
        ahead = self._get(Register.FRAME_LIMIT) - self._get(Register.FRAMES_DONE)
        return ahead % COUNTER_MODULUS if self._get(Register.RUN) else 0

    def _shift(self) -> None:
        count = self._get(Register.CHAIN_BITS)
        bits = registers.unpack_bits(self.read(Memory.CHAIN, (count + 31) // 32), count)
        self._die.shift(bits)
        out = registers.pack_bits(self._die.shift(bits))
        self._words[Memory.CHAIN_READBACK : Memory.CHAIN_READBACK + len(out)] = out
        self._words[Register.SHIFT_DONE] = self._words[Register.SHIFT_REQUEST]

    def _catch_up(self) -> None:
        allowed = self._frames_allowed()
        if not allowed:
            return
        if self._program_changed:
            count = self._get(Register.PROGRAM_STEPS) * WORDS_PER_STEP
            steps = registers.unpack_steps(self.read(Memory.PROGRAM, count))
            self._die.drive(steps)
            self._frame_s = int(steps.clocks.sum()) / self._get(Register.CLOCK_HZ)
            self._program_changed = False
        due = min(allowed, self._frames_due())
        first = self._get(Register.FRAMES_DONE)
        # Frames that the ring would lose before anyone could read them need not be made.
        for number in range(first + max(0, due - self._get(Register.RING_SLOTS)), first + due):
            self._make_frame(number % COUNTER_MODULUS)
        self._words[Register.FRAMES_DONE] = (first + due) % COUNTER_MODULUS

    def _frames_due(self) -> int:
        now_s = self._now_s()
        if self.pace_hz is None:
            due = int((now_s - self._frame_start_s) / self._frame_s)
            self._frame_start_s += due * self._frame_s
            return due
        # Ahead of real time there is no schedule to keep, so a late host loses nothing.
        period_s = 1 / self.pace_hz
        if now_s - self._frame_start_s < period_s:
            return 0
        self._frame_start_s = max(self._frame_start_s + period_s, now_s - period_s)
        return 1

    def _make_frame(self, number: int) -> None:
        samples = self._die.convert(self._optics.expose(self._frame_s))
        data = registers.pack_samples(samples & np.uint16(self._data_mask))
        slot = number % self._get(Register.RING_SLOTS)
        start = Memory.RING + slot * self._get(Register.SLOT_WORDS)
        body = start + registers.FRAME_HEADER_WORDS
        self._words[start:body] = number, registers.checksum(data)
        self._words[body : body + len(data)] = data
