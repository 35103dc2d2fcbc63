"""An emulated array of pixel ADCs with multiple charge transfer.

The program is read once into a list of events, which each frame then lives through in order.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from sensorbench.hw import hdr
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers, Samples
from sensorbench.hw.emulator.constants import BOLTZMANN_J_PER_K, ELECTRON_COULOMBS
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.wiring import Die, pick_faulty
from sensorbench.hw.hdr import PIN
from sensorbench.hw.program import Dac, Steps

HOT_VOLTS_PER_S = 150, 600  # About 30 to 120 LSB over the longest exposure.
GRID_VOLTS = 2e-5  # What the emulated comparator resolves of a ramp.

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


@dataclass
class _Frame:
    """What the pixels hold. Charge is given as the voltage that it takes off the node."""

    volts_per_s: Floats
    reset_volts: Floats  # As the comparator sees it, its offset included.
    shot: Floats | float
    decision_volts: Floats | float
    transferred_s: Floats
    open_gates: Bools
    fine: Numbers
    coarse: Numbers
    samples: list[Numbers] = field(default_factory=list)


Event = Callable[[_Frame], None]


class HdrDie(Die):
    def __init__(
        self,
        shape: tuple[int, int],
        reset_volts: float,
        clock_hz: int,
        dac: Dac,
        model: HdrModel,
        options: EmulatorOptions,
    ) -> None:
        rng, self._rng = np.random.default_rng(options.seed).spawn(2)
        self._shape, self._clock_hz, self._dac, self._model = shape, clock_hz, dac, model
        self._noisy, self._count = options.noise, (count := shape[0] * shape[1])
        self.offset_volts = rng.normal(0, model.comparator_offset_volts, count)
        self._reset_volts = (reset_volts + self.offset_volts).astype(np.float32)
        self.feedthrough_volts = rng.normal(0, model.feedthrough_volts, count).astype(np.float32)
        self.gains = np.exp(rng.normal(0, model.gain_spread, count))
        self.dark_volts_per_s = model.dark_amps / model.node_farads * rng.lognormal(0, 0.5, count)
        self.dead, self.hot = pick_faulty(count, options, rng)
        self.gains[self.dead] = 0
        self.dark_volts_per_s[self.hot] = rng.uniform(*HOT_VOLTS_PER_S, options.hot)
        self._read_noise_volts = float(
            np.hypot(model.follower_noise_volts, model.comparator_noise_volts)
        )
        self._light: tuple[Floats, Floats] | None = None

    def drive(self, steps: Steps) -> None:
        self._reads = int(steps.reads.sum())
        self._events = [event for _, event in sorted(self._find_events(steps), key=lambda e: e[0])]

    def convert(self, irradiance: Floats) -> Samples:
        model, count = self._model, self._count
        if self._light is None or self._light[0] is not irradiance:
            lit = irradiance * self.gains * model.full_scale_amps / model.node_farads
            self._light = irradiance, (lit + self.dark_volts_per_s).astype(np.float32)
        reset_noise_volts = (BOLTZMANN_J_PER_K * model.temperature_k / model.node_farads) ** 0.5
        # One draw serves all transfers and one all decisions: only one of each is ever close.
        frame = _Frame(
            self._light[1],
            self._reset_volts + self._noise(reset_noise_volts),
            self._noise((ELECTRON_COULOMBS / model.node_farads) ** 0.5),
            self._noise(self._read_noise_volts),
            np.zeros(count, dtype=np.float32),
            np.ones(count, dtype=bool),
            np.zeros(count, dtype=np.uint16),
            np.zeros(count, dtype=np.uint16),
        )
        for event in self._events:
            event(frame)
        samples = np.concatenate([np.zeros(0), *frame.samples], dtype=np.uint16, casting="unsafe")
        return samples if len(samples) == self._reads else np.resize(samples, self._reads)

    def _noise(self, sigma: float) -> Floats | float:
        return (
            self._rng.standard_normal(self._count, dtype=np.float32) * sigma if self._noisy else 0.0
        )

    def _node_volts(self, frame: _Frame) -> Floats:
        swing = frame.volts_per_s * frame.transferred_s
        coupled = self.feedthrough_volts * (frame.transferred_s > 0)
        return np.asarray(frame.reset_volts - swing - frame.shot * np.sqrt(swing) - coupled)

    def _find_events(self, steps: Steps) -> Iterator[tuple[int, Event]]:
        def high(name: str) -> Bools:
            return steps.level(PIN[name])

        times_s, gray = steps.edges_clocks / self._clock_hz, steps.bus(hdr.GRAY_PINS)
        volts, resets = self._dac.volts(steps.dac_codes), steps.pulses(PIN["RESET"])
        if not len(resets):
            return
        start_s = times_s[resets[0, 1]] + self._model.reset_delay_s
        transfers = [stop for _, stop in steps.pulses(PIN["TX_IN"]) if stop > resets[0, 1]]
        for stop in transfers:
            yield stop, partial(_transfer, max(times_s[stop] - start_s, 0))
        for start, stop in steps.pulses(PIN["GUARD"]):
            if high("RESET")[start]:
                pixel = int(steps.bus(hdr.ROW_PINS)[start]) % self._shape[0] * self._shape[1]
                yield (
                    start,
                    partial(self._probe, pixel, volts[start:stop].repeat(steps.reads[start:stop])),
                )
            elif high("S1")[start]:
                yield start, partial(self._decide, volts[start], int(gray[start]))
            elif high("S0")[start] and high("PRESET_L")[:stop].any():
                held = bool(transfers) and transfers[0] <= start
                yield start, self._conversion(volts[start:stop], gray[start:stop], held)
        for start, _ in steps.pulses(PIN["TEST"]):
            if not high("NS")[start]:
                yield start, partial(_force, int(gray[start]))
        for name in ("S2", "S3"):
            for start, stop in steps.pulses(PIN[name]):
                following = int(gray[start]) if name == "S3" else None
                yield start, partial(_read, int(steps.reads[start:stop].sum()), following)

    def _decide(self, threshold_volts: float, word: int, frame: _Frame) -> None:
        """A pixel past the threshold latches the code, and shuts its transfer gate."""
        if frame.open_gates.any():
            past = self._node_volts(frame) + frame.decision_volts < threshold_volts
            frame.coarse += (past & frame.open_gates) * np.uint16(word)
            frame.open_gates &= ~past

    def _conversion(self, ramp_volts: Floats, words: Ints, held: bool) -> Event:
        grid = (np.arange(int(self._dac.full_scale_volts / GRID_VOLTS) + 1) + 0.5) * GRID_VOLTS
        places = np.searchsorted(np.maximum.accumulate(ramp_volts)[:-1], grid, "right")
        table = words[places].astype(np.uint16)
        sigma = float(np.hypot(self._read_noise_volts, self._model.excess_noise_volts * held))

        def convert(frame: _Frame) -> None:
            node_volts = self._node_volts(frame) + self._noise(sigma)
            frame.fine = table.take((node_volts / GRID_VOLTS).astype(np.intp), mode="clip")

        return convert

    def _probe(self, pixel: int, ramp_volts: Floats, frame: _Frame) -> None:
        noise = self._rng.normal(0, self._read_noise_volts * self._noisy, len(ramp_volts))
        frame.samples.append((ramp_volts > self._reset_volts[pixel] + noise) << hdr.TEST_PORT_LINE)


def _transfer(exposure_s: float, frame: _Frame) -> None:
    np.maximum(
        frame.transferred_s, frame.open_gates * np.float32(exposure_s), out=frame.transferred_s
    )


def _force(word: int, frame: _Frame) -> None:
    frame.fine = np.full_like(frame.fine, word)


def _read(count: int, coarse_word: int | None, frame: _Frame) -> None:
    """A coarse memory that has not latched follows the bus."""
    words = (
        frame.fine if coarse_word is None else np.where(frame.open_gates, coarse_word, frame.coarse)
    )
    frame.samples.append(words if count == len(words) else np.resize(words, count))
