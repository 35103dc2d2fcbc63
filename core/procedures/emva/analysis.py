"""From a series on disk to its metrics."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sensorbench.core.analysis.mosaic import NOTICED, check_mosaic
from sensorbench.core.analysis.wording import aligned
from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.clips import NO_OPTIONS, ReadOptions
from sensorbench.core.model.results import Result, metrics_of
from sensorbench.core.procedures.emva.listing import open_listing
from sensorbench.core.procedures.emva.metrics import METHOD, METRICS, EmvaMetrics
from sensorbench.core.procedures.emva.reading import read_series
from sensorbench.core.procedures.emva.series import EmvaSeries
from sensorbench.core.procedures.emva.spatial import analyse_spatial
from sensorbench.core.procedures.emva.temporal import analyse_temporal
from sensorbench.hw.errors import InputError

SWAMPED = "The broken pixels swamp it. See the metric without them."


@dataclass(eq=False)
class EmvaResult(Result):
    analysis: EmvaMetrics
    descriptor: Path | None = None  # If the series was taken just now.

    def __post_init__(self) -> None:
        found = self.analysis
        self.metrics, self.emulated = metrics_of(METRICS, found.figures), found.emulated
        self.plots, self.warnings = found.plots, found.remarks

    def lines(self) -> list[str]:
        found = self.analysis
        head = [("", *found.columns, "")] if len(found.columns) > 1 else []
        wrote = [f"Wrote {self.descriptor}."] if self.descriptor else []
        return [*aligned([*head, *found.rows]), *self.warnings, METHOD, *wrote]

    def record(self) -> dict[str, Any]:
        where = {"descriptor": str(self.descriptor)} if self.descriptor else {}
        return self.analysis.record() | where

    def to_json(self) -> dict[str, Any]:
        """A series gives the same, whether it was taken just now or is read from its files."""
        whole = super().to_json()
        return self.record() | {key: whole[key] for key in ("emulated", "metrics")}


def check_photons(photons: float | None) -> None:
    if photons is not None and not 0 < photons < 1e15:
        raise InputError(f"The photons cannot be {photons:g}. Give those on one pixel at light 1.")


def analyse(
    path: Path,
    operator: Operator,
    photons: float | None = None,
    mosaic: str = "",
    options: ReadOptions = NO_OPTIONS,
) -> EmvaMetrics:
    """`photons`, at light 1, is for a recorded sweep. A descriptor has its own."""
    check_photons(photons)
    with open_listing(path, photons, options) as listing:
        clip = listing.clip
        mosaic = check_mosaic(mosaic or str(clip.facts.get("mosaic", "")), clip.shape)
        measured = read_series(listing, mosaic, operator)
    colours = {
        name: _figures(name, series, measured.sound.get(name))
        for name, series in measured.every.items()
    }
    main, validator = colours[measured.main], measured.validator
    warnings = [*listing.warnings, *clip.warnings, *validator.notes()]
    warnings += [f"{validator.broken_note()} {_without(main.sound)}"] if main.sound else []
    if measured.mosaic != mosaic:
        warnings.append(NOTICED)
    top_dn = max((point.mean_dn for point in measured.every[measured.main].temporal), default=0)
    if listing.bits and top_dn >= 2 ** min(listing.bits, 64):
        warnings.append(
            f"The images hold more than the {listing.bits} bits of the n line. Check it."
        )
    return replace(
        main,
        name=clip.path.name,
        emulated=bool(clip.facts.get("emulated", False)),
        labels=listing.labels,
        warnings=[*warnings, *main.warnings],
        colour=measured.main,
        colours=colours if measured.mosaic else {},
        looked=validator.record(),
    )


def _figures(name: str, series: EmvaSeries, sound: EmvaSeries | None = None) -> EmvaMetrics:
    found = EmvaMetrics(name)
    analyse_spatial(series, found, analyse_temporal(series, found))
    if sound:
        found.sound = _figures(name, sound)
        found.reasons |= {k: SWAMPED for k in found.reasons if found.sound.figures[k] is not None}
        # One stuck pixel would push all the others into one bin.
        finer = {plot.title: plot for plot in found.sound.plots if "defect histogram" in plot.title}
        found.plots = [finer.get(plot.title, plot) for plot in found.plots]
    return found


def _without(sound: EmvaMetrics) -> str:
    values = [
        f"{label} is {value:.3g} {METRICS[key][1]}"
        for key, label in (("dsnu_e", "DSNU"), ("prnu_percent", "PRNU"))
        if (value := sound.figures[key]) is not None
    ]
    return (
        "The standard counts them, so the main metrics do, but not the defect histograms. "
        f"All metrics are given without them too{(': ' if values else '')}{' and '.join(values)}."
    )
