"""From a series on disk to its metrics."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sensorbench.core.analysis.logarithmic import LOGARITHMIC
from sensorbench.core.analysis.mosaic import NOTICED, check_mosaic
from sensorbench.core.analysis.photon_transfer.transfer import fit_transfer
from sensorbench.core.analysis.photon_transfer.words import NOTED_SHARE, differences
from sensorbench.core.analysis.wording import aligned
from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.clips import NO_OPTIONS, ReadOptions
from sensorbench.core.model.results import Metric, Result, metrics_of
from sensorbench.core.procedures.emva.listing import Listing, open_listing
from sensorbench.core.procedures.emva.metrics import METHOD, METRICS, EmvaMetrics
from sensorbench.core.procedures.emva.reading import Measured, read_series
from sensorbench.core.procedures.emva.series import EmvaSeries
from sensorbench.core.procedures.emva.spatial import analyse_spatial
from sensorbench.core.procedures.emva.temporal import analyse_temporal
from sensorbench.core.procedures.even_light import LAMP_TRUSTED
from sensorbench.hw.errors import CheckError, InputError

WARNED_SHARE = 0.05  # Of the gain. A sensor that is linear to 0.5% is already 3% off.
LINEARITY = "le_min_percent", "le_max_percent"
SWAMPED = "The broken pixels swamp it. See the metric without them."


@dataclass(eq=False)
class EmvaResult(Result):
    analysis: EmvaMetrics
    descriptor: Path | None = None  # If the series was taken just now.

    def __post_init__(self) -> None:
        found = self.analysis
        self.metrics, self.emulated = metrics_of(METRICS, found.figures), found.emulated
        self.plots, self.warnings = found.plots, found.remarks

    @property
    def stored_metrics(self) -> dict[str, Metric]:
        """Each colour's too. The main ones keep their keys, so one limit serves any sensor."""
        found, metrics = self.analysis, {}
        for heading, own in found.columns.items():
            ending = "" if own is found else "_sound" if own is found.sound else f"_{heading}"
            start = f"{heading}: " if ending or found.colour else ""
            for key, (label, unit) in METRICS.items():
                reason = own.reasons.get(key, "")
                metrics[key + ending] = Metric(own.figures[key], unit, None, start + label, reason)
        return metrics

    @property
    def caveat(self) -> str:
        return next((text for text in self.analysis.warnings if "linear model" in text), "")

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
        top = 2 ** min(listing.bits or 64, 64) - 1
        measured = read_series(listing, mosaic, operator, top, is_brief=True)
    colours = {
        name: standard_metrics(series, name, measured.sound.get(name))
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
    _check_assumptions(measured, listing, main)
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


def standard_metrics(
    series: EmvaSeries, name: str = "", sound: EmvaSeries | None = None
) -> EmvaMetrics:
    found = EmvaMetrics(name)
    gain = analyse_temporal(series, found)
    if LOGARITHMIC not in found.reasons.values():
        analyse_spatial(series, found, gain)
    if sound:
        found.sound = standard_metrics(sound, name)
        found.reasons |= {k: SWAMPED for k in found.reasons if found.sound.figures[k] is not None}
        # One stuck pixel would push all the others into one bin.
        finer = {plot.title: plot for plot in found.sound.plots if "defect histogram" in plot.title}
        found.plots = [finer.get(plot.title, plot) for plot in found.plots]
    return found


def _check_assumptions(measured: Measured, listing: Listing, found: EmvaMetrics) -> None:
    """Hold the standard's gain and linearity against what the covariances and the noise show."""
    if not (measured.patch and (gain := found.figures["gain_dn_per_e"])):
        return
    shares, step = measured.patch.shares, measured.validator.step
    try:
        transfer = fit_transfer(measured.levels, shares, step, knows_light=True)
    except CheckError:
        transfer = None
    if not transfer or transfer.is_rough:
        found.warnings.append(
            "The variance is no straight line in the signal. The sensor breaks the standard's "
            "linear model, or has too few pixels, so metrics in electrons are doubtful."
        )
    else:
        found.warnings += (
            f"{text} Use measure ptc." for text in differences(transfer, gain, WARNED_SHARE)
        )
    worst = max(abs(found.figures[key] or 0) for key in LINEARITY)
    if transfer and transfer.is_light_bent and not listing.is_metered:
        why = "The lamp is not linear, as the noise shows, and no meter read it. Connect one."
        for own in found.columns.values():
            own.figures |= dict.fromkeys(LINEARITY)
            own.withhold(why, *LINEARITY)
        found.warnings.append(f"There is no linearity error. {why}")
    elif not transfer or transfer.is_light_bent or transfer.light_scatter > NOTED_SHARE:
        found.warnings += [
            f"The photon counts disagree with the signal by up to {worst:.1f}%, which the noise "
            "does not explain. Check that each belongs to its images, that the lamp was steady, "
            "and that gamma is off."
        ] * (worst > 100 * NOTED_SHARE)
    elif not listing.is_metered and worst > 100 * NOTED_SHARE:
        found.warnings.append(LAMP_TRUSTED)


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
