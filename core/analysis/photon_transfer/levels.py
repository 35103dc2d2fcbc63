"""The mean, variance and covariances of frames at one level of signal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.mosaic import UNNAMED, colour_masks, planes
from sensorbench.hw.arrays import Bools, Floats, Numbers, median
from sensorbench.hw.errors import CheckError

WINDOW_PIXELS = 1 << 16  # More would not make the gain surer, and a lens shades the corners.
MOSAIC_SIDE = 12  # The window starts at a multiple of this, which keeps any usual pattern.
BRIGHT_QUANTILE = 0.875  # It lies within the brightest colour of a Bayer pattern.
ALIKE_SHARE, SAME_COLOUR_SHARE = 0.15, 0.03
LEAST_PIXELS, LEAST_COLUMNS = 16, 8
SPIKE_SIGMAS, SETTLING_SIGMAS = 8, 4
# Frames are taken in groups, whose time is short enough that a pixel's offset stays.
LAG_FRAMES, GROUP_FRAMES = 6, 12
NEAR, FAR, WIDE = (
    ((0, 1), (1, 0)),
    ((1, 1), (1, -1), (0, 2), (2, 0)),
    ((0, 4), (4, 0)),
)
OFFSETS = (*NEAR, *FAR, *WIDE)


@dataclass(frozen=True, eq=False)
class Level:
    """Statistics of the chosen pixels, in DN. Covariances are with all their neighbours."""

    amount: float  # Of light, in any unit that is proportional to it. 0 in the dark; may be NaN.
    exposure_s: float
    mean: float
    mean_sigma: float
    pair_variance: float  # From successive frames, as EMVA 1288 has it.
    variance: float  # Without what a row's pixels share.
    freedom: float  # The degrees of freedom in that.
    covariances: Floats  # For each of OFFSETS.
    covariance_sigmas: Floats
    group_frames: int
    lags: Floats  # The covariances with the next two frames, less that with later ones.
    lag_sigmas: Floats
    at_zero: float  # The share of the values that the converter has cut off,
    at_top: float  # at either end.
    lowest: float  # Hardly any value is below this.
    by_place: Floats  # The variance at each place of a 2 x 2 pattern.

    @property
    def is_dark(self) -> bool:
        return self.amount == 0


class Shares(NamedTuple):
    """The signal of other pixels, over that of the chosen ones."""

    neighbours: Floats  # Across and down.
    by_place: Floats  # Of a 2 x 2 pattern.


def window_of(shape: Sequence[int], pixels: int = WINDOW_PIXELS) -> tuple[slice, slice]:
    """The middle of the array."""
    rows = min(shape[0], max(math.isqrt(pixels), pixels // shape[1]))
    sizes = rows, min(shape[1], pixels // rows)
    top, left = (
        (a - b) // 2 // MOSAIC_SIDE * MOSAIC_SIDE for a, b in zip(shape, sizes, strict=True)
    )
    return slice(top, top + sizes[0]), slice(left, left + sizes[1])


class Patch:
    """Pixels of the most responsive colour that get about the same light.

    All arrays are cut to `window_of`. `signal` is a lit image less a dim one.
    """

    def __init__(self, signal: Floats, good: Bools, mosaic: str, top: float) -> None:
        good = good & np.isfinite(signal)
        masks = [mask.reshape(signal.shape) & good for mask in colour_masks(signal.shape, mosaic)]
        medians = [median(signal[mask]) if mask.any() else 0.0 for mask in masks]
        least = max(medians) - SAME_COLOUR_SHARE * abs(max(medians))
        chosen = colour = np.any([m for m, x in zip(masks, medians, strict=True) if x >= least], 0)
        level = float(np.quantile(signal[colour], BRIGHT_QUANTILE)) if colour.any() else 0.0
        for _ in range(2):
            chosen = colour & (np.abs(signal - level) < ALIKE_SHARE * level)
            level = median(signal[chosen]) if chosen.any() else 0.0
        if chosen.sum() < min(LEAST_PIXELS, signal.size / 4):
            raise CheckError(
                "Too few good pixels get the same light. Take the lens off, or put a diffuser on."
            )
        # Brighter pixels would be full before the chosen ones.
        valid = good & (signal < (1 + 2 * ALIKE_SHARE) * level)
        weights = np.where(valid, signal.clip(0) / level, 0).astype(np.float32)
        self._is_turned, self._top = signal.shape[1] < LEAST_COLUMNS, top
        self._chosen, self._valid, weights = map(self._turned, (chosen, valid, weights))
        self._row_shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
        self._pairs = [self._pair_counts(offset) for offset in OFFSETS]
        self.pixels = int(chosen.sum())
        self.shows_noise = self.pixels >= LEAST_PIXELS and max(signal.shape) >= LEAST_COLUMNS
        beside = np.array([self._beside(weights, offset) for offset in NEAR])
        self.shares = Shares(beside, self._by_place(weights))
        self._own_loss = float(self._row_shares[self._chosen].mean())
        self._losses = np.array(
            [self._beside(self._row_shares, at) * (at[0] == 0) for at in OFFSETS]
        )

    def level(self, frames: Sequence[Numbers], amount: float, exposure_s: float) -> Level:
        """Summarise two or more successive frames."""
        values = np.array([self._turned(frame) for frame in frames], np.float32)
        own = values[:, self._chosen]
        size = len(values) // -(-len(values) // GROUP_FRAMES)
        groups = values[len(values) % size :].reshape(-1, size, *values.shape[1:])
        changes = (groups - groups.mean(axis=1, keepdims=True)) * self._valid
        changes *= self._without_spikes(changes)
        steps = np.diff(changes[..., self._chosen], axis=1)
        # Flicker scales a whole row, and under a rolling shutter each row differently.
        changes -= changes.sum(axis=-1, keepdims=True) * self._row_shares
        chosen = changes[..., self._chosen].astype(float)
        in_time = np.einsum("gtp,gup->tu", chosen, chosen) / len(groups) / self.pixels
        turns = len(groups) * (size - 1)
        seen = float(np.trace(in_time)) / (size - 1)
        covariances = (
            np.array([self._covariance(changes, at) for at in range(len(OFFSETS))]) / turns
        )
        # That also took a little of each pixel's own noise out of its row.
        of_row = (seen + 2 * covariances[0]) / max(1 - self._own_loss - 2 * self._losses[0], 0.1)
        variance = seen + max(of_row, 0) * self._own_loss
        powers = np.square(changes).sum(axis=(0, 1), dtype=float) / turns
        around = float(powers.sum() / self._valid.sum())
        spreads = [np.square(n).sum() / max(n.sum(), 1) ** 2 for n in self._pairs]
        forms = _lag_forms(size)
        means = _settled(own.mean(axis=1, dtype=float))
        return Level(
            amount,
            exposure_s,
            float(means.mean()),
            math.sqrt(max(float(means.var(ddof=1)), variance / self.pixels) / len(means)),
            float(steps.var(axis=-1, dtype=float).mean()) / 2,
            variance,
            turns * self.pixels,
            covariances + of_row * self._losses,
            np.sqrt(variance * around * np.array(spreads) / turns),
            size,
            np.einsum("ktu,tu", forms, in_time) * variance / (seen or 1),
            variance * np.sqrt(2 * np.square(forms).sum(axis=(1, 2)) / len(groups) / self.pixels),
            float(np.mean(own == 0)) if own.min() >= 0 else 0.0,
            float(np.mean(own >= self._top)),
            float(np.quantile(own[-1], 0.002)),
            self._by_place(powers),
        )

    def _turned(self, image: Numbers) -> Numbers:
        return image.T if self._is_turned else image

    def _without_spikes(self, changes: Floats) -> Floats:
        """Weigh each group's pixels: 0 where a particle has hit, and the others to make up."""
        peaks, powers = np.abs(changes).max(axis=1), np.square(changes).mean(axis=1)
        # A pixel with less than one step of noise flips by a whole one.
        least = median(peaks[peaks > 0]) * 3 if peaks.any() else 0.0
        kept = peaks <= least
        for _ in range(2):
            usual = math.sqrt(powers.sum(where=kept & self._chosen) / self.pixels / len(peaks))
            kept = peaks <= max(SPIKE_SIGMAS * usual, least)
        return np.asarray(kept / math.sqrt(kept[:, self._chosen].mean() or 1))[:, None]

    def _by_place(self, image: Floats) -> Floats:
        places = planes(UNNAMED).values()
        means = [image[at].sum() / max(self._valid[at].sum(), 1) for at in places]
        return np.reshape(means, (2, 2))

    def _pair_counts(self, offset: tuple[int, int]) -> Floats:
        """For each pair of pixels so far apart: how many are chosen, with a valid partner."""
        a, b = _paired(offset)
        one, other = self._chosen[a] & self._valid[b], self._valid[a] & self._chosen[b]
        return np.asarray(one.astype(float) + other)

    def _covariance(self, changes: Floats, number: int) -> float:
        (a, b), counts = _paired(OFFSETS[number]), self._pairs[number]
        products = np.einsum("gtij,gtij->ij", changes[:, :, a[0], a[1]], changes[:, :, b[0], b[1]])
        return float((products * counts).sum() / max(counts.sum(), 1))

    def _beside(self, image: Floats, offset: tuple[int, int]) -> float:
        """The mean of the valid pixels at this offset from the chosen ones, on either side."""
        a, b = _paired(offset)
        total = image[b][self._chosen[a]].sum() + image[a][self._chosen[b]].sum()
        return float(total / max(self._pair_counts(offset).sum(), 1))


def _paired(offset: tuple[int, int]) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    def cut(step: int) -> slice:
        return slice(step, None) if step >= 0 else slice(None, step)

    return tuple(cut(-step) for step in offset), tuple(cut(step) for step in offset)


def _settled(means: Floats) -> Floats:
    """Leave out the first frames, while lag or a slow lamp still moves the level."""
    late = means[len(means) // 2 :]
    if len(late) < 3:
        return means
    is_near = np.abs(means - late.mean()) <= SETTLING_SIGMAS * late.std(ddof=1)
    return means[min(int(is_near.argmax()), len(means) // 2) :]


@cache
def _lag_forms(frames: int) -> Floats:
    """The weights that turn the frames' covariance matrix into `Level.lags`.

    They are built from differences of frames, in which a pixel's unknown mean cancels.
    """
    if frames < LAG_FRAMES:
        return np.zeros((2, frames, frames))
    apart = np.abs(np.subtract.outer(np.arange(frames), np.arange(frames)))

    def half_square(pairs: Bools) -> Floats:
        return np.asarray((np.diag(pairs.sum(axis=1)) - pairs) / pairs.sum())

    return np.array([half_square(apart > 2) - half_square(apart == k) for k in (1, 2)])
