"""Photon transfer: gain, efficiency, noise, saturation, linearity and dark current."""

import math

import numpy as np

from sensorbench.core.analysis.logarithmic import LOGARITHMIC, looks_logarithmic
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.wording import counted
from sensorbench.core.procedures.emva.dark import analyse_dark_current
from sensorbench.core.procedures.emva.metrics import EmvaMetrics
from sensorbench.core.procedures.emva.series import EmvaSeries
from sensorbench.hw.arrays import Floats

FIT_SHARE = 0.7  # Of saturation.
LINEAR_SHARES = 0.05, 0.95
DARK_FLOOR_DN2, ROUNDING_DN2 = 0.24, 1 / 12
QE_LIKELY_PERCENT = 1, 100
SWEPT_RATIO = 3  # Exposures that differ by less have jittered, while the light was swept.
FALLEN_SHARE = 0.1  # Of the range.
CLIPPED_SHARE = 0.1  # Of the upper quartile of the variances.


def analyse_temporal(measured: EmvaSeries, found: EmvaMetrics) -> float | None:
    """Returns the gain, if there is one."""
    darks = sorted((p for p in measured.temporal if p.photons is None), key=lambda p: p.exposure_ns)
    lit = [p for p in measured.temporal if p.photons is not None]
    if not darks or len(lit) < 3:
        found.withhold("The series needs a dark pair of images, and three bright pairs.", *_ALL)
        return None
    times_ns = {p.exposure_ns for p in lit}
    by_exposure = len(times_ns) == len(lit) and max(times_ns) > SWEPT_RATIO * min(times_ns)
    lit.sort(key=lambda p: p.exposure_ns if by_exposure else p.photons or 0)
    dark_ns, dark_dn, dark_dn2 = np.array(
        [(p.exposure_ns, p.mean_dn, p.variance_dn2) for p in darks]
    ).T
    lit_ns, photons, mean_dn, variance_dn2 = np.array(
        [(p.exposure_ns, p.photons, p.mean_dn, p.variance_dn2) for p in lit]
    ).T
    if fallen := _fallen(mean_dn):
        found.warnings.append(
            f"The signal falls again at the {counted(fallen, 'brightest point')}, as when "
            "overexposed pixels turn black. Those are left out."
        )
        lit_ns, photons, mean_dn, variance_dn2 = (
            values[:-fallen] for values in (lit_ns, photons, mean_dn, variance_dn2)
        )
    if alone := len(set(lit_ns) - set(dark_ns)):
        lacking = counted(alone, "exposure")
        found.warnings.append(f"There is no dark pair for {lacking}. The nearest ones stand in.")
    signal = mean_dn - np.interp(lit_ns, dark_ns, dark_dn)
    excess = variance_dn2 - np.interp(lit_ns, dark_ns, dark_dn2)
    if looks_logarithmic(photons, signal):
        found.withhold(LOGARITHMIC, "")
        found.warnings.append(LOGARITHMIC.replace("this means", "the standard's metrics mean"))
        return None
    top = saturation_index(variance_dn2)
    axis = "Light (arbitrary units)" if measured.relative_photons else "Photons for each pixel"
    _linearity(found, photons, signal, top, axis)

    end = 1 + int(np.flatnonzero(signal <= FIT_SHARE * signal[top]).max(initial=-1))
    gain, responsivity = _slope(signal[:end], excess[:end]), _slope(photons[:end], signal[:end])
    transfer = [Series("measured", signal, excess, "points")]
    if gain > 0 and responsivity > 0 and signal[top] > 0:
        transfer.append(Series("fit", signal[:end], gain * signal[:end]))
    found.plots[:0] = [
        Plot("Photon transfer", "Signal (DN)", "Variance (DN²)", tuple(transfer)),
        Plot("Response", axis, "Signal (DN)", (Series("signal", photons, signal, "points"),)),
    ]
    if len(transfer) == 1:
        found.withhold(
            "Signal and noise do not rise with the light below saturation, so there is no gain."
            if variance_dn2.any()
            else "The two images of each pair are the same, so there is no noise and no gain.",
            *_ALL,
        )
        return None

    several = len(set(dark_ns)) > 2
    dark_variance = np.polyfit(dark_ns / dark_ns.max(), dark_dn2, 1)[1] if several else dark_dn2[0]
    floor_dn2, rounding_dn2 = (n * measured.step_dn**2 for n in (DARK_FLOOR_DN2, ROUNDING_DN2))
    if dark_variance < floor_dn2:
        found.warnings.append(
            f"The dark's variance is under {floor_dn2:.4g} DN², which is taken in its place: "
            "the dark noise is an upper bound. "
            "Raise the gain, and check that the dark is not cut off at 0."
        )
    dark_variance = max(dark_variance, floor_dn2)
    threshold_e = math.sqrt(dark_variance) / gain + 0.5
    saturation_e = responsivity / gain * photons[top]
    found.give("gain_dn_per_e", gain)
    found.give("dark_noise_e", math.sqrt(dark_variance - rounding_dn2) / gain)
    found.give("threshold_e", threshold_e)
    if saturation_e > 0:
        found.give("saturation_e", saturation_e)
        found.give("snr_max", math.sqrt(saturation_e))
        found.give("dynamic_range_db", 20 * math.log10(saturation_e / threshold_e))
    _efficiency(found, 100 * responsivity / gain, threshold_e, measured.relative_photons)
    analyse_dark_current(measured, found, gain)
    if not fallen and variance_dn2[top:].min() > 0.8 * variance_dn2[top]:
        found.warnings.append(
            "No saturation was reached: the variance does not fall at the brightest points. "
            "Saturation, peak SNR and dynamic range are lower bounds. Add brighter points."
        )
    seen = (signal > 0) & (variance_dn2 > 0) & (photons > 0) & (np.arange(len(signal)) <= top)
    snr = Series("SNR", photons[seen], signal[seen] / np.sqrt(variance_dn2[seen]), "points")
    found.plots.append(Plot("SNR", axis, "SNR", (snr,), log_x=True, log_y=True))
    found.withhold("The point of saturation has no photons.", *_ALL)
    return gain


_ALL = ("gain", "qe", "dark", "saturation", "snr", "dynamic", "threshold", "le_")


def saturation_index(variance_dn2: Floats) -> int:
    """Down from the brightest point, for as long as the variance grows, here or one point on.

    Fully clipped points are passed over: a dead pixel's noise makes false peaks among them.
    """
    unclipped = np.flatnonzero(variance_dn2 >= CLIPPED_SHARE * np.quantile(variance_dn2, 0.75))
    held, index = 0.0, 0
    for at in range(unclipped[-1], -1, -1):
        if max(variance_dn2[at], variance_dn2[abs(at - 1)]) < held:
            break
        held, index = variance_dn2[at], at
    return index


def _fallen(mean_dn: Floats) -> int:
    """Count the last points that lie clearly below the highest."""
    is_high = mean_dn >= mean_dn.max() - FALLEN_SHARE * np.ptp(mean_dn)
    last = int(np.flatnonzero(is_high)[-1])
    return len(mean_dn) - 1 - last if last >= 2 else 0


def _slope(x: Floats, y: Floats) -> float:
    """Fit a line through the origin and return its slope, or 0 if there is none."""
    return float(x @ y / (x @ x)) if x.any() else 0.0


def _linearity(found: EmvaMetrics, photons: Floats, signal: Floats, top: int, axis: str) -> None:
    low, high = (share * signal[top] for share in LINEAR_SHARES)
    first = int(np.flatnonzero(signal >= low).min(initial=len(signal)))
    span = slice(first, 1 + int(np.flatnonzero(signal <= high).max(initial=-1)))
    x, y = photons[span], signal[span]
    if len(set(x)) < 3 or y.min() <= 0:
        found.withhold("Under three points lie between 5% and 95% of saturation.", "le_")
        return
    terms = np.column_stack([x / x.max(), np.ones(len(x))])
    line = terms @ np.linalg.lstsq(terms / y[:, None], np.ones(len(x)))[0]
    error_percent = 100 * (y - line) / np.where(line, line, np.nan)
    found.give("le_min_percent", error_percent.min())
    found.give("le_max_percent", error_percent.max())
    found.plots.append(
        Plot(
            "Linearity error",
            axis,
            "Error (%)",
            (Series("error", x, error_percent, "points"),),
        )
    )


def _efficiency(
    found: EmvaMetrics, percent: float, threshold_e: float, relative_photons: bool
) -> None:
    if relative_photons:
        found.withhold(
            "The light is known only as a fraction of full scale. Give the photons at light 1.",
            "qe",
            "threshold_photons",
        )
        return
    found.give("qe_percent", percent)
    found.give("threshold_photons", 100 * threshold_e / percent)
    if not QE_LIKELY_PERCENT[0] <= percent <= QE_LIKELY_PERCENT[1]:
        found.warnings.append(
            f"A quantum efficiency of {percent:.3g}% is not credible: the photon counts disagree "
            "with the signal. They must be photons on one pixel during the exposure."
        )
