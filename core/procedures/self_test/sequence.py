"""The first-power checks that any chip gets. A family adds those of its own wiring."""

from __future__ import annotations

from collections.abc import Iterator
from types import MappingProxyType

import numpy as np

from sensorbench.core.analysis.defects import find_defects, listings, without_padding
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.checks import Check, SelfTestResult
from sensorbench.core.model.sensor import Sensor
from sensorbench.core.procedure import LIVE_SOURCE, Procedure, Values
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check import ranging
from sensorbench.core.procedures.calibration import CalibratedChip
from sensorbench.core.procedures.self_test import data_path, pin_checks, stripes
from sensorbench.core.procedures.self_test.controller_checks import (
    SENSOR_REGISTERS,
    controller_checks,
)
from sensorbench.hw.arrays import Ints
from sensorbench.hw.errors import CheckError

LIGHT_FRAMES = 4
LEAST_COUNTS = 256  # At full scale, in all frames together. Pixels of few bits need more frames.
LEAST_SIGNAL = 0.02  # At half light. Of full scale, or of the range if the pixels' is smaller.
DIMMINGS = 3
# Nearly every large sensor has such a share of defects. In a small array, each one counts.
USUAL_DEFECT_SHARE, LARGE_ARRAY = 2e-4, 500_000
PIXELS = "Pixels"
IN_LIGHT = "Response to light", PIXELS, stripes.NAME


class SelfTest(Procedure):
    name = "selftest"
    title = "Check the link, the controller, the wiring and the pixels"
    method = (
        "Each check names what is wrong, and what to probe next. The calibration stays as it is."
    )
    requires = (LIVE_SOURCE,)
    labels = MappingProxyType({"failed_checks": ("Failed checks", "")})
    outputs = ()
    depends_on_calibration = False

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return self_test_budget(bench)

    def run(self, run: Run, values: Values) -> SelfTestResult:
        run.tested = self_test(run)
        return run.tested


def self_test_budget(bench: Workbench) -> Budget:
    own_frames = bench.chip.self_check_frames if isinstance(bench.chip, CalibratedChip) else 0
    return Budget(own_frames + 2 * _light_frames(bench), 2) + data_path.budget(bench)


def _light_frames(bench: Workbench) -> int:
    return max(LIGHT_FRAMES, LEAST_COUNTS // bench.chip.full_scale)


def self_test(run: Run) -> SelfTestResult:
    """Run the self-test with the chip's default settings.

    The calibration is restored afterwards.
    """
    bench, checks = run.bench, list[Check]()
    before, padding = bench.calibration, np.zeros(0, int)
    with run.session(self_test_budget(bench)):
        if bench.controller:
            checks += controller_checks(run, bench.controller)
        if not any(
            check.name in ("Controller", pin_checks.NAME, SENSOR_REGISTERS) and check.findings
            for check in checks
        ):
            bench.restore(before.cleared())
            of_path = list[Check]()
            if not bench.controller:  # Its chips check their own data lines.
                of_path, padding = data_path.data_path_checks(run)
            if isinstance(bench.chip, CalibratedChip):
                checks += bench.chip.self_checks(run)
            checks += of_path
        if any(check.findings and check.corrupts_frames for check in checks):
            checks += map(Check.not_run, IN_LIGHT)
        elif data_path.has_one_light(run):
            checks += [Check(name, seen=data_path.ONE_LIGHT, skipped=True) for name in IN_LIGHT]
        else:
            checks += _light_and_pixels(run, padding)
        bench.restore(before)
    return SelfTestResult(tuple(checks), emulated=bench.emulated, on_design=bench.on_design)


def _light_and_pixels(run: Run, padding: Ints) -> Iterator[Check]:
    bench, chip, level = run.bench, run.bench.chip, even_light.PROBE_LIGHT
    run.stage("Response to light")
    dark = stripes.take_dark(run, frames := _light_frames(bench))
    striped = stripes.check_stripes(chip, dark)
    flat = None if even_light.stray_light(bench, dark) else even_light.flat_for_dark(run, dark)
    if flat:  # The first may hold some lag, which would pass for a leak.
        dark = run.take(dark.frames)
    for _ in range(DIMMINGS if bench.light.programmable else 1):
        run.set_light(level)
        if not even_light.saturated(lit := run.take(frames)):
            break
        level /= 8
    # Stripes that are cut off at 0 raise the dark's mean by up to their own size.
    lowered = dark.changed(mean=dark.mean - bool(striped.findings) * even_light.noise_lsb(dark))
    finding = even_light.leak(bench, lowered, flat) or even_light.saturated(lit)
    is_weak = even_light.signal(chip, dark, lit) < LEAST_SIGNAL
    if is_weak and not (finding or even_light.has_small_swing(bench, dark, lit, level / 2)):
        if end := ranging.find_end(run, dark, lit, level):
            run.range_lsb = end.full_lsb
            lit = even_light.take_at(run, even_light.PROBE_LIGHT * end.lamp_scale, frames)
            run.range_lsb = 0
        else:
            finding = _no_response(bench, dark, lit)
    seen = f"{even_light.signal(chip, dark, lit):.0%} of full scale"
    if flat and not finding and (note := even_light.light_note(bench, dark, flat)):
        seen += f". {note}"
    yield Check("Response to light", (finding,) if finding else (), seen)
    if finding:
        yield from map(Check.not_run, (PIXELS, stripes.NAME))
    else:
        dark, lit = without_padding(padding, dark, lit)
        yield from (_pixels(chip, dark, lit, frames), striped)


def _pixels(chip: Sensor, dark: Stack, lit: Stack, frames: int) -> Check:
    dark, lit = (x.changed(mean=x.mean * (frames / LIGHT_FRAMES)) for x in (dark, lit))
    try:
        defects = find_defects(dark.of_sites(chip.sites), lit.of_sites(chip.sites))
    except CheckError as error:
        return Check(PIXELS, (str(error),))
    found = listings(defects, chip.site_name, chip.site_shape)
    advice = {
        "dead": "Look at them under a microscope for dust. A flat field marks them.",
        "hot": "Cool the die: leakage falls with the temperature, and a short does not.",
    }
    findings = tuple(f"{found[kind]} {advice[kind]}" for kind in advice if kind in found)
    seen = f"{chip.sites} {chip.site_name}s tried in the dark and in light"
    if findings and chip.sites >= LARGE_ARRAY and len(defects) <= USUAL_DEFECT_SHARE * chip.sites:
        usual = f"{len(defects) / chip.sites:.4%} are defective, as is usual at this size."
        return Check(PIXELS, (), " ".join([f"{seen}. {usual}", *found.values()]))
    return Check(PIXELS, findings, seen, is_minor=True)


def _no_response(bench: Workbench, dark: Stack, lit: Stack) -> str:
    if bench.meter and bench.meter.automatic and lit.light < LEAST_SIGNAL:
        return "The lamp gives no light: the meter sees none either. Probe the lamp's current."
    if (signal_lsb := lit.brightest_lsb(dark)) > even_light.noise_lsb(dark):
        return (
            f"The light is too dim: the pixels respond with only {signal_lsb:.0f} LSB. "
            f"{even_light.more_light(bench.chip)}"
        )
    return (
        "The pixels do not respond to light. Check that the lamp lights and the die is uncovered, "
        "then probe its analogue supply, its biases and the ramp."
    )
