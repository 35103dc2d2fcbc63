"""From a series of levels to the gain, and the metrics in electrons.

Where the light is known, the mean against it gives the response. The variance over the response's
squared slope is then a straight line in the linearised mean. Where it is not, the variance alone
gives the gain at small signals, and the response too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from sensorbench.core.analysis.fitting import DRAWS, Fit, estimate, fit_terms, normal_draws
from sensorbench.core.analysis.photon_transfer.coupling import Coupling
from sensorbench.core.analysis.photon_transfer.levels import Level, Shares
from sensorbench.core.analysis.uncertain import CLEAR_SIGMAS, Estimate
from sensorbench.hw.arrays import Floats
from sensorbench.hw.errors import CheckError

FIT_SHARE = 0.8  # Of the most signal. Above it, the first pixels are full.
STANDARD_SHARE = 0.7
COLLAPSED_SHARE = 0.5  # Of the peak of the shot noise's variance.
CLIPPED_SHARE = 0.002  # Of the values. More would change the variance by 0.4%.
# In squared steps of the converter. Under the first, rounding hides the noise (EMVA 1288).
LEAST_VARIANCE, ROUNDING_VARIANCE = 0.24, 1 / 12
LEAST_LEVELS, MOST_DEGREE = 4, 5
BEND_PRIOR = 0.2  # The expected size of each term of a bend, over the range.
ROUGH_SHARE = 0.03
DISAGREEMENT_ODDS = 0.03  # That the variance bends otherwise than a measured response says.
NOTHING = Estimate(0)
GRID = np.linspace(0, 1, 101)


class Dark(NamedTuple):
    level: Level  # At the shortest exposure.
    others: list[Level]
    mean_per_s: float
    variance_per_s: float


@dataclass(eq=False)
class Transfer:
    """Signals are in DN above the black level, and noise is in electrons."""

    gain: Estimate  # In DN/e-, at small signals.
    variance_per_dn: float  # Of a pixel by itself, at small signals.
    black_dn: float
    coupling: Coupling
    # What each cause multiplies the standard's gain by.
    effects: dict[str, float] = field(default_factory=dict)
    read_noise_e: Estimate | None = None
    is_read_noise_bound: bool = False
    is_light_bent: bool = False  # The stated light was not believed.
    full_well_e: Estimate | None = None
    full_level: Level | None = None
    snr_max_db: Estimate | None = None
    dynamic_range_db: Estimate | None = None
    nonlinearity: Estimate = NOTHING
    compression: Estimate = NOTHING  # The loss of signal at the end of the fit.
    disagreement: Estimate = NOTHING  # Of the variance with the response, at the end of the fit.
    columns: dict[str, Floats] = field(default_factory=dict)  # For each lit level, rising.
    light_scatter: float = 0.0  # Of the stated light about a smooth response, as a share.

    @property
    def is_rough(self) -> bool:
        return self.gain.sigma > ROUGH_SHARE * self.gain.value


def fit_transfer(
    levels: Sequence[Level], others: Shares, step: float, knows_light: bool
) -> Transfer:
    """`levels` are in the order of taking. Raises CheckError if they give no gain."""
    lit = [level for level in levels if not level.is_dark]
    has_amounts = all(math.isfinite(level.amount) for level in lit)
    lit.sort(key=lambda level: level.amount if has_amounts else level.mean)
    if len(lit) < LEAST_LEVELS:
        raise CheckError(f"The gain needs {LEAST_LEVELS} or more levels of signal. Take more.")
    dark = _dark([level for level in levels if level.is_dark and level.at_zero < CLIPPED_SHARE])
    if not (dark or knows_light):
        raise CheckError(
            "The gain needs a dark that is not cut off at 0, or levels whose exposure or light is "
            "known. Raise the black level, or vary the exposure."
        )
    series = _Series(lit, dark, step)
    order = np.array([levels.index(level) for level in lit], float)
    found = series.transfer(order if knows_light else None, others)
    is_one_exposure = not np.ptp([level.exposure_s for level in lit]) > 0
    if dark and is_one_exposure and found.disagreement.is_clear():
        found = series.transfer(None, others)
        found.is_light_bent = True
    return found


def _dark(darks: list[Level]) -> Dark | None:
    if not darks:
        return None
    shortest = min(darks, key=lambda level: (level.exposure_s, -level.freedom))
    others = [level for level in darks if level is not shortest and level.variance > 0]
    times_s = np.array([level.exposure_s for level in darks]) - shortest.exposure_s
    if not times_s.max() > 0:
        return Dark(shortest, others, 0, 0)
    values = [(level.mean, level.variance) for level in darks]
    return Dark(shortest, others, *np.polyfit(times_s, values, 1)[0].tolist())


class _Series:
    def __init__(self, lit: Sequence[Level], dark: Dark | None, step: float) -> None:
        self._lit, self._dark, self._step = lit, dark, step
        self._amounts, times_s, self._means, self._variances = np.array(
            [(level.amount, level.exposure_s, level.mean, level.variance) for level in lit]
        ).T
        # Dark current is taken off both, since a black-level clamp may hide its mean.
        self._dark_dn = self._dark_variances = np.zeros(len(lit))
        if dark and (dark.mean_per_s or dark.variance_per_s):
            longer_s = times_s - dark.level.exposure_s
            self._dark_dn, self._dark_variances = np.outer(dark[2:], longer_s)
        self._means, self._variances = (
            self._means - self._dark_dn,
            self._variances - self._dark_variances,
        )
        base = dark.level if dark else lit[0]
        self._base_dn, shot = base.mean, self._variances - base.variance
        self._peak = int(shot.argmax())
        after = np.arange(len(lit)) > self._peak
        self._collapsed = np.flatnonzero(after & (shot < COLLAPSED_SHARE * shot.max()))
        signal = self._means - base.mean
        self._span_dn = FIT_SHARE * float(signal.max())
        is_whole = [max(level.at_zero, level.at_top) < CLIPPED_SHARE for level in lit]
        is_rising = ~after | (len(self._collapsed) == 0)
        self._fitted = is_rising & is_whole & (signal <= self._span_dn)
        if self._span_dn <= 0 or self._fitted.sum() < LEAST_LEVELS - 1:
            raise CheckError(
                "Too few levels lie between black and saturation, with noise that rises. Check "
                "that the image follows the light, and that the dark is not cut off at 0."
            )

    def transfer(self, order: Floats | None, others: Shares) -> Transfer:
        response = _Response(self._response(order), self._base_dn, self._span_dn, bool(self._dark))
        levels = [level for level, used in zip(self._lit, self._fitted, strict=True) if used]
        levels += [self._dark.level] if self._dark else []
        resolved = np.array([level.variance for level in levels]) > LEAST_VARIANCE * self._step**2
        if resolved.sum() < LEAST_LEVELS - 1:
            raise CheckError(
                "The noise is under half a step of the converter, so it gives no gain. Raise the "
                "analogue gain, and switch any noise filter off."
            )
        levels = [level for level, used in zip(levels, resolved, strict=True) if used]
        coupling = Coupling.of([*levels, *(self._dark.others if self._dark else ())], others)
        fit, own_gain = self._shot_noise(levels, response, coupling)
        gain = own_gain * coupling.in_space * coupling.in_time
        if not gain[0] > CLEAR_SIGMAS * estimate(gain).sigma:
            raise CheckError(
                "The noise does not clearly rise with the signal, so it gives no gain. Switch "
                "noise filters and compression off, and steady the light."
            )
        found = Transfer(estimate(gain), float(own_gain[0]), response.black_dn, coupling)
        bend = np.column_stack([np.ones(DRAWS + 1), fit.draws[:, 2:] / fit.draws[:, 1:2]])
        if order is None:
            response = _ResponseFromNoise(bend, response.black_dn, self._span_dn)
        else:
            found.disagreement = estimate(bend[:, 1:].sum(axis=1))
            stated = np.array(response.of_amounts(self._amounts[self._fitted]))[:, 0]
            misses = stated - response.linearised(self._means[self._fitted])[0]
            found.light_scatter = float(np.linalg.norm(misses) / np.linalg.norm(stated))
        self._linearity(found, response)
        noise_e, well_e = self._read_noise(found, fit, gain), self._full_well(found, response, gain)
        if well_e is not None:
            floor = 0 if noise_e is None else noise_e**2
            found.snr_max_db = estimate(10 * np.log10(well_e**2 / (well_e + floor)))
            if noise_e is not None:  # The gain's error is in both, and cancels in each draw.
                found.dynamic_range_db = estimate(20 * np.log10(well_e / noise_e))
        self._effects(found, fit)
        self._tabulate(found, response, fit)
        return found

    def _response(self, order: Floats | None) -> Floats | None:
        """Fit the amount of light as a polynomial in the signal, and return its draws."""
        if order is None:
            return None
        used = self._fitted
        shares = (self._means[used] - self._base_dn) / self._span_dn
        scale = float(np.ptp(self._amounts[used]) / (np.ptp(shares) or 1))
        sigmas = np.array([level.mean_sigma for level in self._lit])[used] / self._span_dn
        # A lamp that drifts shows only if the levels were not taken in their own order.
        when = (order[used] - order[used].mean()) / len(order)
        is_mixed = abs(np.corrcoef(when, np.arange(len(when)))[0, 1]) < 0.7
        degree = min(MOST_DEGREE, int(used.sum()) - 2)
        fit = fit_terms(
            [shares * when * is_mixed, *(shares**power for power in range(max(degree, 1) + 1))],
            self._amounts[used] / scale,
            sigmas,
            [0.02, 10, 10, *[BEND_PRIOR] * (degree - 1)],
            least=3,
            scatters=(1, shares),
        )
        return fit.draws[:, 1:] * scale

    def _shot_noise(
        self, levels: Sequence[Level], response: "_Response", coupling: Coupling
    ) -> tuple[Fit, Floats]:
        """Fit the variances. Also return the draws of the variance for each DN of signal."""
        rises = dict(
            zip(self._lit, zip(self._dark_dn, self._dark_variances, strict=True), strict=True)
        )
        means, variances = np.array(
            [np.subtract((level.mean, level.variance), rises.get(level, 0)) for level in levels]
        ).T
        seen = np.column_stack([coupling.seen_in(level.group_frames) for level in levels])
        linear = response.linearised(means)
        shots = linear * response.slopes(means) ** 2 * seen / self._span_dn
        sigmas = np.array([level.variance * math.sqrt(2 / level.freedom) for level in levels])
        shot, reach, most = shots[0], linear[0] / self._span_dn, float(variances.max())
        fit = fit_terms(
            [1, shot, shot * reach, shot * reach**2],
            variances,
            sigmas,
            [most, 10 * most, *[2 * BEND_PRIOR * most] * 2],
            least=2,
            # Uneven codes change the rounding noise, and the slope that each level sees.
            scatters=(1, variances),
            seed=1,
            odds_of_more=DISAGREEMENT_ODDS if response.is_known else 1,
        )
        weights = fit.sigmas**-2
        lever = weights * (shot - np.average(shot, weights=weights))
        return fit, fit.draws[:, 1] / self._span_dn * (lever @ shot) / (shots @ lever)

    def _linearity(self, found: Transfer, response: "_Response") -> None:
        signal = GRID * self._span_dn
        linear = response.linearised(found.black_dn + signal)
        found.compression = estimate(1 - signal[-1] / linear[:, -1])
        away = linear - linear.mean(axis=1, keepdims=True)
        lines = away * (away @ signal / np.square(away).sum(axis=1))[:, None] + signal.mean()
        found.nonlinearity = estimate(np.abs(signal - lines).max(axis=1) / signal[-1])

    def _read_noise(self, found: Transfer, fit: Fit, gain: Floats) -> Floats | None:
        """It includes what a row's pixels share, which the fit leaves out."""
        base = self._dark.level if self._dark else self._lit[int(self._fitted.argmax())]
        of_rows = max(base.pair_variance - base.variance, 0)
        if self._dark:
            # Sums over rows have far fewer samples than sums over pixels.
            doubt = 2 * base.variance**2 / base.freedom + 3 * of_rows**2 / math.sqrt(base.freedom)
            variance = base.pair_variance + math.sqrt(doubt) * normal_draws(2)
            if (rate := self._dark.variance_per_s) > 0:  # Even the shortest exposure has some.
                variance -= rate * base.exposure_s
        else:
            variance = fit.draws[:, 0] + of_rows * fit.best[0] / base.variance
        least = LEAST_VARIANCE * self._step**2
        if estimate(variance).sigma > max(variance[0], least) / CLEAR_SIGMAS:
            return None
        found.is_read_noise_bound = bool(variance[0] < least)
        analogue = variance.clip(least) - ROUNDING_VARIANCE * self._step**2
        found.read_noise_e = estimate(draws_e := np.sqrt(analogue) / gain)
        return np.asarray(np.abs(draws_e))

    def _full_well(self, found: Transfer, response: "_Response", gain: Floats) -> Floats | None:
        """The charge at which the mean stops, within the levels where the variance collapses."""
        if not len(self._collapsed):
            return None
        top = self._collapsed[self._means[self._collapsed].argmax()]
        # Overexposed pixels may fall back towards black.
        mean_dn = max(self._lit[top].mean, self._lit[self._peak].mean)
        signal = response.linearised(np.array([mean_dn]))[:, 0]
        if ends := response.of_amounts(self._amounts[[self._peak, self._collapsed[0]]]):
            signal = signal.clip(*(end + self._dark_dn[self._peak] for end in ends))
        by_noise_dn = self._dark_variances[self._peak] / found.variance_per_dn
        clamped_dn = max(by_noise_dn - self._dark_dn[self._peak], 0)
        found.full_well_e = estimate(draws_e := (signal + clamped_dn) / gain)
        found.full_level = self._lit[top] if self._lit[top].mean == mean_dn else None
        return np.abs(draws_e)  # A rough fit's draws may have any sign.

    def _effects(self, found: Transfer, fit: Fit) -> None:
        """Split the standard's error, by its own fit through the origin."""
        coupling, signal = found.coupling, self._means - found.black_dn
        used = self._fitted & (signal <= STANDARD_SHARE * signal[self._peak])
        used = used if used.any() else self._fitted
        seen = np.array([coupling.seen_in(level.group_frames)[0] for level in self._lit])
        own, in_pairs = (self._variances - fit.best[0]) / seen, coupling.seen_in(2)[0]
        base = self._dark.level if self._dark else self._lit[0]
        plain = np.array([level.pair_variance for level in self._lit]) - self._dark_variances
        plain -= fit.best[0] + base.pair_variance - base.variance
        straight, own_sum, plain_sum = (x[used] @ signal[used] for x in (signal, own, plain))
        found.effects = {
            "nonlinearity": own_sum / straight / found.variance_per_dn,
            "ipc": 1 / coupling.in_space[0],
            "lag": in_pairs / coupling.in_time[0],
            "flicker": plain_sum / own_sum / in_pairs,
        }

    def _tabulate(self, found: Transfer, response: "_Response", fit: Fit) -> None:
        gain, coupling, means = found.gain.value, found.coupling, self._means
        seen = np.array([coupling.seen_in(level.group_frames)[0] for level in self._lit])
        whole = coupling.in_space[0] * coupling.in_time[0] / seen / response.slopes(means)[0] ** 2
        is_fitted = np.where(self._fitted, 1, np.nan)
        found.columns = {
            "amount": self._amounts,
            "signal_dn": means - found.black_dn,
            "variance_dn2": np.array([level.pair_variance for level in self._lit]),
            "linearised_signal_dn": response.linearised(means)[0] * is_fitted,
            "corrected_shot_variance_dn2": (self._variances - fit.best[0]) * whole * is_fitted,
            "signal_e": response.linearised(means)[0] / gain * is_fitted,
        }


class _Response:
    """The signal that a sensor would give if it kept its slope at black. Results are by draw."""

    def __init__(
        self, draws: Floats | None, base_dn: float, span_dn: float, is_black: bool
    ) -> None:
        self.is_known, self._base_dn, self._span_dn = draws is not None, base_dn, span_dn
        self._amount = np.tile([[0.0], [1.0]], DRAWS + 1) if draws is None else draws.T
        self._rate = polynomial.polyder(self._amount)
        self._black = np.zeros(DRAWS + 1)
        for _ in range(0 if is_black else 6):  # With no dark, black is where the light is 0.
            self._black -= self._at_black(self._amount) / self._at_black(self._rate)
        self.black_dn = base_dn + span_dn * float(self._black[0])

    def linearised(self, means_dn: Floats) -> Floats:
        return self._signals(polynomial.polyval(self._shares(means_dn), self._amount))

    def slopes(self, means_dn: Floats) -> Floats:
        rates = polynomial.polyval(self._shares(means_dn), self._rate)
        return np.asarray(self._at_black(self._rate)[:, None] / rates)

    def of_amounts(self, amounts: Floats) -> list[Floats]:
        """The linearised signal in each amount of light. Nothing, if the light is not known."""
        return list(self._signals(amounts).T) if self.is_known else []

    def _signals(self, amounts: Floats) -> Floats:
        offsets, rates = (self._at_black(x)[:, None] for x in (self._amount, self._rate))
        return np.asarray((amounts - offsets) / rates * self._span_dn)

    def _shares(self, means_dn: Floats) -> Floats:
        return (means_dn - self._base_dn) / self._span_dn

    def _at_black(self, coefficients: Floats) -> Floats:
        return np.asarray(polynomial.polyval(self._black, coefficients, tensor=False))


class _ResponseFromNoise(_Response):
    """Shot noise is the slope times the root of the charge, which can be integrated."""

    def __init__(self, bend: Floats, black_dn: float, span_dn: float) -> None:
        super().__init__(None, black_dn, span_dn, is_black=True)
        self._bend = bend.T

    def linearised(self, means_dn: Floats) -> Floats:
        return np.asarray((means_dn - self.black_dn) * self._stretch(means_dn) ** 2)

    def slopes(self, means_dn: Floats) -> Floats:
        return np.asarray(np.sqrt(self._excess(self._shares(means_dn))) / self._stretch(means_dn))

    def _stretch(self, means_dn: Floats) -> Floats:
        within = self._shares(means_dn)[:, None] * (GRID[5::10] ** 2)
        return np.asarray((self._excess(within) ** -0.5).mean(axis=-1))

    def _excess(self, shares: Floats) -> Floats:
        return np.asarray(polynomial.polyval(shares, self._bend).clip(0.05))
