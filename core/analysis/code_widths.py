"""The width of each code of a converter, from frames whose signal moves slowly through them."""

from dataclasses import dataclass

import numpy as np

from sensorbench.core.analysis.mosaic import planes
from sensorbench.core.analysis.photon_transfer.levels import window_of
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers, quantiles

SMOOTH_CODES = 24  # The sigma of the smoothing. A slower change of width is INL.
LEAST_HITS = 25  # Expected of a code. Chance then leaves none of 65,536 nearly empty.
RIPPLE_SHARE = 0.35  # Of the expected histogram, about its smoothed self.
MISSING_WIDTH = 0.1
CLIPPED_SHARE, OUTLIER_SIGMAS, FULL_SHARE = 0.01, 4.5, 0.8
MOST_SAMPLE, GRID, ROUNDS = 4096, 201, 300


@dataclass(frozen=True, eq=False)
class CodeWidths:
    """Only codes with enough samples are listed."""

    codes: Ints
    hits: Ints
    expected: Floats
    step: int  # Between codes, where low bits are unused.

    @property
    def dnl_lsb(self) -> Floats:
        return np.asarray(self.hits / self.expected - 1)

    @property
    def missing(self) -> Ints:
        return self.codes[self.hits < MISSING_WIDTH * self.expected]

    @property
    def resolution_lsb(self) -> float:
        """The sigma that counting leaves in a typical code's DNL."""
        return float(np.median(self.expected) ** -0.5)

    @property
    def worst_dnl_lsb(self) -> float:
        """The largest DNL, without what counting noise adds to the largest of so many.

        The widths' distribution is fitted first, and each code is then judged in the light of it.
        """
        widths = self.hits / self.expected
        reach = max(float(np.abs(widths - 1).max()), 1e-3)
        grid = np.unique((1 + reach * np.linspace(-1, 1, GRID)).clip(1e-9))
        # The ordinary codes are much alike, so a sample stands for them.
        order = np.argsort(-np.abs(widths - 1) * np.sqrt(self.expected))
        stride = max(len(order) // MOST_SAMPLE, 1)
        chosen = np.concatenate([order[:MOST_SAMPLE], order[MOST_SAMPLE::stride]])
        weights = np.where(np.arange(len(chosen)) < MOST_SAMPLE, 1, stride)
        means = self.expected[chosen, None] * grid
        logs = self.hits[chosen, None] * np.log(means) - means
        odds, shares = np.exp(logs - logs.max(axis=1, keepdims=True)), np.ones(len(grid))
        for _ in range(ROUNDS):
            shares = shares * (weights / (odds @ shares) @ odds) + 1e-300
        by_size = np.argsort(np.abs(grid - 1))
        own = odds * shares / (odds @ shares)[:, None]
        # A code is judged by the others, or chance alone would make it a kind of its own.
        others = (weights @ own - own).clip(0) + 1 / len(grid)
        within = (odds * others)[:, by_size].cumsum(axis=1)
        all_within = weights @ np.log((within / within[:, -1:]).clip(1e-300))
        return float(np.abs(grid - 1)[by_size][np.searchsorted(all_within, np.log(0.5))])


class CodeCounter:
    """Counts the codes in the middle of each frame, and notes where each frame lay."""

    def __init__(self, top: int) -> None:
        self._top = top
        self._hits: Ints = np.zeros(0, int)
        self._humps: list[tuple[int, float, float, int]] = []  # Colour, mean, sigma and pixels.

    def add(self, frame: Numbers, good: Bools, mosaic: str) -> None:
        window = window_of(frame.shape)
        frame, good = frame[window], good.reshape(frame.shape)[window]
        for colour, plane in enumerate(planes(mosaic).values()):
            codes = frame[plane][good[plane]].astype(np.int64)
            if not len(codes) or np.mean((codes <= 0) | (codes >= self._top)) > CLIPPED_SHARE:
                continue
            low, middle, high = quantiles(codes.astype(float), [0.16, 0.5, 0.84])
            near = codes[np.abs(codes - middle) <= OUTLIER_SIGMAS * max(high - low, 1) / 2]
            self._humps.append((colour, float(near.mean()), float(near.std()), len(near)))
            hits = np.bincount(near.clip(0), minlength=len(self._hits))
            hits[: len(self._hits)] += self._hits
            self._hits = hits

    def widths(self) -> CodeWidths | None:
        """None if no stretch of codes was swept evenly enough."""
        from scipy.ndimage import gaussian_filter1d, minimum_filter1d
        from scipy.special import ndtr

        if len(used := np.flatnonzero(self._hits)) < SMOOTH_CODES:
            return None
        step = int(np.gcd.reduce(np.diff(used)))
        step &= -step
        codes, hits = np.arange(used[0], used[-1] + 1, step), self._hits[used[0] :: step]
        hits, edges = hits[: len(codes)], np.append(codes, codes[-1] + step) - step / 2
        model = np.zeros(len(codes))
        for _, mean, sigma, pixels in self._humps:
            sigma = max(sigma, step / 2)
            first, last = np.searchsorted(edges, mean + np.array([-5, 5]) * sigma)
            shares = np.diff(ndtr((edges[max(first - 1, 0) : last + 1] - mean) / sigma))
            model[max(first - 1, 0) :][: len(shares)] += pixels * shares

        def smooth(values: Numbers, where: Bools) -> Floats:
            sums = (
                gaussian_filter1d(x * 1.0, SMOOTH_CODES, mode="constant")
                for x in (values * where, where)
            )
            return np.asarray(next(sums) / next(sums).clip(1e-12))

        low, high = self._swept()
        swept = (codes >= low) & (codes <= high)
        is_even = np.abs(model - smooth(model, swept)) < RIPPLE_SHARE * model
        judged = (
            swept & minimum_filter1d(is_even | ~swept, SMOOTH_CODES // 2) & (model >= LEAST_HITS)
        )
        if judged.sum() < SMOOTH_CODES:
            return None
        # A frame's values are not quite normal, so the model only takes the ripple out.
        expected = model * smooth(hits, judged) / smooth(model, judged).clip(1e-12)
        judged &= expected >= LEAST_HITS
        return (
            CodeWidths(codes[judged], hits[judged], expected[judged], step)
            if judged.any()
            else None
        )

    def _swept(self) -> tuple[float, float]:
        """From a little above the dimmest frame, to the brightest whose pixels are not full."""
        colours, means, sigmas, _ = np.array(sorted(self._humps, key=lambda hump: hump[1])).T
        own = colours == colours[-1]
        is_free = sigmas[own] >= FULL_SHARE * np.maximum.accumulate(sigmas[own])
        top = int(np.flatnonzero(is_free)[-1])
        return means[0] + 2 * sigmas[0], means[own][top] - sigmas[own][top]
