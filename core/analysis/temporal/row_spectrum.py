"""The spectrum of row noise: hum on a supply or a reference shows as a tone down the rows."""

import math

import numpy as np

from sensorbench.hw.arrays import Bools, Floats, Numbers

LEAST_ROWS = 8
CLEAR_SIGMAS, CLEAR_RATIO = 8, 2
TONE_BINS = 2  # On either side of a tone, to which the window spreads it.


class RowSpectrum:
    """Each frame's row means are windowed and transformed. What stays the same is taken off."""

    def __init__(self, good: Bools) -> None:
        rows = len(good) if len(good) >= LEAST_ROWS and good.shape[1] > 1 else 0
        self._good, self._counts = good, np.maximum(good.sum(axis=1), 1)
        self._window = np.hanning(rows + 1)[:-1]
        self.frequencies: Floats = np.arange(1, rows // 2 + 1) / max(rows, 1)
        self._frames, self._first = 0, np.zeros(0)
        self._total, self._power = np.zeros(rows // 2, complex), np.zeros(rows // 2)

    def add(self, frame: Numbers) -> None:
        if not len(self._window):
            return
        means = frame.sum(axis=1, where=self._good, dtype=float) / self._counts
        self._first = self._first if self._frames else means
        change = means - self._first
        bins = np.fft.rfft((change - change.mean()) * self._window)[1:]
        self._total += bins
        self._power += np.abs(bins) ** 2
        self._frames += 1

    @property
    def sigmas(self) -> Floats:
        """White noise in the row means gives its own sigma at every frequency."""
        power = np.maximum(self._power - np.abs(self._total) ** 2 / max(self._frames, 1), 0)
        scale = max(self._frames - 1, 1) * float(self._window @ self._window or 1)
        return np.asarray(np.sqrt(power / scale))

    def tone(self) -> tuple[float, float] | None:
        """The rms of the strongest, and its cycles for each row, if it stands clear."""
        if not len(power := self.sigmas**2):
            return None
        floor, peak = float(np.median(power)), int(power.argmax())
        if power[peak] <= floor * max(CLEAR_RATIO, 1 + CLEAR_SIGMAS / math.sqrt(self._frames)):
            return None
        near = slice(max(peak - TONE_BINS, 0), peak + TONE_BINS + 1)
        # Each frequency has a twin below 0, apart from the highest.
        own = np.maximum(power[near] - floor, 0) * np.where(self.frequencies[near] < 0.5, 2, 1)
        rms = math.sqrt(own.sum() / len(self._window))
        return rms, float(own @ self.frequencies[near] / own.sum())
