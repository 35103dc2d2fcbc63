"""An emulated array of pixel ADCs with multiple charge transfer.

The program is read once into a list of events, which each frame then lives through in order.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from math import hypot, sqrt
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta

from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers, Samples
from sensorbench.hw.emulator.constants import BOLTZMANN_J_PER_K, ELECTRON_COULOMBS
from sensorbench.hw.emulator.flaws import RtsModel, compressed
from sensorbench.hw.emulator.noise import normals
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.wiring import Die, pick_faulty
from sensorbench.hw.families.hdr import pins as hdr
from sensorbench.hw.families.hdr.pins import PIN
from sensorbench.hw.program.steps import Dac, Steps

HOT_VOLTS_PER_S = 150, 600  # About 30 to 120 LSB over the longest exposure.
TELEGRAPH_LSB = 15, 40
GRID_VOLTS = 2e-5  # What the emulated comparator resolves of a ramp.
SURE_SIGMAS = 8  # Noise never sways a decision that is further from its threshold.
# One draw serves all transfers and one all decisions: only one of each is ever close.
RESET_NOISE, SHOT_NOISE, DECISION_NOISE = range(3)

Volts = Annotated[float, Meta(ge=0, le=0.1)]


class HdrModel(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The `[emulator]` table of a description. The built-in one explains each value."""

    node_farads: Annotated[float, Meta(ge=1e-16, le=1e-11)]
    full_scale_amps: Annotated[float, Meta(ge=1e-15, le=1e-3)]
    dark_amps: Annotated[float, Meta(ge=0, le=1e-9)]
    gain_spread: Annotated[float, Meta(ge=0, le=0.2)]
    comparator_offset_volts: Volts
    feedthrough_volts: Volts
    follower_noise_volts: Volts
    comparator_noise_volts: Volts
    excess_noise_volts: Volts
    reset_delay_s: Annotated[float, Meta(ge=0, le=1e-6)]
    temperature_k: Annotated[float, Meta(ge=1, le=500)]


class _Decision(NamedTuple):
    """A pixel past the threshold latches the word, and shuts its transfer gate."""

    exposure_s: float  # Of the last transfer before it.
    threshold_volts: float
    word: int


@dataclass(frozen=True)
class _Light:
    """Values that depend on the light alone. Charge is given as the node's voltage drop.

    Noise can sway only a few of a pixel's decisions, as a rule one. The last two arrays have a
    row for each of those.
    """

    irradiance: Floats
    volts_per_s: Floats
    surely_passed: Ints
    margin_volts: Floats
    shot_scale: Floats


@dataclass
class _Frame:
    """The pixels' state in a frame."""

    volts_per_s: Floats
    noise: Floats
    reset_volts: Floats  # As the comparator sees it, its offset included.
    passed: Ints  # How many decisions leave a pixel's gate open.
    fine: Numbers
    samples: list[Numbers] = field(default_factory=list)


Event = Callable[[_Frame], None]


class HdrDie(Die):
    def __init__(
        self,
        shape: tuple[int, int],
        reset_volts: float,
        lsb_volts: float,
        clock_hz: int,
        dac: Dac,
        model: HdrModel,
        options: EmulatorOptions,
    ) -> None:
        rng, self._rng = np.random.default_rng(options.seed).spawn(2)
        self._shape, self._clock_hz, self._dac, self._model = shape, clock_hz, dac, model
        self._noisy, self._count = options.noise, (count := shape[0] * shape[1])
        self._lsb_volts, self._compress, spread = lsb_volts, options.compress, options.mismatch
        self._nominal_volts = reset_volts
        self.offset_volts = rng.normal(0, model.comparator_offset_volts * spread, count)
        self._reset_volts = (reset_volts + self.offset_volts).astype(np.float32)
        self.feedthrough_volts = np.float32(spread) * rng.normal(
            0, model.feedthrough_volts, count
        ).astype(np.float32)
        self.gains = np.exp(rng.normal(0, model.gain_spread * spread, count))
        self._room_volts_per_s = model.dark_amps / model.node_farads * rng.lognormal(0, 0.5, count)
        self.dead, self.hot = pick_faulty(count, options, rng)
        self.gains[self.dead] = 0
        self._room_volts_per_s[self.hot] = rng.uniform(*HOT_VOLTS_PER_S, options.hot)
        self._leakage = options.leakage
        self.set_heat(options.heat)
        self.jumps = RtsModel(shape, TELEGRAPH_LSB, options)
        self._reset_noise_volts = sqrt(BOLTZMANN_J_PER_K * model.temperature_k / model.node_farads)
        self._electron_volts = ELECTRON_COULOMBS / model.node_farads
        self.electrons_per_s = model.full_scale_amps / ELECTRON_COULOMBS
        self._light: _Light | None = None

    def set_heat(self, heat: float) -> None:
        self.dark_volts_per_s = self._room_volts_per_s * (self._leakage * heat)

    def drive(self, steps: Steps) -> None:
        self._reads, self._light = int(steps.reads.sum()), None
        self._longest_s = 0.0
        noise_volts = hypot(self._model.follower_noise_volts, self._model.comparator_noise_volts)
        self._read_noise_volts = noise_volts * self.effect.read_noise
        self._decisions: dict[int, _Decision] = {}  # By step.
        self._sigmas = [self._reset_noise_volts, sqrt(self._electron_volts), self._read_noise_volts]
        self._events = [event for _, event in sorted(self._find_events(steps), key=lambda e: e[0])]

    def exposure_s(self, irradiance: Floats) -> float:
        return self._longest_s

    def convert(self, irradiance: Floats) -> Samples:
        if self._light is None or self._light.irradiance is not irradiance:
            self._light = self._work_out(irradiance)
        light, noise = self._light, self._noise()
        frame = _Frame(
            light.volts_per_s,
            noise,
            self._reset_volts + noise[RESET_NOISE],
            _decisions_passed(light, noise),
            np.zeros(self._count, dtype=np.uint16),
        )
        for event in self._events:
            event(frame)
        if not frame.samples:
            return np.zeros(self._reads, dtype=np.uint16)
        samples = np.concatenate(frame.samples, dtype=np.uint16, casting="unsafe")
        return samples if len(samples) == self._reads else np.resize(samples, self._reads)

    def _noise(self) -> Floats:
        """A row for each source."""
        shape = len(self._sigmas), self._count
        if not self._noisy:
            return np.zeros(shape, dtype=np.float32)
        noise = normals(self._rng, shape[0] * shape[1]).reshape(shape)
        for row, sigma in zip(noise, self._sigmas, strict=True):
            row *= sigma
        return noise

    def _work_out(self, irradiance: Floats) -> _Light:
        model = self._model
        lit = irradiance * self.effect.on(self.gains) * model.full_scale_amps / model.node_farads
        volts_per_s = (lit + self.dark_volts_per_s).astype(np.float32)
        # After the program's own decisions comes one that no pixel passes.
        decisions = np.array([*self._decisions.values(), (0, np.inf, 0)], dtype=np.float32)
        exposures_s, thresholds_volts = decisions[:, :1], decisions[:, 1:2]
        swing: Floats = self._shown_volts(exposures_s * volts_per_s)
        margin: Floats = (
            self._reset_volts - self._coupled_volts(exposures_s) - swing - thresholds_volts
        )
        dark_variance = self._reset_noise_volts**2 + self._read_noise_volts**2
        doubt = SURE_SIGMAS * np.sqrt(dark_variance + self._electron_volts * swing)
        first, last = (margin < doubt).argmax(axis=0), (margin < -doubt).argmax(axis=0)
        swayed = np.minimum(first + np.arange((last - first).max())[:, None], last)
        margin, swing = (np.take_along_axis(part, swayed, axis=0) for part in (margin, swing))
        return _Light(irradiance, volts_per_s, first, margin, np.sqrt(swing))

    def _shown_volts(self, swing_volts: Floats) -> Floats:
        return compressed(swing_volts, hdr.FINE_CODES * self._lsb_volts, self._compress)

    def _coupled_volts(self, exposure_s: Floats) -> Floats:
        return self.feedthrough_volts * (exposure_s > 0)

    def _find_events(self, steps: Steps) -> Iterator[tuple[int, Event]]:
        def high(name: str) -> Bools:
            return steps.level(PIN[name])

        def exposure_s(step: int) -> float:
            return max([0, *(times_s[stop] - start_s for stop in transfers if stop <= step)])

        def decided(step: int) -> list[_Decision]:
            return [decision for at, decision in self._decisions.items() if at <= step]

        times_s, gray = steps.edges_clocks / self._clock_hz, steps.bus(hdr.GRAY_PINS)
        volts, resets = self._dac.volts(steps.dac_codes), steps.pulses(PIN["RESET"])
        if not len(resets):
            return
        start_s = times_s[resets[0, 1]] + self._model.reset_delay_s
        transfers = [stop for _, stop in steps.pulses(PIN["TX_IN"]) if stop > resets[0, 1]]
        for start, stop in steps.pulses(PIN["GUARD"]):
            if high("RESET")[start] and not high("S1")[start]:
                pixel = int(steps.bus(hdr.ROW_PINS)[start]) % self._shape[0] * self._shape[1]
                ramp_volts = volts[start:stop].repeat(steps.reads[start:stop])
                yield start, partial(self._probe, pixel, ramp_volts)
            elif high("S1")[start]:
                self._decisions[start] = _Decision(exposure_s(start), volts[start], gray[start])
            elif high("S0")[start] and high("PRESET_L")[:stop].any():
                times = [*(decision.exposure_s for decision in decided(start)), exposure_s(start)]
                yield start, self._conversion(volts[start:stop], gray[start:stop], times)
        for start, _ in steps.pulses(PIN["TEST"]):
            if not high("NS")[start]:
                yield start, partial(_force, int(gray[start]))
            elif high("RESET")[start] and not transfers:
                yield start, partial(_lower, self._shown_volts(self._nominal_volts - volts[start]))
        for start, stop in steps.pulses(PIN["S2"]):
            yield start, partial(_read_fine, int(steps.reads[start:stop].sum()))
        for start, stop in steps.pulses(PIN["S3"]):
            # A coarse memory that has not latched follows the bus.
            words = np.array([*(d.word for d in decided(start)), gray[start]], dtype=np.uint16)
            yield start, partial(_read_coarse, int(steps.reads[start:stop].sum()), words)

    def _conversion(self, ramp_volts: Floats, words: Ints, exposures_s: list[float]) -> Event:
        """A pixel's exposure is the entry for the number of decisions that it has passed."""
        grid = (np.arange(int(self._dac.full_scale_volts / GRID_VOLTS) + 1) + 0.5) * GRID_VOLTS
        places = np.searchsorted(np.maximum.accumulate(ramp_volts)[:-1], grid, "right")
        table, times_s = words[places].astype(np.uint16), np.array(exposures_s, dtype=np.float32)
        holds_signal, own_noise = bool(times_s.any()), len(self._sigmas)
        self._longest_s = max(self._longest_s, *exposures_s)
        excess_volts = (
            self._model.excess_noise_volts * self.effect.read_noise if holds_signal else 0
        )
        self._sigmas.append(hypot(self._read_noise_volts, excess_volts))

        def convert(frame: _Frame) -> None:
            node_volts = frame.reset_volts + frame.noise[own_noise]
            if holds_signal:
                exposure_s = times_s.take(frame.passed, mode="clip")
                swing = self._shown_volts(frame.volts_per_s * exposure_s)
                node_volts -= swing + frame.noise[SHOT_NOISE] * np.sqrt(swing)
                node_volts -= self._coupled_volts(exposure_s)
                if (jumps_lsb := self.jumps.next_lsb()) is not None:
                    node_volts -= jumps_lsb * self._lsb_volts
            frame.fine = table.take((node_volts / GRID_VOLTS).astype(np.intp), mode="clip")

        return convert

    def _probe(self, pixel: int, ramp_volts: Floats, frame: _Frame) -> None:
        noise = self._rng.normal(0, self._read_noise_volts * self._noisy, len(ramp_volts))
        frame.samples.append((ramp_volts > self._reset_volts[pixel] + noise) << hdr.TEST_PORT_LINE)


def _decisions_passed(light: _Light, noise: Floats) -> Ints:
    passed, is_open = light.surely_passed, np.True_
    seen_volts = noise[RESET_NOISE] + noise[DECISION_NOISE]
    for margin_volts, shot_scale in zip(light.margin_volts, light.shot_scale, strict=True):
        is_open = is_open & (margin_volts + seen_volts >= noise[SHOT_NOISE] * shot_scale)
        passed = passed + is_open
    return passed


def _force(word: int, frame: _Frame) -> None:
    frame.fine = np.full_like(frame.fine, word)


def _lower(by_volts: Floats, frame: _Frame) -> None:
    frame.reset_volts = frame.reset_volts - by_volts


def _read_fine(count: int, frame: _Frame) -> None:
    _deliver(count, frame.fine, frame)


def _read_coarse(count: int, words: Samples, frame: _Frame) -> None:
    _deliver(count, words.take(frame.passed, mode="clip"), frame)


def _deliver(count: int, words: Numbers, frame: _Frame) -> None:
    frame.samples.append(words if count == len(words) else np.resize(words, count))
