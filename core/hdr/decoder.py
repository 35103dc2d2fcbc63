"""From the three Gray-coded reads of a frame to linear values, and the host's correction."""

from dataclasses import dataclass

import numpy as np

from sensorbench.core.host_flat import HostFlat, HostSetup
from sensorbench.hw.arrays import Floats, Ints, Numbers, Samples
from sensorbench.hw.codes import decoding, gray_codes
from sensorbench.hw.hdr import COARSE_BITS, FINE_BITS, TRANSFERS

RATIOS = "exposure_ratios"
SCALES = (1 << np.arange(TRANSFERS)[::-1]).astype(np.int16)  # By the last transfer, m.
_FINE = decoding(gray_codes(FINE_BITS), FINE_BITS).astype(np.int16)
_COARSE = decoding(gray_codes(COARSE_BITS), COARSE_BITS)


def _read(words: Samples, which: int) -> Samples:
    pixels = len(words) // 3
    return words[which * pixels : (which + 1) * pixels]


def reset_codes(words: Samples) -> Ints:
    return _FINE.take(_read(words, 0))


def last_transfers(words: Samples) -> Ints:
    return _COARSE.take(_read(words, 1))


def signal_codes(words: Samples) -> Ints:
    return _FINE.take(_read(words, 2))


@dataclass(frozen=True)
class Decoder:
    """Values are signed: cutting the dark's noise off at 0 would bias its mean and its sigma."""

    saturation: int

    def __call__(self, words: Samples) -> Numbers:
        signal, scale = signal_codes(words), SCALES.take(last_transfers(words))
        values = np.minimum((reset_codes(words) - signal) * scale, self.saturation)
        off_the_ramp = (signal == 0) & (values > self.saturation * 0.75)
        return np.where(off_the_ramp, np.int16(self.saturation), values)


class Correction:
    """The dark value arises on the node, so it scales with the exposure as the signal does."""

    def __init__(self, setup: HostSetup, saturation: int) -> None:
        self._flat = HostFlat(setup, saturation)
        self._ratios = np.array(setup.tables.get(RATIOS, [1] * TRANSFERS), dtype=np.float32)

    def __call__(self, pixels: Numbers, words: Samples) -> Floats:
        m = last_transfers(words)
        signal_lsb = (pixels.ravel() - self._flat.dark_lsb * SCALES[m]) * self._ratios[m]
        return self._flat.finish(signal_lsb[None], pixels)
