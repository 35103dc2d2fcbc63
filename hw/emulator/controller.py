"""The FPGA controller, emulated behind the same registers as a real one."""

import math
import time
from collections.abc import Callable

import numpy as np

from sensorbench.hw import registers
from sensorbench.hw.arrays import Words
from sensorbench.hw.emulator.optics import Optics
from sensorbench.hw.emulator.wiring import Die
from sensorbench.hw.registers import (
    COUNTER_MODULUS,
    GATED,
    GATES,
    KEEP_PLAYING,
    READ,
    SPAN_WORDS,
    WORDS_PER_STEP,
    Memory,
    Register,
)

PROGRAM_STEPS = 1 << 15
CHAIN_WORDS = 1 << 19
RING_WORDS = 1 << 22
REGISTER_WORDS = 256
BATCH_WORDS = 1 << 16  # Made at one look when nothing sets a pace; few enough to answer in time.
BAD_BIT = np.uint32(1 << 3)  # What bad_memory cannot hold.

_SIZES = {Memory.PROGRAM: PROGRAM_STEPS * WORDS_PER_STEP, Memory.CHAIN: CHAIN_WORDS}
_ACCESS = {int(register): register.access for register in Register}


class EmulatedController:
    """It takes any read or write, however wrong. Frames are made when the host looks for them."""

    def __init__(
        self,
        die: Die,
        optics: Optics,
        clock_hz: int,
        bad_memory: bool = False,
        now_s: Callable[[], float] = time.monotonic,
    ) -> None:
        # The most frames in a second: infinite for no waiting, None for the chip's own rate.
        self.pace_hz: float | None = math.inf
        # Registers that a real controller lacks, by number.
        self.getters: dict[int, Callable[[], int]] = {}
        self.setters: dict[int, Callable[[int], None]] = {}
        self._die = die
        self._optics = optics
        self._bad_memory = bad_memory
        self._now_s = now_s
        self._frame_s = self._frame_start_s = 0.0
        self._played = self._check = self._offered = 0
        self._playable: bool | None = None  # None until the program is looked at.
        self._words = np.zeros(SPAN_WORDS, dtype=np.uint32)
        self._values: dict[int, int] = dict.fromkeys(range(REGISTER_WORDS // 2), 0) | {
            Register.IDENTITY: registers.IDENTITY,
            Register.VERSION: registers.VERSION,
            Register.CLOCK_HZ: clock_hz,
            Register.PROGRAM_CAPACITY: PROGRAM_STEPS,
            Register.CHAIN_CAPACITY: CHAIN_WORDS,
            Register.RING_CAPACITY: RING_WORDS,
            Register.PINS: 32,
            Register.DATA_LINES: 16,
            Register.ADDRESS_LINES: 24,
            Register.VIRTUAL: 1,
        }

    def change_die(self, other: "EmulatedController") -> None:
        self._die, self._playable = other._die, None

    def read(self, address: int, count: int) -> Words:
        words = self._words[address : address + count].copy()
        if address < REGISTER_WORDS:
            places = range(address, min(address + count, REGISTER_WORDS))
            words[: len(places)] = [self._read_register(place) for place in places]
        return words

    def write(self, address: int, words: Words) -> None:
        for place, word in enumerate(words[: max(0, REGISTER_WORDS - address)].tolist(), address):
            if place % 2 == 0:
                self._offered = word
            elif word == registers.check_word(place // 2, self._offered):
                self._write_register(place // 2, self._offered)
        for memory, size in _SIZES.items():
            if self._values[Register.OPEN] == GATES[memory] and memory <= address < memory + size:
                kept = words[: memory + size - address]
                bad = self._bad_memory and memory == Memory.PROGRAM
                self._words[address : address + len(kept)] = kept & ~BAD_BIT if bad else kept

    def _read_register(self, place: int) -> int:
        if place % 2:
            return self._check
        number = place // 2
        if number == Register.FRAMES_STORED:
            self._catch_up()
        value = self.getters[number]() if number in self.getters else self._values[number]
        self._check = registers.check_word(number, value)
        return value

    def _write_register(self, number: int, value: int) -> None:
        values, access = self._values, _ACCESS.get(number, READ)
        if number in self.setters:
            self.setters[number](value)
        is_open = values[Register.OPEN] != 0
        barred = access == READ or (access == GATED and not is_open)
        if barred or value == values[number] or (number == Register.RUN and is_open):
            return
        was_playing = self._playing()
        values[number] = value
        if number == Register.OPEN and value:
            values[Register.OPENINGS] = (values[Register.OPENINGS] + 1) % COUNTER_MODULUS
            values[Register.RUN], self._playable = 0, None
        elif number == Register.RUN:
            values[Register.FRAMES_STORED] = values[Register.FRAME_LIMIT] = self._played = 0
        if not was_playing:
            self._frame_start_s = self._now_s()
        pending = values[Register.SHIFT_REQUEST] != values[Register.SHIFT_DONE]
        if pending and not values[Register.RUN] and not values[Register.OPEN]:
            self._shift()

    def _room(self) -> int:
        return max(0, self._values[Register.FRAME_LIMIT] - self._values[Register.FRAMES_STORED])

    def _playing(self) -> bool:
        run = self._values[Register.RUN]
        return bool(run and (self._room() or (run & KEEP_PLAYING and self._played)))

    def _shift(self) -> None:
        count = min(self._values[Register.CHAIN_BITS], 32 * CHAIN_WORDS)
        bits = registers.unpack_bits(self.read(Memory.CHAIN, (count + 31) // 32), count)
        self._die.shift(bits)
        out = registers.pack_bits(self._die.shift(bits))
        self._words[Memory.CHAIN_READBACK : Memory.CHAIN_READBACK + len(out)] = out
        self._values[Register.SHIFT_DONE] = self._values[Register.SHIFT_REQUEST]

    def _take_program(self) -> bool:
        values = self._values
        count = min(values[Register.PROGRAM_STEPS], PROGRAM_STEPS) * WORDS_PER_STEP
        steps = registers.unpack_steps(self.read(Memory.PROGRAM, count))
        slot_words, slots = values[Register.SLOT_WORDS], values[Register.RING_SLOTS]
        fits = registers.slot_words(int(steps.reads.sum())) <= slot_words
        if not (count and fits and 0 < slots * slot_words <= RING_WORDS and steps.clocks.min() > 0):
            return False
        self._die.drive(steps)
        self._frame_s = float(steps.clocks.sum(dtype=float)) / values[Register.CLOCK_HZ]
        return True

    def _catch_up(self) -> None:
        if not self._playing():
            return
        if self._playable is None:
            self._playable = self._take_program()
        due = self._frames_due() if self._playable else 0
        stored = min(due, self._room(), self._values[Register.RING_SLOTS])
        for _ in range(stored):
            self._store_frame()
        if self._values[Register.RUN] & KEEP_PLAYING and self.pace_hz is None:
            self._played += due - stored

    def _frames_due(self) -> int:
        now_s = self._now_s()
        if self.pace_hz is None:
            due = int((now_s - self._frame_start_s) / self._frame_s)
            self._frame_start_s += due * self._frame_s
            return due
        if self.pace_hz == math.inf and not self._values[Register.RUN] & KEEP_PLAYING:
            return max(1, BATCH_WORDS // self._values[Register.SLOT_WORDS])
        # Ahead of real time there is no schedule to keep, so a late host loses nothing.
        period_s = 1 / self.pace_hz
        if now_s - self._frame_start_s < period_s:
            return 0
        self._frame_start_s = max(self._frame_start_s + period_s, now_s - period_s)
        return 1

    def _store_frame(self) -> None:
        values, index = self._values, self._values[Register.FRAMES_STORED]
        light = self._optics.expose(self._frame_s, self._die.exposure_s)
        data = registers.pack_samples(self._die.convert(light))
        start = Memory.RING + index % values[Register.RING_SLOTS] * values[Register.SLOT_WORDS]
        body = start + registers.FRAME_HEADER_WORDS
        self._words[start:body] = values[Register.RUN], index, self._played % COUNTER_MODULUS
        self._words[body : body + len(data)] = data
        self._words[body + len(data)] = registers.checksum(self._words[start : body + len(data)])
        values[Register.FRAMES_STORED] += 1
        self._played += 1
