"""From a sweep's table to its metrics and plots: FPN, linearity and noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sensorbench.core.analysis.fpn_curves import rms_sigma
from sensorbench.core.analysis.noise import LEAST_SIGNAL_LSB
from sensorbench.core.analysis.plots import LIGHT_AXIS, Plot, Series
from sensorbench.core.analysis.response import Response, ResponsePoint
from sensorbench.core.analysis.stacks import rms_over_range
from sensorbench.hw.arrays import Floats

ROUNDING_LSB = 12**-0.5  # No count resolves less, however still it stands.
NOISE_PEAKS = 3.5  # The most that noise adds to the largest of many points, in sigmas.
BEND_TERMS, CHANCE = 3, 1e-4
NOISE_HIDES = (
    "The single pixel's own noise explains its {}, and the truth may be 0. Take more frames at "
    "each level."
)

Table = dict[str, Floats]


@dataclass(frozen=True)
class SweepAnalysis:
    columns: Table
    figures: dict[str, float]
    plots: tuple[Plot, ...]
    # Metrics too slow for every point's plots, and warnings about them.
    estimates: Callable[[], tuple[dict[str, float], list[str]]] = lambda: ({}, [])


def _plot(title: str, y_label: str, x: Floats, curves: Table, **scales: Any) -> Plot:
    series = tuple(Series(name, x, y, "points") for name, y in curves.items())
    return Plot(title, LIGHT_AXIS, y_label, series, **scales)


def analyse_fpn(table: Table, _saturation: int) -> SweepAnalysis:
    light, fpn_lsb = table["light"], table["fpn_lsb"]
    signal_lsb = table["mean_lsb"] - table["mean_lsb"][0]
    dsnu_lsb = np.full(len(light), fpn_lsb[0])
    prnu_lsb, doubts = (
        table["prnu_lsb"],
        ((fpn_lsb + table["fpn_sigma_lsb"]) ** 2 - fpn_lsb**2) ** 2,
    )
    percent = 100 / np.where(signal_lsb >= LEAST_SIGNAL_LSB, signal_lsb, np.nan)
    prnu_percent, half = percent * prnu_lsb, np.abs(light - 0.5).argmin()
    figures = {
        "fpn_lsb": rms_over_range(light, fpn_lsb),
        "fpn_sigma_lsb": rms_sigma(light, fpn_lsb, doubts),
        "dsnu_lsb": fpn_lsb[0],
        "dsnu_sigma_lsb": table["fpn_sigma_lsb"][0],
        "prnu_percent": prnu_percent[half],
        "prnu_sigma_percent": (percent * table["prnu_sigma_lsb"])[half],
    }
    parts = {"FPN": fpn_lsb, "DSNU": dsnu_lsb, "PRNU": prnu_lsb}
    plots = (
        _plot("Fixed pattern noise", "Spatial sigma (LSB)", light, parts),
        _plot("PRNU", "Of the signal (%)", light[1:], {"PRNU": prnu_percent[1:]}),
    )
    columns = {"dsnu_lsb": dsnu_lsb, "prnu_percent": prnu_percent}
    return SweepAnalysis(columns, figures, plots)


def response_of(table: Table) -> Response:
    """Build the response in the table's order, even if the meter's noise disturbs that."""
    columns = table["light"], table["light_sigma"], table["mean_lsb"], table["mean_sigma_lsb"] ** 2
    rising = Response.through([ResponsePoint(*row) for row in zip(*columns, strict=True)], 1)
    ranks = np.argsort(np.argsort(table["light"], kind="stable"))
    return Response(table["light"], table["mean_lsb"], np.asarray(rising.noise_lsb)[ranks])


def measured_inl(response: Response) -> dict[str, float]:
    """The largest point, less what of it is noise where that matters."""
    worst_lsb, (inl_lsb, sigma_lsb) = response.worst_inl_lsb, response.rising().inl
    if inl_lsb > worst_lsb - sigma_lsb:
        inl_lsb = worst_lsb
    least_lsb = worst_lsb - NOISE_PEAKS * float(np.max(response.noise_lsb))
    of_spacing_lsb = inl_lsb / len(response.light)  # Other levels would give another line.
    return {
        "inl_lsb": max(inl_lsb, least_lsb),
        "inl_sigma_lsb": math.hypot(sigma_lsb, of_spacing_lsb),
    }


def analyse_inl(table: Table, _saturation: int) -> SweepAnalysis:
    light = table["light"]
    array, pixel = response_of(table), Response(light, table["pixel_lsb"], table["pixel_sigma_lsb"])
    columns, figures = {}, {}
    for prefix, response in (("", array), ("pixel_", pixel)):
        columns[f"{prefix}inl_lsb"] = response.inl_lsb
        columns[f"{prefix}dnl_lsb"] = np.concatenate([[0], response.dnl_lsb])
        figures[f"{prefix}inl_lsb"] = response.worst_inl_lsb
        figures[f"{prefix}dnl_lsb"] = float(np.abs(response.dnl_lsb).max())
    plots = (
        _plot("INL", "INL (LSB)", light, {"array": array.inl_lsb, "pixel": pixel.inl_lsb}),
        _plot("DNL", "DNL (LSB)", light[1:], {"array": array.dnl_lsb, "pixel": pixel.dnl_lsb}),
        _plot(
            "Response", "Value (LSB)", light, {"array": array.value_lsb, "pixel": pixel.value_lsb}
        ),
    )
    return SweepAnalysis(columns, figures, plots, partial(_without_noise, array, pixel))


def _without_noise(array: Response, pixel: Response) -> tuple[dict[str, float], list[str]]:
    """One pixel's noise may be all that its INL and DNL show."""
    from scipy.stats import chi2, norm

    figures = measured_inl(array)
    sigmas_lsb = np.hypot(pixel.noise_lsb, array.noise_lsb).clip(1e-9)
    terms = np.polynomial.legendre.legvander(
        2 * pixel.light / pixel.light.max() - 1, BEND_TERMS + 1
    )
    scaled = pixel.value_lsb / sigmas_lsb
    line, bent = (
        float(np.square(scaled - part @ np.linalg.lstsq(part, scaled)[0]).sum())
        for part in (terms[:, :2] / sigmas_lsb[:, None], terms / sigmas_lsb[:, None])
    )
    free = len(scaled) - 2
    figures["pixel_inl_lsb"] = measured_inl(replace(pixel, noise_lsb=sigmas_lsb))["inl_lsb"]
    steps = np.abs(np.diff(pixel.inl_lsb)) / np.hypot(sigmas_lsb[1:], sigmas_lsb[:-1])
    is_noise = {
        "INL": min(chi2.sf(line - bent, BEND_TERMS), chi2.sf(line, free)) > CHANCE,
        "DNL": steps[np.abs(pixel.dnl_lsb).argmax()] < norm.isf(CHANCE / len(steps)),
    }
    names = " and ".join(name for name, hides in is_noise.items() if hides)
    return figures, [NOISE_HIDES.format(names)] if names else []


def analyse_snr(table: Table, saturation: int) -> SweepAnalysis:
    light, dark_lsb = table["light"], table["mean_lsb"][0]
    noise_lsb = np.maximum(table["noise_lsb"], ROUNDING_LSB)
    snr_db = 20 * np.log10(np.maximum(table["mean_lsb"] - dark_lsb, 1e-3) / noise_lsb)
    figures = {
        "dynamic_range_db": dynamic_range_db(saturation - dark_lsb, noise_lsb[0]),
        "snr_max_db": snr_db.max(),
        "dark_noise_lsb": table["noise_lsb"][0],
    }
    lit = light > 0
    plots = (
        _plot("SNR", "SNR (dB)", light[lit], {"SNR": snr_db[lit]}, log_x=True),
        _plot("Temporal noise", "Sigma (LSB)", light, {"noise": table["noise_lsb"]}),
    )
    return SweepAnalysis(
        {"snr_db": np.where(np.arange(len(light)), snr_db, np.nan)}, figures, plots
    )


def dynamic_range_db(range_lsb: float, dark_noise_lsb: float) -> float:
    return 20 * math.log10(max(range_lsb, 1) / max(dark_noise_lsb, ROUNDING_LSB))
