"""Dark and gain correction on the host, for chips that have none of their own."""

from __future__ import annotations

import numpy as np

from sensorbench.core.analysis.defects import stand_ins
from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.core.families.host.setup import DARK_STEPS, GAIN_STEPS, HostSetup
from sensorbench.hw.arrays import Floats, Numbers


class HostFlat:
    """Takes each site's dark value off, scales what is left, and fills defects from a neighbour."""

    def __init__(self, setup: HostSetup, saturation: int) -> None:
        good = good_pixels(len(setup.gain_codes), setup.defects)
        self.dark_lsb = (setup.dark_codes / DARK_STEPS).astype(np.float32)
        self._black_lsb = float(np.median(self.dark_lsb))
        self._gain = (setup.gain_codes / GAIN_STEPS).astype(np.float32)
        self._stand_ins = stand_ins(good) if setup.defects else slice(None)
        self._saturation = saturation

    def __call__(self, pixels: Numbers, _raw: object = None) -> Floats:
        """The array's mean dark value stays, so that the dark's noise is not cut off at 0."""
        signal = pixels.reshape(-1, len(self._gain)) - self.dark_lsb
        return self.finish(signal, pixels, self._black_lsb)

    def finish(self, signal_lsb: Floats, pixels: Numbers, black_lsb: float = 0.0) -> Floats:
        """What is saturated stays so, all at one value."""
        sites = pixels.reshape(-1, len(self._gain))
        values = np.minimum(signal_lsb * self._gain + black_lsb, self._saturation)
        values = np.where(sites >= self._saturation, self._saturation, values)
        return values[:, self._stand_ins].reshape(pixels.shape).astype(np.float32)
