"""An emulated time-mode die. It sees pins, coefficient bits and light, and returns LFSR states.

At each clock pulse a pixel has a margin: the charge that it has lost, less the charge that
brings it down to the ramp. It counts from the first pulse whose margin is not negative. The
die finds that pulse by bisection when the light changes, and looks up the count that follows.
"""

from dataclasses import dataclass

import numpy as np

from sensorbench.hw.arrays import Bools, Floats, Ints, Samples
from sensorbench.hw.emulator.flaws import RtsModel
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.wiring import Die
from sensorbench.hw.families.timemode import pins as timemode
from sensorbench.hw.families.timemode.pixels import OperatingPoint, PixelModel, Pixels
from sensorbench.hw.program.codes import lfsr_states
from sensorbench.hw.program.steps import Dac, Steps

# Bounds the noise of a pixel that sits between two pulses with nearly the same margin.
MAX_NOISE_PULSES = 16
TELEGRAPH_LSB = 4, 10


@dataclass(frozen=True)
class Wiring:
    """The digital facts about a die and the board around it."""

    pixels: int
    bits: int
    taps: tuple[int, ...]
    clock_hz: int
    dac: Dac
    rows: int = 1


@dataclass(frozen=True)
class _Pulses:
    """The clock pulses between reset and read-out. Times run from the end of reset."""

    time_s: Floats
    ramp_volts: Floats  # The level that the comparator has had time to see.
    ramp_since_s: Floats
    bus: Ints
    direction: Ints


class TimeModeDie(Die):
    def __init__(
        self, wiring: Wiring, model: PixelModel, point: OperatingPoint, options: EmulatorOptions
    ) -> None:
        die_rng, self._rng = np.random.default_rng(options.seed).spawn(2)
        self.pixels = Pixels(wiring.pixels, model, point, options, die_rng)
        self.jumps = RtsModel((wiring.rows, wiring.pixels // wiring.rows), TELEGRAPH_LSB, options)
        self._wiring, self.electrons_per_s = wiring, self.pixels.electrons_per_s
        self._reset_volts = point.reset_volts
        self._noisy = options.noise
        # Coefficient memory wakes up in any state. Element 0 is nearest the chain's output.
        self._chain = (
            die_rng.random(wiring.pixels * wiring.bits + max(options.chain_extra, 0)) < 0.5
        )
        self._bits_missing = min(max(-options.chain_extra, 0), len(self._chain))
        self._break_pixel = options.chain_break
        self._pulses: _Pulses | None = None
        self._reads = 0
        self._outcomes: tuple[Samples, Ints] | None = None
        self._trips: tuple[Floats, Floats, Floats] | None = None

    def shift(self, bits: Bools) -> Bools:
        stream = np.concatenate([self._chain, bits])
        self._chain = stream[len(bits) :]
        self._outcomes = None
        if self._break_pixel is not None:
            stream[: max(0, len(stream) - self._break_pixel * self._wiring.bits)] = False
        return stream[self._bits_missing :][: len(bits)]

    def set_heat(self, heat: float) -> None:
        self.pixels.set_heat(heat)

    def drive(self, steps: Steps) -> None:
        self._reads, self.pixels.effect = int(steps.reads.sum()), self.effect
        self._pulses = self._find_pulses(steps)
        self._outcomes = self._trips = None

    def exposure_s(self, irradiance: Floats) -> Floats | float:
        last_s = self._pulses.time_s.max(initial=0) if self._pulses else 0
        return np.asarray(np.minimum(self.pixels.gathering_s(irradiance), last_s))

    def convert(self, irradiance: Floats) -> Samples:
        pulses = self._pulses
        if pulses is None:
            return np.zeros(self._reads, dtype=np.uint16)
        if self._outcomes is None:
            self._outcomes = self._tabulate(pulses)
        if self._trips is None or self._trips[0] is not irradiance:
            self._trips = irradiance, *self._locate_trips(pulses, irradiance)
        _, position, sigma = self._trips
        if self._noisy:
            noisy = self._rng.standard_normal(len(position), dtype=np.float32)
            noisy *= sigma
            noisy += position
            position = noisy.clip(0, len(pulses.time_s), out=noisy)
        if (jumps_lsb := self.jumps.next_lsb()) is not None:
            # No noise keeps a pixel from counting once the ramp is above the reset level.
            latest = np.maximum(position, np.count_nonzero(pulses.ramp_volts <= self._reset_volts))
            position = (position + (0 if self._noisy else 0.5) - jumps_lsb).clip(0, latest)
        states, rows = self._outcomes
        samples = states.take(position.astype(np.intp) + rows)
        return samples if len(samples) == self._reads else np.resize(samples, self._reads)

    def _find_pulses(self, steps: Steps) -> _Pulses | None:
        """Find the clock pulses. None if the outputs are off, or an LFSR is locked up."""
        reading = np.flatnonzero(steps.reads)
        if not len(reading) or not steps.level(timemode.READ_PIN)[reading[0]]:
            return None
        resetting = np.flatnonzero(steps.level(timemode.RESET_PIN)[: reading[0] + 1])
        if not len(resetting):
            return None
        start = resetting[-1] + 1
        edges = steps.edges_clocks
        starts_s = (edges[:-1] - edges[start]) / self._wiring.clock_hz
        at = steps.rising(timemode.CLOCK_PIN)
        at = at[(at >= start) & (at <= reading[0])]
        changes = np.flatnonzero(np.diff(steps.dac_codes, prepend=-1))
        seen_s = starts_s[at] - self.pixels.model.step_delay_s
        seen = changes[np.maximum(np.searchsorted(starts_s[changes], seen_s, side="right") - 1, 0)]
        return _Pulses(
            time_s=starts_s[at],
            ramp_volts=self._wiring.dac.volts(steps.dac_codes[seen]),
            ramp_since_s=np.maximum(starts_s[seen], 0),
            bus=steps.lines[at] >> timemode.FIRST_BUS_PIN,
            direction=np.where(steps.level(timemode.DOWN_PIN)[at], -1, 1),
        )

    def _tabulate(self, pulses: _Pulses) -> tuple[Samples, Ints]:
        """The final state by coefficient and first pulse counted, and each pixel's row in it."""
        bits = self._wiring.bits
        masks = self._chain[::-1][: self._wiring.pixels * bits].reshape(-1, bits) @ (
            1 << np.arange(bits)
        )
        unique, row = np.unique(masks, return_inverse=True)
        counted = np.where(unique[:, None] & pulses.bus, 0, pulses.direction).astype(np.int32)
        net = np.pad(counted, ((0, 0), (0, 1)))[:, ::-1].cumsum(axis=1, dtype=np.int32)[:, ::-1]
        states = lfsr_states(bits, self._wiring.taps)
        return states[net % len(states)].ravel(), row * net.shape[1]

    def _locate_trips(self, pulses: _Pulses, irradiance: Floats) -> tuple[Floats, Floats]:
        """Each pixel's first counted pulse, with a fraction for the noise to act on, and sigma."""
        count = len(pulses.time_s)
        current = self.pixels.current_amps(irradiance)
        delay_s = self.pixels.delay_s(current)
        if not count:
            return np.zeros_like(current), np.zeros_like(current)

        def collected(pulse: Ints) -> Floats:
            # A step of the ramp overdrives the comparator, which then is no longer slow.
            return current * np.maximum(pulses.ramp_since_s[pulse], pulses.time_s[pulse] - delay_s)

        def margin(pulse: Ints) -> Floats:
            return collected(pulse) - self.pixels.trip_coulombs(pulses.ramp_volts[pulse])

        # Margins grow while the ramp does not fall: search the first such run that trips.
        low = np.full(len(current), count)
        high = low.copy()
        bounds = [0, *(np.flatnonzero(np.diff(pulses.ramp_volts) < 0) + 1), count]
        for start, stop in zip(bounds[-2::-1], bounds[:0:-1], strict=True):
            trips = margin(np.array([stop - 1])) >= 0
            low[trips], high[trips] = start, stop - 1
        while (low < high).any():
            middle = (low + high) >> 1
            tripped = (margin(np.minimum(middle, count - 1)) >= 0) | (low == high)
            low, high = np.where(tripped, low, middle + 1), np.where(tripped, middle, high)
        if not self._noisy or count < 2:
            return low.astype(np.float32), np.zeros(len(low), dtype=np.float32)

        after = low.clip(1, count - 1)
        noise = self.pixels.noise_coulombs(collected(after))
        margin_after = margin(after)
        per_pulse = np.maximum(margin_after - margin(after - 1), noise / MAX_NOISE_PULSES)
        position = after + 1 - margin_after / per_pulse
        position = np.where(low == count, np.maximum(position, count), position)
        return position.astype(np.float32), (noise / per_pulse).astype(np.float32)
