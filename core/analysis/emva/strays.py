"""Pairs that agree in themselves, but not with the points around them."""

from collections.abc import Sequence

import numpy as np

from sensorbench.core.analysis.emva.series import Series, Temporal

LEAST_POINTS = 6
UNSATURATED_SHARE = 0.9
MISS_SHARE = 0.4  # Of the rise between its neighbours. A pair that is one step late misses by all.
USUAL_MISSES = 12
MORE_VARIANCE, VARIANCE_SIGMAS = 1.4, 8
LIT_DARK_SHARE = 0.015


def strays(series: Series, pixels: int) -> list[int]:
    """Their places among the temporal points."""
    points = series.temporal
    lit = sorted(
        (at for at, point in enumerate(points) if point.photons is not None),
        key=lambda at: points[at].photons or 0,
    )
    found = _lit_darks(series)
    while len(lit) >= LEAST_POINTS and len(found) < len(points) / 4:
        if (worst := _worst([points[at] for at in lit], pixels, series.step_dn)) is None:
            break
        found.append(lit.pop(worst))
    return found


def _lit_darks(series: Series) -> list[int]:
    """A dark cannot be brighter than one that was exposed as long or longer."""
    darks = [(p.exposure_ns, p.mean_dn) for p in series.temporal if p.photons is None]
    darks += [(s.exposure_ns, float(s.mean_dn.mean())) for s in series.spatial if s.photons is None]
    if len(darks) < 2:
        return []
    exposures_ns, means_dn = np.array(darks).T
    top_dn = max((point.mean_dn for point in series.temporal), default=0)
    reach_dn = max(LIT_DARK_SHARE * (top_dn - means_dn.min()), 2 * series.step_dn)
    return [
        at
        for at, point in enumerate(series.temporal)
        if point.photons is None
        and point.mean_dn > means_dn[exposures_ns >= point.exposure_ns].min() + reach_dn
    ]


def _worst(points: Sequence[Temporal], pixels: int, step_dn: float) -> int | None:
    x, y, variance = np.array([(p.photons, p.mean_dn, p.variance_dn2) for p in points]).T
    span, rise = x[2:] - x[:-2], y[2:] - y[:-2]
    judged = (span > 0) & (rise > 4 * step_dn) & (y[2:] < y.min() + UNSATURATED_SHARE * np.ptp(y))
    if judged.sum() < LEAST_POINTS - 2:
        return None
    miss = np.abs(y[1:-1] - y[:-2] - rise * (x[1:-1] - x[:-2]) / np.where(judged, span, 1))
    shares = np.where(judged, miss / np.where(judged, rise, 1), 0)
    # An unsteady lamp misses by more in bright light.
    signal = y[1:-1] - y.min() + step_dn
    usual = np.median((miss / signal)[judged]) * signal
    off = judged & (shares > MISS_SHARE) & (miss > USUAL_MISSES * usual)
    if off.any():
        return 1 + int(np.argmax(np.where(off, miss, 0)))
    most = (MORE_VARIANCE + VARIANCE_SIGMAS * np.sqrt(2 / pixels)) * np.maximum(
        variance[2:], variance[:-2]
    )
    noisy = np.flatnonzero(judged & (variance[1:-1] > most + step_dn**2))
    return 1 + int(noisy[0]) if len(noisy) else None
