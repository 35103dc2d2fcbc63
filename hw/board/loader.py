"""Putting a program and coefficients into the controller, and keeping them there."""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from sensorbench.hw import registers
from sensorbench.hw.arrays import Bools, Words
from sensorbench.hw.board.access import Access
from sensorbench.hw.board.fit import Facts, fitted
from sensorbench.hw.board.pins import Pins
from sensorbench.hw.board.stream import StreamPlan
from sensorbench.hw.errors import BoardError, ChainError
from sensorbench.hw.image import pack
from sensorbench.hw.links.network import UdpLink
from sensorbench.hw.links.uartbone import SerialLink
from sensorbench.hw.program.schedule import Schedule
from sensorbench.hw.program.steps import TimingProgram
from sensorbench.hw.registers import COUNTER_MODULUS, Memory, Register

MAX_RING_SLOTS = 16
AMPLE_RING_WORDS = 1 << 22  # More is used only to hold two frames.
SLOW_FRAME_S = 2.0
SLOW_LINK_WORDS = registers.slot_words(128 * 256)  # A frame up to this size always comes whole.
SHIFT_PATIENCE_S = 3.0
SHIFT_BIT_S = 4e-6  # Twice through at 1 MHz, and as much again to spare.
POLL_S = 0.002

log = logging.getLogger(__name__)


class Loader:
    """Loads the controller. It remembers what that holds, and sends only what differs.

    `assumed` stands in for what the controller says of itself.
    """

    def __init__(self, access: Access, assumed: Facts | None = None) -> None:
        self._access = access
        self._assumed = dict(assumed or {})
        self.on_program: Callable[[TimingProgram], None] = lambda _: None
        self.on_reset: Callable[[], None] = lambda: None
        self.pins = Pins(access)
        self.parked = False  # The pins stay released, whatever is loaded.
        self.slots = self.slot_words = 0
        self.has_paused = False  # The loaded program, in a read.
        self.plan: StreamPlan | None = None  # If frames come as a stream.
        self.era = 0  # It moves on whenever the die may have lost what it held.
        self._program: TimingProgram | None = None
        self._held: dict[Memory, Words] = {}
        self._chain: Bools | None = None
        self._learn()

    def check_fit(self, program: TimingProgram, chain: Bools) -> None:
        """Refuse what this controller cannot play, before any of it is sent."""
        fitted(program, len(chain), self.facts)

    def notice_reset(self) -> None:
        if self._access.get(Register.OPENINGS) != self._access.openings:
            log.info("The board was reset, written to or left alone. Loading it again.")
            self._learn()
            self.on_reset()

    def ensure(
        self, program: TimingProgram, chain: Bools, strict: bool, streams: bool = True
    ) -> None:
        """Have both loaded and verified. Only if `strict` must the chain pass the die whole."""
        self.notice_reset()
        if program is not self._program:
            schedule, self._program = fitted(program, len(chain), self.facts), None
            self.on_program(program)
            self._load(schedule, streams)
            self._program = program
        if self.parked:
            return
        self._drive()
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
        self._drive()
        access.fill(Memory.CHAIN, words, {Register.CHAIN_BITS: len(bits)}, None)
        request = (access.get(Register.SHIFT_DONE) + 1) % COUNTER_MODULUS
        deadline_s = access.link.now_s() + SHIFT_PATIENCE_S + SHIFT_BIT_S * len(bits)
        access.set(Register.SHIFT_REQUEST, request)
        while access.get(Register.SHIFT_DONE) != request:
            if access.link.now_s() > deadline_s:
                raise BoardError("The coefficient shifter does not finish. Reload the gateware.")
            access.link.wait(POLL_S)
            access.post(Register.SHIFT_REQUEST, request)
        out, _ = access.read_until(
            Memory.CHAIN_READBACK, len(words), partial(np.array_equal, words)
        )
        return registers.unpack_bits(out, len(bits))

    def release(self) -> None:
        """A die on loose pins may lose its coefficients."""
        self.forget()
        self.pins.release(self.facts)

    def check_unparked(self) -> None:
        if self.parked:
            raise BoardError(
                "The pins are parked, as for a change of die. Finish that, or connect again."
            )

    def forget(self) -> None:
        """Take nothing for loaded, as after a change of die."""
        self._program, self._chain, self._held = None, None, {}
        self.era += 1

    def try_memory(self, memory: Memory, words: Words) -> None:
        """Fill a memory with a test pattern. Raises BoardError if it does not hold it."""
        self.forget()
        self._access.fill(memory, words, {}, None)

    def transfer_s(self, schedule: Schedule) -> float:
        """How long the link takes for a frame."""
        if plan := self._plan_for(schedule):
            return plan.transfer_s(self.facts[Register.STREAM_RATE])
        words = registers.slot_words(len(schedule.kept), schedule.packing)
        return self._access.link.transfer_s(words)

    def share_delivered(self, schedule: Schedule) -> tuple[float, str]:
        """How much of a frame can be had, and why not all."""
        words = registers.slot_words(len(schedule.kept), schedule.packing)
        if self._plan_for(schedule):
            return 1.0, ""
        room, why = (
            self.facts[Register.RING_CAPACITY] // 2,
            "the board cannot hold two whole frames",
        )
        if 2 * words <= self.facts[Register.RING_CAPACITY]:
            link = self._access.link
            is_slow = isinstance(link, SerialLink) and link.transfer_s(words) > SLOW_FRAME_S
            if not is_slow or words <= SLOW_LINK_WORDS:
                return 1.0, ""
            room, why = SLOW_LINK_WORDS, f"a whole frame takes {link.transfer_s(words):.0f} s"
        return (room - registers.slot_words(0) - 1) / words, why

    def _plan_for(self, schedule: Schedule) -> StreamPlan | None:
        return StreamPlan.of(schedule, self.facts) if self.facts.get(Register.STREAM_PORT) else None

    def _drive(self) -> None:
        """Drive the pins. The program must be loaded first, since it has their idle levels."""
        self.check_unparked()
        if not self.pins.driven:
            self.pins.drive(self.facts)

    def _load(self, schedule: Schedule, streams: bool) -> None:
        image, held, self._held = pack(schedule), self._held, {}
        known = registers.registers_of(self.facts[Register.VERSION])
        settings = {key: value for key, value in image.settings.items() if key in known}
        self.plan = plan = self._plan_for(schedule) if streams else None
        self.has_paused = False
        if plan:
            self.slots, self.slot_words = plan.slots, registers.PACKET_WORDS
            settings[Register.MODE] |= plan.mode
            settings[Register.BACKLOG] = plan.backlog
        else:
            self.slot_words = registers.slot_words(len(schedule.kept), schedule.packing)
            room = min(self.facts[Register.RING_CAPACITY], AMPLE_RING_WORDS) // self.slot_words
            self.slots = 1 << (min(max(room, 2), MAX_RING_SLOTS).bit_length() - 1)
        settings |= {Register.RING_SLOTS: self.slots, Register.SLOT_WORDS: self.slot_words}
        if len(image.extras):
            self._access.fill(Memory.EXTRAS, image.extras, {}, held.get(Memory.EXTRAS))
        self._access.fill(Memory.PROGRAM, image.program, settings, held.get(Memory.PROGRAM))
        self._held = {Memory.PROGRAM: image.program, Memory.EXTRAS: image.extras}

    def _learn(self) -> None:
        access = self._access
        self.forget()
        self.pins.driven = False
        known = registers.registers_of(access.identify())
        access.set(Register.OPEN, 0)
        fixed = known[: Register.ABILITIES + 1] + known[Register.STREAM_PORT :][:3]
        self.facts = access.get_all(fixed) | self._assumed
        if self.facts.get(Register.STREAM_PORT):
            port = access.link.stream_port if isinstance(access.link, UdpLink) else 0
            self.facts |= {} if port is None else {Register.STREAM_PORT: port}
        access.openings = self.facts[Register.OPENINGS]
