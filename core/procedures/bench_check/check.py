"""Settling, lag, the dark, full scale, flicker and evenness, in about two dozen frames."""

import math
from dataclasses import replace

import numpy as np

from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.analysis.validation.lights import LampInstability
from sensorbench.core.bench.conditions import BenchConditions, LampRange
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check import ranging
from sensorbench.core.procedures.bench_check.settling import settling_notes, watch_the_fall
from sensorbench.core.procedures.even_light import PROBE_FRAMES, PROBE_LIGHT
from sensorbench.hw.arrays import median

STAGE = "Check the bench"
DARK_FRAMES, LIT_FRAMES = 6, 8
DIMMINGS = 3
MARGIN = 2  # A sigma from so few frames may be half of the true one.
METER_SAMPLES, MOST_METER_READS = 8, 8
QUIET_METER = 5e-4  # Of the reading. A noisier one is read several times.
NOTED_COMMON_LSB, NOTED_FLICKER = 0.15, 5e-4
CLEAR_RATIO = 40  # Over the degrees of freedom: a variance so many times its due is no chance.
DRIFT_FRAMES, DRIFT_SIGMAS = 120, 8  # About the frames that a series of flats takes.


def check_budget(bench: Workbench) -> Budget:
    """Estimate the bench check. With a manual lamp, it takes only the step's own dark frames."""
    return Budget(27, 5, stacks=5) if bench.light.programmable else Budget(0, 0)


def checked(run: Run, dark_frames: int) -> tuple[BenchConditions, Stack]:
    """The bench's conditions, found once in a run, and a fresh dark. The chip is uncorrected."""
    if run.conditions is None:
        run.stage(STAGE)
        run.range_lsb = 0
        run.conditions = _check(run) if run.bench.light.programmable else None
        run.validator = (
            run.validator.afresh()
        )  # The check takes frames of a changing light on purpose.
    run.stage("Dark")
    if found := run.conditions:
        run.validator.known_unrest = LampInstability(
            MARGIN * found.common_lsb, MARGIN * found.flicker
        )
    if run.conditions and run.conditions.common_lsb and not run.bench.is_manual:
        dark_frames = max(dark_frames, min(4 * dark_frames, 32))
    dark = even_light.take_dark(run, dark_frames)
    if run.conditions is None:
        notes = even_light.dark_notes(run.bench, dark)
        run.conditions = BenchConditions(dark, LampRange(ranging.room_lsb(run, dark)), notes=notes)
    return run.conditions, dark


def shared_lsb(stack: Stack) -> float:
    """The noise that all pixels of a frame share. 0 unless it stands clear of their own."""
    of_means = float(stack.frame_means.var(ddof=1))
    own = (max(float(np.mean(stack.variance)) - of_means, 0) + 1 / 12) / stack.pixels
    return math.sqrt(of_means - own) if of_means > own * CLEAR_RATIO / (stack.frames - 1) else 0.0


def _check(run: Run) -> BenchConditions:
    bench, first_frame = run.bench, run.frames_used
    for dimming in range(DIMMINGS):
        bright = even_light.take_at(run, PROBE_LIGHT / ranging.DIMMING**dimming, PROBE_FRAMES)
        if not even_light.saturated(bright):
            break
    run.settling, dark = watch_the_fall(run, bright, DARK_FRAMES)
    run.skip(run.settling.stale_frames(run.settling.lag * PROBE_LIGHT, 0))
    # It would pass for a leak, or for uneven light.
    if (fault := run.validator.data_path.fault()) and not run.refuse("data path", fault):
        run.validator = run.validator.afresh()
        return _check(run)
    while (problem := even_light.find_leak(run, dark)) and not run.refuse("dark", problem):
        dark = run.take(DARK_FRAMES)
    reach, top = ranging.find_reach(run, dark)
    lit = _steady_and_even(run, dark, reach)

    signal_lsb = max(float(lit.frame_means.mean() - dark.frame_means.mean()), 1.0)
    common_lsb, lit_lsb = (x * (x > NOTED_COMMON_LSB) for x in map(shared_lsb, (dark, lit)))
    top_lsb = 0 if even_light.saturated(top) else shared_lsb(top)
    flicker = math.sqrt(max(lit_lsb**2 - common_lsb**2, 0)) / signal_lsb
    if lit_lsb < 2 * common_lsb:
        # A pixel whose exposure depends on the light may see flicker at one level alone.
        flicker = top_lsb / signal_lsb * PROBE_LIGHT * (top_lsb > 3 * common_lsb)
    flicker *= flicker > NOTED_FLICKER
    # A few frames may have missed the light, and the flicker's crests must not saturate.
    crest = lit.brightest_lsb(dark) / PROBE_LIGHT / reach.full_lsb * (1 + 1.5 * flicker)
    reach = replace(reach, lamp_scale=reach.lamp_scale / max(crest / ranging.NEAR[1], 1))
    reach = ranging.with_headroom(run, dark, lit, wide := reach)
    if reach is not wide and lit.saturated.any():  # That hid how strong the strongest pixels are.
        dimmer = even_light.take_at(run, PROBE_LIGHT / 2 * reach.lamp_scale, LIT_FRAMES)
        reach = ranging.with_headroom(run, dark, dimmer, wide)
    meter_noise = _meter_noise(run, dark)
    reads = min(math.ceil((meter_noise / QUIET_METER) ** 2 / 2) or 1, MOST_METER_READS)
    of_meter_lsb = meter_noise / math.sqrt(2 * reads) * reach.full_lsb
    restless_lsb = max(common_lsb, lit_lsb / PROBE_LIGHT, top_lsb, of_meter_lsb)
    settle_s = max(run.settling.wait_s(0, 1), bench.light.settle_s)
    record = {
        "settle_s": settle_s,
        "lag_percent": 100 * run.settling.lag,
        "flicker_percent": 100 * flicker,
        "common_noise_lsb": common_lsb,
        "meter_noise_percent": 100 * meter_noise,
        "dark_lsb": median(dark.mean),
        "full_scale_lsb": reach.full_lsb,
        "full_scale_light": reach.lamp_scale,
    }
    notes = (
        *settling_notes(run.settling),
        *_notes(record, reach),
        *even_light.dark_notes(bench, dark),
        *filter(None, [reach.note]),
    )
    rounded = {key: round(value, 4) for key, value in record.items()}
    record = rounded | {"frames": run.frames_used - first_frame}
    return BenchConditions(dark, reach, lit, common_lsb, restless_lsb, reads, notes, record)


def _steady_and_even(run: Run, dark: Stack, reach: LampRange) -> Stack:
    def check(stack: Stack) -> even_light.Problem | None:
        drift = _drift(dark, stack)
        # A lamp that wanders can look like one that drifts, but seldom twice.
        if drift and 0.5 < _drift(dark, run.take(LIT_FRAMES)) / drift < 2:
            return "drift", even_light.drifting(f"would change by {drift:+.1%}")
        return even_light.unevenness(run, dark, stack)

    return even_light.take_checked(run, PROBE_LIGHT * reach.lamp_scale, LIT_FRAMES, check)


def _drift(dark: Stack, lit: Stack) -> float:
    """The share by which the light would change during the flats, if that is sure and too much."""
    means_lsb, times = lit.frame_means, np.arange(lit.frames) - (lit.frames - 1) / 2
    slope_lsb = float(times @ means_lsb / (times @ times))
    sigma_lsb = float((means_lsb - slope_lsb * times).std(ddof=2)) / math.sqrt(times @ times)
    share = DRIFT_FRAMES * slope_lsb / max(float(means_lsb.mean() - dark.frame_means.mean()), 1)
    is_sure = abs(slope_lsb) > DRIFT_SIGMAS * sigma_lsb
    return share if is_sure and abs(share) > even_light.DRIFT_MAX else 0.0


def _meter_noise(run: Run, dark: Stack) -> float:
    """Estimate the meter's relative noise from successive differences, which ignore slow drift."""
    if not (run.bench.meter and run.bench.meter.automatic):
        return 0.0
    readings = np.array([run.read_light() for _ in range(METER_SAMPLES)]) - dark.light
    return math.sqrt(np.mean(np.diff(readings) ** 2) / 2) / max(abs(float(readings.mean())), 1e-3)


def _notes(found: dict[str, float], reach: LampRange) -> list[str]:
    unless = ", unless the noise that all pixels share grows with it" * (
        found["common_noise_lsb"] > 0
    )
    texts = {
        "The light flickers or wanders by {flicker_percent:.2f}% from frame to frame{unless}. A "
        "steadier lamp would give surer metrics in fewer frames.": found["flicker_percent"],
        "All pixels share {common_noise_lsb:.2f} LSB of noise in the dark, as from a supply or a "
        "reference.": found["common_noise_lsb"],
        "The meter's readings scatter by {meter_noise_percent:.2f}%, so several were averaged at "
        "each level.": found["meter_noise_percent"] > 150 * QUIET_METER,
        "Full scale lies at the lamp's level {full_scale_light:.2f}, and the metrics are over that "
        "range.": abs(reach.lamp_scale - 1) > 0.05 and not reach.note,
    }
    return [text.format(**found, unless=unless) for text, applies in texts.items() if applies]
