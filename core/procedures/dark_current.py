"""Dark current: how the dark level grows with the exposure."""

import math
from collections.abc import Iterator
from contextlib import suppress
from types import MappingProxyType
from typing import Any

import numpy as np

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.slope import fit_slope
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.results import Result, metrics_of
from sensorbench.core.procedure import (
    MIN_LEVELS,
    Measurement,
    Requirement,
    Values,
    frames_parameter,
    levels_parameter,
)
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check.settling import take_settled
from sensorbench.hw.arrays import Bools, Floats
from sensorbench.hw.errors import BoardError, CancelledError, CheckError, InputError

LABELS = {
    "dark_current_lsb_per_s": ("Dark current", "LSB/s"),
    "dark_current_sigma_lsb_per_s": ("Uncertainty of the dark current", "LSB/s"),
    "median_dark_current_lsb_per_s": ("Dark current of the median pixel", "LSB/s"),
    "dark_offset_lsb": ("Dark level at no exposure", "LSB"),
}
EXPOSURES, FRAMES, MOST_FRAMES = 6, 8, 256
SAMPLES = 1 << 20  # A small, fast chip gets more frames, as far as a second holds them.
LONGER, LONG_ENOUGH_S = 10, 2.0  # The longest is so many times the present one, up to this.
FULL_SHARE = 0.01
BENT_SHARE = 0.05
BINS = 64
NO_KNOB = (
    "This chip has no setting that is known to be its exposure. Name one exposure, with a unit of "
    "time; in a driver, exposure_ms or the like. Or sweep the setting at light 0."
)


def dark_setups(bench: Workbench, count: int) -> dict[float, Any]:
    """Return a setup for each exposure. The exposures rise as evenly as the setting allows."""
    if not (exposure := bench.chip.exposure):
        return {}
    setup, found = bench.calibration.setup, {}
    if (now_s := exposure.seconds(setup)) <= 0:
        return {}
    wanted = max(min(LONGER, LONG_ENOUGH_S / now_s), 1)
    for most in (wanted, wanted**0.5, 1):  # A longer one may not fit into the frame.
        with suppress(InputError):
            bench.chip.configure(longest := exposure.with_factor(setup, most))
            for step in range(1, count + 1):
                with suppress(InputError):
                    bench.chip.configure(other := exposure.with_factor(longest, step / count))
                    found[exposure.seconds(other)] = other
            break
    return dict(sorted(found.items()))


def exposed(run: Run, setups: dict[float, Any]) -> Iterator[tuple[float, float]]:
    """Puts each in use, and gives its exposure and its values' scale. The last one stays."""
    exposure = run.bench.chip.exposure
    for exposure_s, setup in setups.items():
        run.load(setup)
        run.skip(1)
        yield exposure_s, exposure.scale(setup) if exposure else 1


class DarkCurrent(Measurement):
    title = "Dark current against exposure"
    name = "measure dark"
    method = "The slope of the dark level against the exposure."
    parameters = (
        levels_parameter(EXPOSURES, "Exposures to try."),
        frames_parameter(None, "Frames at each exposure. By default fewer for a large sensor."),
    )
    requires = (Requirement("an exposure setting", lambda bench: bench.chip.exposure, NO_KNOB),)
    in_report = MappingProxyType({})
    depends_on_calibration = False

    def cost(self, bench: Workbench, values: Values) -> Budget:
        frames = values.levels * (_frames(bench, values) + 1)
        return Budget(frames + FRAMES, 1, frames * bench.frame_s * (LONGER - 1) / 2)

    def run(self, run: Run, values: Values) -> Result:
        bench, before, stopped = run.bench, run.bench.calibration, ""
        setups, fit = dark_setups(bench, values.levels), _Fit()
        if len(setups) < MIN_LEVELS:
            raise InputError(f"The exposure has under {MIN_LEVELS} values. Widen its limits.")
        try:
            with run.session(self.cost(bench, values)):
                run.stage("Dark current")
                leak = even_light.stray_light(bench, take_settled(run, 0, FRAMES))
                for exposure_s, scale in exposed(run, setups):
                    stack = run.take(_frames(bench, values))
                    if scale != 1:  # The validator would take the values' steps for unused bits.
                        run.validator = run.validator.afresh()
                    if stack.saturated[run.good].mean() > FULL_SHARE:
                        break
                    fit.add(exposure_s, stack, scale)
                    run.operator.show(fit.result(run.good, "", ()).plots[0])
                run.with_reconnect(lambda: bench.apply(before))
        except (BoardError, CancelledError, CheckError) as error:
            if not (fit.rows or isinstance(error, CancelledError)):
                raise
            return fit.result(run.good, str(error), ())
        notes = [leak, "Light that leaks in counts as dark current. It holds at this temperature."]
        if len(fit.rows) < len(setups):
            notes.append(f"Pixels fill up at {[*setups][len(fit.rows)]:.3g} s, where it ends.")
        if len(fit.rows) < MIN_LEVELS:
            stopped = "Too few exposures leave the pixels room. Set a shorter one first."
        return fit.result(run.good, stopped, tuple(filter(None, notes)))


def _frames(bench: Workbench, values: Values) -> int:
    most = min(SAMPLES // bench.chip.pixels, int(1 / max(bench.frame_s, 1e-6)), MOST_FRAMES)
    return values.frames or max(most, FRAMES)


class _Fit:
    """A line through each pixel's levels, from sums, so that no stack is kept."""

    def __init__(self) -> None:
        self.rows: list[tuple[float, float, float]] = []
        self._sums: Floats = np.zeros((2, 1))

    def add(self, exposure_s: float, stack: Stack, scale: float) -> None:
        mean_lsb, noise_lsb = float(stack.frame_means.mean()), math.sqrt(stack.variance.mean())
        self.rows.append((exposure_s, mean_lsb / scale, noise_lsb / scale))
        self._sums = self._sums + np.outer([1, exposure_s], stack.mean / scale)

    def result(self, good: Bools, stopped: str, notes: tuple[str, ...]) -> Result:
        times_s, means_lsb, noise_lsb = np.array(self.rows).reshape(-1, 3).T
        table = {"exposure_s": times_s, "mean_lsb": means_lsb, "temporal_noise_lsb": noise_lsb}
        points = Series("dark", 1e3 * times_s, means_lsb, "points")
        plot = Plot("Dark level", "Exposure (ms)", "Mean (LSB)", (points,))
        if len(times_s) < MIN_LEVELS:
            return Result(
                metrics=metrics_of(LABELS),
                table=table,
                plots=(plot,),
                warnings=notes,
                stopped=stopped,
            )
        line, spread = fit_slope(times_s, means_lsb), times_s.var() * len(times_s)
        slopes = ((self._sums[1] - times_s.mean() * self._sums[0]) / spread)[good]
        if line.slope < 0 or not line.is_clear:
            notes += (
                "The dark level does not clearly rise. The exposures are too short to show a "
                "current, or the sensor clamps its black level.",
            )
        elif line.worst_residue > BENT_SHARE * np.ptp(means_lsb):
            notes += ("The dark level is no straight line in the exposure.",)
        found = line.slope, line.sigma, np.median(slopes), line.offset
        figures = {key: round(float(x), 4) for key, x in zip(LABELS, found, strict=True)}
        counts, edges = np.histogram(slopes, BINS)
        pixels = Series("pixels", (edges[1:] + edges[:-1]) / 2, counts, "points")
        plots = plot, Plot("Pixels by dark current", "LSB/s", "Pixels", (pixels,), log_y=True)
        return Result(
            metrics=metrics_of(LABELS, figures),
            table=table,
            plots=plots,
            warnings=notes,
            stopped=stopped,
        )
