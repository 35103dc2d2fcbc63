"""A generic emulated die for any description.

Light takes each pixel from a dark level towards a bright one, for as long as the signals' roles
say. With a ramp, its counter steps with the count signal, or else with each step of the DAC, until
the ramp passes it. Without one, an ideal ADC converts the level. What the description leaves out
is taken from the program that it starts with.
"""

from dataclasses import dataclass

import numpy as np

from sensorbench.hw.arrays import Floats, Ints, Samples, pieces
from sensorbench.hw.emulator.flaws import RtsModel, Stream, compressed, coupled, stream
from sensorbench.hw.emulator.noise import normals
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.wiring import Die, Wires, pick_faulty
from sensorbench.hw.families.described.eye import Eye
from sensorbench.hw.families.described.scan import NEVER, Conversion, Grid, Scan
from sensorbench.hw.families.described.signals import Roles, Tracer
from sensorbench.hw.ports.contents import Contents
from sensorbench.hw.program.schedule import Schedule
from sensorbench.hw.program.steps import TimingProgram

# Shares of the span from dark to bright.
DARK_SHARE, OFFSET_SHARE, NOISE_SHARE, HOT_SHARE = 0.04, 0.007, 0.002, (0.15, 0.3)
TELEGRAPH_SHARE = 0.02, 0.04
UNRESET_LEVEL = 4.0  # Far past bright.
BLOCK_SAMPLES = 1 << 16  # Converted at a time, which keeps a large frame's work in the cache.
FULL_WELL_ELECTRONS = 30_000
GRID_PER_COUNT = 16
LOG_RANGE = 1e4  # The span of light over which a logarithmic pixel is logarithmic.


@dataclass(frozen=True)
class PlainModel:
    gain_spread: float
    exposure_s: float | None
    dark_volts: float | None
    bright_volts: float | None
    offset_volts: float | None
    noise_volts: float | None
    adc_volts: tuple[float, float] | None  # At the lowest value, and at the highest.
    latency: int | None
    delay_s: float | None
    times_itself: bool = False  # Its exposure is set in a register, whatever the frame's length.


@dataclass(frozen=True, eq=False)
class PlainWiring:
    roles: Roles
    grid: Grid
    words: Samples  # By value.
    latched_words: Samples  # By what was on the counter's bus.
    values: range  # Those that the host does not cut off.
    dark_at_end: bool  # Of the ramp, for a pixel that latches a count.
    scene: Ints | None  # For each pixel, its place in a scene that is only a window's size.
    columns: int
    contents: Contents | None = None


class PlainDie(Die):
    _trim: tuple[Floats, Floats] | None = None

    def __init__(
        self,
        wiring: PlainWiring,
        model: PlainModel,
        nominal: TimingProgram,
        options: EmulatorOptions,
    ) -> None:
        rng, self._rng = np.random.default_rng(options.seed).spawn(2)
        self._wiring, self._nominal, self._noisy = wiring, nominal, options.noise
        self._times_itself = model.times_itself
        tracer = Tracer(nominal.schedule, contents=wiring.contents)
        self._meant = meant = Scan(tracer, wiring.roles, wiring.grid)
        delay_clocks = model.delay_s and model.delay_s * nominal.clock_hz
        self._eye = Eye(nominal.schedule, model.latency, delay_clocks)
        start, end, counts = self._converted_span(model)
        self._dark_volts = _given(model.dark_volts, start + DARK_SHARE * (end - start))
        self._span_volts = _given(model.bright_volts, end) - self._dark_volts or 1e-3
        exposures_s = self._exposures_s(meant)
        usual_s = float(np.median(exposures_s) if wiring.roles.stated else exposures_s[0])
        self._exposure_s = _given(model.exposure_s, usual_s if usual_s > 0 else nominal.frame_s)
        full = len(wiring.values) - 1 if wiring.roles.pixel == "counting" else FULL_WELL_ELECTRONS
        self.electrons_per_s = full / self._exposure_s
        span, count = abs(self._span_volts), int(wiring.grid.pixels.max()) + 1
        self._noise = _given(model.noise_volts, NOISE_SHARE * span) / span
        # From here on, a level is a share of the way from dark to bright.
        offset = _given(model.offset_volts, OFFSET_SHARE * span) / span
        self.offsets = rng.normal(0, offset * options.mismatch, count)
        self.gains = np.exp(rng.normal(0, model.gain_spread * options.mismatch, count))
        self.dead, self.hot = pick_faulty(count, options, rng)
        self.gains[self.dead] = 0
        self._room_leakage = np.zeros(count)
        self._room_leakage[self.hot] = rng.uniform(*HOT_SHARE, options.hot) * options.leakage
        self.set_heat(options.heat)
        self._options, self._shot_rng = options, stream(options, Stream.SHOT)
        self.has_readout_flaws = wiring.roles.pixel not in ("counting", "logarithmic")
        self._frame_s, self._elapsed_s = nominal.frame_s, 0.0
        self._lsb = abs(end - start) / span / max(counts - 1, 1)
        low, high = TELEGRAPH_SHARE
        self.jumps = RtsModel(
            (count // wiring.columns, wiring.columns), (low / self._lsb, high / self._lsb), options
        )

    def set_heat(self, heat: float) -> None:
        self._heat, self.leakage = heat, self._room_leakage * heat

    def _converted_span(self, model: PlainModel) -> tuple[float, float, int]:
        """The voltages at which conversion starts and ends, and the counts between."""
        wiring, dac = self._wiring, self._nominal.dac
        ramps, kinds, _ = self._meant.conversions
        self._adc_volts: Floats | None = None
        if kinds.max() == NEVER:
            top = len(wiring.words) - 1
            low, high = model.adc_volts or _adc_around(model, wiring.values, top)
            self._adc_volts = low + (high - low) * (np.arange(top) + 0.5) / top
            start, end = (low + (high - low) * wiring.values[at] / top for at in (0, -1))
            return start, end, len(wiring.values)
        ramp = max(ramps, key=lambda one: len(one.dac_codes))
        if not wiring.roles.stated and kinds[0] != NEVER:
            ramp = ramps[kinds[0]]
        start, end = dac.volts(ramp.dac_codes[[0, -1]])
        if end == start:
            end = dac.full_scale_volts * (start < dac.full_scale_volts / 2)
        counts = len(ramp.dac_codes)
        return (end, start, counts) if wiring.dark_at_end else (start, end, counts)

    def play(self, schedule: Schedule, wires: Wires) -> None:
        wiring, roles = self._wiring, self._wiring.roles
        scan = Scan(tracer := Tracer(schedule, wires, wiring.contents), roles, wiring.grid)
        lanes, bursts = wiring.grid.lanes, scan.bursts
        burst_words = np.diff(-(-bursts.first_samples // lanes.slot_samples)) * lanes.count
        kinds = self._tabulate(scan)
        self._starts = (kinds * self._size).astype(np.int32).repeat(burst_words)
        shares = (self._exposures_s(scan) / self._exposure_s).astype(float)
        pixels, signal = self._pixels_read(scan), wiring.grid.signal
        if roles.stated:
            shares = np.broadcast_to(shares[:, None], signal.shape)
        else:
            shares = shares.repeat(burst_words).reshape(signal.shape)
        if not all(map(tracer.moves, filter(None, (*roles.needs, roles.count, roles.counter)))):
            pixels = np.full_like(pixels, -1)
        self._pixels, self._unreset = pixels.ravel(), ((shares < 0) & (pixels >= 0)).ravel()
        self._exposures = np.where(signal & (pixels >= 0), shares.clip(0), 0).ravel()
        self._offsets = np.where(self._pixels < 0, 0, self.offsets[self._pixels])
        self._offsets[self._unreset] = UNRESET_LEVEL
        self._eye.play(schedule)
        self._frame_s = tracer.frame_clocks / self._nominal.clock_hz
        self._levels: tuple[Floats, Floats, Floats] | None = None

    def exposure_s(self, irradiance: Floats) -> float:
        return float(self._exposures.max(initial=0)) * self._exposure_s

    def convert(self, irradiance: Floats) -> Samples:
        counting = self._wiring.roles.pixel == "counting"
        options = self._options
        if options.of_readout:
            signal = self._trimmed(self._read_out(irradiance))
            cells = (signal + self._offsets - self._lowest) / self._cell
            sigma = np.full(len(cells), self._noise / self._cell, np.float32)
            self._levels = irradiance, cells.astype(np.float32), sigma
        elif self._levels is None or self._levels[0] is not irradiance:
            signal = self._signal(irradiance)
            sigma = np.sqrt(self._noise**2 + signal / FULL_WELL_ELECTRONS) / self._cell
            signal = self._trimmed(compressed(signal, 1, options.compress))
            cells = signal if counting else (signal + self._offsets - self._lowest) / self._cell
            self._levels = irradiance, cells.astype(np.float32), sigma.astype(np.float32)
        _, cells, sigma = self._levels
        if (jumps_lsb := self.jumps.next_lsb()) is not None:
            scale = self._lsb if counting else self._lsb / self._cell
            cells = cells + jumps_lsb[self._pixels] * np.float32(scale)
        words = self._count_photons(cells) if counting else self._look_up(cells, sigma)
        return self._eye.taken(self._wiring.grid.lanes.samples(words), self._rng)

    def _read_out(self, irradiance: Floats) -> Floats:
        """The signal with its shot noise, for the flaws that act on that noise too."""
        options, charge = self._options, self._signal(irradiance)
        if self._noisy:
            charge += np.sqrt(charge / FULL_WELL_ELECTRONS) * normals(self._shot_rng, len(charge))
        charge = np.minimum(charge, options.full_well or np.inf)
        is_signal = self._exposures > 0
        if options.ipc:
            pixels = self._pixels[is_signal]
            image: Floats = np.zeros(len(self.gains))
            image[pixels] = charge[is_signal]
            image = coupled(image.reshape(-1, self._wiring.columns), options.ipc)
            charge[is_signal] = image.ravel()[pixels]
        clamped = options.clamp * options.dark_current * self._heat * self._exposures
        self._elapsed_s += self._frame_s
        drift = options.offset_drift * self._lsb * self._elapsed_s * is_signal
        return np.asarray(compressed(charge, 1, options.compress) - clamped + drift)

    def set_trim(self, gains: Floats, offsets: Floats) -> None:
        """Give each pixel's signal a gain and an offset on its way to the converter."""
        self._trim, self._levels = (gains, offsets), None

    def _trimmed(self, signal: Floats) -> Floats:
        if self._trim is None:
            return signal
        gains, offsets = (each[self._pixels] for each in self._trim)
        is_signal = self._wiring.grid.signal.ravel() & (self._pixels >= 0)
        return np.where(is_signal, signal * gains + offsets, signal)

    def _signal(self, irradiance: Floats) -> Floats:
        if (scene := self._wiring.scene) is not None:
            irradiance = irradiance[scene]
        flux = irradiance * self.gains + self.leakage
        if self._wiring.roles.pixel == "logarithmic":
            flux = np.log1p(LOG_RANGE * flux) / np.log1p(LOG_RANGE)
        return np.asarray(flux[self._pixels] * self._exposures)

    def _look_up(self, cells: Floats, sigma: Floats) -> Samples:
        words = np.empty(len(cells), dtype=np.uint16)
        for part in pieces(len(cells), BLOCK_SAMPLES):
            seen = cells[part].copy()
            if self._noisy:
                seen += sigma[part] * normals(self._rng, len(seen))
            places = seen.clip(0, self._size - 1, out=seen).astype(np.int32)
            places += self._starts[part]
            self._table.take(places, out=words[part], mode="clip")
        return words

    def _count_photons(self, levels: Floats) -> Samples:
        values = self._wiring.values
        means = np.where(self._unreset, 100, levels).clip(0, 100) * (len(values) - 1)
        counts = self._rng.poisson(means) if self._noisy else np.rint(means).astype(np.int64)
        return np.asarray(self._wiring.words.take(counts + values.start, mode="clip"))

    def _tabulate(self, scan: Scan) -> Ints:
        """The word for each level, for each different ramp. Returns each burst's ramp."""
        words = self._wiring.words
        ramps, kinds, _ = scan.conversions
        if self._adc_volts is not None:
            ramps, kinds = [], np.full_like(kinds, NEVER)
        # A burst that follows no ramp takes the last of these.
        ramps = [*ramps, Conversion(kinds[:0], None)]
        used, kinds = np.unique(kinds, return_inverse=True)
        volts = [self._nominal.dac.volts(ramps[kind].dac_codes) for kind in used]
        if self._adc_volts is not None:
            volts = [self._adc_volts]
        levels = [(ramp - self._dark_volts) / self._span_volts for ramp in volts]
        reach = np.concatenate([[0, 1], *levels])
        if dnl := self._options.dnl:  # Each edge moves by up to half of it, the same in all ramps.
            moves = stream(self._options, Stream.CODES).uniform(-0.5, 0.5, max(map(len, levels)))
            levels = [ramp + dnl * self._lsb * moves[: len(ramp)] for ramp in levels]
        fine = GRID_PER_COUNT * max(len(words), 16)
        self._size = min(
            fine, (1 << 24) // len({ramp.tobytes() for ramp in levels}), (1 << 27) // len(used)
        )
        self._lowest, self._cell = reach.min() - 0.01, (np.ptp(reach) + 0.02) / self._size
        grid = self._lowest + (np.arange(self._size) + 0.5) * self._cell
        tables = []
        for ramp, kind in zip(levels, used, strict=True):
            if (latched := ramps[kind].latched) is None:
                tables.append(words.take(_passes(ramp, grid), mode="clip"))
            else:
                sense = -1 if ramp[-1] < ramp[0] else 1
                counts = latched.take(_passes(sense * ramp, sense * grid), mode="clip")
                tables.append(self._wiring.latched_words.take(counts, mode="wrap"))
        self._table: Samples = np.concatenate(tables)
        return kinds

    def _exposures_s(self, scan: Scan) -> Floats:
        """Find exposures by line if roles are stated, else by burst. Negative with no reset."""
        roles, clock_hz = self._wiring.roles, self._nominal.clock_hz
        if roles.pixel == "logarithmic" or self._times_itself:
            if not roles.stated:
                return np.full(len(scan.bursts.rows), self._nominal.frame_s)
            lengths_s = np.full(scan.lines, self._nominal.frame_s)
            return scan.unless_blocked(lengths_s, self._meant.is_rolling)
        if roles.stated:
            return scan.exposures_clocks(self._meant.is_rolling) / clock_hz
        _, kinds, starts = scan.conversions
        if self._adc_volts is not None:
            kinds, starts = np.zeros_like(kinds), scan.bursts.starts_clocks
            if not roles.reset:
                return np.full(len(starts), scan.tracer.frame_clocks / clock_hz)
        resets = scan.tracer.pulses(roles.reset).stops if roles.reset else np.zeros(1, dtype=int)
        if not len(resets):
            return np.full(len(starts), -1.0)
        ages = (
            starts - resets[np.searchsorted(resets, starts, "right") - 1]
        ) % scan.tracer.frame_clocks
        return np.where(kinds == NEVER, 0, ages) / clock_hz

    def _pixels_read(self, scan: Scan) -> Ints:
        """An address chooses the line or the slot that it stands for in the nominal program."""
        pixels, lanes = self._wiring.grid.pixels, self._wiring.grid.lanes.count
        if not self._wiring.roles.stated:
            return self._pixels_by_guess(scan)
        lines = np.where(scan.selected, _chosen(scan.addresses, self._meant.right_addresses), -1)
        if not np.array_equal(lines, np.arange(len(lines))):
            pixels = np.where(lines[:, None] < 0, -1, pixels[:, lines])
        columns, meant = scan.column_addresses, self._meant.right_column_addresses
        if columns is not None and meant is not None:
            slots = _chosen(columns, meant).repeat(lanes, axis=1)
            words = slots * lanes + np.arange(slots.shape[1]) % lanes
            pixels = np.where(slots < 0, -1, np.take_along_axis(pixels, words[None], axis=2))
        return pixels

    def _pixels_by_guess(self, scan: Scan) -> Ints:
        pixels, roles = self._wiring.grid.pixels, self._wiring.roles
        if roles.heeds_guesses and scan.lines > 1:
            if roles.select and not len(scan.tracer.pulses(roles.select).stops):
                return np.full_like(pixels, -1)
            if scan.address_stands:
                return pixels[:, :1].repeat(scan.lines, axis=1)
        return pixels


def _chosen(addresses: Ints, meant: Ints) -> Ints:
    known, firsts = np.unique(meant, return_index=True)
    at = np.searchsorted(known, addresses).clip(0, len(known) - 1)
    return np.where((known[at] == addresses) & (addresses >= 0), firsts[at], -1)


def _passes(ramp: Floats, levels: Floats) -> Ints:
    return np.searchsorted(np.maximum.accumulate(ramp), levels)


def _adc_around(model: PlainModel, values: range, top: int) -> tuple[float, float]:
    """An ADC whose values in use just hold the pixel's swing."""
    dark = _given(model.dark_volts, DARK_SHARE)
    bright = _given(model.bright_volts, dark + 1 - DARK_SHARE)
    per_value = (bright - dark or 1e-3) / (1 - DARK_SHARE) / max(len(values) - 1, 1)
    return bright - per_value * values[-1], bright + per_value * (top - values[-1])


def _given(value: float | None, otherwise: float) -> float:
    return float(otherwise if value is None else value)
