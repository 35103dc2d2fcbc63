"""Finding the least of a noisy cost in few tries, in the unit cube.

Points are first scattered all over. Then a Gaussian process is fitted to those nearest the best,
and the next is where it expects the most. See Rasmussen and Williams, "Gaussian Processes for
Machine Learning", and Eriksson et al., "Scalable Global Optimization via Local Bayesian
Optimization". A cost of NaN marks a point that cannot be used.
"""

import math
from collections.abc import Callable

import numpy as np

from sensorbench.hw.arrays import Floats

CANDIDATES = 1500
TUNING_STEPS = 120
FULL_METRIC_UP_TO = 3  # Settings. With more, only the quadratic part follows a slanting valley.
NEAREST, NEAREST_A_KNOB = 14, 12
SCATTERED_SHARE = 0.3
DARING = 2.0  # Exploration weight, in standard deviations. It falls to 0 over the search.
# What is tuned, apart from the metric: the value to start from, and how far it is expected to go.
_POWER, _NOISE, _BOWL = (1.0, 1.5), (-3.5, 2.0), (0.0, 3.0)
_METRIC_SIGMA = 1.5


class Search:
    def __init__(self, knobs: int, points: int, snap: Callable[[Floats], Floats]) -> None:
        """`snap` moves rows of places to the nearest that can be tried."""
        self._knobs, self._points, self._snap = knobs, points, snap
        self.scattered = max(min(2 * knobs + 1, points - 2), round(SCATTERED_SHARE * points))
        self._rng = np.random.default_rng(0)
        self._drawn = 0
        slants = knobs * (knobs - 1) // 2 * (knobs <= FULL_METRIC_UP_TO)
        self._prior = np.array([_POWER, _NOISE, _BOWL, *[(0, _METRIC_SIGMA)] * (knobs + slants)]).T
        self._tuning = self._prior[0]

    def next(self, places: Floats, costs: Floats, is_last: bool = False) -> Floats:
        usable = np.isfinite(costs)
        if not usable.any() or (len(costs) < self.scattered and not is_last):
            self._drawn += 1
            return np.asarray(self._snap(_scattered(self._drawn, self._knobs)[None])[0])
        model = self._fit(places[usable], costs[usable])
        candidates = self._candidates(model)
        # A place is taken to be as usable as the nearest that was tried.
        distances = np.square(candidates[:, None] - places).sum(axis=2)
        candidates = candidates[usable[distances.argmin(axis=1)]]
        mean, sigma = model.predict(candidates)
        left = 0 if is_last else (self._points - len(costs)) / max(self._points - self.scattered, 1)
        return np.asarray(candidates[np.argmin(mean - DARING * math.sqrt(max(left, 0)) * sigma)])

    def best(self, places: Floats, costs: Floats) -> int:
        """Return the best point tried, judged with its neighbours: the lowest may be noise."""
        usable = np.flatnonzero(np.isfinite(costs))
        centre = self._fit(places[usable], costs[usable]).centre
        return int(usable[np.square(places[usable] - centre).sum(axis=1).argmin()])

    def _fit(self, places: Floats, costs: Floats) -> "_Model":
        # Where a cost rises steeply, a slanting valley is long: low points count as near.
        away = np.square(places - places[costs.argmin()]).sum(axis=1)
        ranks = away.argsort().argsort() + costs.argsort().argsort()
        near = ranks.argsort()[: NEAREST + NEAREST_A_KNOB * self._knobs]
        places, costs = places[near], costs[near]
        least = float(costs.min())
        ratios = 1 + (costs - least) / (max(abs(least), 0.05 * np.median(costs - least)) or 1)
        starts = (_Model(places, ratios, at, self._prior) for at in (self._tuning, self._prior[0]))
        model = min(starts, key=lambda one: one.misfit)
        for _ in range(TUNING_STEPS):
            moved = self._rng.random(len(self._tuning)) < max(2 / len(self._tuning), 0.3)
            step = self._rng.normal(0, 10 ** self._rng.uniform(-1, 0.2), len(moved)) * moved
            other = _Model(places, ratios, model.tuning + step, self._prior)
            model = other if other.misfit < model.misfit else model
        self._tuning = model.tuning
        return model

    def _candidates(self, model: "_Model") -> Floats:
        rng, shape = self._rng, (CANDIDATES, self._knobs)
        reach = 10 ** rng.uniform(-2, 0.2, (CANDIDATES, 1)) * model.spread
        near = model.centre + rng.normal(size=shape) * reach
        first, second = model.places[rng.integers(len(model.places), size=(2, CANDIDATES // 3))]
        along = model.centre + (first - second) * rng.random((len(first), 1))
        return self._snap(np.concatenate([near, along, model.centre[None]]).clip(0, 1))


class _Model:
    """Costs are raised to a power that makes them smooth. Their noise is a share of them."""

    def __init__(self, places: Floats, ratios: Floats, tuning: Floats, prior: Floats) -> None:
        self.places, self.tuning = places, tuning
        knobs = places.shape[1]
        power, log_noise, log_bowl = np.clip(tuning[:3], [-2, -7, -9], [2.5, 0, 9])
        self._middle, self.spread = places.mean(axis=0), np.maximum(places.std(axis=0), 1e-3)
        self._metric = np.diag(np.exp(tuning[3 : 3 + knobs].clip(-6, 4))) / 2
        if len(slants := tuning[3 + knobs :]):
            self._metric[np.tril_indices(knobs, -1)] = slants / 2
        self._bowl = math.exp(log_bowl)
        warped = np.expm1((power or 1e-9) * np.log(ratios)) / (power or 1e-9)
        slopes = ratios**power
        noise = np.exp(2 * log_noise) * (slopes / np.exp(np.log(slopes).mean())) ** 2
        kernel = self._kernel(places, places)
        self._lower = np.linalg.cholesky(kernel + np.diag(noise + 1e-10 * kernel.diagonal()))
        self._whitened = _solve(self._lower, warped - warped.mean())
        self._variance = max(float(self._whitened @ self._whitened) / len(ratios), 1e-30)
        self.misfit = (
            len(ratios) / 2 * math.log(self._variance)
            + np.log(self._lower.diagonal()).sum()
            - (power - 1) * np.log(ratios).sum()
            + np.square((tuning - prior[0]) / prior[1]).sum() / 2
        )

    @property
    def centre(self) -> Floats:
        """The best of its points."""
        return np.asarray(self.places[self.predict(self.places)[0].argmin()])

    def predict(self, places: Floats) -> tuple[Floats, Floats]:
        """The mean and the sigma, in its own scale."""
        weights = _solve(self._lower, self._kernel(self.places, places))
        own = 1 + self._bowl * (1 + np.square(self._scaled(places)).mean(axis=1)) ** 2
        left = np.maximum(own - np.square(weights).sum(axis=0), 0)
        return self._whitened @ weights, np.sqrt(left * self._variance)

    def _scaled(self, places: Floats) -> Floats:
        return np.asarray((places - self._middle) / self.spread)

    def _kernel(self, a: Floats, b: Floats) -> Floats:
        """Matérn 5/2, and any quadratic."""
        a, b = self._scaled(a), self._scaled(b)
        bowl = self._bowl * (1 + a @ b.T / a.shape[1]) ** 2
        a, b = a @ self._metric, b @ self._metric
        squares = np.square(a).sum(axis=1)[:, None] + np.square(b).sum(axis=1) - 2 * a @ b.T
        far = np.sqrt(5 * np.maximum(squares, 0))
        return np.asarray((1 + far + far**2 / 3) * np.exp(-far) + bowl)


def _solve(lower: Floats, values: Floats) -> Floats:
    from scipy.linalg import solve_triangular

    return np.asarray(solve_triangular(lower, values, lower=True, check_finite=False))


def _scattered(number: int, knobs: int) -> Floats:
    """Roberts's sequence, which fills the cube evenly wherever it is cut off."""
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (knobs + 1))
    return np.asarray((0.5 + (number - 1) / root ** np.arange(1, knobs + 1)) % 1)
