"""Whether the controller drives the die, and telling its watchdog that the host is still here."""

import math
import threading
import time

from sensorbench.hw.board.access import Access
from sensorbench.hw.board.fit import Facts
from sensorbench.hw.board.version_1 import drive_pins_low, is_version_1
from sensorbench.hw.registers import (
    COUNTER_MODULUS,
    WATCHDOG_CLOCKS,
    Ability,
    Register,
)

WATCHDOG_MARGIN = 1.05  # For the board's clock, and packets on their way.
NUDGES = 6  # In the watchdog's time, so that a few may be lost.


class Pins:
    def __init__(self, access: Access) -> None:
        self.driven = False  # By us, as far as we know.
        self._access = access
        self._hold_s = 0.0  # How long a silent board may go on driving.
        self._leaving = threading.Event()
        self._keeper: threading.Thread | None = None

    @property
    def in_use(self) -> bool:
        return self.driven or self._keeper is not None or self._hold_s > 0

    def left_driving_s(self) -> float:
        """How long the pins may still drive, if the board hears no more from us."""
        end_s = self._access.link.tried_s + self._hold_s
        return max(0.0, end_s - time.monotonic()) if self._hold_s else 0.0

    def drive(self, facts: Facts) -> None:
        self._hold_s = math.inf
        if not is_version_1(facts):
            silence_s, longest = self._access.link.watchdog_s, COUNTER_MODULUS - 1
            ticks = 1 + int(silence_s * facts[Register.CLOCK_HZ] / WATCHDOG_CLOCKS)
            self._hold_s = WATCHDOG_MARGIN * silence_s or math.inf
            self._set_drive(facts, min(ticks, longest) if silence_s else longest)
            if silence_s and not self._keeper:
                self._leaving.clear()
                self._keeper = threading.Thread(
                    target=self._keep, args=[silence_s / NUDGES], name="pins", daemon=True
                )
                self._keeper.start()
        self.driven = True

    def release(self, facts: Facts) -> None:
        """Release the pins. If the board cannot be told, its watchdog does so."""
        self.driven = False
        if keeper := self._keeper:
            self._keeper = None
            self._leaving.set()
            keeper.join()
        if is_version_1(facts):
            drive_pins_low(self._access)
        else:
            self._access.set(Register.DRIVE, 0)
        self._hold_s = 0.0
        self._access.openings = self._access.get(Register.OPENINGS)

    def _set_drive(self, facts: Facts, ticks: int) -> None:
        """A permit is void after the next release, and so are late copies of these writes."""
        access = self._access
        for _ in access.tries():
            if facts[Register.ABILITIES] & Ability.PERMIT:
                access.post(Register.PERMIT, permit := access.get(Register.PERMIT) | 1)
                if access.get(Register.PERMIT) != permit:
                    continue
            access.post(Register.DRIVE, ticks)
            if access.get(Register.DRIVE) == ticks:
                break

    def _keep(self, period_s: float) -> None:
        while not self._leaving.wait(period_s):
            self._access.link.nudge(period_s)
