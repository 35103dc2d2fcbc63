"""An emulated TDI die with two-step column ADCs. Voltages are in LSB, of the range over 4096.

A conversion is looked up in a table of inputs 1/32 LSB apart, made for each way that the
program drives the converter.
"""

from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from sensorbench.hw.arrays import Floats, Ints, Samples
from sensorbench.hw.emulator.flaws import RtsModel, compressed
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.wiring import Die, pick_faulty
from sensorbench.hw.families.twostep import pins as twostep
from sensorbench.hw.families.twostep.pins import CODES, SECTION_LSB, SECTIONS
from sensorbench.hw.families.twostep.split_dac import SplitDac
from sensorbench.hw.program.steps import Dac, Steps

BELT_ROWS = 512
GRID_PER_LSB = 32
MARGIN_LSB = 640
HOT_LSB = 150, 600
TELEGRAPH_LSB = 15, 40

Share = Annotated[float, Meta(ge=0, le=0.2)]
Volts = Annotated[float, Meta(ge=0, le=0.2)]


class TdiModel(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The `[emulator]` table of a description. The built-in one explains each value."""

    belt_lines_per_s: Annotated[float, Meta(ge=1, le=1e7)]
    full_scale_electrons: Annotated[float, Meta(ge=100, le=1e9)]
    pedestal_volts: Volts
    accumulator_noise_volts: Volts
    column_offset_volts: Volts
    column_gain_spread: Share
    reference_offset_volts: Volts
    ramp_offset_volts: Volts
    comparator_offset_volts: Volts
    comparator_noise_volts: Volts
    capacitor_mismatch: Share
    parasitic_share: Share


@dataclass(frozen=True)
class TdiWiring:
    columns: int
    stages: int
    range_volts: float
    clock_hz: int
    clocks_per_count: int
    dac: Dac


@dataclass(frozen=True)
class _Lines:
    """The conversions of a frame that are read out."""

    modes: Ints  # For each: references tried, the first count of the ramp, and its counts.
    sections: Ints
    test_lsb: Floats  # NaN where the columns sample their accumulators.
    reads: Ints
    period_s: float  # Of the stages; 0 if they never move.


class TdiDie(Die):
    def __init__(self, wiring: TdiWiring, model: TdiModel, options: EmulatorOptions) -> None:
        rng, self._rng = np.random.default_rng(options.seed).spawn(2)
        self._wiring, self._model, self._options = wiring, model, options
        self._lsb_volts = lsb_volts = wiring.range_volts / CODES
        low, bridge, high = np.split(rng.normal(1, model.capacitor_mismatch, 127), [63, 64])
        outputs = SplitDac.of_units(low, bridge, high, model.parasitic_share).outputs_lsb
        self.ramp_lsb = outputs + 1 + rng.normal(0, model.ramp_offset_volts / lsb_volts)
        offsets = rng.normal(0, model.reference_offset_volts / lsb_volts, SECTIONS)
        self.references_lsb = np.arange(SECTIONS) * SECTION_LSB + offsets
        # Element 0 is the calibration column's.
        self.comparators_lsb = rng.normal(
            0, model.comparator_offset_volts / lsb_volts, wiring.columns + 1
        )
        offset_volts = model.column_offset_volts * options.mismatch
        self._black_lsb = rng.normal(model.pedestal_volts, offset_volts, wiring.columns) / lsb_volts
        self.gains = rng.normal(
            1, model.column_gain_spread * options.mismatch, wiring.columns
        ).clip(0)
        self.dead, self.hot = pick_faulty(wiring.columns, options, rng)
        self.gains[self.dead] = 0
        self._room_hot_lsb = rng.uniform(*HOT_LSB, options.hot) * options.leakage
        self.set_heat(options.heat)
        self.jumps = RtsModel((1, wiring.columns), TELEGRAPH_LSB, options)
        electrons = model.full_scale_electrons * (1 - model.pedestal_volts / wiring.range_volts)
        self.electrons_per_s = electrons * model.belt_lines_per_s / wiring.stages
        self._belt_row = 0.0
        self._belt: tuple[Floats, Floats] | None = None

    def set_heat(self, heat: float) -> None:
        self.dark_lsb = self._black_lsb.copy()
        self.dark_lsb[self.hot] += self._room_hot_lsb * heat

    def drive(self, steps: Steps) -> None:
        self._total_reads = int(steps.reads.sum())
        self._lines = lines = self._find_lines(steps)
        modes, row = np.unique(lines.modes, axis=0, return_inverse=True)
        inputs = np.arange((CODES + 2 * MARGIN_LSB) * GRID_PER_LSB) + 0.5
        inputs = inputs / GRID_PER_LSB - MARGIN_LSB
        tables = [self.words(inputs, *mode) for mode in modes.tolist()]
        self._table = np.array(tables, dtype=np.uint16).ravel()
        self._table_starts = row.reshape(-1, 1) * len(inputs)
        self._belt = None

    def words(self, inputs_lsb: Floats, references: int, first_count: int, counts: int) -> Ints:
        """The coarse counter falls from 7, and the fine one rises, until the comparator trips."""
        ramp = self.ramp_lsb[CODES - 2 * SECTION_LSB :]
        coarse_lsb = np.maximum.accumulate(ramp[-1] - self.references_lsb[::-1])
        coarse = SECTIONS - 1 - np.searchsorted(coarse_lsb[: references - 1], inputs_lsb, "right")
        swept = np.maximum.accumulate(ramp[first_count:][: max(counts, 1)])
        fine = np.searchsorted(swept[:-1], inputs_lsb + self.references_lsb[coarse], "right")
        return np.asarray(coarse << twostep.FINE_BITS | first_count + fine)

    def exposure_s(self, irradiance: Floats) -> float:
        return self._wiring.stages * self._lines.period_s

    def convert(self, irradiance: Floats) -> Samples:
        lines, model = self._lines, self._model
        if not len(lines.reads):
            return np.zeros(self._total_reads, dtype=np.uint16)
        width = min(int(lines.reads.max()), self._wiring.columns + 1)
        inputs = np.empty((len(lines.reads), width), dtype=np.float32)
        louder = self.effect.read_noise
        variance = np.full_like(
            inputs, (model.comparator_noise_volts * louder / self._lsb_volts) ** 2
        )
        middles = self.ramp_lsb[lines.sections * SECTION_LSB + SECTION_LSB // 2]
        inputs[:, 0] = middles - self.references_lsb[0]
        inputs[:, 1:] = lines.test_lsb[:, None]
        if (optical := np.isnan(lines.test_lsb)).any():
            rows = slice(None) if optical.all() else optical
            signal = self._accumulated(irradiance, int(optical.sum()))[:, : width - 1]
            signal = compressed(signal, CODES, self._options.compress)
            inputs[rows, 1:] = signal + self.dark_lsb[: width - 1].astype(np.float32)
            if (jumps_lsb := self.jumps.next_lsb()) is not None:
                inputs[rows, 1:] += jumps_lsb[: width - 1]
            read_lsb = model.accumulator_noise_volts * louder / self._lsb_volts
            variance[rows, 1:] += signal * (CODES / model.full_scale_electrons) + read_lsb**2
        if self._options.noise:
            inputs += np.sqrt(variance) * self._rng.standard_normal(inputs.shape, dtype=np.float32)
        inputs += (self.comparators_lsb[:width] + MARGIN_LSB).astype(np.float32)
        places = (inputs.clip(0, CODES + 2 * MARGIN_LSB - 1) * GRID_PER_LSB).astype(np.intp)
        words = self._table.take(places + self._table_starts)
        if (lines.reads != width).any():
            words = words[np.arange(width) < lines.reads[:, None]]
        return np.resize(words, self._total_reads)

    def _accumulated(self, irradiance: Floats, count: int) -> Floats:
        """Each stage adds what is before it: the same line of the belt, at the right speed."""
        model, period_s = self._model, self._lines.period_s
        exposure = period_s * model.belt_lines_per_s
        advance = exposure * self._options.speed
        if self._belt is None or self._belt[0] is not irradiance:
            belt = irradiance.reshape(BELT_ROWS, -1).astype(np.float32)
            slips = (np.arange(self._wiring.stages) - (self._wiring.stages - 1) / 2) * (advance - 1)
            if np.abs(slips).max() > 0.01 and np.ptp(belt, axis=0).any():
                blur = np.cos(2 * np.pi * np.outer(np.fft.rfftfreq(BELT_ROWS), slips)).mean(axis=1)
                belt = np.fft.irfft(np.fft.rfft(belt, axis=0) * blur[:, None], axis=0).clip(0)
            span_lsb = CODES - model.pedestal_volts / self._lsb_volts
            scale = (self.effect.on(self.gains) * exposure * span_lsb).astype(np.float32)
            self._belt = irradiance, (belt * scale).astype(np.float32, copy=False)
        # The belt runs towards its top, so that the newest line lies above the one before.
        rows = np.rint(self._belt_row - advance * np.arange(count)).astype(np.intp)
        self._belt_row = (self._belt_row - advance * count) % BELT_ROWS
        return self._belt[1][rows % BELT_ROWS]

    def _find_lines(self, steps: Steps) -> _Lines:
        wiring, edges = self._wiring, steps.edges_clocks
        windows = steps.pulses(twostep.READ_PIN)
        reads = np.diff(np.append(0, steps.reads.cumsum())[windows]).ravel()
        gates = [
            steps.pulses(pin) for pin in (twostep.SAMPLE_PIN, twostep.COARSE_PIN, twostep.FINE_PIN)
        ]
        if not reads.any() or not all(map(len, gates)):
            windows, reads = windows[:0], reads[:0]
        sample, coarse, fine = (g[np.searchsorted(g[:, 0], windows[:, 0]) - 1] for g in gates)

        def counts(gate: Ints) -> Ints:
            return np.asarray(np.diff(edges[gate]).ravel() // wiring.clocks_per_count)

        references = (counts(coarse) // twostep.CLOCKS_PER_REFERENCE).clip(1, SECTIONS)
        extension = steps.bus(twostep.EXTENSION_PINS)[fine[:, 0]] * twostep.EXTENSION_UNIT_LSB
        held = sample[:, 1] - 1
        test_lsb = wiring.dac.volts(steps.dac_codes[held]) / self._lsb_volts
        shifts = len(steps.pulses(twostep.SHIFT_PIN))
        return _Lines(
            np.column_stack([references, SECTION_LSB - extension, counts(fine)]),
            steps.bus(twostep.SECTION_PINS)[held],
            np.where(steps.level(twostep.TEST_PIN)[held], test_lsb, np.nan),
            reads,
            edges[-1] / wiring.clock_hz / shifts if shifts else 0.0,
        )
