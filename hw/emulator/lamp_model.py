"""What the emulated lamp gives over time. Time is the bench's: frames and waits move it on."""

import math

import numpy as np

from sensorbench.hw.arrays import Floats
from sensorbench.hw.emulator.flaws import Stream, stream
from sensorbench.hw.emulator.options import EmulatorOptions

FLICKER_HZ = 100
WANDER_HZ = 1e-3, 10
WANDER_TONES = 96
SETTLED_TAUS = 20


class LampModel:
    def __init__(self, options: EmulatorOptions) -> None:
        self._options = options
        self._now_s = self._turned_s = 0.0
        self.framed_s = 0.0  # Drift counts the time of frames alone.
        self.target = self._gap = 0.0
        self._flicker_rng = stream(options, Stream.FLICKER)
        # Tones of one size, evenly spread in the log of frequency, make 1/f noise.
        places, self._phases = stream(options, Stream.WANDER).random((2, WANDER_TONES))
        low_hz, high_hz = WANDER_HZ
        spread = (np.arange(WANDER_TONES) + places) / WANDER_TONES
        self._tones_hz = low_hz * (high_hz / low_hz) ** spread

    @property
    def is_restless(self) -> bool:
        """Whether what a pixel gets depends on how long it looks."""
        return bool(self._options.flicker or self._options.lamp_noise or self._gap_now())

    def turn(self, level: float) -> None:
        options = self._options
        if options.lamp_steps:
            level = round(level * options.lamp_steps) / options.lamp_steps
        # Past the top of its parabola a drooping lamp gives no more, and no less.
        level = min(level, 0.5 / options.droop) if options.droop > 0 else level
        target = level * (1 - options.droop * level) * options.lamp_gain
        self._gap = self.target + self._gap_now() - target
        self.target, self._turned_s = target, self._now_s

    def wait(self, seconds: float) -> None:
        self._now_s += seconds

    def pass_frame(self, frame_s: float) -> None:
        self._now_s += frame_s
        self.framed_s += frame_s

    def slow_part(self, span_s: float = 0.0) -> float:
        """The mean output from now over this span, but for the flicker."""
        options, output = self._options, self.target
        if gap := self._gap_now():
            taus = span_s / options.lamp_tau
            output += gap * (-math.expm1(-taus) / taus if taus else 1)
        if options.lamp_noise:
            turns = self._tones_hz * (self._now_s + span_s / 2) + self._phases
            tones = np.sin(2 * np.pi * turns) @ np.sinc(self._tones_hz * span_s)
            output *= max(0.0, 1 + options.lamp_noise * math.sqrt(2 / WANDER_TONES) * tones)
        return output * max(0.0, 1 + options.drift * self.framed_s)

    def over(self, exposure_s: Floats | float) -> Floats:
        """The mean output over exposures that start now, at a chance phase of the flicker."""
        turns = FLICKER_HZ * np.asarray(exposure_s)
        ripple = np.sin(2 * np.pi * (self._flicker_rng.random() + turns / 2)) * np.sinc(turns)
        slow = self.slow_part(float(np.median(exposure_s)))
        return np.asarray(slow * (1 + self._options.flicker * ripple))

    def _gap_now(self) -> float:
        """How far the output still is from where it was sent."""
        since_s, tau_s = self._now_s - self._turned_s, self._options.lamp_tau
        return self._gap * math.exp(-since_s / tau_s) if since_s < SETTLED_TAUS * tau_s else 0.0
