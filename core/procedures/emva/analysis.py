"""From a series on disk to its figures."""

from pathlib import Path

from sensorbench.core.analysis.emva.findings import Findings
from sensorbench.core.analysis.emva.spatial import analyse_spatial
from sensorbench.core.analysis.emva.temporal import analyse_temporal
from sensorbench.core.bench.operators import Operator
from sensorbench.core.procedures.emva.reading import read_series
from sensorbench.hw.errors import InputError


def check_photons(photons: float | None) -> None:
    if photons is not None and not 0 < photons < 1e15:
        raise InputError(f"The photons cannot be {photons:g}. Give those on one pixel at light 1.")


def analyse(path: Path, operator: Operator, photons: float | None = None) -> Findings:
    """`photons`, at light 1, is for a recorded sweep. A descriptor has its own."""
    check_photons(photons)
    series = read_series(path, operator, photons)
    found = Findings(series.name, series.emulated, series.labels, warnings=series.warnings)
    analyse_spatial(series, found, analyse_temporal(series, found))
    return found
