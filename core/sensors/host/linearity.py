"""The host's linearity table: measuring the response, inverting it, and checking the result."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from sensorbench.core.analysis.fitting import fit_terms
from sensorbench.core.analysis.mosaic import colour_masks
from sensorbench.core.analysis.photon_transfer.levels import Level, Patch, window_of
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.response import LEAST_RIPPLE_LSB, Response
from sensorbench.core.analysis.sweeps import measured_inl
from sensorbench.core.analysis.uncertain import CLEAR_SIGMAS
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.source import Frame
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.calibration_results import MetricChange, StepResult
from sensorbench.core.model.chip import Readout
from sensorbench.core.model.parameters import Step
from sensorbench.core.procedure import KNOWN_LIGHT
from sensorbench.core.procedures import even_light, signal_axis
from sensorbench.core.procedures.signal_axis import EXPOSURE, LIGHT, Axis, LightAxis, Probe, Span
from sensorbench.core.sensors.host.setup import (
    DARK_STEPS,
    FLOATING,
    GAIN_STEPS,
    HostSetup,
    Linearity,
)
from sensorbench.hw.arrays import Floats, Numbers
from sensorbench.hw.errors import CheckError, InputError

STEP = Step(
    "linearity",
    "Linearity",
    "Straightens the response, on the host. The bench measures it against the exposure or the "
    "light, makes a table that goes before the flat field's gains, and checks it on fresh frames.",
    (signal_axis.vary_parameter("the exposure, if the chip has one"),),
    ("inl_lsb",),
    is_optional=True,
)
SEGMENT_BITS = 7
FIRST_LEVELS, LEVELS, CHECK_LEVELS, MANUAL_LEVELS, LEAST_LEVELS = 8, 32, 20, 6, 6
FRAMES, MOST_FRAMES, SAMPLES = 4, 48, 30_000
LAST_SHARE, END_TRIES = 0.95, 4  # Of the signal in full pixels.
MOST_DEGREE, DRIFT_SHARE = 8, 0.02
CLIPPED_SHARE, LEAST_SLOPE_SHARE = 0.002, 0.25


@dataclass(frozen=True, kw_only=True)
class HostLinearity:
    vary: str | None = None
    stages = "Range", "Response", "Verify"

    def budget(self, bench: Workbench) -> Budget:
        if bench.chip.is_logarithmic:
            raise InputError(
                "The pixels are logarithmic, and a linear scale cannot hold their range."
            )
        signal_axis.check_vary(bench, vary := signal_axis.usual_vary(bench, self.vary))
        if vary == LIGHT and not bench.knows_light:
            raise InputError(f"{KNOWN_LIGHT.reason} Or give the chip an exposure setting.")
        count = sum(self._counts(bench))
        moves = count * (vary == LIGHT)
        return Budget(count * (_frames(bench) + 1), moves, readings=moves) + signal_axis.RANGING

    def run(self, run: Run) -> StepResult:
        bench, before = run.bench, run.setup
        self.budget(bench)
        # The table goes between the dark values and the gains.
        plain = before.tuned(
            gain_on=False, linearity_on=False, gain_bits=FLOATING, dark_bits=FLOATING
        )
        run.load(plain := plain.tuned(pedestal_lsb=-1.0))
        run.stage("Range")
        axis, span = signal_axis.find_range(run, signal_axis.usual_vary(bench, self.vary))
        sweep = _Sweep(axis, signal_axis.find_patch(axis, span))
        run.stage("Response")
        first, more, checks = self._counts(bench)
        end = _last_amount(axis, span)
        levels = sweep.take(np.linspace(span.dimmest.amount, end, first), bench.configure(plain))[0]
        levels += sweep.take(sweep.evenly(more, 0.5), bench.configure(plain))[0]
        amounts, _, sigmas_lsb, means_lsb = _points(levels)
        has_darks = bool(before.dark_codes.any())
        if has_darks:
            black_lsb = float(np.median(before.dark_codes)) / DARK_STEPS * bench.chip.keeps_black
        else:
            black_lsb = float(np.polyval(np.polyfit(amounts[:3], means_lsb[:3], 1), 0))
        top_lsb = min(bench.configuration.saturation, means_lsb[-1] / LAST_SHARE) - black_lsb
        table = fit_table(amounts, means_lsb - black_lsb, sigmas_lsb, top_lsb, bench.chip.bits)
        table = replace(table, measured_under=bench.chip.conversion_digest(before))
        after = _with_table(before, table, run).tuned(linearity_on=True)
        after = after.with_values(host_correction=True)
        if not has_darks:
            after = replace(after, dark_codes=after.dark_codes + round(black_lsb * DARK_STEPS))

        run.stage("Verify")
        sweep.limit(amounts[-1])
        was, now = sweep.take(sweep.evenly(checks, 0.25), *map(bench.configure, (before, after)))
        run.load(after)
        notes = [span.note] if span.note else []
        notes += [] if axis.is_known else [even_light.LAMP_TRUSTED]
        if not span.is_full:
            notes.append(
                f"The table was measured up to {means_lsb[-1]:.0f} LSB, and is straight above."
            )
        return _judge(was, now, isinstance(axis, LightAxis), notes)

    def _counts(self, bench: Workbench) -> tuple[int, int, int]:
        if bench.is_manual and signal_axis.usual_vary(bench, self.vary) == LIGHT:
            return MANUAL_LEVELS, MANUAL_LEVELS, MANUAL_LEVELS
        return FIRST_LEVELS, LEVELS, CHECK_LEVELS


def _frames(bench: Workbench) -> int:
    return min(max(SAMPLES // bench.chip.pixels, FRAMES), MOST_FRAMES)


class _Sweep:
    """Takes levels, and places the next ones evenly in the signal."""

    def __init__(self, axis: Axis, patch: Patch) -> None:
        self._axis, self._patch = axis, patch
        self._asked: dict[float, tuple[float, float]] = {}  # What was read, and the mean.

    def take(self, amounts: Floats, *readouts: Readout) -> list[list[Level]]:
        """Return the levels as each readout corrects them."""
        run, found = self._axis.run, [list[Level]() for _ in readouts]
        window = window_of(run.bench.chip.shape)

        def values(frame: Frame) -> list[Numbers]:
            whole = (
                r.correct(frame.pixels, frame.raw) if r.correct else frame.pixels for r in readouts
            )
            return [image[window].copy() for image in whole]

        for amount in signal_axis.down_and_up(amounts):
            self._axis.go(amount)
            taken, seen = run.keep(_frames(run.bench), values), self._axis.read()
            for levels, frames in zip(found, zip(*taken, strict=True), strict=True):
                levels.append(self._patch.level(frames, seen, 0))
            self._asked[amount] = seen, found[0][-1].mean
            read, means_lsb = np.array(sorted(self._asked.values())).T
            points = Series("mean", read, means_lsb, "dots")
            run.operator.show(Plot("Response", _label(self._axis), "Mean (LSB)", (points,)))
        return found

    def limit(self, most: float) -> None:
        self._asked = {asked: own for asked, own in self._asked.items() if own[0] <= most}

    def evenly(self, count: int, phase: float) -> Floats:
        asked = sorted(self._asked)
        means = np.maximum.accumulate([self._asked[amount][1] for amount in asked])
        shares = (np.arange(count) + phase) / (count - 1 + 2 * phase)
        return np.asarray(np.interp(means[0] + shares * np.ptp(means), means, asked))


def _label(axis: Axis) -> str:
    return "Light" if isinstance(axis, LightAxis) else "Exposure (s)"


def _last_amount(axis: Axis, span: Span) -> float:
    """The amount that nearly fills the pixels. The span's is too low if they bend much."""
    if not span.is_full:
        return span.full
    black_lsb, amount = span.dimmest.mean, LAST_SHARE * span.full
    rise_lsb = Probe.take(axis, 2 * span.full).mean - black_lsb
    for _ in range(END_TRIES):
        share = (Probe.take(axis, amount).mean - black_lsb) / max(rise_lsb, 1)
        if not 0.5 < share < LAST_SHARE - 0.01:
            break
        amount *= LAST_SHARE / share
    return min(amount, axis.most)


class _Points(NamedTuple):
    amounts: Floats  # Rising.
    means_lsb: Floats  # Without the light's drift.
    sigmas_lsb: Floats
    smooth_lsb: Floats  # A polynomial through the means, if one fits within their noise.


def _points(levels: list[Level]) -> _Points:
    """Summarise the unclipped levels, up to where the rise ends. They are in the order taken."""
    values = np.array([(x.amount, x.mean, x.mean_sigma, at) for at, x in enumerate(levels)])
    values = values[[max(level.at_zero, level.at_top) < CLIPPED_SHARE for level in levels]]
    amounts, places = np.unique(values[:, 0], return_inverse=True)
    means, sigmas, turns = (np.bincount(places, x) / np.bincount(places) for x in values.T[1:])
    count = _rising(amounts, means)
    amounts, means, sigmas, turns = (x[:count] for x in (amounts, means, sigmas, turns))
    shares, rise_lsb = amounts / amounts[-1], float(np.ptp(means))
    # A few frames give a poor sigma, so each follows the trend of all.
    trend = np.polyval(np.polyfit(shares, sigmas**2, 2), shares)
    sigmas = np.sqrt(trend.clip(np.median(sigmas**2) / 4 + LEAST_RIPPLE_LSB**2))
    drift = shares * (turns - turns.mean()) / len(levels)
    powers = legendre.legvander(2 * shares - 1, min(MOST_DEGREE, count // 2)).T
    bends = [0.1 * rise_lsb / degree for degree in range(1, len(powers) - 1)]
    sizes = [DRIFT_SHARE * rise_lsb, 10 * np.abs(means).max(), rise_lsb, *bends]
    terms = fit_terms([drift, *powers], means, sigmas, sizes, least=3, scatters=(shares,)).best
    means, smooth = means - terms[0] * drift, terms[1:] @ powers
    fits = np.square((means - smooth) / sigmas).mean() < 1 + CLEAR_SIGMAS * math.sqrt(2 / count)
    return _Points(amounts, means, sigmas, smooth if fits else means)


def _rising(amounts: Floats, means_lsb: Floats) -> int:
    """Count the levels before the slope falls to a small share of its mean."""
    for last in range(len(amounts) - 1, LEAST_LEVELS - 2, -1):
        starts = [last - max(last // 16, 1), 0]
        late, usual = (means_lsb[last] - means_lsb[starts]) / (amounts[last] - amounts[starts])
        if late > LEAST_SLOPE_SHARE * usual > 0:
            return last + 1
    raise CheckError(
        f"Under {LEAST_LEVELS} different levels lie between black and saturation. Dim the light, "
        "so that the exposure has finer steps, and check that any meter sees the lamp."
    )


def fit_table(
    amounts: Floats, signal_lsb: Floats, sigmas_lsb: Floats, top_lsb: float, bits: int
) -> Linearity:
    """Invert the response with a smoothing spline. Black and `top_lsb` keep their values."""
    from scipy.interpolate import make_smoothing_spline

    order = np.argsort(signal_lsb)
    order = order[np.diff(signal_lsb[order], prepend=-math.inf) > 1e-3 * top_lsb]
    shares, wanted = signal_lsb[order] / top_lsb, amounts[order] / amounts.max()
    weights = sigmas_lsb[order] ** -2
    curve = np.polyfit(shares, wanted, 2, w=np.sqrt(weights))
    misses = wanted - np.polyval(curve, shares)
    rest = make_smoothing_spline(shares, misses, weights / weights.mean())
    step_lsb = 1 << max(bits - SEGMENT_BITS, 0)

    def amount(at: Floats) -> Floats:
        # The last bend goes on a little, for the pixels that are brighter than the mean.
        near, inside = at.clip(None, shares[-1] / LAST_SHARE**2), at.clip(shares[0], shares[-1])
        slope = np.polyval(np.polyder(curve), near) * (at - near)
        return np.asarray(
            np.polyval(curve, near) + slope + rest(inside) + rest(inside, 1) * (at - inside)
        )

    black, top = amount(np.array([0.0, 1.0]))
    knots = np.arange(0, (1 << bits) + 1, step_lsb) / top_lsb
    values = (amount(knots) - black) / (top - black) * top_lsb
    return Linearity(np.maximum.accumulate(values).round(3), step_lsb)


def _with_table(setup: HostSetup, table: Linearity, run: Run) -> HostSetup:
    """Convert the gains, so that they match the pixels at the same signal under the new table."""
    chip = run.bench.chip
    old = setup.linearity or Linearity(np.array([0.0, 1.0]), 1)
    pivots_lsb: Floats = np.full(1, run.bench.configuration.saturation / 2)
    if setup.bends:
        pivots_lsb = np.select(colour_masks(chip.site_shape, setup.mosaic), setup.bends.pivots_lsb)
    gains = (setup.gain_codes / GAIN_STEPS).clip(1e-3)
    pivots_lsb, own_lsb = (table(old.inverse(x)) for x in (pivots_lsb, pivots_lsb / gains))
    found = setup.with_fit(
        setup.dark_codes / DARK_STEPS, pivots_lsb / own_lsb * (setup.gain_codes > 0)
    )
    bends = setup.bends and replace(setup.bends, codes=np.zeros_like(setup.bends.codes))
    return replace(found, linearity=table, bends=bends)


def _judge(was: list[Level], now: list[Level], by_light: bool, notes: list[str]) -> StepResult:
    responses = {}
    for name, levels in (("before", was), ("corrected", now)):
        amounts, means_lsb, sigmas_lsb, _ = _points(levels)
        responses[name] = Response(amounts / amounts.max(), means_lsb, sigmas_lsb)
    (old, old_sigma), (new, sigma) = (measured_inl(own).values() for own in responses.values())
    figure = MetricChange("inl_lsb", "INL", "LSB", old, new, sigma, old_sigma)
    if new - CLEAR_SIGMAS * sigma > max(old / 10, 1):
        notes.append(
            "Much of the INL is left, so the response is not smooth. Calibrate flat first, and "
            "check that the exposure moves in the steps that are stated."
        )
    series = tuple(Series(name, r.light, r.inl_lsb, "points") for name, r in responses.items())
    label = f"{'Light' if by_light else 'Exposure'} (of the most)"
    details = {"vary": LIGHT if by_light else EXPOSURE}
    return StepResult(
        "linearity", (figure,), (Plot("INL", label, "INL (LSB)", series),), tuple(notes), details
    )
