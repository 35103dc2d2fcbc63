"""Dark current: how the dark level and its noise grow with the exposure."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from sensorbench.core.analysis.dark_slopes import BENT_SHARE, DarkAccumulator, DarkSlopes
from sensorbench.core.analysis.photon_transfer.levels import window_of
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.uncertain import Estimate
from sensorbench.core.analysis.wording import format_time, places_text
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.results import Result, estimated, metrics_of
from sensorbench.core.procedure import (
    MIN_LEVELS,
    REGION,
    Measurement,
    Requirement,
    Values,
    frames_parameter,
    levels_parameter,
)
from sensorbench.core.procedures import dark_trend, even_light, signal_axis
from sensorbench.core.procedures.bench_check.settling import take_settled
from sensorbench.hw.arrays import Bools, Floats
from sensorbench.hw.errors import BoardError, CancelledError, CheckError, InputError

LABELS = {
    "dark_current_lsb_per_s": ("Dark current", "LSB/s"),
    "dark_current_sigma_lsb_per_s": ("Uncertainty of the dark current", "LSB/s"),
    "median_dark_current_lsb_per_s": ("Dark current of the median pixel", "LSB/s"),
    dark_trend.TRIMMED: ("Dark current without the top and bottom 2%", "LSB/s"),
    "hot_pixels": ("Hot pixels", ""),
    "dark_offset_lsb": ("Dark level at no exposure", "LSB"),
}
EXPOSURES, FRAMES, MOST_FRAMES = 6, 8, 256
SAMPLES = 1 << 20  # A small, fast chip gets more frames, as far as a second holds them.
LONGER, SHORTEST_SHARE = 10, 0.01  # The longest is so many times the present one.
FULL_SHARE, TRIMMED_SHARE = 0.01, 0.02
TRIES = 3
GAIN_SHARE = 0.2  # Of the full well: where the shot noise of light is compared with the dark's.
LEAST_READ_NOISE_E = 0.2  # No sensor has less, which bounds the gain.
BINS, LISTED = 64, 8
UNCOVERED = "Nobody could be asked to cover the sensor, so any light on it counts as dark current."
CLAMPED = "The dark's noise grows with the exposure more than its level does: a black-level clamp"

SHORTENED, TOO_LOW = "So only shorter exposures were used.", "The current may be higher."
HOT, TAKEN_OUT = "Hot pixels, hottest first", "which was taken out."


@dataclass
class Darks:
    taken: DarkAccumulator = field(default_factory=DarkAccumulator)
    notes: list[str] = field(default_factory=list)


def dark_setups(bench: Workbench, count: int, longest_s: float | None) -> dict[float, Any]:
    """Return a setup for each exposure. The exposures rise as evenly as the setting allows."""
    exposure, setup, found = bench.chip.exposure, bench.calibration.setup, {}
    if not exposure or (now_s := exposure.seconds(setup)) <= 0:
        return {}
    wanted = (longest_s or max(min(LONGER * now_s, signal_axis.LONGEST_S), now_s)) / now_s
    for most in (wanted, wanted**0.5, 1):  # A longer one may not fit into the frame.
        with suppress(InputError):
            bench.chip.configure(longest := exposure.with_factor(setup, most))
            shortest = 1 / count if exposure.scales_values(setup) else SHORTEST_SHARE
            for share in np.linspace(shortest, 1, count).tolist():
                with suppress(InputError):
                    bench.chip.configure(other := exposure.with_factor(longest, share))
                    found[exposure.seconds(other)] = other
            break
    return dict(sorted(found.items()))


def darks_budget(bench: Workbench, count: int, frames: int) -> Budget:
    total = count * (frames + len(_passes(frames)))
    return Budget(total, 0, total * bench.frame_s * (LONGER - 1) / 2, stacks=count)


def take_darks(run: Run, darks: Darks, count: int, frames: int, longest_s: float | None) -> None:
    """Fill `darks`, with the light off. Where the level stops rising, begin again below that."""
    before = run.setup
    for tries in range(TRIES, 0, -1):
        setups, darks.taken = dark_setups(run.bench, count, longest_s), DarkAccumulator()
        full_s = _take_passes(run, darks.taken, setups, frames)
        run.load(before)
        if full_s is not None:
            cause, longest_s = "the pixels are full", full_s * (1 - 1 / count) / 2
        elif longest_s := darks.taken.last_rising_s(int(run.good.sum())):
            cause = "the camera caps the exposure, as at its frame time, or the pixels are full"
        else:
            return
        outcome = SHORTENED if tries > 1 else TOO_LOW
        darks.notes[:] = [f"The dark level stops rising: {cause}. {outcome}"]
        run.expect(darks_budget(run.bench, count, frames).frames)


def _passes(frames: int) -> tuple[int, ...]:
    """Directions in which the exposures are taken. A drift cancels, to second order in four."""
    return (1, -1, -1, 1) if frames >= 16 else (1, -1)


def _take_passes(
    run: Run, taken: DarkAccumulator, setups: dict[float, Any], frames: int
) -> float | None:
    """Return the exposure at which the pixels are full, if there is one."""
    exposure, passes = run.bench.chip.exposure, _passes(frames)
    for direction in passes:
        for setup in [*setups.values()][::direction]:
            run.load(setup)
            run.skip(1)
            # The validator would take another exposure's level, or its steps, for a fault.
            if (scale := exposure.scale(setup) if exposure else 1) != 1:
                run.validator = run.validator.afresh()
            stack = run.take(max(frames // len(passes), 2))
            if stack.saturated[run.good].mean() > FULL_SHARE:
                return signal_axis.exposure_s(run)
            taken.add(signal_axis.exposure_s(run), stack, run.good, scale)
            times_s, means_lsb, *_ = np.array(taken.visits).T
            run.operator.show(_level_plot(Series("dark", 1e3 * times_s, means_lsb, "dots")))
    return None


class DarkCurrent(Measurement):
    title = "Dark current against exposure"
    name = "measure dark"
    method = (
        "The slope of the dark level against the exposure, which goes up and down so that drift "
        "cancels. Under a black-level clamp, the slope of the variance. Light that leaks in counts."
    )
    parameters = (
        levels_parameter(EXPOSURES, "Exposures to try."),
        frames_parameter(None, "Frames at each exposure. By default fewer for a large sensor."),
        replace(signal_axis.LONGEST, help="By default ten times the present one, up to 2 s."),
        REGION,
    )
    requires = (
        Requirement(
            "an exposure setting",
            lambda bench: bench.chip.exposure,
            f"{signal_axis.NO_EXPOSURE} Or sweep the setting at light 0.",
        ),
    )
    labels, trend_labels = LABELS, dark_trend.LABELS
    in_report = MappingProxyType({})
    depends_on_calibration = False

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return darks_budget(bench, values.levels, _frames(bench, values)) + Budget(FRAMES, 1)

    def run(self, run: Run, values: Values) -> Result:
        bench, darks, frames = run.bench, Darks(), _frames(run.bench, values)
        if run.is_logarithmic:
            why = "A logarithmic pixel does not gather charge, so its dark level has no slope."
            return Result(metrics=metrics_of(LABELS, reasons=dict.fromkeys(LABELS, why)))
        if len(dark_setups(bench, values.levels, values.longest_s)) < MIN_LEVELS:
            raise InputError(f"The exposure has under {MIN_LEVELS} values. Widen its limits.")
        try:
            with signal_axis.restoring(run, self.cost(bench, values)):
                run.stage("Dark current")
                signal_axis.show_defects(run)
                if bench.chip.corrects_dark_current:
                    run.load(bench.chip.uncorrected(run.setup))
                if bench.light.programmable or run.operator.can_answer:
                    leak = even_light.find_leak(run, take_settled(run, 0, FRAMES))
                else:
                    leak = UNCOVERED
                take_darks(run, darks, values.levels, frames, values.longest_s)
                if len(darks.taken.exposures_s) < MIN_LEVELS:
                    raise CheckError("Too few exposures leave the pixels room. Set a shorter one.")
                slopes = darks.taken.slopes(run.good)
                per_lsb = _variance_per_lsb(run, slopes, frames // len(_passes(frames)))
        except (BoardError, CancelledError, CheckError) as error:
            if not (darks.taken.visits or isinstance(error, CancelledError)):
                raise
            times_s, means_lsb, *_ = np.array(darks.taken.visits).reshape(-1, 4).T
            table = {"exposure_s": times_s, "mean_lsb": means_lsb}
            return Result(metrics=metrics_of(LABELS), table=table, stopped=str(error))
        result = _result(run, slopes, per_lsb, [*filter(None, [leak]), *darks.notes])
        if (sensor_c := bench.source.temperature_c()) is not None:  # It lags behind an oven.
            result.conditions = {dark_trend.SENSOR_END: sensor_c}
        return result

    def trend(self, setting: str, points: Sequence[tuple[float, Result]]) -> Result | None:
        return dark_trend.activation(setting, points, _flaw, _doubts)


def _flaw(result: Result, key: str) -> str:
    """Say why a result gives no point of a trend, or nothing if it does."""
    current = result.metrics.get(key)
    if not current or current.value is None:
        return (current and current.reason) or result.stopped or "It has no dark current."
    if too_low := [text for text in result.warnings if TOO_LOW in text]:
        return too_low[0]
    if current.value <= 0 or not Estimate(current.value, current.sigma or 0).is_clear():
        return "The dark level does not clearly rise. The current is small, or the pixels are full."
    return ""


def _doubts(result: Result) -> list[str]:
    return [
        text for text in result.warnings if not any(x in text for x in (SHORTENED, HOT, TAKEN_OUT))
    ]


def _frames(bench: Workbench, values: Values) -> int:
    most = min(SAMPLES // bench.chip.pixels, int(1 / max(bench.frame_s, 1e-6)), MOST_FRAMES)
    return values.frames or max(most, FRAMES)


def _variance_per_lsb(run: Run, slopes: DarkSlopes, frames: int) -> Estimate | None:
    """Find how much variance one LSB of charge brings, if the dark has shot noise to compare."""
    if not slopes.variance.is_clear() or run.bench.chip.no_gain_reason(run.setup):
        return None
    if known := run.bench.calibration.valid_conversion:
        share = known.gain_sigma_dn_per_e / known.gain_dn_per_e
        return Estimate(known.variance_per_dn, share * known.variance_per_dn)
    if run.bench.light.programmable:
        validator, run.validator = run.validator, run.validator.afresh()
        try:
            with suppress(CheckError):  # The sensor may be covered.
                return _from_light(run, max(frames, FRAMES))
        finally:
            run.validator = validator
    return slopes.variance_per_lsb if slopes.variance_per_lsb.is_clear() else None


def _from_light(run: Run, frames: int) -> Estimate | None:
    run.stage("Shot noise")
    axis, span = signal_axis.range_light(run)
    patch, window = signal_axis.find_patch(axis, span), window_of(run.bench.chip.shape)
    levels = []
    for amount in (GAIN_SHARE * span.full, 0):
        axis.go(amount)
        levels.append(patch.level(run.keep(frames, lambda f: f.pixels[window].copy()), amount, 0))
    lit, dark = levels
    sigma = math.sqrt(sum(2 * level.variance**2 / level.freedom for level in levels))
    found = Estimate(*np.divide((lit.variance - dark.variance, sigma), lit.mean - dark.mean))
    return found if found.value > 0 and found.is_clear() else None


def _result(run: Run, slopes: DarkSlopes, per_lsb: Estimate | None, notes: list[str]) -> Result:
    chip, good, current, reasons = run.bench.chip, run.good, slopes.current, {}
    times_s, means_lsb, variances = slopes.levels.T
    hidden = per_lsb and slopes.hidden(per_lsb)
    most_per_lsb = Estimate(math.sqrt(max(variances[0], 1 / 12)) / LEAST_READ_NOISE_E)
    if hidden:
        notes.append(
            f"{CLAMPED} hides {hidden.value:.3g} LSB/s. So the current is that which the noise "
            f"shows; the level gives {current.value:.3g} LSB/s."
        )
        current = Estimate(current.value + hidden.value, hidden.sigma)
    elif not per_lsb and slopes.hidden(most_per_lsb):
        why = f"{CLAMPED} hides the current. Switch it off, or run measure ptc first."
        reasons = {key: why for key in LABELS if "current" in key}
    elif current.value < 0 or not current.is_clear():
        notes.append(
            f"The dark level does not clearly rise up to {format_time(times_s[-1], 3)}. Allow "
            "longer exposures, and switch any black-level clamp off."
        )
    notes += _remarks(run, slopes)
    of_pixels = slopes.of_pixels + (hidden.value if hidden else 0)
    ranked, cut = np.sort(of_pixels[good]), int(TRIMMED_SHARE * good.sum())
    values = {
        dark_trend.TRIMMED: Estimate(float(ranked[cut : len(ranked) - cut].mean()), current.sigma),
        "dark_current_lsb_per_s": current,
        "median_dark_current_lsb_per_s": Estimate(float(np.median(of_pixels[good]))),
        "hot_pixels": Estimate(int(slopes.hot[: chip.sites].sum())),
        "dark_offset_lsb": Estimate(slopes.offset_lsb),
    }
    noise_lsb = np.sqrt(variances.clip(0))
    return Result(
        metrics=estimated(LABELS, values, reasons),
        table={"exposure_s": times_s, "mean_lsb": means_lsb, "temporal_noise_lsb": noise_lsb},
        plots=(
            _level_plot(Series("dark", 1e3 * times_s, means_lsb, "points")),
            _histogram(of_pixels, slopes.hot),
        ),
        maps={"Dark current (LSB/s)": of_pixels.reshape(chip.shape).astype(np.float32)},
        warnings=notes,
    )


def _remarks(run: Run, slopes: DarkSlopes) -> Iterator[str]:
    times_s, means_lsb, _ = slopes.levels.T
    rise_lsb = slopes.current.value * times_s[-1]
    if slopes.drift_lsb.is_clear(0.01 * abs(rise_lsb)):
        yield f"The black level drifted by {slopes.drift_lsb.value:+.2g} LSB, {TAKEN_OUT}"
    away_lsb = np.abs(means_lsb - np.polyval(np.polyfit(times_s, means_lsb, 1), times_s)).max()
    if slopes.current.is_clear() and away_lsb > BENT_SHARE * rise_lsb > 0:
        yield "The dark level is no straight line in the exposure."
    if len(hot := np.flatnonzero(slopes.hot[: run.bench.chip.sites])):
        places = hot[np.argsort(-slopes.of_pixels[hot])].tolist()
        listed = places_text(places, run.bench.chip.site_shape, LISTED)
        yield f"{HOT}: {listed}."


def _level_plot(series: Series) -> Plot:
    return Plot("Dark level", "Exposure (ms)", "Mean (LSB)", (series,))


def _histogram(currents: Floats, hot: Bools) -> Plot:
    edges = np.histogram_bin_edges(currents, BINS)
    series = tuple(
        Series(name, (edges[1:] + edges[:-1]) / 2, np.histogram(currents[mask], edges)[0], "points")
        for name, mask in (("pixels", ~hot), ("hot pixels", hot))
        if mask.any()
    )
    return Plot("Pixels by dark current", "LSB/s", "Pixels", series, log_y=True)
