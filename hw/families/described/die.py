"""A generic emulated die for any single-slope description.

Light takes each pixel from a dark level towards a bright one, from the fall of reset until its
ramp starts. Its counter steps with the count signal, or else with each step of the DAC, until
the ramp passes it. What the description leaves out is taken from the program that it starts with.
"""

from dataclasses import dataclass

import numpy as np

from sensorbench.hw.arrays import Floats, Ints, Samples, pieces
from sensorbench.hw.emulator.flaws import Jumps, compressed
from sensorbench.hw.emulator.noise import normals
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.wiring import Die, pick_faulty
from sensorbench.hw.program.steps import Steps, TimingProgram

# Shares of the ramp's span.
DARK_SHARE, OFFSET_SHARE, NOISE_SHARE, HOT_SHARE = 0.04, 0.007, 0.002, (0.15, 0.3)
TELEGRAPH_SHARE = 0.02, 0.04
BLOCK_SAMPLES = 1 << 16  # Converted at a time, which keeps a large frame's work in the cache.
FULL_WELL_ELECTRONS = 30_000
GRID_PER_COUNT = 16


@dataclass(frozen=True)
class PlainModel:
    gain_spread: float
    exposure_s: float | None
    dark_volts: float | None
    bright_volts: float | None
    offset_volts: float | None
    noise_volts: float | None


@dataclass(frozen=True, eq=False)
class PlainWiring:
    reset_pin: int | None
    count_pin: int | None
    words: Samples  # By count.
    pixels: Ints  # By sample.


@dataclass(frozen=True, eq=False)
class _Conversion:
    ramp_volts: Floats  # At each count.
    exposure_s: float
    samples: int


class PlainDie(Die):
    def __init__(
        self,
        wiring: PlainWiring,
        model: PlainModel,
        nominal: TimingProgram,
        options: EmulatorOptions,
    ) -> None:
        rng, self._rng = np.random.default_rng(options.seed).spawn(2)
        self._wiring, self._nominal, self._noisy = wiring, nominal, options.noise
        first = self._conversions(nominal.steps)[0]
        start, end = first.ramp_volts[[0, -1]] if len(first.ramp_volts) else (0, 0)
        end = (
            end
            if end != start
            else nominal.dac.full_scale_volts * (start < nominal.dac.full_scale_volts / 2)
        )
        self._dark_volts = _given(model.dark_volts, start + DARK_SHARE * (end - start))
        self._span_volts = _given(model.bright_volts, end) - self._dark_volts or 1e-3
        self._exposure_s = _given(model.exposure_s, first.exposure_s or nominal.frame_s)
        span, count = abs(self._span_volts), len(wiring.pixels)
        self._noise = _given(model.noise_volts, NOISE_SHARE * span) / span
        # From here on, a level is a share of the way from dark to bright.
        offset = _given(model.offset_volts, OFFSET_SHARE * span) / span
        self.offsets = rng.normal(0, offset * options.mismatch, count)
        self.gains = np.exp(rng.normal(0, model.gain_spread * options.mismatch, count))
        self.dead, self.hot = pick_faulty(count, options, rng)
        self.gains[self.dead] = 0
        self.leakage = np.zeros(count)
        self.leakage[self.hot] = rng.uniform(*HOT_SHARE, options.hot) * options.leakage
        self._compress = options.compress
        self._lsb = abs(end - start) / span / max(len(first.ramp_volts) - 1, 1)
        low, high = TELEGRAPH_SHARE
        self.jumps = Jumps(count, (low / self._lsb, high / self._lsb), options)

    def drive(self, steps: Steps) -> None:
        """Tabulates the word for each level, for each different ramp in the program."""
        conversions, words = self._conversions(steps), self._wiring.words
        ramps = {
            c.ramp_volts.tobytes(): (c.ramp_volts - self._dark_volts) / self._span_volts
            for c in conversions
        }
        reach = np.concatenate([[0, 1], *ramps.values()])
        self._size = min(GRID_PER_COUNT * len(words), (1 << 24) // max(len(ramps), 1))
        self._lowest, self._cell = reach.min() - 0.01, (np.ptp(reach) + 0.02) / self._size
        grid = self._lowest + (np.arange(self._size) + 0.5) * self._cell
        counts = [np.searchsorted(np.maximum.accumulate(ramp), grid) for ramp in ramps.values()]
        self._table: Samples = words.take(np.array(counts, dtype=np.intp), mode="clip").ravel()
        place, samples = {key: k for k, key in enumerate(ramps)}, [c.samples for c in conversions]
        self._starts = np.repeat(
            [place[c.ramp_volts.tobytes()] * self._size for c in conversions], samples
        ).astype(np.int32)
        self._exposures = np.repeat([c.exposure_s / self._exposure_s for c in conversions], samples)
        self._pixels = np.resize(self._wiring.pixels, len(self._starts))
        self._levels: tuple[Floats, Floats, Floats] | None = None

    def exposure_s(self, irradiance: Floats) -> float:
        return float(self._exposures.max(initial=0)) * self._exposure_s

    def convert(self, irradiance: Floats) -> Samples:
        if self._levels is None or self._levels[0] is not irradiance:
            signal = (irradiance * self.gains + self.leakage)[self._pixels] * self._exposures
            sigma = np.sqrt(self._noise**2 + signal / FULL_WELL_ELECTRONS) / self._cell
            signal = compressed(signal, 1, self._compress)
            cells = (signal + self.offsets[self._pixels] - self._lowest) / self._cell
            self._levels = irradiance, cells.astype(np.float32), sigma.astype(np.float32)
        _, cells, sigma = self._levels
        if (jumps_lsb := self.jumps.next_lsb()) is not None:
            cells = cells + jumps_lsb[self._pixels] * np.float32(self._lsb / self._cell)
        samples = np.empty(len(cells), dtype=np.uint16)
        for part in pieces(len(cells), BLOCK_SAMPLES):
            seen = cells[part].copy()
            if self._noisy:
                seen += sigma[part] * normals(self._rng, len(seen))
            places = seen.clip(0, self._size - 1, out=seen).astype(np.int32)
            places += self._starts[part]
            self._table.take(places, out=samples[part], mode="clip")
        return samples

    def _conversions(self, steps: Steps) -> list[_Conversion]:
        """Each read belongs to the ramp since the read before, or else to that read's."""
        wiring, times_s = self._wiring, steps.edges_clocks / self._nominal.clock_hz
        volts = self._nominal.dac.volts(steps.dac_codes)
        if wiring.count_pin is None:
            moves = np.flatnonzero(np.diff(volts, prepend=volts[0]))
            usual = np.sign(np.sign(volts[moves] - volts[moves - 1]).sum())
            counts = moves[np.sign(volts[moves] - volts[moves - 1]) == usual]
        else:
            counts = steps.rising(wiring.count_pin)
        resets = (
            times_s[:1]
            if wiring.reset_pin is None
            else times_s[steps.pulses(wiring.reset_pin)[:, 1]]
        )
        found, ramp_volts, exposure_s, done = [], volts[:0], 0.0, 0
        for step in np.flatnonzero(steps.reads).tolist():
            if (upto := int(np.searchsorted(counts, step))) > done:
                ramp_volts, start_s = volts[counts[done:upto]], times_s[counts[done]]
                exposure_s = float(((start_s - resets) % times_s[-1]).min(initial=times_s[-1]))
                done = upto
            found.append(_Conversion(ramp_volts, exposure_s, int(steps.reads[step])))
        return found


def _given(value: float | None, otherwise: float) -> float:
    return float(otherwise if value is None else value)
