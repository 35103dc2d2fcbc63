"""What the electrical test of any converter reports."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sensorbench.core.analysis.adc import CodeDensity
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.model.results import Result, metrics_of

LABELS = {
    "inl_lsb": ("INL by code density", "LSB"),
    "inl_sigma_lsb": ("Uncertainty of the INL", "LSB"),
    "dnl_lsb": ("DNL by code density", "LSB"),
    "missing_codes": ("Missing codes", ""),
}


def density_plots(densities: Mapping[str, CodeDensity]) -> tuple[Plot, ...]:
    inl = tuple(Series(name, d.codes, d.inl_lsb) for name, d in densities.items())
    dnl = tuple(Series(name, d.codes, d.dnl_lsb) for name, d in densities.items())
    return (
        Plot("INL by code", "Code", "INL (LSB)", inl),
        Plot("DNL by code", "Code", "DNL (LSB)", dnl),
    )


def with_density(result: Result, density: CodeDensity, name: str) -> Result:
    figures = {
        "inl_lsb": round(density.worst_inl.value, 4),
        "inl_sigma_lsb": round(density.worst_inl.sigma, 4),
        "dnl_lsb": round(float(np.abs(density.dnl_lsb).max()), 4),
        "missing_codes": density.missing_codes,
    }
    table = {
        "code": density.codes.astype(float),
        "inl_lsb": density.inl_lsb,
        "dnl_lsb": density.dnl_lsb,
    }
    plots = density_plots({name: density})
    return replace(
        result, table=table, metrics={**result.metrics, **metrics_of(LABELS, figures)}, plots=plots
    )
