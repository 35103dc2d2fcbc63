"""An emulated supply's output, with the part of the die that it feeds."""

import zlib

import numpy as np

from sensorbench.hw.emulator.flaws import Stream
from sensorbench.hw.emulator.glow import Glow
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.instruments.supply import Output

DIE_SPREAD = 0.03
IDLE_SHARE = 0.9  # Of the running current, until the pins have been driven.
SHORT_OHMS = 0.5
LATCH_VOLTS, LATCH_OHMS = 0.9, 2.0  # A thyristor that has fired holds until its rail is gone.


class EmulatedOutput(Output):
    """The die is a resistance, which draws from the first current in the dark to the second."""

    is_real = False

    def __init__(
        self,
        name: str,
        rated_volts: float,
        amps: tuple[float, float],
        glow: Glow,
        options: EmulatorOptions,
    ) -> None:
        rng = np.random.default_rng([options.seed, Stream.SUPPLY, zlib.crc32(name.encode())])
        self._siemens = np.array(amps) / abs(rated_volts) * rng.normal(1, DIE_SPREAD)
        self._glow, self._is_shorted = glow, options.short == name
        self._latches_after_s = options.latch_after_s if options.latch_up == name else np.inf
        self._volts = self._limit_amps = self._since_s = 0.0

    def prepare(self, limit_amps: float) -> None:
        self._volts, self._limit_amps = 0.0, limit_amps

    def put(self, volts: float) -> None:
        self._volts, self._since_s = volts, self._glow.framed_s

    def measure(self) -> tuple[float, float]:
        played_s, floor_volts = self._glow.framed_s - self._since_s, 0.0
        dark, lit = self._siemens.tolist()
        siemens = dark + (lit - dark) * min(self._glow.target, 1) if played_s else dark * IDLE_SHARE
        if self._is_shorted:
            siemens = 1 / SHORT_OHMS
        elif played_s > self._latches_after_s:
            siemens, floor_volts = 1 / LATCH_OHMS, min(LATCH_VOLTS, abs(self._volts) / 2)
        if (amps := siemens * (abs(self._volts) - floor_volts)) <= self._limit_amps:
            return self._volts, amps
        held_volts = floor_volts + self._limit_amps / siemens
        return float(np.copysign(held_volts, self._volts)), self._limit_amps

    def zero(self) -> None:
        self._volts = 0.0

    def switch_off(self) -> None:
        self._volts = 0.0
