"""From dark and flat stacks to each site's dark value, gain and bend."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sensorbench.core.analysis.defects import IN_EVEN_LIGHT, DefectLimits, survey_defects
from sensorbench.core.analysis.shrinking import dark_values
from sensorbench.core.analysis.stacks import Stack, good_pixels
from sensorbench.core.sensors.host.setup import (
    BEND_LIMITS,
    BEND_STEPS,
    GAIN_STEPS,
    Fitted,
    HostSetup,
    Linearity,
    Nonlinearity,
    codes_of,
)
from sensorbench.hw.arrays import Bools, Floats, pieces

LEAST_SPREAD = 0.15  # Of the flats' levels, over their mean. Closer ones show no bend.


def fit_flat(
    before: HostSetup,
    dark: Stack,
    lit: Sequence[Stack],
    full_scale: int,
    limits: DefectLimits = IN_EVEN_LIGHT,
) -> HostSetup:
    """A line through each site's dark value, with each colour as its own light meter.

    Shot noise grows with the signal, which makes the best gain a ratio of sums, and makes the bend
    about the signal's weighted mean independent of it.
    """
    sites, whole_dark = len(before.gain_codes), dark
    dark, *lit = (stack.of_sites(sites) for stack in (dark, *lit))
    mosaic = max((stack.mosaic for stack in lit), key=len)
    lit = [stack.changed(mosaic=mosaic) for stack in lit]
    defects = survey_defects(before.defects, dark, lit, full_scale, limits)
    good = good_pixels(sites, defects)
    dark_lsb, dark_share = dark_values(whole_dark, good)
    sums = _Sums(lit, dark_lsb, good, before.linearity)
    fitted = replace(
        before,
        defects=defects,
        bends=sums.bends(full_scale),
        mosaic=mosaic,
        fitted_to=_fitted_to(dark, dark_share, lit, sums.levels_lsb),
    )
    fitted = fitted.with_fit(dark_lsb, 1 / sums.slopes).tuned(gain_on=True, offset_on=True)
    return fitted.with_values(host_correction=True)


class _Sums:
    """The fit, which looks at one flat at a time, so that memory does not grow with them."""

    def __init__(
        self, lit: Sequence[Stack], dark_lsb: Floats, good: Bools, linearity: Linearity | None
    ) -> None:
        self._lit, self._dark_lsb, self._linearity = lit, dark_lsb, linearity
        counted, colours = good.copy(), lit[0].colours
        for colour in (colour for colour in colours if not (colour & good).any()):
            counted |= colour
        self._steady = steady = counted.copy()
        for stack in lit:
            steady &= ~stack.saturated
        meters = [colour & (steady if (colour & steady).any() else counted) for colour in colours]
        self.slopes, expected = np.zeros(len(good)), np.zeros(len(good))
        found = []
        for stack in lit:
            signal, usable = self._signal(stack), ~stack.saturated
            found.append([max(signal[own].mean(), 1e-9) for own in (good, *meters)])
            np.add(self.slopes, signal, out=self.slopes, where=usable)
            for colour, level in zip(stack.colours, found[-1][1:], strict=True):
                np.add(expected, level, out=expected, where=usable & colour)
            del signal
        self.levels_lsb, *self._by_colour = np.array(found).T
        fitted = counted & (expected > 0)
        np.divide(self.slopes, expected, out=self.slopes, where=fitted)
        self.slopes[~fitted] = 1
        self.slopes.clip(0.1, out=self.slopes)

    def bends(self, full_scale: int) -> Nonlinearity | None:
        pivots_lsb = tuple(round(float(x @ x / x.sum()), 2) for x in self._by_colour)
        bends = np.zeros(len(self.slopes))
        for at, stack in enumerate(self._lit):
            shares = self._signal(stack)
            shares /= self.slopes
            for colour, levels, pivot in zip(
                stack.colours, self._by_colour, pivots_lsb, strict=True
            ):
                if _shows_bend(levels):
                    away = levels - pivot
                    weight = away[at] / (levels @ away**2) * full_scale
                    for piece in pieces(len(bends)):
                        bends[piece] += (
                            np.where(colour[piece], levels[at] - shares[piece], 0) * weight
                        )
            del shares
        bends[~self._steady] = 0
        codes = codes_of(bends, BEND_STEPS, BEND_LIMITS)
        return Nonlinearity(codes, pivots_lsb) if codes.any() else None

    def _signal(self, stack: Stack) -> Floats:
        signal = stack.mean - self._dark_lsb
        if self._linearity:
            for piece in pieces(len(signal)):
                signal[piece] = self._linearity(signal[piece])
        return signal


def fit_dark(before: HostSetup, dark: Stack) -> HostSetup:
    """New dark values under the gains that there are."""
    dark_lsb, share = dark_values(dark, good_pixels(len(before.gain_codes), before.defects))
    flats = [level for level in before.fitted_to if not level.is_dark]
    fitted = replace(before, fitted_to=(*_fitted_to(dark, share, (), np.zeros(0)), *flats))
    fitted = fitted.with_fit(dark_lsb, before.gain_codes / GAIN_STEPS).tuned(offset_on=True)
    return fitted.with_values(host_correction=True)


def _shows_bend(levels: Floats) -> bool:
    return bool(np.ptp(levels) > LEAST_SPREAD * levels.mean())


def _fitted_to(
    dark: Stack, dark_share: float, lit: Sequence[Stack], levels: Floats
) -> tuple[Fitted, ...]:
    found = [Fitted(dark.checksums, True, dark_share / dark.frames)]
    if lit:
        bends = levels * (levels - levels @ levels / levels.sum()) ** 2
        bends = bends / bends.sum() if _shows_bend(levels) else 0 * levels
        for stack, line, bend in zip(lit, levels / levels.sum(), bends, strict=True):
            shares = float(line) / stack.frames, float(bend) / stack.frames
            found.append(Fitted(stack.checksums, False, *shares))
    return tuple(level for level in found if level.checksums)
