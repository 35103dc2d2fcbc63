"""From a sweep's table to its figures and plots: FPN, linearity and noise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensorbench.core.analysis.noise import LEAST_SIGNAL_LSB
from sensorbench.core.analysis.plots import LIGHT_AXIS, Plot, Series
from sensorbench.core.analysis.response import Response
from sensorbench.core.analysis.stacks import rms_over_range
from sensorbench.hw.arrays import Floats

ROUNDING_LSB = 12**-0.5  # No count resolves less, however still it stands.


Table = dict[str, Floats]


@dataclass(frozen=True)
class Analysis:
    columns: Table
    figures: dict[str, float]
    plots: tuple[Plot, ...]


def _plot(title: str, y_label: str, x: Floats, curves: Table, **scales: Any) -> Plot:
    series = tuple(Series(name, x, y, "points") for name, y in curves.items())
    return Plot(title, LIGHT_AXIS, y_label, series, **scales)


def analyse_fpn(table: Table, _saturation: int) -> Analysis:
    light, fpn_lsb = table["light"], table["fpn_lsb"]
    signal_lsb = table["mean_lsb"] - table["mean_lsb"][0]
    dsnu_lsb = np.full(len(light), fpn_lsb[0])
    prnu_lsb = table["prnu_lsb"]
    prnu_percent = 100 * prnu_lsb / np.where(signal_lsb >= LEAST_SIGNAL_LSB, signal_lsb, np.nan)
    figures = {
        "fpn_lsb": rms_over_range(light, fpn_lsb),
        "dsnu_lsb": fpn_lsb[0],
        "prnu_percent": prnu_percent[np.abs(light - 0.5).argmin()],
    }
    parts = {"FPN": fpn_lsb, "DSNU": dsnu_lsb, "PRNU": prnu_lsb}
    plots = (
        _plot("Fixed pattern noise", "Spatial sigma (LSB)", light, parts),
        _plot("PRNU", "Of the signal (%)", light[1:], {"PRNU": prnu_percent[1:]}),
    )
    columns = {"dsnu_lsb": dsnu_lsb, "prnu_percent": prnu_percent}
    return Analysis(columns, figures, plots)


def analyse_inl(table: Table, _saturation: int) -> Analysis:
    light = table["light"]
    array, pixel = Response(light, table["mean_lsb"]), Response(light, table["pixel_lsb"])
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
    return Analysis(columns, figures, plots)


def analyse_snr(table: Table, saturation: int) -> Analysis:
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
    return Analysis({"snr_db": np.where(np.arange(len(light)), snr_db, np.nan)}, figures, plots)


def dynamic_range_db(range_lsb: float, dark_noise_lsb: float) -> float:
    return 20 * math.log10(max(range_lsb, 1) / max(dark_noise_lsb, ROUNDING_LSB))
