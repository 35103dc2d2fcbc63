"""Photon transfer: the conversion gain, and with it read noise and full well in electrons."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.analysis.fitting import estimate
from sensorbench.core.analysis.logarithmic import LOGARITHMIC, looks_logarithmic
from sensorbench.core.analysis.photon_transfer.levels import GROUP_FRAMES, Level, Patch, window_of
from sensorbench.core.analysis.photon_transfer.transfer import Transfer, fit_transfer
from sensorbench.core.analysis.photon_transfer.words import differences, doubts
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.uncertain import Estimate
from sensorbench.core.analysis.validation.data_path import AUTOMATIC
from sensorbench.core.bench.computer import PTC_PIXEL_BYTES
from sensorbench.core.bench.playback import Playback
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io.writing import PathLike, check_output
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.conversion import Conversion
from sensorbench.core.model.results import Result, estimated, metrics_of
from sensorbench.core.procedure import (
    REGION,
    Measurement,
    Values,
    frames_parameter,
    levels_parameter,
)
from sensorbench.core.procedures import even_light, signal_axis
from sensorbench.core.procedures.bench_check.data_path import data_path_fault
from sensorbench.core.procedures.emva.analysis import standard_metrics
from sensorbench.core.procedures.emva.listing import any_listing
from sensorbench.core.procedures.emva.reading import read_series
from sensorbench.core.procedures.emva.series import EmvaSeries, TemporalPoint
from sensorbench.core.procedures.logarithmic import notice_logarithmic
from sensorbench.core.procedures.signal_axis import LIGHT, Axis, ExposureAxis, LightAxis, Span
from sensorbench.hw.errors import CancelledError, CheckError, InputError

LABELS = {
    "gain_dn_per_e": ("Conversion gain", "DN/e-"),
    "gain_sigma_dn_per_e": ("Uncertainty of the gain", "DN/e-"),
    "emva_gain_dn_per_e": ("Gain by EMVA 1288", "DN/e-"),
    "read_noise_e": ("Read noise", "e-"),
    "full_well_e": ("Full well", "e-"),
    "dynamic_range_db": ("Dynamic range", "dB"),
    "snr_max_db": ("Peak SNR", "dB"),
    "ipc_percent": ("IPC to each neighbour", "%"),
    "noise_lag_percent": ("Lag, from the noise", "%"),
    "nonlinearity_percent": ("Non-linearity", "%"),
    "compression_percent": ("Signal lost at 80% of the range", "%"),
}
LEVELS, MANUAL_LEVELS, LEAST_LEVELS = 22, 8, 6
FRAMES, MOST_FRAMES, SAMPLES = 10, 120, 40_000  # A small array gets more frames.
# Small signals decide the gain, so the levels lie closer there.
SPACING, LAST_SHARE = 1.6, 0.78
# Of the amount that fills the pixels. The series ends once the variance has collapsed.
TOP_SHARES, TOP_FRAMES = (0.88, 0.95, 1.01, 1.07, 1.15, 1.3, 1.6), 4
LEAK_SHARE, MOST_LEAK_SHARE, COVER_TRIES = 0.1, 0.6, 2  # Of full pixels, in the dark.
NO_DARK = (
    "No dark frames were taken, so black is the level at no exposure. If the sensor adds to the "
    "exposure that is set, the read noise is too high. Run this where you can be asked to cover it."
)
TOO_SMALL = "Flicker cannot be told from shot noise in under 16 like pixels, or rows of under 8."
NOT_FULL = "The pixels were not seen to fill."
PAIRS = "It needs six or more successive frames at one level."


@dataclass(eq=False)
class TransferResult(Result):
    calibration: Calibration

    @property
    def new_calibration(self) -> Calibration | None:
        is_whole = "region" not in self.conditions
        return self.calibration if is_whole and self.metrics["gain_dn_per_e"].value else None

    def saved_text(self, path: Path) -> str:
        is_table = path.suffix.lower() == ".csv"
        return super().saved_text(path) if is_table else f"Wrote the calibration to {path}."

    def save(self, path: PathLike) -> None:
        """Write the levels as CSV, or as JSON the calibration in use, with the gain."""
        if check_output(Path(path), PhotonTransfer.outputs) == ".csv":
            super().save(path)
        elif "region" in self.conditions:
            raise InputError("A region's gain does not hold for the array. Save the table as .csv.")
        else:
            self.calibration.save(path)


@dataclass
class _Series:
    """The levels that were taken or read."""

    levels: list[Level]
    patch: Patch
    step: float
    knows_light: bool
    axis_label: str
    notes: list[str]
    standard: EmvaSeries | None = None


class PhotonTransfer(Measurement):
    name = "measure ptc"
    title = "Gain, by photon transfer"
    method = (
        "Shot noise against the signal gives the gain. Flicker is taken out of each row, the "
        "covariances with neighbours and other frames are added, and the response is linearised. "
        "The full well is where the variance collapses."
    )
    labels = LABELS
    parameters = (
        signal_axis.vary_parameter("the exposure, if the chip has one"),
        signal_axis.STEADY_LIGHT,
        signal_axis.LONGEST,
        levels_parameter(LEVELS, "Levels of signal below full well."),
        frames_parameter(None, f"At each level. By default {FRAMES}, or more for a small array."),
        REGION,
    )
    outputs = ".csv", ".json"
    depends_on_calibration = False

    def defaults(self, bench: Workbench) -> dict[str, Any]:
        by_hand = bench.is_manual and not signal_axis.steps_exposure(bench)
        return super().defaults(bench) | ({"levels": MANUAL_LEVELS} if by_hand else {})

    def cost(self, bench: Workbench, values: Values) -> Budget:
        if values.region and not bench.source.is_live:
            raise InputError(f"{self.name} reads a file whole. Leave the region out.")
        if not bench.source.is_live or bench.chip.no_gain_reason(bench.calibration.setup):
            return Budget(0, 0)
        signal_axis.check_vary(
            bench, vary := signal_axis.usual_vary(bench, values.vary), values.light
        )
        if values.levels < LEAST_LEVELS:
            raise InputError(f"levels cannot be {values.levels}. Give {LEAST_LEVELS} or more.")
        frames = (values.levels + 3) * (_frames(bench, values) + 1) + 4 * (TOP_FRAMES + 1)
        moves = values.levels + 5 if vary == LIGHT else 0
        return Budget(frames, moves, readings=moves) + signal_axis.RANGING

    def memory(self, budget: Budget) -> tuple[float, int]:
        return PTC_PIXEL_BYTES, 0

    def run(self, run: Run, values: Values) -> Result:
        bench = run.bench
        if reason := bench.chip.no_gain_reason(run.setup):
            return _nothing(run, reason)
        series: _Series | None
        try:
            if isinstance(bench.source, Playback):
                series = _read(run, bench.source)
            else:
                with signal_axis.restoring(run, self.cost(bench, values)):
                    series = _take_if_linear(run, values)
        except CancelledError:
            return Result(metrics=metrics_of(LABELS), stopped="Cancelled.")
        return _analyse(run, series) if series else _nothing(run, LOGARITHMIC)


def _frames(bench: Workbench, values: Values) -> int:
    if values.frames or bench.chip.pixels * FRAMES >= SAMPLES:
        return values.frames or FRAMES
    return min(-(-SAMPLES // bench.chip.pixels // GROUP_FRAMES) * GROUP_FRAMES, MOST_FRAMES)


def _read(run: Run, playback: Playback) -> _Series:
    playback.load()
    listing = any_listing(playback.clip, run.operator.tick)
    top = run.bench.configure(run.setup).saturation
    read = read_series(listing, run.mosaic, run.operator, top)
    run.validator, run.frames_used = read.validator, playback.clip.count
    if not read.patch:
        raise CheckError(
            f"{playback.clip.path} has no dim and evenly lit frames to compare. Record two or "
            "more frames at each of ten or more levels, from the dark to past saturation."
        )
    notes = [*listing.warnings, *playback.clip.warnings]
    standard, step = read.every[read.main], read.validator.step
    return _Series(
        read.levels, read.patch, step, listing.knows_light, listing.axis, notes, standard
    )


def _take_if_linear(run: Run, values: Values) -> _Series | None:
    try:
        return _take(run, values)
    except CheckError as error:
        if fault := data_path_fault(run):
            raise CheckError(fault) from error
        if notice_logarithmic(run):
            return None
        raise


def _take(run: Run, values: Values) -> _Series:
    bench, frames = run.bench, _frames(run.bench, values)
    run.stage("Range")
    vary = signal_axis.usual_vary(run.bench, values.vary)
    axis, span = signal_axis.find_range(run, vary, values.light, values.longest_s)
    patch, window = signal_axis.find_patch(axis, span), window_of(bench.chip.shape)
    run.validator, levels = run.validator.afresh(), list[Level]()

    def level(count: int, is_dark: bool = False) -> Level:
        taken = run.keep(count, lambda frame: frame.pixels[window].copy())
        return patch.level(taken, 0.0 if is_dark else axis.read(), signal_axis.exposure_s(run))

    def take(amount: float, count: int) -> None:
        axis.go(amount)
        levels.append(level(count))
        run.operator.show(_noise_so_far(levels))

    run.stage("Full well")
    for share in TOP_SHARES if span.is_full else (0.9, 1.0):
        take(share * span.full, max(TOP_FRAMES, frames // 4))
        if levels[-1].variance < max(level.variance for level in levels) / 10:
            break
    held = _held(run, axis, span, levels[-1])
    run.stage("Photon transfer")
    is_light = isinstance(axis, LightAxis)
    shares = np.linspace(0, 1, values.levels + is_light)[int(is_light) :] ** SPACING
    first = span.dimmest.amount
    for amount in signal_axis.down_and_up(first + shares * (LAST_SHARE * span.full - first)):
        take(amount, frames)
    if is_light or bench.light.programmable or run.operator.can_answer:
        run.stage("Dark")
        darks, note = _darks(run, axis, span, levels, lambda more: level(more * frames, True))
    else:
        darks, note = [], NO_DARK
    label, notes = "light" if is_light else "exposure_s", [*filter(None, (span.note, note, held))]
    return _Series(levels + darks, patch, run.validator.step, axis.is_known, label, notes)


def _held(run: Run, axis: Axis, span: Span, top: Level) -> str:
    """Warn of an automatic gain, if the signal has stopped rising and keeps its shot noise."""
    if not (span.is_full or span.is_capped):
        return ""
    half = signal_axis.Probe.take(axis, span.full / 2)
    if top.variance - span.dimmest.variance < (half.variance - span.dimmest.variance) / 3:
        return ""
    return f"The signal stops rising, but its shot noise stays. {AUTOMATIC}"


def _darks(
    run: Run, axis: Axis, span: Span, lit: Sequence[Level], take: Callable[[int], Level]
) -> tuple[list[Level], str]:
    """Take darks at the longest and the shortest exposure, between which a leak shows."""
    if isinstance(axis, LightAxis):
        axis.go(0)
        if not signal_axis.steps_exposure(run.bench):
            return [take(2)], ""
        axis = ExposureAxis(run)
        long_s = axis.start_s
    else:
        axis.go(long_s := span.full)
        signal_axis.set_steady_light(run, 0)
    for tries in range(COVER_TRIES, -1, -1):
        long = take(1)
        axis.go(axis.least)
        short = take(2)
        share = (long.mean - short.mean) / max(max(x.mean for x in lit) - short.mean, 1)
        if share < LEAK_SHARE:
            return [long, short], ""
        problem = (
            f"In the dark, the pixels still fill to {share:.0%}. Light leaks in, or the dark "
            f"current is that high. {even_light.COVER}"
        )
        axis.go(long_s)
        if not (tries and run.operator.can_answer) or run.refuse("dark", problem, run.band(0)):
            break
    if share > MOST_LEAK_SHARE:
        return [], f"{problem} The dark was left out, so the read noise may be too high."
    return [long, short], f"{problem} It was taken off as dark current."


def _nothing(run: Run, reason: str, **more: Any) -> Result:
    metrics = metrics_of(LABELS, reasons=dict.fromkeys(LABELS, reason))
    return TransferResult(run.bench.calibration, metrics=metrics, **more)


def _analyse(run: Run, series: _Series) -> Result:
    amounts, means = (
        np.array([(level.amount, level.mean) for level in series.levels]).reshape(-1, 2).T
    )
    if looks_logarithmic(amounts, means):
        return _nothing(run, LOGARITHMIC)
    if not series.patch.shows_noise:
        return _nothing(run, TOO_SMALL)
    try:
        found = fit_transfer(series.levels, series.patch.shares, series.step, series.knows_light)
    except CheckError as error:
        plots = [_noise_so_far(series.levels)]
        table = {"mean_dn": means, "variance_dn2": plots[0].series[0].y ** 2}
        more = {"table": table, "plots": plots, "warnings": series.notes}
        return _nothing(run, "There is no gain.", stopped=str(error), **more)
    standard = standard_metrics(series.standard or _as_emva(series))
    values, reasons = _metrics(found)
    if (gain := standard.figures["gain_dn_per_e"]) is None:
        reasons["emva_gain_dn_per_e"] = standard.reasons["gain_dn_per_e"]
    else:
        values["emva_gain_dn_per_e"] = Estimate(gain)
    notes = [*series.notes, *differences(found, gain), *doubts(found)]
    notes += _unseen_leak(series.levels, found)
    if found.full_level and found.full_level.at_top > 0.5:
        notes.append("The converter clips before the pixels are full, so that is the full well.")
    table = {series.axis_label if k == "amount" else k: v for k, v in found.columns.items()}
    return TransferResult(
        _with_gain(run, found),
        metrics=estimated(LABELS, values, reasons),
        table=table,
        plots=_plots(found),
        warnings=notes,
        conditions={"pixels": series.patch.pixels},
    )


def _unseen_leak(levels: Sequence[Level], found: Transfer) -> list[str]:
    """At one exposure, light in the dark looks like a higher black level with more read noise."""
    noise, well = found.read_noise_e, found.full_well_e
    if not (noise and well) or np.ptp([level.exposure_s for level in levels]) > 0:
        return []
    share = noise.value**2 / well.value
    if share < even_light.LEAK_SHARE or noise.value**2 * found.variance_per_dn > found.black_dn:
        return []
    return [
        f"The read noise equals the shot noise of {share:.0%} of the full well, and the black "
        "level could hold that much light. Check that none leaks in."
    ]


def _as_emva(series: _Series) -> EmvaSeries:
    """The standard's points from the same frames. With no dark, the dimmest level stands in."""
    levels, by_exposure = series.levels, series.axis_label == "exposure_s"
    if not by_exposure:  # Only the first dark has the others' exposure.
        others = [level for level in levels if level.is_dark][1:]
        levels = [level for level in levels if level not in others]
    dimmest = min(levels, key=lambda level: (not level.is_dark, level.mean))
    darks = [level for level in levels if level.is_dark] or [dimmest]
    points = []
    for level in levels:
        photons = level.amount if math.isfinite(level.amount) else level.mean - dimmest.mean
        exposure_ns = 1e9 * level.exposure_s if by_exposure else 0
        points.append(
            TemporalPoint(
                exposure_ns, None if level in darks else photons, level.mean, level.pair_variance
            )
        )
    return EmvaSeries(points, step_dn=series.step)


def _metrics(found: Transfer) -> tuple[dict[str, Estimate], dict[str, str]]:
    def percent(value: Estimate) -> Estimate:
        return Estimate(100 * value.value, 100 * value.sigma)

    values = {
        "gain_dn_per_e": found.gain,
        "ipc_percent": percent(estimate(found.coupling.ipc)),
        "nonlinearity_percent": Estimate(round(100 * found.nonlinearity.value, 2)),
        "compression_percent": Estimate(round(100 * found.compression.value, 2)),
    }
    reasons = {}
    if (correlations := found.coupling.correlations) is None:
        reasons["noise_lag_percent"] = PAIRS
    else:
        values["noise_lag_percent"] = percent(estimate(correlations[:, 0]))
    if noise := found.read_noise_e:
        values["read_noise_e"] = noise
    else:
        why = "No level is dim enough to show it. Cover the sensor, and raise the black level."
        reasons |= dict.fromkeys(("read_noise_e", "dynamic_range_db"), why)
    of_well = {
        "full_well_e": found.full_well_e,
        "dynamic_range_db": found.dynamic_range_db,
        "snr_max_db": found.snr_max_db,
    }
    reasons |= {} if found.full_well_e else dict.fromkeys(of_well, NOT_FULL)
    return values | {key: value for key, value in of_well.items() if value}, reasons


def _with_gain(run: Run, found: Transfer) -> Calibration:
    """Keep the gain with the calibration, so that other results can show electrons."""
    bench, full = run.bench, found.full_level
    conversion = Conversion(
        float(f"{found.gain.value:.6g}"),
        float(f"{found.gain.sigma:.3g}"),
        float(f"{found.variance_per_dn:.6g}"),
        int(full.lowest) if full and full.at_top < 0.5 else 0,
        bench.chip.conversion_digest(run.setup),
    )
    calibration = replace(
        bench.calibration,
        conversion=conversion,
        die=bench.calibration.die or bench.die,
        emulated=bench.calibration.emulated or bench.emulated,
    )
    run.with_reconnect(lambda: bench.apply(calibration))
    return calibration


def _noise_so_far(levels: Sequence[Level]) -> Plot:
    means, variances = (
        np.array([(level.mean, level.pair_variance) for level in levels]).reshape(-1, 2).T
    )
    points = Series("measured", means, np.sqrt(variances), "dots")
    return Plot("Noise against the mean", "Mean (DN)", "Temporal noise (DN)", (points,))


def _plots(found: Transfer) -> list[Plot]:
    columns, gain = found.columns, found.gain.value
    lit = columns["signal_dn"] > 0
    signal, variance = columns["signal_dn"][lit], columns["variance_dn2"][lit]
    shot, linear = columns["corrected_shot_variance_dn2"], columns["linearised_signal_dn"]
    shown = lit & (np.nan_to_num(shot) > 0) & (np.nan_to_num(linear) > 0)
    ends = np.array([signal.min(), signal.max()])
    curves = [
        Series("total noise", signal, np.sqrt(variance), "dots"),
        Series("shot noise, corrected", linear[shown], np.sqrt(shot[shown]), "rings"),
        Series(f"{gain:.4g} DN/e-", ends, np.sqrt(gain * ends)),
    ]
    if noise := found.read_noise_e:
        curves.append(
            Series(f"read noise, {noise.value:.3g} e-", ends, np.full(2, noise.value * gain))
        )
    variances = (
        Series("measured", signal, variance, "dots"),
        Series("shot noise, corrected", linear[shown], shot[shown], "rings"),
        Series(f"{gain:.4g} DN/e-", np.array([0, ends[1]]), gain * np.array([0, ends[1]])),
    )
    lost = columns["signal_dn"][shown] / linear[shown] - 1
    loss = Series("response", linear[shown] / gain, (100 * lost).round(4), "points")
    return [
        Plot("Photon transfer", "Signal (DN)", "Noise (DN)", tuple(curves), log_x=True, log_y=True),
        Plot("Variance against signal", "Signal (DN)", "Variance (DN²)", variances),
        Plot("Non-linearity", "Signal (e-)", "From the slope at black (%)", (loss,)),
    ]
