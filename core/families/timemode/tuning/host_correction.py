"""Undoing on the host what clock stopping leaves: each pixel's ripple, bend and fraction."""

import numpy as np

from sensorbench.core.analysis.filling import Filler
from sensorbench.core.families.timemode.codes import clock_stopping
from sensorbench.core.families.timemode.codes.correction import Correction
from sensorbench.core.families.timemode.codes.flat_fit import FlatFit
from sensorbench.core.families.timemode.codes.patterns import Patterns
from sensorbench.core.model.tuner import HostCorrection
from sensorbench.hw.arrays import Floats, Numbers


def host_correction(fit: FlatFit, correction: Correction, shape: tuple[int, int]) -> HostCorrection:
    """Maps each value back to pulses seen, then to light, then onto the array's mean line."""
    patterns = Patterns(fit, correction.bits)
    slope, start = np.polyfit(patterns.u, patterns.sample(correction).mean(axis=0), 1)
    codes, row = np.unique(correction.gain_codes, return_inverse=True)
    seen = np.array([_pulses_by_count(code, correction.bits) for code in codes])
    offsets = 1 + correction.offset_codes + correction.global_offset
    dark, linear, bend = fit.curves.T
    fill = Filler(shape, correction.defects)

    def correct(frame: Numbers) -> Floats:
        pulses = seen[row, (frame.ravel() - offsets).clip(0, correction.top)] - dark
        u = pulses / np.maximum(fit.slopes, 1)
        u = pulses / np.maximum(linear + bend * u, 1)
        fill(values := (start + slope * u)[None])
        return np.asarray(values.reshape(frame.shape))

    return correct


def _pulses_by_count(gain_code: int, bits: int) -> Floats:
    """The middle of the span of trip times, in pulses, that gives each count."""
    pulses = np.arange(1 << bits)
    count = clock_stopping.passed(pulses, gain_code, bits)
    return (np.searchsorted(count, pulses) + np.searchsorted(count, pulses, side="right")) / 2
