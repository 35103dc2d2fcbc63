"""The FPGA controller, emulated behind the same registers as a real one."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sensorbench.hw import registers
from sensorbench.hw.arrays import Samples, Words
from sensorbench.hw.emulator import recorder
from sensorbench.hw.emulator.biases import Effect
from sensorbench.hw.emulator.optics import Optics
from sensorbench.hw.emulator.pads import Pads
from sensorbench.hw.emulator.sender import Send, Sender
from sensorbench.hw.emulator.wiring import Die
from sensorbench.hw.image import Image, unpack
from sensorbench.hw.links.packets import PacketRequest
from sensorbench.hw.pin_record import IS_OVER, REACHES_END, PinRecord, Trigger
from sensorbench.hw.program.schedule import MAX_INPUTS, MAX_PINS, Schedule
from sensorbench.hw.registers import (
    COUNTER_MODULUS,
    GATED,
    GATES,
    KEEP_PLAYING,
    READ,
    RECORD_COLUMN_WORDS,
    WATCHDOG_CLOCKS,
    WORDS_PER_EXTRA,
    WORDS_PER_STEP,
    Ability,
    Memory,
    Mode,
    Register,
)

PROGRAM_STEPS = 1 << 15
CHAIN_WORDS = 1 << 19
EXTRA_STEPS = 1 << 12
RING_WORDS = 1 << 26  # Past the span of a real controller, to hold the largest frames.
BUS_WORDS = Memory.RING + RING_WORDS
REGISTER_WORDS = 256
BATCH_WORDS = 1 << 16  # Made at one look when nothing sets a pace; few enough to answer in time.
STREAM_REST_S = 0.002
BAD_BIT = np.uint32(1 << 3)  # What bad_memory cannot hold.

FACTS = {
    Register.VERSION: registers.VERSION,
    Register.CLOCK_HZ: 0,
    Register.PROGRAM_CAPACITY: PROGRAM_STEPS,
    Register.CHAIN_CAPACITY: CHAIN_WORDS,
    Register.RING_CAPACITY: RING_WORDS,
    Register.PINS: MAX_PINS,
    Register.DATA_LINES: 16,
    Register.ADDRESS_LINES: 25,
    Register.DAC_BITS: 0,
    Register.EXTRA_CAPACITY: EXTRA_STEPS,
    Register.DELAY_CAPACITY: 1 << 16,
    Register.INPUTS: MAX_INPUTS,
    Register.ABILITIES: sum(Ability),
    Register.RECORD_CAPACITY: recorder.ENTRIES,
}
_SIZES = {
    Memory.PROGRAM: PROGRAM_STEPS * WORDS_PER_STEP,
    Memory.EXTRAS: EXTRA_STEPS * WORDS_PER_EXTRA,
    Memory.CHAIN: CHAIN_WORDS,
}


class EmulatedController:
    """The controller in software. It takes any access, and makes frames on demand.

    A wait is answered at its first try, and a port sends a frame for each of the program's.
    """

    def __init__(
        self,
        die: Die,
        optics: Optics,
        clock_hz: int,
        bad_memory: bool = False,
        version: int = registers.VERSION,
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
        self._frame_s = self._frame_start_s = self._heard_s = 0.0
        self._played = self._check = self._offered = 0
        self._schedule: Schedule | None = None
        self._send: Send | None = None
        self._sender: Sender | None = None
        self._recording: Iterator[PinRecord | None] | None = None
        self._needs_permit = False
        self._looked_at = False  # The program, since it was last written.
        self._words = np.zeros(Memory.RING, dtype=np.uint32)
        self._ring = np.zeros(0, dtype=np.uint32)
        self._access = {int(entry): entry.access for entry in registers.registers_of(version)}
        self._values: dict[int, int] = dict.fromkeys(range(REGISTER_WORDS // 2), 0)
        self._values |= {key: int(value) for key, value in FACTS.items() if key in self._access}
        self._values |= {
            Register.IDENTITY: registers.IDENTITY,
            Register.VERSION: version,
            Register.CLOCK_HZ: clock_hz,
            Register.PINS: MAX_PINS if version > 1 else 32,
            Register.VIRTUAL: 1,
        }

    def change_die(self, other: "EmulatedController") -> None:
        self._die, self._looked_at = other._die, False

    @property
    def driving(self) -> bool:
        """Whether the die's pins are driven now. Version 1 cannot let go of them."""
        values = self._values
        limit_s = values[Register.DRIVE] * WATCHDOG_CLOCKS / values[Register.CLOCK_HZ]
        if limit_s and self._now_s() - self._heard_s > limit_s:
            self._write_register(Register.DRIVE, 0)
        return values[Register.VERSION] == 1 or values[Register.DRIVE] != 0

    def bias(self, effect: Effect) -> None:
        if effect != self._die.effect:
            self._die.effect, self._looked_at = effect, False

    def set_heat(self, heat: float) -> None:
        self._die.set_heat(heat)

    def offer_stream(self, port: int, send: Send) -> None:
        if Register.STREAM_PORT in self._access:
            self._values[Register.STREAM_PORT], self._send = port, send

    def hear(self, request: PacketRequest, host: Any) -> None:
        if self._sender and self.driving and request.run == self._values[Register.RUN] != 0:
            if self._sender.host is None:
                self._frame_start_s = self._now_s()
            self._sender.hear(request, host)

    def stream(self) -> float:
        """Make and send the frames that are due. Returns how soon to do so again, in seconds."""
        if not (self._sender and self._playing()):
            return math.inf
        played, start_s = self._played, self._now_s()
        self._catch_up()
        if self._played == played:
            return STREAM_REST_S
        self._heard_s += self._now_s() - start_s
        return 0.0

    def read(self, address: int, count: int) -> Words:
        with self._hearing():
            return self._read(address, count)

    def write(self, address: int, words: Words) -> None:
        with self._hearing():
            self._write(address, words)

    @contextmanager
    def _hearing(self) -> Iterator[None]:
        """The watchdog looks back at the silence. Our own slowness is no part of that."""
        _ = self.driving
        self._heard_s = math.inf
        try:
            yield
        finally:
            self._heard_s = self._now_s()

    def _read(self, address: int, count: int) -> Words:
        memory, start = (self._words, 0) if address < Memory.RING else (self._ring, Memory.RING)
        words = memory[address - start : address - start + count].copy()
        words.resize(count, refcheck=False)
        if address < REGISTER_WORDS:
            places = range(address, min(address + count, REGISTER_WORDS))
            words[: len(places)] = [self._read_register(place) for place in places]
        return words

    def _write(self, address: int, words: Words) -> None:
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
        elif number == Register.RECORDED:
            self._record()
        value = self.getters[number]() if number in self.getters else self._values[number]
        self._check = registers.check_word(number, value)
        return value

    def _write_register(self, number: int, value: int) -> None:
        values, access = self._values, self._access.get(number, READ)
        if number in self.setters:
            self.setters[number](value)
        is_open = values[Register.OPEN] != 0
        barred = access == READ or (access == GATED and not is_open)
        if number == Register.PERMIT and not barred:
            self._needs_permit, barred = True, value != values[number] | 1
        elif number == Register.DRIVE and not barred:
            if not value:
                values[Register.PERMIT] = ((values[Register.PERMIT] | 1) + 1) % COUNTER_MODULUS
            barred = bool(value) and self._needs_permit and not values[Register.PERMIT] & 1
        if barred or value == values[number] or (number == Register.RUN and is_open):
            return
        was_playing = self._playing()
        values[number] = value
        if number == Register.DRIVE and not value:
            self._die.let_go()
        if (number == Register.OPEN and value) or (number == Register.DRIVE and not value):
            values[Register.OPENINGS] = (values[Register.OPENINGS] + 1) % COUNTER_MODULUS
            values[Register.RUN], self._looked_at = 0, False
        elif number == Register.RUN:
            values[Register.FRAMES_STORED] = values[Register.FRAME_LIMIT] = self._played = 0
            values[Register.FRAMES_OVERRUN], self._sender = 0, None
            if self._send and values[Register.MODE] & Mode.STREAM and values[Register.RING_SLOTS]:
                slots, backlog = values[Register.RING_SLOTS], values[Register.BACKLOG]
                self._sender = Sender(self._send, slots, backlog)
        if number == Register.RUN or not values[Register.RUN]:
            values[Register.RECORDED], self._recording = 0, None
        if not was_playing:
            self._frame_start_s = self._now_s()
        pending = values[Register.SHIFT_REQUEST] != values[Register.SHIFT_DONE]
        if pending and not values[Register.RUN] and not values[Register.OPEN] and self.driving:
            self._shift()

    def _room(self) -> int:
        return max(0, self._values[Register.FRAME_LIMIT] - self._values[Register.FRAMES_STORED])

    def _playing(self) -> bool:
        run = self._values[Register.RUN]
        return bool(run and (self._room() or (run & KEEP_PLAYING and self._played)))

    def _shift(self) -> None:
        count = min(self._values[Register.CHAIN_BITS], 32 * CHAIN_WORDS)
        bits = registers.unpack_bits(self._read(Memory.CHAIN, (count + 31) // 32), count)
        self._die.shift(bits)
        out = registers.pack_bits(self._die.shift(bits))
        self._words[Memory.CHAIN_READBACK : Memory.CHAIN_READBACK + len(out)] = out
        self._values[Register.SHIFT_DONE] = self._values[Register.SHIFT_REQUEST]

    def _unpack_program(self) -> Schedule | None:
        values = self._values
        steps = min(values[Register.PROGRAM_STEPS] + values[Register.SETUP_STEPS], PROGRAM_STEPS)
        extras = min(values[Register.EXTRA_STEPS], EXTRA_STEPS)
        image = Image(
            self._read(Memory.PROGRAM, steps * WORDS_PER_STEP),
            self._read(Memory.EXTRAS, extras * WORDS_PER_EXTRA),
            {register: values[register] for register in Register},
        )
        return unpack(image)

    def _record(self) -> None:
        """The recorder works only for a host that looks at it."""
        values = self._values
        if (
            not self._recording
            and values[Register.RECORD_CAPACITY]
            and self.driving
            and self._playing()
        ):
            if (schedule := self._unpack_program()) is None:
                return
            pads = Pads(schedule, self._die.load_pads, self._convert_aside, self._optics.rows)
            entries = values[Register.RECORD_CAPACITY]
            self._recording = recorder.record(pads, Trigger.of(values), entries)
        if self._recording and (found := next(self._recording, None)):
            count = len(found.clocks)
            for number, column in enumerate(found.columns):
                self._words[Memory.RECORD + number * RECORD_COLUMN_WORDS :][:count] = column
            values[Register.STEP_BEGAN] = found.step_began_clock % COUNTER_MODULUS
            values[Register.RECORDED] = (
                IS_OVER
                | REACHES_END * found.reaches_end
                | count << 16
                | count % values[Register.RECORD_CAPACITY]
            )

    def _convert_aside(self) -> Samples:
        if not self._looked_at:
            self._schedule, self._looked_at = self._take_program(), True
        return self._convert() if self._schedule else np.zeros(1, dtype=np.uint16)

    def _convert(self) -> Samples:
        return self._die.convert(self._optics.expose(self._frame_s, self._die.exposure_s))

    def _take_program(self) -> Schedule | None:
        values = self._values
        if (schedule := self._unpack_program()) is None:
            return None
        slot_words, slots = values[Register.SLOT_WORDS], values[Register.RING_SLOTS]
        whole = values[Register.VERSION] == 1 or schedule.samples == values[Register.FRAME_SAMPLES]
        fits = registers.slot_words(len(schedule.kept), schedule.packing) <= slot_words
        fits |= self._sender is not None
        if not (whole and fits and 0 < slots * slot_words <= RING_WORDS):
            return None
        self._die.play(schedule, lambda lines: lines)
        self._ring = np.zeros(slots * slot_words, dtype=np.uint32)
        self._frame_s = schedule.frame.clocks / values[Register.CLOCK_HZ]
        return schedule

    def _catch_up(self) -> None:
        if not (self._playing() and self.driving):
            return
        if not self._looked_at:
            self._schedule, self._looked_at = self._take_program(), True
        if not (self._schedule and self._die.sends_frames):
            return
        values, sender = self._values, self._sender
        if sender and (sender.host is None or not (sender.has_room or self.pace_hz is None)):
            return
        due = self._frames_due()
        if due and sender and sender.overflows and not values[Register.MODE] & Mode.PAUSE:
            sender.break_off()
            values[Register.FRAMES_STORED] -= 1
            values[Register.FRAMES_OVERRUN] += 1
        stored, most = 0, min(due, self._room(), values[Register.RING_SLOTS])
        while stored < most and (not sender or sender.has_room):
            self._store_frame(self._schedule)
            stored += 1
        if values[Register.RUN] & KEEP_PLAYING and self.pace_hz is None:
            self._played += due - stored

    def _frames_due(self) -> int:
        now_s = self._now_s()
        if self.pace_hz is None:
            due = int((now_s - self._frame_start_s) / self._frame_s)
            self._frame_start_s += due * self._frame_s
            return due
        if self.pace_hz == math.inf and not self._values[Register.RUN] & KEEP_PLAYING:
            kept = self._schedule.kept if self._schedule else ()
            return max(1, BATCH_WORDS // registers.slot_words(len(kept)))
        # Ahead of real time there is no schedule to keep, so a late host loses nothing.
        period_s = 1 / self.pace_hz
        if now_s - self._frame_start_s < period_s:
            return 0
        self._frame_start_s = max(self._frame_start_s + period_s, now_s - period_s)
        return 1

    def _store_frame(self, schedule: Schedule) -> None:
        values, index = self._values, self._values[Register.FRAMES_STORED]
        samples = self._convert()[schedule.kept.start : schedule.kept.stop]
        data = registers.pack_samples(samples, schedule.packing)
        header = values[Register.RUN], index, self._played % COUNTER_MODULUS
        if self._sender:
            self._sender.put(header, data)
        else:
            start = index % values[Register.RING_SLOTS] * values[Register.SLOT_WORDS]
            slot = self._ring[start : start + len(header) + len(data) + 1]
            slot[: len(header)], slot[len(header) : -1] = header, data
            slot[-1] = registers.checksum(slot[:-1])
        values[Register.SAMPLES_SEEN] = schedule.samples * (values[Register.VERSION] > 1)
        values[Register.FRAMES_STORED] += 1
        self._played += 1
