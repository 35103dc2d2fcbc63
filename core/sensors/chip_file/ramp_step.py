"""`calibrate ramp`: bend a chip file's ramp as the pixels bend, so that raw frames are linear."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.response import Response, ResponsePoint, smooth
from sensorbench.core.analysis.stacks import TOP_LIGHT
from sensorbench.core.analysis.sweeps import measured_inl
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.calibration_results import MetricChange, StepResult
from sensorbench.core.model.parameters import Step
from sensorbench.core.model.sequenced import Configuration
from sensorbench.core.procedures import even_light, signal_axis
from sensorbench.core.procedures.bench_check.settling import learn_settling
from sensorbench.core.procedures.signal_axis import EXPOSURE, LIGHT, Axis, ExposureAxis, LightAxis
from sensorbench.core.sensors.chip_file.keys import Entry
from sensorbench.core.sensors.chip_file.program import Composer
from sensorbench.core.sensors.chip_file.ramp_shape import (
    PIECES,
    POINTS,
    SHAPE,
    shares_of,
    with_shares,
)
from sensorbench.core.sensors.chip_file.ramp_tuning import WholeOf, ramp_curve, ramp_table
from sensorbench.core.sensors.host.on_chip import OnChipPart
from sensorbench.core.sensors.host.setup import HostSetup
from sensorbench.hw.arrays import Bools, Floats, Numbers, Samples
from sensorbench.hw.errors import CheckError, InputError

LEVELS, MANUAL_LEVELS, LEAST_LEVELS = 24, 8, 5
LEAST_FRAMES, MOST_FRAMES = 4, 64
LEVEL_SIGMA = 2e-4  # Of full scale. Frames are averaged until a level's mean is as sure as this.
MOST_ROUNDS = 3
FIRST_SHARE, LAST_SHARE = 0.01, 0.92  # Of the signal that fills the pixels.
PROBE_SHARE = 0.2  # By which the ramp is shortened, to see where on it a value lies.
LEAST_COUNTS = 8  # Over the whole ramp. With fewer, the values do not follow it.
BRIGHT_QUANTILE, ALIKE_SHARE = 0.8, 0.15  # The pixels that are measured, of the brightest colour.
CLIPPED_SHARE = 0.02
GOOD_INL_LSB = 0.5
COARSE_EXPOSURE = "The exposure does not span the range in fine steps, so the light was varied."
CUT_DARK = (
    "The dark is cut off at 0, which no shape of the ramp corrects. Move the ramp's end past the "
    "dark level, and calibrate the ramp again."
)

STEP = Step(
    "ramp",
    "Ramp",
    "Bends the ramp so that the raw frames are linear. The bench measures the response against "
    "the exposure or the light, shapes the ramp between its ends, and checks it on fresh frames.",
    (signal_axis.vary_parameter("the exposure, if the chip has one"),),
    ("inl_lsb",),
    is_optional=True,
)


def has_ramp(entries: Sequence[Entry]) -> bool:
    return any(entry.ramp or has_ramp(entry.steps) for entry in entries)


def ramp_part(composer: Composer, whole_of: WholeOf) -> OnChipPart:
    runner, curve = RampCalibration(composer.layout.signal_counts), ramp_curve(composer, whole_of)
    return OnChipPart([SHAPE], STEP, runner, {"ramp": ramp_table()}, curves=[curve])


class _Sweep(NamedTuple):
    response: Response
    counts: Floats  # Of the converter, at each of its points.

    @property
    def inl(self) -> tuple[float, float]:
        found = measured_inl(self.response)
        return found["inl_lsb"], found["inl_sigma_lsb"]


@dataclass(frozen=True)
class RampCalibration:
    # Each pixel's count. With CDS, a value does not tell its place on the ramp.
    counts_of: Callable[[Samples], Numbers]
    vary: str | None = None

    stages = "Find the range", "Measure", "Shape and verify"

    def budget(self, bench: Workbench) -> Budget:
        by_light = self._varies_light(bench)
        stacks = _levels(bench, by_light) * (1 + MOST_ROUNDS) + 4
        moves = stacks * by_light
        own = Budget(stacks * (LEAST_FRAMES + 1), moves, needs_check=True, readings=moves)
        return own + signal_axis.RANGING

    def run(self, run: Run) -> StepResult:
        before: HostSetup = run.setup
        pieces = _most_pieces(run.bench, before)
        run.stage(self.stages[0])
        run.load(run.bench.chip.uncorrected(before))
        axis, amounts, notes = self._range(run)
        sweeper = _Sweeper(axis, amounts, self.counts_of)
        first_count, last_count = sweeper.counts_at_the_ends()

        run.stage(self.stages[1])
        shares = shares_of(before)
        first = latest = sweeper.sweep(shares)
        run.stage(self.stages[2])
        for _ in range(MOST_ROUNDS):
            run.operator.show(_inl_plot(axis, first, latest))
            along = (latest.counts - first_count) / (last_count - first_count)
            shares = _straightening(latest.response.light, np.interp(along, POINTS, shares), pieces)
            earlier, latest = latest, sweeper.sweep(shares)
            if not GOOD_INL_LSB / 2 + 2 * latest.inl[1] < latest.inl[0] < earlier.inl[0]:
                break
        run.load(with_shares(before, shares))

        if pieces < PIECES:
            notes.append(f"The controller's memory holds the ramp in {pieces} pieces, of {PIECES}.")
        if sweeper.cuts_dark:
            notes.append(CUT_DARK)
        low, high = latest.response.value_lsb[[0, -1]]
        notes.append(f"The response was measured from {low:.0f} to {high:.0f} LSB.")
        (was, was_sigma), goal = first.inl, (GOOD_INL_LSB, "half an LSB")
        figure = MetricChange("inl_lsb", "INL", "LSB", was, *latest.inl, was_sigma, goal)
        bends = {"before": shares_of(before) - POINTS, "after": shares - POINTS}
        series = tuple(Series(name, 100 * POINTS, 100 * bend) for name, bend in bends.items())
        shape = Plot("Ramp", "Along the ramp (%)", "Ahead of straight (%)", series)
        details = {"vary": LIGHT if isinstance(axis, LightAxis) else EXPOSURE, "pieces": pieces}
        plots = _inl_plot(axis, first, latest), shape
        return StepResult(STEP.name, (figure,), plots, tuple(notes), details)

    def _varies_light(self, bench: Workbench) -> bool:
        if bench.chip.is_logarithmic:
            raise InputError("Its pixels are logarithmic, so no ramp is made to straighten them.")
        signal_axis.check_vary(bench, self.vary or "")
        by_light = self.vary == LIGHT or not signal_axis.steps_exposure(bench)
        if by_light and not bench.knows_light:
            raise InputError(
                "Shaping the ramp needs a known signal. Name a setting exposure, with a unit of "
                "time, or give the bench a light meter."
            )
        return by_light

    def _range(self, run: Run) -> tuple[Axis, Floats, list[str]]:
        """Choose the axis and the amounts on it, with any notes."""
        learn_settling(run)
        if self._varies_light(run.bench):
            return _light_range(run)
        setup, has_choice = run.setup, self.vary is None and run.bench.knows_light
        try:
            axis, span = signal_axis.range_exposure(run, None, None)
        except CheckError:
            if not has_choice:
                raise
        else:
            wanted_s = np.linspace(FIRST_SHARE, LAST_SHARE, LEVELS) * span.full
            times_s = np.unique([axis.nearest(max(s, axis.least)) for s in wanted_s.tolist()])
            # It may move in whole rows, of which a small array has few.
            is_fine = len(times_s) >= LEVELS / 2 and times_s[0] <= span.full / LEVELS * 2
            if not has_choice or (is_fine and (span.is_full or span.is_capped)):
                return axis, times_s, [span.note] if span.note else []
        run.load(setup)
        lamp, levels, notes = _light_range(run)
        return lamp, levels, [COARSE_EXPOSURE, *notes]


def _light_range(run: Run) -> tuple[Axis, Floats, list[str]]:
    axis, count = LightAxis(run), _levels(run.bench, True)
    notes = [] if axis.is_known else [even_light.LAMP_TRUSTED]
    if not run.bench.light.programmable:  # Its levels are those of the image.
        return axis, np.linspace(0, TOP_LIGHT, count + 1)[1:], notes
    axis, span = signal_axis.range_light(run)
    levels = np.linspace(FIRST_SHARE, LAST_SHARE, count) * span.full
    return axis, levels, [*notes, span.note] if span.note else notes


class _Sweeper:
    """Measures one set of pixels under any shape of the ramp."""

    def __init__(
        self, axis: Axis, amounts: Floats, counts_of: Callable[[Samples], Numbers]
    ) -> None:
        self._axis, self._run, self._amounts, self._counts_of = axis, axis.run, amounts, counts_of
        self._base = axis.run.setup
        self._middle = float(amounts[len(amounts) // 2])
        self._pixels, self._frames = self._alike(), 2 * LEAST_FRAMES
        variance = self._take()[0].variance * self._frames
        wanted = math.ceil(variance / (LEVEL_SIGMA * axis.run.bench.chip.full_scale) ** 2)
        self._frames = min(max(wanted, LEAST_FRAMES), MOST_FRAMES)

    def sweep(self, shares: Floats) -> _Sweep:
        rows = []
        self._run.expect(len(self._amounts) * (self._frames - LEAST_FRAMES))
        for amount in signal_axis.down_and_up(self._amounts):
            self._go(amount, shares)
            point, count, clipped_share = self._take()
            if clipped_share <= CLIPPED_SHARE:
                rows.append((point, count))
        if len({point.light for point, _ in rows}) < LEAST_LEVELS:
            raise CheckError(
                f"Only {len(rows)} levels lie inside the ramp, and {LEAST_LEVELS} different ones "
                "are needed. Check that the ramp spans the pixels' swing, and that the light or "
                "the exposure moves in fine steps."
            )
        points, counts = zip(*sorted(rows), strict=True)
        return _Sweep(Response.through(points, int(self._pixels.sum())), np.array(counts))

    def counts_at_the_ends(self) -> tuple[float, float]:
        """Find the counts at the ramp's start and end, by cutting a share off each in turn.

        A file does not say which way a die counts, nor how often in a step.
        """
        self._go(self._middle, POINTS)
        counts, kept = [], 1 - PROBE_SHARE
        for shares in (POINTS, kept * POINTS, PROBE_SHARE + kept * POINTS):
            self._run.load(with_shares(self._run.setup, shares))
            counts.append(self._take()[1])
        first, last = (counts[0] - (count - counts[0]) * kept / PROBE_SHARE for count in counts[1:])
        if abs(last - first) < LEAST_COUNTS:
            raise CheckError(
                "The values do not change with the ramp. Check that the DAC reaches the "
                "comparators, and that the longest ramp of the sequence is the one that converts."
            )
        return first, last

    def _go(self, amount: float, shares: Floats) -> None:
        if isinstance(self._axis, ExposureAxis):
            self._run.load(with_shares(self._axis.setup_for(amount), shares))
            self._run.skip(1)  # It may have been exposed while the setting changed.
        else:
            self._run.load(with_shares(self._base, shares))
            self._axis.go(amount)

    def _alike(self) -> Bools:
        """The pixels with about the same signal, which meet the same part of the ramp."""
        means = []
        for amount in (self._axis.least, self._middle):
            self._go(amount, POINTS)
            means.append(np.mean(self._run.keep(LEAST_FRAMES, lambda f: f.pixels.ravel()), axis=0))
        signal, good = means[1] - means[0], self._run.good
        self.cuts_dark = bool(np.mean(means[0][good] <= 0) > CLIPPED_SHARE)
        usual = float(np.quantile(signal[good], BRIGHT_QUANTILE, method="lower"))
        return np.asarray(good & (np.abs(signal - usual) <= ALIKE_SHARE * abs(usual)))

    def _take(self) -> tuple[ResponsePoint, float, float]:
        """Returns the mean value, the mean count, and the share of the values that are clipped."""
        run, top = self._run, self._run.bench.configuration.saturation

        def means(pixels: Numbers, raw: Samples) -> tuple[float, float, float]:
            values, counts = pixels.ravel()[self._pixels], self._counts_of(raw)[self._pixels]
            # A count that the controller runs may end one short of the top.
            is_clipped = (values <= 0) | (values >= top - 1)
            return values.mean(), counts.mean(), is_clipped.mean()

        rows = np.array(run.keep(self._frames, lambda f: means(f.pixels, f.raw)))
        value_lsb, count, clipped_share = rows.mean(axis=0).tolist()
        variance = float(rows[:, 0].var(ddof=1)) / len(rows)
        return ResponsePoint(self._axis.read(), 0.0, value_lsb, variance), count, clipped_share


def _levels(bench: Workbench, by_light: bool) -> int:
    return MANUAL_LEVELS if by_light and bench.is_manual else LEVELS


def _in_pieces(shares: Floats, pieces: int) -> Floats:
    every = PIECES // pieces
    return np.interp(POINTS, POINTS[::every], shares[::every])


def _most_pieces(bench: Workbench, setup: HostSetup) -> int:
    """Find how many pieces the controller has room for, before any frame is spent."""
    pieces, loader = PIECES, bench.need_controller().board.loader
    while True:
        try:
            made = bench.configure(with_shares(setup, _in_pieces(POINTS**2, pieces)))
            assert isinstance(made, Configuration)
            loader.check_fit(made.program, made.chain)
            return pieces
        except InputError as error:
            if (pieces := pieces // 2) < 2:
                raise InputError(f"There is no room for a ramp of even 2 pieces. {error}") from None


def _straightening(amounts: Floats, reached: Floats, pieces: int) -> Floats:
    """The shape that is as far at even steps as the pixels are at even amounts.

    `reached` is the share of the ramp's swing at each amount. Outside of them the line goes on.
    """
    if np.polyfit(amounts, reached, 1)[0] < 0:  # The ramp runs from bright to dark.
        amounts = -amounts
    x = np.linspace(amounts.min(), amounts.max(), 16 * PIECES)
    y = np.maximum.accumulate(_smoothed(amounts, reached, x))
    edge = len(x) // PIECES
    low, high = ((y[b] - y[a]) / (x[b] - x[a]) for a, b in ((0, edge), (-1 - edge, -1)))
    if min(low, high) <= 0:
        raise CheckError(
            "The signal does not rise at one end of its range, so no ramp can straighten it. "
            "Check that the light is steady, and that the ramp ends before the pixels are full."
        )
    start, end = x[0] - max(y[0], 0) / low, x[-1] + max(1 - y[-1], 0) / high
    shares = np.interp(start + POINTS * (end - start), [start, *x, end], [0, *y.clip(0, 1), 1])
    return _in_pieces(shares, pieces)


def _smoothed(x: Floats, y: Floats, at: Floats) -> Floats:
    """Fit the spline that generalised cross-validation prefers, so that noise bends no ramp."""
    weights, count = np.ones(len(x)), len(x)

    def score(pieces: int) -> float:
        left = y - smooth(x, y, weights, pieces, x)
        return math.sqrt(left @ left) / (count - pieces - 3)

    return smooth(x, y, weights, min(range(1, max(count // 3, 2)), key=score), at)


def _inl_plot(axis: Axis, before: _Sweep, after: _Sweep) -> Plot:
    scale, label = (1, "Light") if isinstance(axis, LightAxis) else (1e3, "Exposure (ms)")
    named = {"before": before.response} | ({} if after is before else {"after": after.response})
    series = (Series(name, scale * r.light, r.inl_lsb) for name, r in named.items())
    return Plot("INL", label, "INL (LSB)", tuple(series))
