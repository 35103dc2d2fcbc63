"""Which frames do not belong among others that were taken in the same light."""

import math

import numpy as np

from sensorbench.core.analysis.validation.samples import (
    inner,
    middle,
    row_levels,
    sample_places,
    scatter,
)
from sensorbench.hw.arrays import Bools, Floats, Numbers

BLANK, REPEATED, TORN, STALE = "blank", "repeated", "torn", "stale"

FLAT_SHARE, COMMON_SHARE = 0.99, 0.1
SIGMAS = 10
MAD_SIGMA = 1.4826
LEVEL_SHARE = 0.015
UNREST_SIGMAS = 5
SEAM_PARTS = 16  # A faint seam shows between two bands, each of this part of the rows.
KEPT_ROWS_SHARE = 0.04
MORE_SCATTER, RELIT_SCATTER = 1.3, 3


def is_flat(sample: Floats) -> bool:
    sample = inner(sample)
    value = sample[len(sample) // 2, sample.shape[1] // 2]
    return bool(np.count_nonzero(sample == value) >= FLAT_SHARE * sample.size)


def blanks(samples: Floats, is_dark: bool) -> Bools:
    """Frames of one value, which the others seldom hold. Saturated ones hold it often."""
    flat = np.array([is_flat(sample) for sample in samples])
    if flat.all() or not flat.any():
        return np.zeros(len(samples), bool)
    values, others = middle(samples.reshape(len(samples), -1)), samples[~flat]
    rare = np.array([(others == value).mean() < COMMON_SHARE for value in values])
    # A dark may truly be of one value, and the odd frame among such the stale one.
    believed = len(others) >= min(flat.sum(), 3) or (values == 0) & (not is_dark)
    return np.asarray(flat & rare & believed)


def keeps_rows(sample: Floats, before: Floats) -> bool:
    """Whether some rows are still those of the frame before, while the others have fresh noise."""
    sample, before = inner(sample), inner(before)
    moved = (sample != before).mean(axis=1)
    if (kept := moved == 0).sum() < max(KEPT_ROWS_SHARE * len(moved), 3) or kept.all():
        return False
    rows = sample[kept]
    clipped = (rows == rows.max()) | (rows == rows.min())
    return bool(clipped.mean() < 0.5 and np.quantile(moved[~kept], 0.1) > 0.5)


def shares_rows(first: Numbers, second: Numbers) -> bool:
    """Whether two frames agree up to a seam, and differ beyond it."""
    places = sample_places(first.shape)
    samples = np.nan_to_num(np.array([first.take(places), second.take(places)], np.float32))
    compared = FrameComparison(samples, 1.0)
    agree = np.abs(row_levels(samples[0] - samples[1])) < 2 * compared.noise + 1
    return bool(compared.faults()[0] and agree.mean() > COMMON_SHARE)


class FrameComparison:
    """Two or more samples, each held against the others."""

    def __init__(self, samples: Floats, step: float) -> None:
        """`step` is that between the values which the sensor gives."""
        self._step, self._count, self._size = step, len(samples), samples[0].size
        self._profiles = samples.mean(axis=2)
        means = inner(self._profiles.T).mean(axis=0)
        anchor = np.argsort(means)[self._count // 2]
        rows = row_levels(samples - samples[anchor])
        self.levels = float(means[anchor]) + rows.mean(axis=1, dtype=float)
        self._rows = rows - middle(rows.T) if self._count > 2 else rows[[1 - anchor]]
        self._picture = samples[anchor]
        if self._count > 2:
            to_next = scatter(samples - np.roll(samples, -1, axis=0))
            self._scatters = np.minimum(to_next, np.roll(to_next, 1))
        else:
            to_next = self._scatters = scatter(samples[1:] - samples[:1])
        self.noise = math.sqrt(middle(to_next))

    def faults(self, unrest: tuple[float, float] = (0.0, 0.0)) -> list[str]:
        """Name each sampled frame's fault, if it has one. Of only two, both are doubted.

        `unrest` is how much the level wandered in other lights: as a value, and as a share.
        """
        torn = self._seams()
        if self._count == 2:
            return [TORN * bool(torn[0])] * 2
        level = float(middle(self.levels))
        reach = max(LEVEL_SHARE * abs(level), 2 * self.noise, self._step)
        away = np.abs(self.levels - level)
        wander = UNREST_SIGMAS * max(unrest[0], unrest[1] * abs(level))
        stale = self._stand_out(away, max(reach, wander))
        usual = float(middle(self._scatters))
        more = usual * (MORE_SCATTER - 1 + SIGMAS * math.sqrt(2 / self._size)) + self._step**2 / 4
        # A pixel that chooses its exposure by the light has another noise in a brighter frame.
        more += usual * RELIT_SCATTER * (unrest[1] > 0)
        # A change of light leaves some of the image itself in a difference.
        relit = (away + middle(away)) / (abs(level) or 1)
        shifted = self._stand_out(self._scatters - usual, more + 4 * relit**2 * self._picture.var())
        partly_right = np.abs(self._rows).min(axis=1) < reach
        torn = (torn & (partly_right | ~stale)) | (shifted & ~stale)
        return [TORN if a else STALE * bool(b) for a, b in zip(torn, stale, strict=True)]

    def _stand_out(self, away: Floats, least: float | Floats) -> Bools:
        # The spread of a few frames is often small by chance.
        sigmas = SIGMAS + 200 / self._count**2
        return np.asarray(away > np.maximum(sigmas * MAD_SIGMA * middle(np.abs(away)), least))

    def _seams(self) -> Bools:
        """A sudden step down the rows. The bands of a flickering lamp are smooth."""
        count, rows = self._rows.shape
        found = np.zeros(count, bool)
        if rows < SEAM_PARTS // 2:
            return found
        for band in {1, max(rows // SEAM_PARTS, 1)}:
            steps = _steps(self._rows, band)
            of_noise = 2 * self.noise * math.sqrt(band * rows / self._size)
            sigma = np.maximum(MAD_SIGMA * middle(steps), of_noise)
            least = band * (self.noise + 2 * self._step)
            if (seams := steps > np.maximum(SIGMAS * sigma, least)[:, None]).any():
                # An edge in the image, as beside covered rows, shows in any change of light.
                own = np.sort(_steps(self._profiles, band), axis=0)[(self._count - 1) // 2]
                found |= (seams & (steps > own / 2)).any(axis=1)
        return found


def _steps(rows: Floats, band: int) -> Floats:
    """Between the sums of so many rows on either side of each place."""
    sums = np.zeros((len(rows), rows.shape[1] + 1))
    np.cumsum(rows, axis=1, dtype=float, out=sums[:, 1:])
    return np.asarray(abs(sums[:, 2 * band :] - 2 * sums[:, band:-band] + sums[:, : -2 * band]))
