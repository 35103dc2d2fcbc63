"""Putting a program and coefficients into the controller, and keeping them there."""

import logging
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from sensorbench.hw import registers
from sensorbench.hw.arrays import Bools, Words
from sensorbench.hw.board.access import Access
from sensorbench.hw.errors import BoardError, ChainError, InputError
from sensorbench.hw.program.steps import TimingProgram
from sensorbench.hw.registers import COUNTER_MODULUS, Memory, Register

MAX_RING_SLOTS = 16
SHIFT_PATIENCE_S = 3.0
SHIFT_BIT_S = 4e-6  # Twice through at 1 MHz, and as much again to spare.
POLL_S = 0.002

log = logging.getLogger(__name__)


class Loader:
    """It remembers what the controller holds, and sends only what differs."""

    def __init__(self, access: Access) -> None:
        self._access = access
        self.on_reset: Callable[[], None] = lambda: None
        self.slots = self.slot_words = self.samples = 0
        self._program: TimingProgram | None = None
        self._program_words: Words | None = None
        self._chain: Bools | None = None
        self._learn()

    def check_fit(self, program: TimingProgram, chain: Bools) -> None:
        """Refuse what this controller cannot play, before any of it is sent."""
        facts = self.facts
        for what, key, ours, theirs in (
            ("a clock of {} Hz", "clock_hz", program.clock_hz, facts[Register.CLOCK_HZ]),
            (
                "a DAC of {} bits",
                "dac_bits (or dac.bits)",
                program.dac.bits,
                facts[Register.DAC_BITS],
            ),
        ):
            if theirs and ours != theirs:
                raise InputError(
                    f"The program is made for {what.format(ours)}, and the controller has "
                    f"{what.format(theirs)}. Change {key} in the chip's description to match."
                )
        samples = int(program.steps.reads.sum())
        for what, need, register in (
            ("program steps", len(program.steps), Register.PROGRAM_CAPACITY),
            ("words of coefficients", (len(chain) + 31) // 32, Register.CHAIN_CAPACITY),
            ("words of frame memory", 2 * registers.slot_words(samples), Register.RING_CAPACITY),
            ("pins", program.pins_needed, Register.PINS),
            ("data lines", program.data_lines, Register.DATA_LINES),
            (
                "address lines",
                int(program.steps.reads.max() - 1).bit_length(),
                Register.ADDRESS_LINES,
            ),
        ):
            if need > facts[register]:
                raise InputError(
                    f"This needs {need} {what}, and the controller has {facts[register]}. "
                    "Use a smaller program or array, or build a larger controller."
                )

    def ensure(self, program: TimingProgram, chain: Bools, strict: bool) -> None:
        """Have both loaded and verified. Only if `strict` must the chain pass the die whole."""
        if self._access.get(Register.OPENINGS) != self._access.openings:
            log.info("The board was reset or written to. Loading it again.")
            self._learn()
            self.on_reset()
        if program is not self._program:
            self.check_fit(program, chain)
            self._load_program(program)
        if len(chain) and not (self._chain is not None and np.array_equal(chain, self._chain)):
            whole = np.array_equal(self.shift(chain), chain)
            self._chain = chain if whole else None
            if strict and not whole:
                raise ChainError(
                    "The coefficients come out of the chip changed. "
                    "Run the self-test, which finds where."
                )

    def shift(self, bits: Bools) -> Bools:
        """Send bits through the die twice, and return what came out the second time."""
        access, words = self._access, registers.pack_bits(bits)
        self._chain = None
        access.fill(Memory.CHAIN, words, {Register.CHAIN_BITS: len(bits)}, None)
        request = (access.get(Register.SHIFT_DONE) + 1) % COUNTER_MODULUS
        deadline_s = time.monotonic() + SHIFT_PATIENCE_S + SHIFT_BIT_S * len(bits)
        access.set(Register.SHIFT_REQUEST, request)
        while access.get(Register.SHIFT_DONE) != request:
            if time.monotonic() > deadline_s:
                raise BoardError("The coefficient shifter does not finish. Reload the gateware.")
            time.sleep(POLL_S)
            access.post(Register.SHIFT_REQUEST, request)
        out, _ = access.read_until(
            Memory.CHAIN_READBACK, len(words), partial(np.array_equal, words)
        )
        return registers.unpack_bits(out, len(bits))

    def forget(self) -> None:
        """Take nothing for loaded, as after a change of die."""
        self._program = self._program_words = self._chain = None

    def try_memory(self, memory: Memory, words: Words) -> None:
        """Fill a memory with a test pattern. Raises BoardError if it does not hold it."""
        self.forget()
        self._access.fill(memory, words, {}, None)

    def _load_program(self, program: TimingProgram) -> None:
        held, words = self._program_words, registers.pack_steps(program.steps)
        self._program = self._program_words = None
        self.samples = int(program.steps.reads.sum())
        self.slot_words = registers.slot_words(self.samples)
        room = min(self.facts[Register.RING_CAPACITY] // self.slot_words, MAX_RING_SLOTS)
        self.slots = 1 << (room.bit_length() - 1)
        settings = {
            Register.PROGRAM_STEPS: len(program.steps),
            Register.RING_SLOTS: self.slots,
            Register.SLOT_WORDS: self.slot_words,
        }
        self._access.fill(Memory.PROGRAM, words, settings, held)
        self._program, self._program_words = program, words

    def _learn(self) -> None:
        access = self._access
        self.forget()
        access.identify()
        access.set(Register.OPEN, 0)
        values = access.get_block(Register.IDENTITY, Register.OPENINGS + 1)
        self.facts = dict(zip(Register, values, strict=False))
        access.openings = self.facts[Register.OPENINGS]
