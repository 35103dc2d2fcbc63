"""Stepping the signal by the exposure or by the light, and finding where the pixels are full."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sensorbench.core.analysis.mosaic import UNNAMED, looks_like_mosaic
from sensorbench.core.analysis.photon_transfer.levels import Patch, window_of
from sensorbench.core.analysis.validation.data_path import INVERTED, SIGNED
from sensorbench.core.analysis.wording import format_time
from sensorbench.core.bench.operators import OperatorRequest
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.procedure import light_parameter
from sensorbench.core.procedures.bench_check.settling import learn_settling
from sensorbench.core.procedures.calibration import CalibratedChip
from sensorbench.hw.arrays import Floats
from sensorbench.hw.errors import CheckError, InputError

EXPOSURE, LIGHT = "exposure", "light"
NO_EXPOSURE = (
    "This chip has no setting that is known to be its exposure. Name one exposure, with a unit of "
    "time; in a driver, exposure_ms or the like."
)
LONGEST_S = 2.0
START_LIGHT, MOST_LIGHT, DIMMEST_LIGHT = 0.5, 4.0, 1e-4
PROBE_FRAMES, MOST_PROBES, LAMP_TRIES = 2, 24, 5
MOST_LOOKS, LOOK_S = 200, 0.05
RANGING = Budget(12 * (PROBE_FRAMES + 1), 2)
BRIGHT_QUANTILES = 0.8, 0.95  # They lie within the brightest colour, and below the hot pixels.
CLEAR_SIGMAS = 6
STOPPED_SHARE = 0.2  # Of the slope so far. With less, the signal has stopped rising.
PAST_FULL = 1.3  # The series needs so much more than fills the pixels,
LEAST_RANGE = 12  # and so many times less.


class NoSignalError(CheckError):
    """The values follow neither the exposure nor the lamp."""


def vary_parameter(default: str) -> Parameter:
    options = {"Automatic": None, "The exposure": EXPOSURE, "The light": LIGHT}
    text = f"exposure, under a steady light; or light. By default {default}."
    return Parameter("vary", "Vary", text, options=options)


STEADY_LIGHT = light_parameter(
    None, "While the exposure varies. By default it is found. A manual lamp is taken as it is."
)
LONGEST = Parameter(
    "longest_s",
    "Longest exposure",
    f"By default {LONGEST_S:g} s, or the present one if that is longer.",
    None,
    1e-6,
    1e5,
    "s",
    6,
)


def steps_exposure(bench: Workbench) -> bool:
    """Whether the signal follows the exposure. Some chips scale their values to make up for it."""
    exposure = bench.chip.exposure
    return bool(exposure and not exposure.scales_values(bench.calibration.setup))


def usual_vary(bench: Workbench, given: str | None) -> str:
    return given or (EXPOSURE if steps_exposure(bench) else LIGHT)


def check_vary(bench: Workbench, vary: str, light: float | None = None) -> None:
    if vary == EXPOSURE and not steps_exposure(bench):
        raise InputError(f"{NO_EXPOSURE} Or vary the light.")
    if light is not None and (vary == LIGHT or light == 0):
        raise InputError("light is the steady level, above 0, for varying the exposure.")


class Axis(ABC):
    """An amount that the signal is proportional to."""

    least: float
    most: float
    is_known: bool  # Or else the amounts are a lamp's settings, which may not be linear.

    def __init__(self, run: Run) -> None:
        self.run = run

    @abstractmethod
    def go(self, amount: float) -> None:
        """Come as near to it as the setting allows."""

    @abstractmethod
    def read(self) -> float:
        """Return the amount that the last frames had."""


class ExposureAxis(Axis):
    """Amounts are seconds."""

    is_known = True

    def __init__(self, run: Run, longest_s: float | None = None) -> None:
        super().__init__(run)
        assert run.bench.chip.exposure
        self._exposure = exposure = run.bench.chip.exposure
        self._base = run.setup
        self.start_s = exposure.seconds(run.setup)
        if self.start_s <= 0:  # No factor moves it from there.
            self._base = exposure.knob.apply(run.setup, exposure.knob.high)
        self.most = self.nearest(longest_s or max(LONGEST_S, self.start_s))
        shortest_s = (self.nearest(self.most / 10**n) for n in range(7))
        self.least = min(seconds for seconds in shortest_s if seconds > 0 or not self.most)
        if self.most <= self.least:
            remedy = "Give a longer longest_s." if longest_s else "Widen its limits."
            raise InputError(f"The exposure has only one value to take. {remedy}")

    def setup_for(self, seconds: float) -> Any:
        """The nearest that can run. A long exposure may not fit into the frame."""
        factor = seconds / (self._exposure.seconds(self._base) or 1)
        for share in np.linspace(1, 0, 16, endpoint=False).tolist():
            with suppress(InputError):
                setup = self._exposure.with_factor(self._base, max(factor, 1e-12) ** share)
                self.run.bench.chip.configure(setup)
                return setup
        return self._base

    def nearest(self, seconds: float) -> float:
        return self._exposure.seconds(self.setup_for(seconds))

    def go(self, amount: float) -> None:
        self.run.load(self.setup_for(min(max(amount, self.least), self.most)))
        self.run.skip(1)  # It may have been exposed while the setting changed.

    def read(self) -> float:
        return exposure_s(self.run)


class LightAxis(Axis):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.least, self.most = 0.0, min(MOST_LIGHT, run.bench.light.top_level)
        self.is_known = bool(run.bench.meter and run.bench.meter.sees_light)
        self._level = 0.0

    def go(self, amount: float) -> None:
        self._level = min(amount, self.most)
        self.run.set_light(self._level)

    def read(self) -> float:
        """A meter's offset is in it, so only the dark reads exactly 0."""
        return self._level and (self.run.ask_light() or 1e-12)


def exposure_s(run: Run) -> float:
    """The exposure that the hardware really has. NaN if the chip has no such setting."""
    if not (exposure := run.bench.chip.exposure):
        return math.nan
    actual = run.bench.source.actual_value(exposure.knob.key)
    return exposure.seconds(run.setup if actual is None else exposure.knob.put(run.setup, actual))


@contextmanager
def restoring(run: Run, budget: Budget) -> Iterator[None]:
    """A session after which the chip's settings are as they were."""
    before = run.bench.calibration
    with run.session(budget):
        yield
        run.with_reconnect(lambda: run.bench.apply(before))


def show_defects(run: Run) -> None:
    """For a search for odd pixels, which filling would hide. Call it within `restoring`."""
    if isinstance(chip := run.bench.chip, CalibratedChip):
        run.load(chip.unfilled(run.setup))


def down_and_up(amounts: Floats) -> list[float]:
    """Order rising amounts so that a drift cannot pass for a bend."""
    return [*amounts[::-2].tolist(), *amounts[-2::-2][::-1].tolist()]


class Probe(NamedTuple):
    """The brighter pixels of a pair of frames."""

    amount: float
    mean: float
    variance: float
    image: Floats
    is_clipped: bool

    @classmethod
    def take(cls, axis: Axis, amount: float) -> "Probe":
        axis.go(amount)
        run, window = axis.run, window_of(axis.run.bench.chip.shape)
        a, b = (frame.pixels[window].astype(float) for frame in run.frames(PROBE_FRAMES))
        image, change = (a + b) / 2, a - b
        low, high = np.quantile(image, BRIGHT_QUANTILES)
        bright = (image >= low) & (image <= high)
        change -= np.median(change, axis=1, keepdims=True) * (image.shape[1] > 1)
        top = run.bench.configure(run.setup).saturation
        asked = axis.read() if isinstance(axis, ExposureAxis) else min(amount, axis.most)
        mean, variance = float(image[bright].mean()), float(change[bright].var()) / 2
        return cls(asked, mean, variance, image, bool(low >= top))


@dataclass(frozen=True)
class Span:
    """The amounts from no signal to full pixels, or to as much as there is."""

    dimmest: Probe
    full: float
    is_full: bool
    is_capped: bool = False  # The signal stops rising, though its noise stays.
    note: str = ""  # What falls short, and the remedy.

    @property
    def is_flat(self) -> bool:
        return self.full == 0


def find_span(axis: Axis) -> Span:
    """Climb from the least amount until the signal stops rising."""
    probes = [first := Probe.take(axis, axis.least)]
    room = axis.run.bench.chip.full_scale - first.mean
    doubt = CLEAR_SIGMAS * math.sqrt((first.variance + 1 / 12) / math.sqrt(first.image.size))

    def slope(probe: Probe, base: Probe = first) -> float:
        return (probe.mean - base.mean) / (probe.amount - base.amount)

    amount, stopped = axis.least or DIMMEST_LIGHT, None
    while amount < axis.most and len(probes) < MOST_PROBES and not (stopped or first.is_clipped):
        rise = (last := probes[-1]).mean - first.mean
        amount = min(amount * min(max(room / 3 / max(rise, doubt), 2.5), 10), axis.most)
        if (probe := Probe.take(axis, amount)).amount <= last.amount:
            continue
        # A setting may move in steps, so a small signal that stands still proves nothing.
        has_risen = rise > max(doubt, 10 * math.sqrt(first.variance + 1 / 12))
        has_stopped = has_risen and slope(probe, last) < STOPPED_SHARE * slope(last)
        if has_stopped and amount < axis.most and not _has_collapsed(first, [*probes, probe]):
            # It may be a step of the setting, or a cap on it. Only a cap lasts.
            beyond = Probe.take(axis, min(4 * amount, axis.most))
            if beyond.mean - probe.mean > rise / 2:
                has_stopped, probe, amount = False, beyond, beyond.amount
        stopped = probe if has_stopped or probe.is_clipped else None
        probes.append(probe)
    top = max(probes, key=lambda probe: probe.mean)
    if top.mean - first.mean <= max(doubt, 3 * math.sqrt(first.variance)):
        fallen = first.mean - max(doubt, 10 * math.sqrt(first.variance), abs(first.mean) / 20)
        if any(p.mean < fallen and p.variance > first.variance for p in probes):
            raise CheckError(INVERTED)
        return Span(first, 0, False)
    if first.mean > 0 and min(probe.mean for probe in probes) < (first.mean - top.mean) / 4:
        raise CheckError(SIGNED)
    if not stopped:
        return Span(first, probes[-1].amount, False)
    # Pixels bend, so the slope is taken as near to the top as is safe.
    rise = top.mean - first.mean
    full = next(p.amount for p in probes if p.mean - first.mean > 0.9 * rise)
    for _ in range(LAMP_TRIES):
        below = [
            p for p in probes[1:] if p.amount < full and doubt < p.mean - first.mean < 0.9 * rise
        ]
        best = max(below, key=lambda probe: probe.mean, default=None)
        full = min(first.amount + rise / slope(best), stopped.amount) if best else full / 3
        if best and best.mean - first.mean > 0.6 * rise:
            break
        probes.append(Probe.take(axis, first.amount + 0.8 * (full - first.amount)))
    is_full = stopped.is_clipped or _has_collapsed(first, probes)
    return Span(first, full, is_full, not is_full)


def _has_collapsed(first: Probe, probes: list[Probe]) -> bool:
    """Whether the most exposed probe has far less shot noise than its signal should have."""
    last = max(probes, key=lambda probe: probe.amount)
    signal, shot = (np.array(x) for x in zip(*((p.mean, p.variance) for p in probes), strict=True))
    signal, shot = signal - first.mean, shot - first.variance
    below = (signal > 0) & (signal < 0.9 * signal.max())
    expected = signal.max() * shot[below].sum() / signal[below].sum() if below.any() else 0
    return bool(last.variance - first.variance < max(expected, first.variance) / 2)


def find_range(
    run: Run, vary: str, light: float | None = None, longest_s: float | None = None
) -> tuple[Axis, Span]:
    if vary == EXPOSURE:
        return range_exposure(run, light, longest_s)
    if run.bench.light.programmable:
        return range_light(run)
    axis = LightAxis(run)  # The operator turns the lamp by the level meter.
    return axis, Span(Probe.take(axis, 0), 1, is_full=False)


def find_patch(axis: Axis, span: Span) -> Patch:
    """Choose the pixels to measure, from one more probe at half the span."""
    run, bench = axis.run, axis.run.bench
    signal = Probe.take(axis, (span.dimmest.amount + span.full) / 2).image - span.dimmest.image
    good = run.good.reshape(bench.chip.shape)[window_of(bench.chip.shape)]
    mosaic = run.mosaic or UNNAMED * looks_like_mosaic(signal)
    return Patch(signal, good, mosaic, bench.configure(run.setup).saturation)


def range_light(run: Run) -> tuple[LightAxis, Span]:
    """Find the span of a programmable lamp."""
    learn_settling(run)
    span = find_span(axis := LightAxis(run))
    if span.is_flat:
        raise NoSignalError(
            "The image does not follow the lamp. Check that the sensor looks at it."
        )
    run.knows_settling = False  # The first light may have been far from the span.
    learn_settling(run, span.full / 2)
    note = "The lamp does not fill the pixels. Bring it closer, or set a longer exposure."
    return axis, span if span.is_full else Span(span.dimmest, span.full, False, note=note)


def set_steady_light(run: Run, level: float) -> None:
    """Set the light, and watch the frames until they stop moving that way."""
    sense = 1 if level > run.bench.light.level else -1
    run.set_light(level)
    last_lsb = None
    for look in range(MOST_LOOKS):
        (frame,) = run.frames(1)
        values = frame.pixels[window_of(frame.pixels.shape)].astype(float)
        doubt_lsb = float(np.diff(values.ravel()).std()) / math.sqrt(values.size)
        if last_lsb is not None and sense * (values.mean() - last_lsb) <= doubt_lsb:
            return
        last_lsb = values.mean()
        run.wait(LOOK_S * min(look, 1))


def range_exposure(
    run: Run, light: float | None, longest_s: float | None
) -> tuple[ExposureAxis, Span]:
    """Find the span of exposures, and have the light changed if that cannot hold the series."""
    axis, lamp = ExposureAxis(run, longest_s), run.bench.light
    level = min(light or lamp.level or START_LIGHT, lamp.top_level)
    may_turn = lamp.programmable and light is None
    if not lamp.programmable and run.operator.can_answer:
        run.ask(
            OperatorRequest("Light the sensor evenly, and leave the lamp as it is from then on.")
        )
    for tries in range(LAMP_TRIES, -1, -1):
        if lamp.programmable:
            set_steady_light(run, level)
        span = find_span(axis)
        factor, problem = _light_wanted(run, axis, span)
        if lamp.programmable and span.is_flat:
            set_steady_light(run, 0)
            is_lit = (
                span.dimmest.mean - Probe.take(axis, axis.least).mean > 0.02 * span.dimmest.mean
            )
            factor = 1 / LEAST_RANGE**2 if is_lit else LEAST_RANGE
        wanted = min(max(level * factor, DIMMEST_LIGHT), MOST_LIGHT, lamp.top_level)
        if not problem:
            return axis, span
        if may_turn and tries and wanted != level:
            level = wanted
        elif lamp.programmable or not run.operator.can_answer or run.refuse("range", problem):
            break
        run.expect(RANGING.frames)
    if span.is_flat:
        raise NoSignalError(problem)
    return axis, Span(span.dimmest, span.full, span.is_full, span.is_capped, problem)


def _light_wanted(run: Run, axis: ExposureAxis, span: Span) -> tuple[float, str]:
    """The factor by which the light should change, and that in words. 1 if it is good."""
    shortest, longest = (format_time(seconds, 3) for seconds in (axis.least, axis.most))
    if span.dimmest.is_clipped:
        return 1 / LEAST_RANGE**2, f"The pixels are full even at {shortest}. Dim the light."
    if span.is_flat:
        return 1, (
            f"The values do not rise from {shortest} to {longest}. If the image is dark, light the "
            "sensor; if it is saturated, dim the light. Check that the setting is the exposure. If "
            "the values fall, say that the output is inverted."
        )
    if span.is_capped:
        return 4, (
            f"The signal stops rising at {format_time(span.full, 3)}, though the pixels are not "
            "full. The camera may cap the exposure at its frame time. Turn the light up."
        )
    if not span.is_full:
        return 4, (
            f"The pixels are not full at {longest}, the longest exposure. Turn the light up, "
            "or allow longer ones."
        )
    if span.full < LEAST_RANGE * axis.least < axis.most / PAST_FULL:
        factor = span.full / math.sqrt(LEAST_RANGE * axis.least * axis.most / PAST_FULL)
        return max(factor, 0.1), (
            f"The shortest exposure, {shortest}, fills the pixels to "
            f"{axis.least / span.full:.0%}, so small signals are not seen. Dim the light."
        )
    return 1, ""
