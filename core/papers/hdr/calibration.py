"""Dark, gain, exposure-ratio and compression correction, and its check."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.defects import survey_defects
from sensorbench.core.analysis.plots import LIGHT_AXIS, Plot, Series
from sensorbench.core.analysis.response import Response, ResponsePoint
from sensorbench.core.analysis.shrinking import shrunk
from sensorbench.core.analysis.stacks import TOP_LIGHT, Shared, Stack, good_pixels
from sensorbench.core.analysis.uncertain import Estimate, largest_deviation
from sensorbench.core.bench.conditions import BenchConditions
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.calibration_results import MetricChange, StepResult
from sensorbench.core.papers.hdr.decoder import BEND, DIODE, RATIOS, SCALES
from sensorbench.core.papers.hdr.knobs import LAST, MULTIPLE
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check import check
from sensorbench.core.procedures.flat_field.acquire import Flats
from sensorbench.core.sensors.host.flat import HostFlatCalibration
from sensorbench.core.sensors.host.setup import HostSetup
from sensorbench.hw.arrays import Bools, Floats
from sensorbench.hw.errors import CheckError
from sensorbench.hw.families.hdr.pins import FINE_CODES, TRANSFERS

# What is expected of a die, as sigmas. It decides only where the frames cannot.
STEP_PRIOR, BEND_PRIOR = 0.0015, 0.03
DELAY_PRIOR = 0.02  # Of the shortest exposure: a time that all exposures lose alike.
MOST_DISAGREEMENT = 0.25
LEAST_SIGMA = 2e-4
# The noise of the fitted compression adds up over the transfers, and tilts the whole response.
RATIO_FRAMES = 128
RATIO_LIGHT = 0.75  # Of what fills the ramp at the longest exposure of a light.
EXPOSURES = 3  # Of each light.
LEAST_SWING = 0.03
WANTED_SIGMA = 0.0015  # Of a stack's mean, as a share.
CHECK_LEVELS = np.geomspace(0.002, TOP_LIGHT, 28)
CHECK_FRAMES, MOST_CHECK_FRAMES, CHECK_DARK_FRAMES = 4, 48, 16
RIPPLE_PERCENT = 0.03
GOAL = 0.5, "0.5%"
UNCHECKED = "The nonlinearity was not checked: that needs a lamp and a meter that need no hands."


class Exposure(NamedTuple):
    light: int  # Those of one light have the same number.
    transfer: int
    signal_lsb: float  # Above the node's offset, and scaled as the decoder does.
    sigma: float  # As a share of that.

    @property
    def swing(self) -> float:
        return self.signal_lsb / float(SCALES[self.transfer]) / FINE_CODES


class ExposureFit(NamedTuple):
    ratios: tuple[float, ...]
    bend: float  # The share that a full swing must be stretched by.
    unseen: tuple[int, ...]  # Transfers that could not be compared with the one before.


def fit_exposures(taken: Sequence[Exposure]) -> ExposureFit:
    """Fit each log signal as its light's, less the exposure steps and the compression."""
    lights = sorted({exposure.light for exposure in taken})
    steps = np.arange(1, TRANSFERS)
    seen = {(exposure.light, exposure.transfer): exposure.signal_lsb for exposure in taken}
    pairs = {m: seen[n, m] / seen[n, m - 1] for n, m in seen if (n, m - 1) in seen}
    if not pairs:
        raise CheckError(
            "No two exposures of one light were both in range. The lamp must go down to 1% of "
            "full scale or less: give it finer steps, or use a grey filter."
        )
    if abs(pairs[m := max(pairs, key=lambda m: abs(pairs[m] - 1))] - 1) > MOST_DISAGREEMENT:
        raise CheckError(
            f"Transfers {m - 1} and {m} disagree on the light by {abs(pairs[m] - 1):.0%}. "
            "Check that it is steady, and probe the transfer gate."
        )
    design = np.array(
        [[*(steps > e.transfer), e.swing, *np.equal(lights, e.light)] for e in taken], dtype=float
    )
    weights = 1 / np.hypot([exposure.sigma for exposure in taken], LEAST_SIGMA)
    delay = DELAY_PRIOR / 2.0**steps
    expected = np.diag([*[STEP_PRIOR**2] * len(steps), BEND_PRIOR**2])
    expected[:-1, :-1] += np.outer(delay, delay)
    priors = np.linalg.inv(np.linalg.cholesky(expected)) @ np.eye(TRANSFERS, design.shape[1])
    logs = -np.log([exposure.signal_lsb for exposure in taken]) * weights
    system, wanted = np.vstack([design * weights[:, None], priors]), np.pad(logs, (0, TRANSFERS))
    found = np.linalg.lstsq(system, wanted)[0]
    ratios = [round(math.exp(found[m : len(steps)].sum()), 5) for m in range(TRANSFERS)]
    unseen = tuple(m for m in steps.tolist() if m not in pairs)
    return ExposureFit(tuple(ratios), round(float(found[len(steps)]), 5), unseen)


@dataclass(frozen=True, kw_only=True)
class HdrCalibration(HostFlatCalibration):
    threshold_lsb: float = 0  # The swing at which a pixel stops transferring.

    @property
    def stages(self) -> tuple[str, ...]:
        first = check.STAGE, "Dark", "Flat levels"
        return *first, "Exposure ratios", "Solve", "Verify", "Verify linearity"

    def budget(self, bench: Workbench) -> Budget:
        ratios = Budget(RATIO_FRAMES * (EXPOSURES * (TRANSFERS - 1) + 1), TRANSFERS)
        levels = 0 if bench.is_manual else 2 * (len(CHECK_LEVELS) + 1)
        checks = Budget(levels * CHECK_FRAMES + 2 * CHECK_DARK_FRAMES * bool(levels), levels)
        return super().budget(bench) + ratios + checks

    def run(self, run: Run) -> StepResult:
        result = super().run(run)
        if run.bench.is_manual:
            return replace(result, notes=(*result.notes, UNCHECKED))
        run.stage("Verify linearity")
        after = run.setup
        run.load(after.with_values(host_correction=False))
        raw = _gain_errors(run)
        run.load(after)
        errors = {"as delivered": raw, "corrected": _gain_errors(run)}
        was, now = map(_nonlinearity, errors.values())
        # Without a meter, the lamp's own bend may be all that is seen.
        price, label = 0 if run.bench.meter else math.inf, "Nonlinearity, of the signal"
        figure = MetricChange(
            "nonlinearity_percent", label, "%", was.value, *now, was.sigma, GOAL, price
        )
        series = tuple(Series(n, np.exp(e.light), e.value_lsb, "points") for n, e in errors.items())
        plot = Plot("Gain against light", LIGHT_AXIS, "From the mean (%)", series, log_x=True)
        notes = () if run.bench.meter else (even_light.LAMP_TRUSTED,)
        return replace(
            result,
            figures=(*result.figures, figure),
            plots=(*result.plots, plot),
            notes=(*result.notes, *notes),
        )

    def _solve(self, run: Run, before: HostSetup, flats: Flats) -> tuple[HostSetup, list[str]]:
        run.stage("Exposure ratios")
        plain, dark, chip = run.setup, flats.dark, run.bench.chip
        good = good_pixels(chip.pixels, survey_defects({}, dark, flats.lit, chip.full_scale))
        run.set_light(0)
        diode_lsb = _diode_lsb(dark, _take_single(run, plain, 0), good)
        node_lsb = float((dark.mean - diode_lsb)[good].mean())
        found = fit_exposures(list(_exposures(run, plain, flats.conditions, node_lsb, good)))
        run.load(plain)
        tables = {RATIOS: found.ratios, BEND: (found.bend,), DIODE: tuple(diode_lsb.tolist())}
        before = replace(before, tables=tables)
        solved, notes = super()._solve(run, before, flats)
        if found.unseen:
            notes.append(
                f"The lamp had no level for transfer {' or '.join(map(str, found.unseen))}, "
                "so its ratio to the one before was left as designed."
            )
        return solved, notes

    def _tables(self, run: Run, setup: HostSetup) -> dict[str, list[float]]:
        return {name: table for name, table in super()._tables(run, setup).items() if name != DIODE}

    def fit(
        self, before: HostSetup, dark: Stack, lit: Sequence[Stack], full_scale: int
    ) -> HostSetup:
        """The fit takes the dark off once, but a flat holds the node's part times its scale."""
        node_lsb = dark.mean - np.array(before.tables.get(DIODE, 0))
        lit = [s.changed(mean=s.mean - node_lsb * (self._scale(s) - 1)) for s in lit]
        return super().fit(before, dark, lit, full_scale)

    def _scale(self, flat: Stack) -> int:
        """Find the scale of the first transfer that takes the median pixel past the threshold."""
        return int(SCALES[np.median(flat.mean) / SCALES >= self.threshold_lsb].max(initial=1))


def _check_frames(conditions: BenchConditions) -> int:
    """Enough for the flicker to average out, within reason."""
    common = conditions.common_lsb / 64  # Of a quarter of the ramp.
    wanted = (conditions.flicker**2 + common**2) / WANTED_SIGMA**2
    return int(np.clip(wanted, CHECK_FRAMES, MOST_CHECK_FRAMES))


def _take_single(run: Run, plain: HostSetup, transfer: int) -> Stack:
    run.load(plain.with_values(**{MULTIPLE.key: False, LAST.key: transfer}))
    return run.take(RATIO_FRAMES)


def _diode_lsb(longest: Stack, shortest: Stack, good: Bools) -> Floats:
    """Each pixel's dark current. Both darks hold it once, and the node's offset by their scales."""
    scale = int(SCALES[0])
    weights = {longest: scale / (scale - 1), shortest: -1 / (scale - 1)}
    values = np.sum([weight * dark.mean for dark, weight in weights.items()], axis=0)
    variances = [[dark.unshared_variance(good), *dark.shared[0]] for dark in weights]
    noise, *lines = np.dot([weight**2 / dark.frames for dark, weight in weights.items()], variances)
    # As a rule it differs less among the pixels than its noise, which the scale would multiply.
    shape = longest.shape
    found, _ = shrunk(values.reshape(shape), good.reshape(shape), noise, Shared(*lines))
    return found.ravel().round(3)


def _exposures(
    run: Run, plain: HostSetup, conditions: BenchConditions, node_lsb: float, good: Bools
) -> Iterator[Exposure]:
    """Dark current counts as light here, since it too grows with the exposure."""
    for longest in range(TRANSFERS - 1, 0, -1):
        run.set_light(RATIO_LIGHT / 2**longest * conditions.reach.lamp_scale)
        for m in range(longest, max(longest - EXPOSURES, -1), -1):
            stack = _take_single(run, plain, m)
            signal_lsb = float(stack.mean[good].mean() - node_lsb * SCALES[m])
            sigma_lsb = float(stack.frame_means.std(ddof=1)) / math.sqrt(stack.frames)
            found = Exposure(longest, m, signal_lsb, sigma_lsb / max(signal_lsb, 1))
            if found.swing > LEAST_SWING and stack.saturated[good].mean() < 0.01:
                yield found


def _gain_errors(run: Run) -> Response:
    """The signal over the light, in percent from its mean, against the log of the light."""
    conditions, good = run.conditions, run.good
    assert conditions
    frames = _check_frames(conditions)
    scale = conditions.reach.lamp_scale
    run.expect((frames - CHECK_FRAMES) * len(CHECK_LEVELS))
    dark = ResponsePoint.of(even_light.take_checked(run, 0, CHECK_DARK_FRAMES + frames), good)
    points = []
    for level in CHECK_LEVELS.tolist():
        lit = ResponsePoint.of(even_light.take_checked(run, level * scale, frames), good)
        light, signal_lsb = lit.light - dark.light, lit.value_lsb - dark.value_lsb
        if light > level * scale / 2 and signal_lsb > 1:  # A coarse lamp may have stayed dark.
            gain, doubt = 100 * math.log(signal_lsb / light), (lit.light_sigma / light) ** 2
            doubt += (lit.variance + dark.variance) / signal_lsb**2
            points.append(ResponsePoint(math.log(light), 0, gain, 100**2 * doubt))
    if len(points) < len(CHECK_LEVELS) / 3:
        raise CheckError(even_light.BLIND_METER)
    found = Response.through(points, 1)
    return replace(found, value_lsb=found.value_lsb - found.value_lsb.mean())


def _nonlinearity(errors: Response) -> Estimate:
    ones: Floats = np.ones(len(errors.light))
    sigmas = errors.noise_lsb * ones
    return largest_deviation(
        errors.light, errors.value_lsb, sigmas, ones[:, None], ones, RIPPLE_PERCENT
    )
