"""How the level and the variance of dark frames grow with the exposure."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.fitting import fit_terms
from sensorbench.core.analysis.stacks import Stack, robust_sigma
from sensorbench.core.analysis.uncertain import CLEAR_SIGMAS, Estimate
from sensorbench.hw.arrays import Bools, Floats

HOT_SIGMAS, HOT_RATIO = 6, 5  # A hot pixel is beyond both: of the spread, and of the median.
CLAMPED_SHARE = 0.75  # Of the current that the noise shows. Other errors are far smaller.
LEAST_VARIANCE = 0.3  # In LSB². With less, it changes with the level's place between two codes.
BENT_SHARE = 0.05
STOPPED_SHARE = 0.8  # Of the slope at the start.


class Visit(NamedTuple):
    exposure_s: float
    mean_lsb: float
    variance: float
    frames: int


@dataclass(frozen=True, eq=False)
class DarkSlopes:
    """Currents are in LSB/s, by the level. `sound` and `variance` leave the hot pixels out."""

    current: Estimate
    sound: float
    variance: Estimate  # In LSB²/s.
    of_pixels: Floats
    hot: Bools
    offset_lsb: float
    drift_lsb: Estimate  # From the first frame to the last.
    levels: Floats  # A row for each exposure: that, the mean without the drift, and the variance.
    variance_per_lsb: Estimate  # From the pixels that have more current than others.

    def hidden(self, variance_per_lsb: Estimate) -> Estimate | None:
        """The current that the noise shows and the level does not, as under a black-level clamp."""
        return hidden_current(
            Estimate(self.sound, self.current.sigma), self.variance, variance_per_lsb
        )


def hidden_current(level: Estimate, variance: Estimate, per_lsb: Estimate) -> Estimate | None:
    by_noise = variance.value / per_lsb.value
    sigma = math.hypot(variance.sigma, by_noise * per_lsb.sigma) / per_lsb.value
    hidden = Estimate(by_noise - level.value, sigma)
    is_clear = by_noise > CLEAR_SIGMAS * sigma and hidden.is_clear(CLEAR_SIGMAS * level.sigma)
    return hidden if is_clear and level.value < CLAMPED_SHARE * by_noise else None


class DarkAccumulator:
    """A line through each pixel's levels, from sums, so that no stack is kept."""

    def __init__(self) -> None:
        self.visits: list[Visit] = []
        self._first: Floats = np.zeros(0)
        self._sums: Floats = np.zeros(0)

    def add(self, exposure_s: float, stack: Stack, good: Bools, scale: float = 1.0) -> None:
        """`scale` is what the chip has multiplied its values by."""
        mean = stack.mean / scale
        own = (stack.variance - np.mean([shared.frame for shared in stack.shared])) / scale**2
        if not self.visits:
            self._first, self._sums = mean, np.zeros((7, len(mean)), np.float32)
        usual = float(own[good].mean())
        self.visits.append(Visit(exposure_s, float(mean[good].mean()), usual, stack.frames))
        rise, time_s = mean - self._first, exposure_s
        terms: list[Floats | float] = [1, time_s, time_s**2, rise, time_s * rise, own, time_s * own]
        for total, term in zip(self._sums, terms, strict=True):
            total += np.where(stack.saturated, 0, term)

    @property
    def exposures_s(self) -> Floats:
        return np.unique([visit.exposure_s for visit in self.visits])

    def last_rising_s(self, pixels: int) -> float | None:
        """If the level or the variance stops rising: an exposure up to which it should be tried."""
        times_s = self.exposures_s
        if len(times_s) < 4:
            return None
        _, levels, variances, frames = np.array(self.visits).T
        of_levels = levels, np.sqrt(variances.clip(1 / 12) / frames / pixels)
        for values, sigmas in (of_levels, self._variances(pixels)):
            (means, doubts), half = self._by_exposure(values, sigmas), len(times_s) // 2
            slopes = (means[1:] - means[0]) / (times_s[1:] - times_s[0])
            last = (means[-1] - means[-2]) / (times_s[-1] - times_s[-2])
            is_sure = means[1:] - means[0] > CLEAR_SIGMAS * np.hypot(doubts[1:], doubts[0])
            first = float(slopes[:half][is_sure[:half]].max(initial=0))
            lacking = first * np.ptp(times_s) - (means[-1] - means[0])
            doubt = np.hypot(doubts[0], doubts[-1]) * np.ptp(times_s) / np.diff(times_s).max()
            if first and last < STOPPED_SHARE * first and lacking > CLEAR_SIGMAS * doubt:
                stop_s = times_s[0] + (means[-1] - means[0]) / first
                return 0.9 * float(stop_s)
            if is_sure[-1]:
                return None
        return None

    def slopes(self, good: Bools) -> DarkSlopes:
        count, times, squares, rises, timed_rises, owns, timed_owns = self._sums.astype(float)
        spread = count * squares - times**2
        is_known = spread > 1e-4 * count * squares
        spread = np.where(is_known, spread, np.inf)
        of_pixels = (count * timed_rises - times * rises) / spread
        of_variances = (count * timed_owns - times * owns) / spread
        # A pixel that is full at all but one exposure has at least the most that was seen.
        of_pixels[~is_known] = of_pixels.max()
        values, sigmas, line, drift = self._without_drift(int(good.sum()))
        times_s = np.array([visit.exposure_s for visit in self.visits])
        of_pixels += line[1].value - np.polyfit(times_s, [v.mean_lsb for v in self.visits], 1)[0]
        middle, width = float(np.median(of_pixels[good])), robust_sigma(of_pixels[good])
        hot = of_pixels > max(middle + HOT_SIGMAS * width, HOT_RATIO * middle)
        sound = good & ~hot
        return DarkSlopes(
            Estimate(float(of_pixels[good].mean()), line[1].sigma),
            float(of_pixels[sound].mean()),
            _mean(of_variances[sound]) if self._is_shot_noise(int(good.sum())) else Estimate(0),
            of_pixels,
            hot,
            line[0].value,
            drift,
            np.column_stack(
                [
                    self.exposures_s,
                    self._by_exposure(values, sigmas)[0],
                    self._by_exposure(*self._variances(1))[0],
                ]
            ),
            _slope(of_pixels[good & is_known], of_variances[good & is_known]),
        )

    def _is_shot_noise(self, pixels: int) -> bool:
        """Whether the variance is above rounding, and a straight line in the exposure."""
        times_s, (variances, sigmas) = self.exposures_s, self._by_exposure(*self._variances(pixels))
        away = variances - np.polyval(np.polyfit(times_s, variances, 1), times_s)
        is_bent = np.abs(away) > np.maximum(CLEAR_SIGMAS * sigmas, BENT_SHARE * np.ptp(variances))
        return bool(variances.min() > LEAST_VARIANCE and not is_bent.any())

    def _without_drift(
        self, pixels: int
    ) -> tuple[Floats, Floats, tuple[Estimate, Estimate], Estimate]:
        """The visits' levels and their sigmas; the offset and the slope; and the drift."""
        times_s, means, variances, frames = np.array(self.visits).T
        # The offset may drift with the frames, or with the time that they take.
        clocks = [np.cumsum(x) - x / 2 for x in (frames, frames * times_s)]
        by_frame, by_time = (2 * x / (x[-1] + x[0]) - 1 for x in clocks)
        is_mixed = len(times_s) > 1.5 * len(self.exposures_s)
        drifts = np.array([by_frame, by_time, by_frame**2 - 1 / 3, by_frame**3]) * is_mixed
        reach, longest_s = float(np.ptp(means)) + 1e-6, float(times_s.max())
        sigmas = np.sqrt((variances.clip(0) + 1e-3) / frames / pixels)
        fit = fit_terms(
            [1, times_s, *drifts],
            means - means[0],
            sigmas,
            [10 * reach, 10 * reach / longest_s, *[reach] * len(drifts)],
            least=2,
            scatters=(1,),
        )
        moved = fit.draws[:, 2:] @ drifts
        drift = moved[:, -1] - moved[:, 0]
        offset = Estimate(fit[0].value + means[0], fit[0].sigma)
        return means - moved[0], fit.sigmas, (offset, fit[1]), Estimate(drift[0], drift[1:].std())

    def _variances(self, pixels: int) -> tuple[Floats, Floats]:
        _, _, variances, frames = np.array(self.visits).T
        return variances, variances * np.sqrt(2 / pixels / np.maximum(frames - 1, 1))

    def _by_exposure(self, values: Floats, sigmas: Floats) -> tuple[Floats, Floats]:
        places = np.unique([visit.exposure_s for visit in self.visits], return_inverse=True)[1]
        counts = np.bincount(places)
        means = np.bincount(places, values) / counts
        # What the visits of one exposure differ by, beside a steady drift.
        away = values - means[places]
        away -= np.polyval(np.polyfit(order := np.arange(len(away)), away, 1), order)
        scatter = float(away @ away) / max(len(away) - len(means) - 1, 1)
        return means, np.sqrt(np.bincount(places, np.maximum(sigmas**2, scatter))) / counts


def _mean(values: Floats) -> Estimate:
    return Estimate(float(values.mean()), float(values.std()) / math.sqrt(len(values)))


def _slope(x: Floats, y: Floats) -> Estimate:
    """Fit a line to the pixels that stand clear of the noise in `x`, against all others."""
    high = x > np.median(x) + CLEAR_SIGMAS * robust_sigma(x)
    if high.sum() < 2:
        return Estimate(0, math.inf)
    away_x, away_y = x[high] - x[~high].mean(), y[high] - y[~high].mean()
    slope = float(away_y.sum() / away_x.sum())
    return Estimate(slope, float(np.linalg.norm(away_y - slope * away_x) / away_x.sum()))
